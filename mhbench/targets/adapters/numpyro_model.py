"""A NumPyro model as a target. JAX computes its density and gradient for all chains in one call."""

import functools
import math
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from mhbench.basics.errors import InputError
from mhbench.kernels.density import Vectorised
from mhbench.targets.base import Target
from mhbench.targets.derived import element_names
from mhbench.user_code.jax_precision import double_precision

_TARGET_OPTIONS = ("reference", "quantities", "draw", "start")
# Kept apart from the models, which must go to workers without them.
_programs: "weakref.WeakKeyDictionary[_Model, dict[str, Callable[..., Any]]]" = weakref.WeakKeyDictionary()


def _box(support: Any) -> tuple[Any, Any] | None:
    from numpyro.distributions import constraints

    while isinstance(support, constraints.independent):
        support = support.base_constraint
    ends = getattr(support, "lower_bound", -math.inf), getattr(support, "upper_bound", math.inf)
    return (
        ends
        if support is constraints.real or hasattr(support, "lower_bound") or hasattr(support, "upper_bound")
        else None
    )


class _Model:
    def __init__(self, model: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        from numpyro import handlers, infer
        from numpyro.distributions import biject_to

        self._model = functools.partial(model, *args, **kwargs)
        first, second = (
            handlers.trace(
                handlers.substitute(handlers.seed(self._model, seed), substitute_fn=infer.init_to_uniform)
            ).get_trace()
            for seed in (0, 1)
        )
        self.shapes: dict[str, tuple[int, ...]] = {}
        self.boxes: dict[str, tuple[Any, Any]] = {}
        for name, site in first.items():
            if site["type"] != "sample" or site["is_observed"]:
                continue
            if site["fn"].support.is_discrete:
                raise InputError(f"from_numpyro takes continuous parameters only; sum out {name}.")
            # Bounds that differ between two draws depend on another parameter.
            box = _box(site["fn"].support)
            again = _box(second[name]["fn"].support)
            if box and again and all(map(np.array_equal, box, again)):
                self.boxes[name] = np.asarray(box[0]), np.asarray(box[1])
            self.shapes[name] = biject_to(site["fn"].support).inverse_shape(np.shape(site["value"]))
        self.reported = [name for name in self.shapes if name not in self.boxes]
        self.reported += [name for name, site in first.items() if site["type"] == "deterministic"]

    def _run(self, x: Any) -> tuple[Any, dict[str, Any]]:
        from numpyro import handlers
        from numpyro.distributions import biject_to
        from numpyro.infer.util import log_density

        ends = np.cumsum([math.prod(shape) for shape in self.shapes.values()])
        pieces = {
            name: x[end - math.prod(shape) : end].reshape(shape)
            for (name, shape), end in zip(self.shapes.items(), ends, strict=True)
        }
        jacobians = []

        def value_of(site: dict[str, Any]) -> Any:
            piece = pieces.get(site["name"])
            if piece is None or site["name"] in self.boxes:
                return piece
            transform = biject_to(site["fn"].support)
            jacobians.append(transform.log_abs_det_jacobian(piece, value := transform(piece)).sum())
            return value

        log_p, trace = log_density(
            handlers.substitute(handlers.seed(self._model, 0), substitute_fn=value_of), (), {}, {}
        )
        return log_p + sum(jacobians), {name: trace[name]["value"] for name in self.reported}

    def _call(self, what: str, points: np.ndarray) -> Any:
        import jax

        if self not in _programs:
            own = weakref.proxy(self)
            functions = {
                "density": lambda x: own._run(x)[0],
                "gradient": jax.grad(lambda x: own._run(x)[0]),
                "derived": lambda x: own._run(x)[1],
            }
            _programs[self] = {name: jax.jit(jax.vmap(function)) for name, function in functions.items()}
        # JAX compiles again for each number of rows, so that number is rounded up to a power of four.
        rows = 4 ** max(math.ceil(math.log(len(points), 4)), 1)
        with double_precision():
            found = _programs[self][what](np.resize(points, (rows, points.shape[1])))
        if what == "derived":
            return {name: np.asarray(found[name])[: len(points)] for name in self.reported}
        return np.asarray(found)[: len(points)]


def from_numpyro(model: Callable[..., Any], *args: Any, **kwargs: Any) -> Target:
    """A target from a NumPyro model with continuous parameters, called as `model(*args, **kwargs)`.

    The keywords `reference`, `quantities`, `draw` and `start` go to `Target` instead. Parameters keep their
    names and bounds, and deterministic sites are reported with them. A parameter whose support is no fixed
    box, such as a simplex, is sampled in unconstrained form, and reported in both.
    """
    try:
        import numpyro  # noqa: F401
    except ImportError:
        raise InputError("from_numpyro needs NumPyro: pip install 'mhbench[numpyro]'.") from None
    options = {name: kwargs.pop(name) for name in _TARGET_OPTIONS if name in kwargs}
    with double_precision():
        wrapped = _Model(model, args, kwargs)
    if not wrapped.shapes:
        raise InputError("the model has no parameters to sample.")
    names = [
        each
        for name, shape in wrapped.shapes.items()
        for each in element_names(name if name in wrapped.boxes else f"{name}_unconstrained", shape)
    ]
    lower, upper = (
        np.concatenate(
            [
                np.broadcast_to(wrapped.boxes.get(name, (-math.inf, math.inf))[side], shape).ravel()
                for name, shape in wrapped.shapes.items()
            ]
        )
        for side in (0, 1)
    )
    density, gradient, derived = (
        functools.partial(wrapped._call, what) for what in ("density", "gradient", "derived")
    )
    if wrapped.reported:
        options |= {"derived": Vectorised(derived)}
    return Target(
        density,
        len(names),
        names=names,
        support=(lower, upper),
        vectorized=True,
        gradient=gradient,
        **options,
    )
