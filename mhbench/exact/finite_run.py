"""What one finite run should give, from its own start. Each value is given only if it settles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mhbench.basics.errors import USER_ERRORS, describe
from mhbench.exact.answers import FAILED, mesh_of, why_unsolvable
from mhbench.exact.discrete import UNKNOWN_DENSITY
from mhbench.exact.lattices import NoLawError, continuous_lattice, discrete_lattice
from mhbench.exact.propagation import MIXED, Lattice, RunLaw, propagate
from mhbench.exact.settling import ROUGH
from mhbench.methods.protocol import Method
from mhbench.model.draws import Schedule
from mhbench.proposals.base import MHProposal
from mhbench.targets.base import Target
from mhbench.targets.starts import Start

_NODES = (120, 240, 480, 960)
_LABELS = {
    "acceptance": "acceptance",
    "acceptance_kept": "acceptance after burn-in",
    "mean": "mean",
    "mixing": "mixing time",
}


@dataclass
class FiniteRun:
    """The fields of `ExactAnswers` that describe a finite run, and what the report draws of it."""

    acceptance_expected: float = math.nan
    acceptance_kept_expected: float = math.nan
    mean_expected: float = math.nan
    mean_bias: float = math.nan
    mixing_steps: float = math.nan
    mixing_note: str = ""
    mixes_beyond_run: bool = False
    failed: bool = False
    steps: Sequence[float] = ()
    distances: Sequence[float] = ()
    figures: dict[str, list] = field(default_factory=dict)

    @classmethod
    def failure(cls, message: str) -> "FiniteRun":
        return cls(mixing_note=f"{FAILED}: {message}", failed=True)


def _unsettled(coarse: RunLaw, fine: RunLaw, spread: float, centre: float) -> list[str]:
    """Errors fall at least fourfold as the nodes double, so at most a third of a change remains."""
    allowed = {
        "acceptance": 1e-4,
        "acceptance_kept": 1e-4,
        "mean": 5e-4 * spread + 2e-3 * abs(fine.mean - centre),
        "mixing": max(1, 0.02 * min(fine.mixing, coarse.mixing)),
    }
    pairs = {name: (getattr(coarse, name), getattr(fine, name)) for name in allowed}
    return [
        name
        for name, (old, new) in pairs.items()
        if not (old == new or abs(new - old) <= min(allowed[name], 1e300))
    ]


def _law(
    target: Target, method: Method, scale: float, start: Start, plan: Schedule
) -> tuple[Lattice, RunLaw, list[str]]:
    if reason := why_unsolvable(target, method, scale):
        raise NoLawError(reason)
    assert isinstance(method, MHProposal)
    if target.all_whole:
        lattice = discrete_lattice(target, method, scale, start, plan.n_steps)
        return lattice, propagate(lattice, plan), []
    if (transition := method.transition(target, scale)) is None:
        raise NoLawError(UNKNOWN_DENSITY)
    mesh = mesh_of(target)
    coarse = None
    if mesh.missing_mass > 1e-5:
        raise NoLawError("the target's tails lie beyond the reach of floating point")
    for count in _NODES:
        lattice = continuous_lattice(target, mesh, method, transition, start, count)
        law = propagate(lattice, plan)
        unsettled = _unsettled(coarse, law, mesh.spread, mesh.median) if coarse else list(_LABELS)
        unsettled = [name for name in unsettled if name != "mean" or math.isfinite(mesh.marginal.mean)]
        # The finest grid takes seconds, which a mixing time far beyond the run is not worth.
        if not unsettled or (count > 300 and unsettled == ["mixing"] and law.distances[-1] > 2 * MIXED):
            break
        coarse = law
    return lattice, law, unsettled


def _figure_data(lattice: Lattice, law: RunLaw, discrete: bool, atoms: int) -> dict[str, list]:
    """The distance at some steps, and the law at a few as densities.

    The first row of `laws` holds the values.
    """
    at = np.unique(np.geomspace(1, law.steps.size, 200).astype(int)) - 1
    laws = np.array([lattice.stationary, *law.snapshots.values()])
    if discrete:
        values, group = np.unique(lattice.values, return_inverse=True)
        laws = np.array([np.bincount(group, each) for each in laws])
    else:
        # A cubic's weights ripple from node to node, so densities are taken over a few nodes at once.
        nodes = lattice.values[: lattice.values.size - atoms]
        edges = (nodes[1:] + nodes[:-1])[::2] / 2
        below = laws[:, : nodes.size - 1].cumsum(axis=1)[:, ::2]
        values = (edges[1:] + edges[:-1]) / 2
        laws = np.maximum(np.diff(below), 0) / np.diff(edges)
    data = {"distance": [law.steps[at].tolist(), law.distances[at].tolist()]}
    return data | (
        {"laws": np.vstack([values, laws]).tolist(), "law_steps": list(law.snapshots)}
        if law.snapshots
        else {}
    )


def solve_run(target: Target, method: Method, scale: float, start: Start, plan: Schedule) -> FiniteRun:
    try:
        with np.errstate(all="ignore"):
            lattice, law, unsettled = _law(target, method, scale, start, plan)
    except NoLawError as error:
        return FiniteRun(mixing_note=str(error))
    except USER_ERRORS as error:  # a user's density may raise where no chain would go
        return FiniteRun.failure(describe(error))
    assert target.truth is not None
    true_mean = target.truth.marginals[0].mean
    found = {name: math.nan if name in unsettled else float(getattr(law, name)) for name in _LABELS}
    is_clear = law.distances[-1] > 2 * MIXED or "mixing" not in unsettled
    beyond_run = bool(law.mixing > plan.n_steps and is_clear)

    notes = []
    if unsettled:
        notes.append(f"{' and '.join(_LABELS[name] for name in unsettled)}: {ROUGH}")
    if math.isnan(true_mean):
        found["mean"] = math.nan
        notes.append("mean: the target has none")
    if beyond_run:
        notes.append("mixing takes longer than the run")

    run = FiniteRun(
        acceptance_expected=found["acceptance"],
        acceptance_kept_expected=found["acceptance_kept"],
        mean_expected=found["mean"],
        mean_bias=found["mean"] - true_mean,
        mixing_steps=found["mixing"] if found["mixing"] < math.inf else math.nan,
        mixing_note="; ".join(notes),
        mixes_beyond_run=beyond_run,
    )
    if "acceptance" not in unsettled:
        atoms = np.unique(start.value).size if start.kind == "points" else 0
        run.steps = law.steps.tolist()
        run.distances = law.distances.tolist()
        run.figures = _figure_data(lattice, law, target.all_whole, atoms)
    return run
