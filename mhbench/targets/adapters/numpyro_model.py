"""A NumPyro model as a target. JAX computes its density and gradient for all chains in one call."""

import contextlib
import functools
import inspect
import math
import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from mhbench.basics.errors import InputError
from mhbench.formats.element_names import element_names
from mhbench.kernels.density import Vectorised
from mhbench.targets.base import Target
from mhbench.user_code.jax_precision import double_precision
from mhbench.workers.progress import progress

if TYPE_CHECKING:
    import jax

Site = dict[str, Any]  # a message of NumPyro's handlers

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


def _is_latent(site: Site) -> bool:
    return site["type"] == "sample" and not site["is_observed"]


def _fixed_boxes(model: Callable[[], object], latent: dict[str, Site]) -> dict[str, tuple[np.ndarray, ...]]:
    """The bounds of the parameters whose support is a box that no parameter affects.

    That is decided from the model's graph, since trying some values would miss a bound such as max(n, 5).
    """
    from numpyro import handlers
    from numpyro.ops.provenance import eval_provenance

    boxes = {name: box for name, site in latent.items() if (box := _box(site["fn"].support))}

    def bounds(values: dict[str, Any]) -> dict[str, object]:
        trace = handlers.trace(handlers.substitute(handlers.seed(model, 0), values)).get_trace()
        return {name: _box(trace[name]["fn"].support) for name in boxes}

    sources = eval_provenance(bounds, values={name: site["value"] for name, site in latent.items()})
    return {name: tuple(map(np.asarray, box)) for name, box in boxes.items() if not any(sources[name])}


def _constrained(piece: "jax.Array", site: Site) -> "jax.Array":
    """The site's value from its unconstrained form. The Jacobian joins the model as a factor."""
    import numpyro
    from numpyro.distributions import biject_to

    transform = biject_to(site["fn"].support)
    # Inside `scan`, a site is met once for each step. If NumPyro renames this key, the shapes raise an error.
    step = site["infer"].get("_scan_current_index")
    own_shape = transform.inverse_shape(site["fn"].shape(site["kwargs"]["sample_shape"]))
    if step is not None and piece.ndim > len(own_shape):
        piece = piece[step]
    value = transform(piece)
    jacobian = transform.log_abs_det_jacobian(piece, value)
    # The factor lies in the site's plates, so it must keep their axes and no others.
    event_axes = jacobian.ndim - value.ndim + len(site["fn"].event_shape)
    numpyro.factor(f"_{site['name']}_jacobian", jacobian.sum(axis=tuple(range(-event_axes, 0))))
    return value


def _refuse_randomness(model: Callable[[], object], trace: dict[str, Site]) -> None:
    """The model is always run with one seed, so anything random but its parameters would be frozen."""
    from numpyro import handlers
    from numpyro.infer.util import log_density

    for name, site in trace.items():
        if site["type"] == "plate" and (site["args"][1] or site["args"][0]) < site["args"][0]:
            raise InputError(
                f"the plate '{name}' takes a minibatch of {site['args'][1]} of its {site['args'][0]} "
                "rows, and "
                "MCMC on one minibatch would sample another posterior. Leave subsample_size out."
            )
    values = {name: site["value"] for name, site in trace.items() if _is_latent(site)}
    first, second = (log_density(handlers.seed(model, seed), (), {}, values)[0] for seed in (0, 1))
    if not np.allclose(first, second, rtol=1e-9, equal_nan=True):
        raise InputError(
            "the model's density is random at fixed parameters, as it is if the model draws a minibatch of "
            "its own. Give a model that uses all the data."
        )


