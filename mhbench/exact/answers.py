"""Picks the way to each exact answer: a closed form, a transition matrix, or quadrature."""

import math
import weakref
from dataclasses import dataclass, field

import numpy as np
from scipy.interpolate import PchipInterpolator

from mhbench.basics.errors import USER_ERRORS, describe
from mhbench.exact.continuous import LogDensity, Mesh, continuous_answers, rough_continuous_answers
from mhbench.exact.discrete import UNKNOWN_DENSITY, discrete_answers
from mhbench.exact.proposal_check import fault_of
from mhbench.exact.settling import UNREACHABLE, Answer
from mhbench.kernels.density import Vectorised
from mhbench.methods.protocol import Method
from mhbench.model.draws import Projection
from mhbench.proposals.base import MHProposal
from mhbench.proposals.user import Proposal
from mhbench.targets.base import Target

FAILED = "could not be computed"
_LABELS = {"acceptance": "acceptance", "iact_mean": "τ of the mean", "iact_median": "τ of the median"}
_meshes: "weakref.WeakKeyDictionary[Target, Mesh]" = weakref.WeakKeyDictionary()


@dataclass(frozen=True)
class ExactAnswers:
    """The stationary acceptance rate, and the integrated autocorrelation times.

    The times are those of the mean and of 1{x ≤ median}, in steps before thinning. Each value that is NaN has
    its reason in `note`.

    The rest describe one finite run, and are NaN unless its start and length were given.
    """

    acceptance: float = math.nan
    iact_mean: float = math.nan
    iact_median: float = math.nan
    note: str = ""
    acceptance_expected: float = math.nan  # over all its steps
    acceptance_kept_expected: float = math.nan  # ... and over those after burn-in
    mean_expected: float = math.nan  # of its kept draws
    mean_bias: float = math.nan
    mixing_steps: float = math.nan  # the first step at which the distance to the target is below 0.01
    mixing_note: str = ""  # why some of these are missing, or that mixing takes longer than the run
    mixes_beyond_run: bool = False  # whether `mixing_steps` is missing only because it exceeds the run
    failed: bool = False  # whether the user's code raised, which may have a passing cause
    # The total variation distance to the target after each of `steps`.
    steps: np.ndarray = field(default_factory=lambda: np.empty(0), repr=False, compare=False)
    distances: np.ndarray = field(default_factory=lambda: np.empty(0), repr=False, compare=False)


def mesh_of(target: Target) -> Mesh:
    assert target.truth is not None
    if target not in _meshes or _meshes[target].marginal is not target.truth.marginals[0]:
        marginal = target.truth.marginals[0]
        density = target.density(interpret=True)

        def from_truth(x: np.ndarray) -> np.ndarray:
            return np.log(marginal.pdf(x))

        def own(x: np.ndarray) -> np.ndarray:
            values = density(x)
            return np.where(values < np.inf, values, -np.inf)

        # A user's code would take seconds in Python on the 100,000 points needed; its quadrature table does
        # not.
        tabulated = density.native is None and target.truth.source == "quadrature"
        mesh = Mesh(marginal, from_truth if tabulated else own)
        if isinstance(target.log_density, Vectorised):
            mesh.log_density = _interpolated(own, mesh.knots)
        _meshes[target] = mesh
    return _meshes[target]


def _interpolated(log_density: LogDensity, knots: np.ndarray) -> LogDensity:
    """Some of SciPy's densities take milliseconds a point. Sixteen points an element are enough."""
    x = np.unique(np.linspace(knots[:-1], knots[1:], 17))
    values = log_density(x)
    return PchipInterpolator(x, values) if np.isfinite(values).all() else log_density


def why_unsolvable(target: Target, method: Method, scale: float) -> str:
    """Why nothing can be computed numerically, if so."""
    if not isinstance(method, MHProposal):
        return "not a Metropolis-Hastings chain that mhbench runs"
    if target.dim > 1 and (not target.all_whole or target.find(Projection) is None):
        return "no closed form in more than one dimension"
    if target.truth is None or not target.truth.has_exact_marginals:
        return "the target's distribution is not known exactly"
    return (isinstance(method, Proposal) and target.dim == 1 and fault_of(method, target, scale)) or ""


@np.errstate(all="ignore")
def rough_answers(target: Target, method: Method, scale: float) -> np.ndarray:
    """The acceptance rate and the two times, quickly and unchecked."""
    smooth = target.dim == 1 and not target.all_whole and target.truth and target.truth.has_exact_marginals
    if smooth and isinstance(method, MHProposal) and (transition := method.transition(target, scale)):
        return rough_continuous_answers(mesh_of(target), transition, method.rule == "barker")
    found = solve(target, method, scale)
    return np.array([found.acceptance, found.iact_mean, found.iact_median])


def _numerical(target: Target, method: Method, scale: float) -> list[Answer]:
    def none(reason: str) -> list[Answer]:
        return [Answer(reason=reason)] * 3

    if reason := why_unsolvable(target, method, scale):
        return none(reason)
    assert isinstance(method, MHProposal)
    if target.all_whole:
        return discrete_answers(target, method, scale)
    transition = method.transition(target, scale)
    if transition is None:
        return none(UNKNOWN_DENSITY)
    answers = continuous_answers(mesh_of(target), transition, method.rule == "barker")
    return [answers[0], *[Answer(reason=UNREACHABLE)] * 2] if method.misses_support(target) else answers


def _together(labels: list[str]) -> str:
    both_times = {_LABELS["iact_mean"], _LABELS["iact_median"]} <= set(labels)
    return " or ".join([*labels[:-2], "τ"] if both_times else labels)


def solve(target: Target, method: Method, scale: float) -> ExactAnswers:
    answers = {name: Answer(value) for name, value in method.closed_form(target, scale).items()}
    failed = False
    if len(answers) < len(_LABELS):
        try:
            with np.errstate(all="ignore"):
                numerical = _numerical(target, method, scale)
        except USER_ERRORS as error:  # a user's density may raise where no chain would go
            numerical = [Answer(reason=f"{FAILED}: {describe(error)}")] * 3
            failed = True
        answers = dict(zip(_LABELS, numerical, strict=True)) | answers
    reasons: dict[str, list[str]] = {}
    for name, label in _LABELS.items():
        if answers[name].reason:
            reasons.setdefault(answers[name].reason, []).append(label)
    note = "; ".join(f"{_together(labels)}: {reason}" for reason, labels in reasons.items())
    acceptance, iact_mean, iact_median = (answers[name].value for name in _LABELS)
    return ExactAnswers(acceptance, iact_mean, iact_median, note, failed=failed)
