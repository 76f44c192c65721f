"""What a target is: a log density, and whatever is known of its true distribution."""

import copy
import dataclasses
import functools
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ParamSpec, TypeVar

import numpy as np

from mhbench.basics import validate
from mhbench.basics.errors import InputError
from mhbench.basics.identity import identifying
from mhbench.formats.named_draws import made_up_names
from mhbench.kernels.density import CountedDensity, Density, Formula, Vectorised, VectorisedGradient
from mhbench.kernels.gradient import at_point_or_rows, require_right_gradient
from mhbench.model.draws import Projection
from mhbench.model.truth import ExactDraws, Quantity, Truth, TruthSample, is_own_quantity
from mhbench.targets.capabilities import Covariance, FiniteStates, FullConditionals, Gaussian, Labels
from mhbench.targets.cost import FEW_SECONDS, QUADRATURE_EVALUATIONS, time_density
from mhbench.targets.derived import Derived
from mhbench.targets.descriptions import USERS_TARGETS, class_of_family, describe_family
from mhbench.targets.truth.reference import (
    derived_reference_truth,
    exact_sample,
    reference_truth,
)
from mhbench.targets.truth.search import TruthSearch
from mhbench.user_code.state import seeded_globals

Capability = TypeVar("Capability")


def no_density(x: np.ndarray) -> float:
    """Stands in where only draws are known."""
    return math.nan