class _Model:
    def __init__(self, model: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        from numpyro import handlers, infer
        from numpyro.distributions import biject_to

        self._model = functools.partial(model, *args, **kwargs)
        self._compiled: set[tuple[str, int]] = set()
        started = handlers.substitute(handlers.seed(self._model, 0), substitute_fn=infer.init_to_uniform)
        trace = handlers.trace(started).get_trace()
        latent = {name: site for name, site in trace.items() if _is_latent(site)}
        if discrete := [name for name, site in latent.items() if site["fn"].support.is_discrete]:
            raise InputError(f"from_numpyro takes continuous parameters only; sum out {', '.join(discrete)}.")
        _refuse_randomness(self._model, trace)
        self.shapes: dict[str, tuple[int, ...]] = {
            name: biject_to(site["fn"].support).inverse_shape(np.shape(site["value"]))
            for name, site in latent.items()
        }
        self.boxes = _fixed_boxes(self._model, latent)
        self.reported = [name for name in self.shapes if name not in self.boxes]
        self.reported += [name for name, site in trace.items() if site["type"] == "deterministic"]

    def _run(self, x: "jax.Array") -> "tuple[jax.Array, dict[str, jax.Array]]":
        """The log density, and the reported values."""
        from numpyro import handlers
        from numpyro.infer.util import log_density

        ends = np.cumsum([math.prod(shape) for shape in self.shapes.values()])
        pieces = {
            name: x[end - math.prod(shape) : end].reshape(shape)
            for (name, shape), end in zip(self.shapes.items(), ends, strict=True)
        }

        def value_of(site: Site) -> "jax.Array | None":
            piece = pieces.get(site["name"])
            if piece is None or site["name"] in self.boxes:
                return piece
            return _constrained(piece, site)

        model = handlers.substitute(handlers.seed(self._model, 0), substitute_fn=value_of)
        log_p, trace = log_density(model, (), {}, {})
        return log_p, {name: trace[name]["value"] for name in self.reported}

    def _compiling(self, what: str, rows: int) -> contextlib.AbstractContextManager[object]:
        """Only the first call of a size compiles, and later ones must not pay for a timer."""
        if (what, rows) in self._compiled:
            return contextlib.nullcontext()
        self._compiled.add((what, rows))
        return progress("Compiling the NumPyro model", in_logs=True)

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
        with double_precision(), self._compiling(what, rows):
            found = _programs[self][what](np.resize(points, (rows, points.shape[1])))
        if what == "derived":
            return {name: np.asarray(found[name])[: len(points)] for name in self.reported}
        return np.asarray(found)[: len(points)]


def _take_target_options(
    model: Callable[..., object], args: tuple[object, ...], kwargs: dict[str, Any]
) -> dict[str, Any]:
    """Move the keywords of `Target` out of `kwargs`. One that the model awaits is the model's."""
    awaited = list(inspect.signature(model).parameters)[len(args) :]
    if isinstance(model, functools.partial):
        awaited = [name for name in awaited if name not in model.keywords]
    return {name: kwargs.pop(name) for name in _TARGET_OPTIONS if name in kwargs and name not in awaited}


def from_numpyro(model: Callable[..., Any], *args: Any, **kwargs: Any) -> Target:
    """A target from a NumPyro model with continuous parameters.

    Parameters keep their names and bounds, and deterministic sites are reported with them. A parameter whose
    support is no fixed box, such as a simplex, is sampled in unconstrained form, and reported in both. A
    model that takes a minibatch is refused.

    Args:
        model: The model, which is called as `model(*args, **kwargs)`.
        *args: Its arguments.
        **kwargs: Its keywords. `reference`, `quantities`, `draw` and `start` go to `Target` instead, unless
            the model has an argument of that name that is still to be given.

    Returns:
        A `Target`.

    Example:
        >>> import numpyro
        >>> def model():
        ...     numpyro.sample("rate", numpyro.distributions.Gamma(3, 2))
        >>> mhbench.from_numpyro(model).names
        ['rate']
    """
    try:
        import numpyro  # noqa: F401
    except ImportError:
        raise InputError("from_numpyro needs NumPyro: pip install 'mhbench[numpyro]'.") from None
    options = _take_target_options(model, args, kwargs)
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