class Target:
    """A distribution to sample, given by its log density up to a constant.

    Args:
        log_density: `f(x) -> float`, with x of shape `(dim,)`. Any Python function will do.
        dim: Length of the state. In one dimension the truth is found by quadrature or summation.
        names: A name for each coordinate.
        support: `(lower, upper)`, each a number or one for each coordinate. `f` is not called outside.
        discrete: Whether the states are whole numbers; one answer, or one for each coordinate.
        start: A point of positive density, around which dispersed starts are placed.
        reference: Trusted draws, `(draw[, parameter])` or `(chain, draw, parameter)`, or their file.
        quantities: Further expectations to estimate, by name.
        compile: Whether to try Numba on `f`.
        truth: A truth that mhbench has built. To say what is right, give `reference` or `draw`.
        vectorized: Whether `f` takes many states, as rows of shape `(n, dim)`, and returns n values.
        draw: `d(rng, n)`, which gives n exact, independent states as rows. They serve as the truth.
        gradient: `g(x)`, the gradient of `f`. It is checked against finite differences.
        derived: `h(x)`, a dict of further numbers or arrays to report and score, such as `{"sd": exp(x[1])}`.

    Example:
        >>> target = mhbench.Target(lambda x: 2 * np.log(x[0]) - x[0], support=(0, np.inf))
        >>> round(float(target.truth.marginals[0].mean), 3)
        3.0
    """

    def __init__(
        self,
        log_density: Callable[[np.ndarray], Any],
        dim: int = 1,
        *,
        names: Sequence[str] | None = None,
        support: tuple[Any, Any] = (-math.inf, math.inf),
        discrete: bool | Sequence[bool] = False,
        start: object = None,
        reference: object = None,
        quantities: Mapping[str, Quantity] | None = None,
        compile: bool = True,
        truth: Truth | None = None,
        draw: ExactDraws | None = None,
        vectorized: bool = False,
        gradient: Callable[[np.ndarray], Any] | None = None,
        derived: Callable[[np.ndarray], Any] | None = None,
    ) -> None:
        if not callable(log_density):
            raise InputError(f"log_density must be a function of the state, not {log_density!r}.")
        if truth is not None and not isinstance(truth, Truth):
            raise InputError("truth must be a Truth. To say what is right, give reference= or draw= instead.")
        vectorized = validate.switch("vectorized", vectorized)
        self.log_density = Vectorised(log_density) if vectorized else log_density
        self.dim = validate.whole("dim", dim)
        self.whole = _whole_coordinates(discrete, self.dim)
        self.compile = validate.switch("compile", compile)
        self.lower, self.upper = _bounds(support, self.dim)
        self.start = None if start is None else self.point(start)
        _check_quantities(quantities)
        # In the tables, a quantity named `mean` would pass for its parameter's own mean.
        self.quantities = {
            name if is_own_quantity(name) else f"E[{name}]": quantity
            for name, quantity in (quantities or {}).items()
        }
        self.settings: dict[str, Any] = {}
        self.description = ""
        self.problem_class = USERS_TARGETS
        self.notes: list[str] = []  # what was read from the user's files
        self._capabilities: tuple[object, ...] = ()
        # Whether it was defined by a user's function, and not by a built-in family or a SciPy distribution.
        self.is_custom = truth is None and self.is_users
        self.checks_log_density = True  # in the test of accuracy
        if draw is not None and (not callable(draw) or reference is not None):
            raise InputError("draw must be a function (rng, n), and cannot be given together with reference.")
        account = ""
        if reference is not None and derived is None:
            names, truth, account = reference_truth(
                reference, self.dim, None if names is None else validate.as_list(names), self.whole
            )
        default = made_up_names(self.dim)
        self.names = default if names is None else [str(name) for name in validate.as_list(names)]
        if len(set(self.names)) != self.dim or len(self.names) != self.dim:
            raise InputError(
                f"names must be {self.dim} different names, one per coordinate, not {self.names}."
            )
        self._whole_by_name = dict(zip(self.names, self.whole.tolist(), strict=True))
        self._gradient: Callable[[np.ndarray], Any] | None = (
            VectorisedGradient(gradient) if gradient and vectorized else gradient
        )
        if gradient is not None:
            self._check_gradient()
        if derived is not None:
            of_reference, account = self._add_derived(Derived(derived, self.probe_points()[0]), reference)
            truth = of_reference or truth
        if account:
            self.notes.append(f"its reference: {account[:-1]}")
        self.truth_search = TruthSearch(
            truth,
            is_done=truth is not None or not self.has_density,
            can_change=self.is_custom and reference is None and self.has_density,
            draw=draw,
            hints=[] if self.start is None else self.start[:1].tolist(),
        )

    def __copy__(self) -> "Target":
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), truth_search=copy.copy(self.truth_search))
        return twin

    def _check_gradient(self) -> None:
        if self.whole.any() or not callable(self._gradient):
            raise InputError("gradient must be a function of the state, and needs a continuous target.")
        points = self.probe_points()
        between = np.random.default_rng(0).uniform(points.min(axis=0), points.max(axis=0), (5, self.dim))
        require_right_gradient(self.density(interpret=True), np.vstack([points, between]), self.names)

    def _add_derived(self, derived: Derived, reference: object) -> tuple[Truth | None, str]:
        """Returns the reference's truth, and what was read of it."""
        truth = None
        names = self.names + derived.names
        account = ""
        if len(set(names)) < len(names):
            raise InputError(f"derived repeats a name: the parameters would be {', '.join(names)}.")
        if reference is not None:
            names, truth, account = derived_reference_truth(reference, self.names, derived, self.whole)
        self.add(Projection(derived, names, keeps_state=names[: self.dim] == self.names))
        self.names = names
        return truth, account

    @property
    def gradient(self) -> Callable[[np.ndarray], Any] | None:
        """The gradient of the log density, if it is known. As a `Sampler` sees it, it takes rows too."""
        density = self.log_density
        formula = density.function if isinstance(density, CountedDensity) else density
        gradient = (
            formula.gradient_at if isinstance(formula, Formula) and formula.gradient else self._gradient
        )
        if gradient is not None and isinstance(density, CountedDensity):
            return functools.partial(at_point_or_rows, gradient, self.dim)
        return gradient

    @property
    def discrete(self) -> bool | np.ndarray:
        """As it was given: one answer, unless some coordinates are whole numbers and others are not."""
        return self.whole if self.whole.any() != self.all_whole else self.all_whole

    @discrete.setter
    def discrete(self, value: bool | Sequence[bool]) -> None:
        self.whole = _whole_coordinates(value, self.dim)

    @property
    def is_bounded(self) -> bool:
        """Whether the support has a bound, so that the unconstrained scale differs from the original one."""
        return bool(np.isfinite([self.lower, self.upper]).any())

    @property
    def all_whole(self) -> bool:
        """Whether every coordinate is a whole number."""
        return bool(self.whole.all())

    @property
    def whole_parameters(self) -> np.ndarray:
        """For each of `names`. A derived value counts as discrete only if all of the state is."""
        if self.all_whole or not self.whole.any():
            return np.full(len(self.names), self.all_whole)
        return np.array([self._whole_by_name.get(name, False) for name in self.names])

    def add(self, *capabilities: object) -> "Target":
        """Record something that is known beyond the density, such as a covariance, and return the target."""
        self._capabilities = (*capabilities, *self._capabilities)
        return self

    def find(self, kind: type[Capability]) -> Capability | None:
        """What was recorded of this kind by `add`, if anything."""
        return next((each for each in self._capabilities if isinstance(each, kind)), None)

    def require(self, kind: type[Capability]) -> Capability:
        """For a method whose `objection` has already turned away the targets without it."""
        found = self.find(kind)
        assert found is not None
        return found

    @property
    def covariance(self) -> np.ndarray | None:
        """The true covariance matrix, if it is known. You may set it."""
        return known.matrix if (known := self.find(Covariance)) else None

    @covariance.setter
    def covariance(self, matrix: np.ndarray) -> None:
        self.add(Covariance(matrix))

    @property
    def gaussian_mean(self) -> np.ndarray | None:
        """The mean, if the target is known to be normal."""
        return gaussian.mean if (gaussian := self.find(Gaussian)) else None

    @property
    def structure(self) -> object | None:
        """The capability that is special to this family, such as a regression's `Fit`."""
        common = Covariance | FiniteStates | FullConditionals | Labels | Projection
        return next((each for each in self._capabilities if not isinstance(each, common)), None)

    @property
    def values(self) -> np.ndarray | None:
        """The sorted states of a finite one-dimensional target."""
        return states.values if (states := self.find(FiniteStates)) else None

    @property
    def is_users(self) -> bool:
        """Whether the density is a Python function, and not one of mhbench's own formulas."""
        return not isinstance(self.log_density, Formula)

    @property
    def has_density(self) -> bool:
        """False for a target of which only draws are known."""
        return self.log_density is not no_density

    @property
    def records_state(self) -> bool:
        """Whether the state's own coordinates are the first of the parameters that are reported."""
        projection = self.find(Projection)
        return projection is None or projection.keeps_state

    @property
    def state_names(self) -> list[str]:
        """A name for each coordinate of the state."""
        return self.names[: self.dim] if self.records_state else [f"x[{j}]" for j in range(self.dim)]

    @property
    def truth(self) -> Truth | None:
        """What is known of the true distribution. For your own density, it is found when first needed."""
        return self.truth_search.result(self)

    @property
    def truth_problem(self) -> str:
        """Why no truth was found, if one was sought."""
        return self.truth_search.problem

    def probe_points(self) -> np.ndarray:
        """A few fixed states inside the support's bounds."""
        centre = np.clip(0.0 if self.start is None else self.start, self.lower, self.upper)
        offsets = np.array([[0.37], [-1.21], [2.53]]) * (1 + np.arange(self.dim) / self.dim)
        room = np.where(offsets > 0, self.upper - centre, centre - self.lower)
        points = centre + np.sign(offsets) * np.minimum(np.abs(offsets), room * np.abs(offsets) / 6)
        return rounded(points, self.whole)

    def probe(self) -> list[float]:
        """Some values of a user's density, which show a change in anything that its code fetches."""
        with seeded_globals("probe"):
            return (
                self.density(interpret=True).where_defined(self.probe_points()).tolist()
                if self.is_custom
                else []
            )

    @functools.cached_property
    def is_noisy(self) -> bool:
        """Whether the density gives different values at one point, as an estimated likelihood does."""
        if not self.is_custom or not self.is_users or not self.has_density:
            return False
        density = Density(self.log_density, self.lower, self.upper, try_compiling=False)
        points = self.probe_points()
        if self.start is not None:
            points[-1] = self.start
        with seeded_globals("noise"):
            first, second = (density.where_defined(points) for _ in range(2))
        # A solver that starts from its last solution differs a little, and is not meant.
        return not np.allclose(first, second, rtol=1e-6, atol=1e-4, equal_nan=True)

    def snapshot(self, fresh: bool = False) -> "Target":
        """For one sweep: the truth of a user's function as it is now, which is then not checked again.

        A quadrature that would be slow waits until the truth is asked for, since the sweep may do without it.
        """
        vars(self).pop("is_noisy", None)
        search = self.truth_search
        if not search.can_change:
            return copy.copy(self) if self.is_custom else self
        search.found_for = "" if fresh else search.found_for
        waits = self.dim == 1 and seconds_per_evaluation(self) * QUADRATURE_EVALUATIONS > FEW_SECONDS
        truth = None if waits else self.truth
        frozen = copy.copy(self)
        frozen.truth_search = dataclasses.replace(
            search, truth=truth, is_done=not waits, can_change=False, found_for="", files={}
        )
        return frozen

    def forgo_truth(self) -> None:
        """Do not try quadrature, as for a density that is costly."""
        self.truth_search.is_done = True
        self.truth_search.can_change = False

    def truth_sample(self) -> TruthSample:
        """Draws of the truth: a reference's own, or exact ones."""
        assert self.truth is not None
        if self.truth.sample is not None:
            return self.truth.sample
        parameters = self.record(exact_sample(self.exact_draws, self.dim))
        return TruthSample(np.ascontiguousarray(parameters[None]), len(parameters))

    def revise_truth(self, missed: list[float], give_up: bool) -> None:
        """Integrate again, with points of mass that the quadrature had `missed`; or `give_up` the truth."""
        self.truth_search.revise(missed, give_up)

    def exact_draws(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """`n` independent states, a row each."""
        if self.truth is None or self.truth.draw is None:
            raise InputError(
                "this target has no exact draws. Build it with from_scipy or give draw= or reference=."
            )
        return np.asarray(self.truth.draw(rng, n), float).reshape(n, self.dim)

    def density(self, interpret: bool = False) -> Density:
        """The log density as a function of many points."""
        # Compiled code is trusted only where it can be compared with Python, value for value.
        try_compiling = self.compile and not interpret and not self.is_noisy
        return Density(self.log_density, self.lower, self.upper, try_compiling, self.gradient, self.is_noisy)

    def record(self, states: np.ndarray) -> np.ndarray:
        """The parameters that are reported, such as derived ones, from states on the last axis."""
        return projection.function(states) if (projection := self.find(Projection)) else states

    def point(self, value: Any) -> np.ndarray:
        """A start as a state. One number stands for every coordinate."""
        if not validate.is_list(value):
            return np.full(self.dim, validate.number("start", value))
        point = validate.array("start", list(value))
        if point.size != self.dim:
            raise InputError(f"start has {point.size} values but the state has {self.dim}; give {self.dim}.")
        return point

    def with_probabilities(self, below: object = (), above: object = ()) -> "Target":
        """A copy that also estimates P(X<b) and P(X>a), for the first parameter."""
        target = copy.copy(self)
        target.quantities = dict(self.quantities)
        truth = target.truth
        for sign, thresholds in (("<", below), (">", above)):
            for threshold in validate.as_list(thresholds):
                edge = validate.number("below" if sign == "<" else "above", threshold)
                exact = math.nan
                if truth is not None:
                    marginal = truth.marginals[0]
                    exact = float(marginal.below(edge) if sign == "<" else marginal.sf(edge))
                beyond = functools.partial(_beyond, edge=edge, sign=1 if sign == ">" else -1)
                target.quantities[f"P(X{sign}{edge:g})"] = Quantity(beyond, exact, self.names[0])
        return target


def rounded(points: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.where(whole, points.round(), points)


def seconds_per_evaluation(target: Target) -> float:
    """Of a user's density, as a chain would call it; 0 if that is too quick to matter."""
    if not target.is_custom or not target.has_density:
        return 0
    points = target.probe_points()
    if target.start is not None:
        points[-1] = target.start
    with seeded_globals("probe"):
        # Only a function that is slow in Python needs to be compiled to tell.
        is_slow = time_density(target.density(interpret=True), points) > 0
        return time_density(target.density(), points) if is_slow else 0


def _beyond(draws: np.ndarray, edge: float, sign: int) -> np.ndarray:
    return sign * draws[..., 0] > sign * edge


def _whole_coordinates(discrete: object, dim: int) -> np.ndarray:
    answers = [validate.switch("discrete", each) for each in validate.as_list(discrete)]
    if validate.is_list(discrete) and len(answers) != dim:
        raise InputError(
            f"discrete must be true or false, or one of those for each of the {dim} coordinates; not "
            f"{discrete}."
        )
    return np.resize(answers, dim)


def _check_quantities(quantities: object) -> None:
    if quantities is None:
        return
    if not isinstance(quantities, Mapping) or not all(
        isinstance(each, Quantity) for each in quantities.values()
    ):
        raise InputError("quantities must map names to mhbench.Quantity(function, truth).")


def _bounds(support: Any, dim: int) -> tuple[np.ndarray, np.ndarray]:
    try:
        lower, upper = (np.broadcast_to(np.asarray(bound, float), dim).copy() for bound in support)
    except (TypeError, ValueError):
        raise InputError(
            f"support must be (lower, upper), each one number or {dim}, not {support!r}."
        ) from None
    if not (lower <= upper).all():
        raise InputError(f"each lower bound of the support must be below its upper bound, not {support!r}.")
    return lower, upper


P = ParamSpec("P")


def family(factory: Callable[P, Target]) -> Callable[P, Target]:
    """Marks a target factory. Its arguments become part of each run's identity."""

    @functools.wraps(factory)
    def build(*args: P.args, **kwargs: P.kwargs) -> Target:
        arguments = inspect.signature(factory).bind(*args, **kwargs)
        arguments.apply_defaults()
        target = factory(*args, **kwargs)
        target.settings = identifying(factory, arguments.arguments)
        target.description = describe_family(factory.__name__, arguments.arguments) or target.description
        if not target.is_custom:
            target.problem_class = class_of_family(factory.__name__, arguments.arguments, target.dim)
        return target

    return build
