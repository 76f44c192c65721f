"""A PyMC model as a target. PyTensor's Numba mode compiles its density and gradient."""

import functools
import math
import pickle
from typing import TYPE_CHECKING, Any

import cloudpickle
import numba
import numpy as np
from numba.core.ccallback import CFunc

from mhbench.basics.errors import InputError
from mhbench.kernels.density import Formula, Vectorised
from mhbench.native import callbacks
from mhbench.native.cache import with_globals
from mhbench.targets.base import Target
from mhbench.targets.derived import element_names

if TYPE_CHECKING:
    from pymc import Model

# Stands for PyTensor's compiled function, until a wrapper is compiled.
of_model: Any = None


def _density(x: np.ndarray, data: np.ndarray) -> float:
    return of_model(x)[0].item()


def _density_and_gradient(x: np.ndarray, data: np.ndarray, out: np.ndarray) -> float:
    value, gradient = of_model(x)
    for j in range(x.size):
        out[j] = gradient[j]
    return value.item()


@functools.cache
def _compiled(graph: bytes) -> Any:
    """`graph` was pickled by `from_pymc` in this run. As bytes it can go to workers, and cannot change."""
    from pymc.pytensorf import compile as compile_graph

    state, outputs = pickle.loads(graph)
    return compile_graph([state], outputs, mode="NUMBA", on_unused_input="ignore")


@functools.cache
def _callback(graph: bytes, with_gradient: bool) -> CFunc:
    wrapper, template = (
        (_density_and_gradient, callbacks.gradient_template)
        if with_gradient
        else (_density, callbacks.density_template)
    )
    inner = numba.njit(with_globals(wrapper, of_model=_compiled(graph).vm.jit_fn))
    return callbacks.as_c_function()(with_globals(template, inner=inner))


class _ModelDensity(Formula):
    def __init__(self, density: bytes, with_gradient: bytes) -> None:
        super().__init__(self._value, gradient=self._slope)
        self._density = density
        self._with_gradient = with_gradient

    def _value(self, x: np.ndarray, data: np.ndarray) -> float:
        return float(_compiled(self._density)(x)[0])

    def _slope(self, x: np.ndarray, data: np.ndarray, out: np.ndarray) -> float:
        value, out[:] = _compiled(self._with_gradient)(x)
        return float(value)

    def callback(self, dim: int) -> CFunc:
        return _callback(self._density, False)

    def gradient_callback(self, dim: int) -> CFunc:
        return _callback(self._with_gradient, True)


def _deterministics(graph: bytes, names: list[str], states: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(names, _compiled(graph)(np.ascontiguousarray(states)), strict=True))


def _fixed_bounds(model: "Model", variable: Any) -> tuple[Any, Any] | None:
    """The variable's support, if that is a box which depends on no other variable."""
    from pymc.logprob import transforms
    from pymc.pytensorf import rvs_in_graph

    transform = model.rvs_to_transforms[variable]
    simple = {
        transforms.LogTransform: (0, math.inf),
        transforms.LogOddsTransform: (0, 1),
        type(None): (-math.inf, math.inf),
    }
    if not isinstance(transform, transforms.IntervalTransform):
        return simple.get(type(transform))
    import pytensor.tensor as pt

    ends = [
        pt.as_tensor(default if end is None else end)
        for end, default in zip(transform.args_fn(*variable.owner.inputs), (-math.inf, math.inf), strict=True)
    ]
    return None if rvs_in_graph(ends) else (ends[0].eval(), ends[1].eval())


def from_pymc(model: "Model", **options: Any) -> Target:
    """A target from a PyMC model with continuous parameters. `options`, such as `reference=`, go to `Target`.

    Parameters keep their names and bounds, and deterministics are reported with them. A parameter whose
    support is no fixed box, such as a simplex, is sampled in PyMC's transformed form, and reported in both.
    """
    try:
        import pymc as pm
    except ImportError:
        raise InputError("from_pymc needs PyMC: pip install 'mhbench[pymc]'.") from None
    import pytensor.tensor as pt
    from pymc.model.transform.conditioning import change_value_transforms
    from pytensor.compile.sharedvalue import SharedVariable
    from pytensor.graph.replace import clone_replace, vectorize_graph
    from pytensor.graph.traversal import graph_inputs

    if not isinstance(model, pm.Model) or not model.free_RVs:
        raise InputError("from_pymc takes a pymc.Model that has parameters.")
    if discrete := model.discrete_value_vars:
        raise InputError(
            "from_pymc takes continuous parameters only; "
            f"sum out {', '.join(each.name for each in discrete)}."
        )
    bounds = {each.name: _fixed_bounds(model, each) for each in model.free_RVs}
    order = list(bounds)
    model = change_value_transforms(model, {model[name]: None for name in order if bounds[name]})
    values = [model.rvs_to_values[model[name]] for name in order]
    initial = model.initial_point(random_seed=0)

    state = pt.dvector("state")
    replacements = {}
    names: list[str] = []
    lower: list[float] = []
    upper: list[float] = []
    for name, value in zip(order, values, strict=True):
        shape = initial[value.name].shape
        piece = state[len(names) : len(names) + math.prod(shape)].reshape(shape).astype(value.dtype)
        replacements[value] = value.type.filter_variable(piece)
        names += element_names(value.name, shape)
        for ends, end in zip((lower, upper), bounds[name] or (-math.inf, math.inf), strict=True):
            ends += np.broadcast_to(end, shape).ravel().tolist()

    def of_state(outputs: list[Any]) -> list[Any]:
        data = {
            each: pt.constant(each.get_value())
            for each in graph_inputs(outputs)
            if isinstance(each, SharedVariable) and hasattr(each, "ndim")
        }
        return clone_replace(outputs, replacements | data, rebuild_strict=False)

    log_p, slope = of_state([model.logp(), model.dlogp([model[name] for name in order])])
    reported = [model[name] for name in order if not bounds[name]] + model.deterministics
    if reported:
        states = pt.dmatrix("states")
        outputs = [
            each.astype("float64") + 0 * state[0] for each in of_state(model.replace_rvs_by_values(reported))
        ]
        graph = cloudpickle.dumps((states, vectorize_graph(outputs, {state: states})))
        options = {
            "derived": Vectorised(functools.partial(_deterministics, graph, [each.name for each in reported]))
        } | options
    density = _ModelDensity(cloudpickle.dumps((state, [log_p])), cloudpickle.dumps((state, [log_p, slope])))
    start = np.concatenate([initial[value.name].ravel() for value in values])
    options = {"names": names, "support": (lower, upper), "start": start} | options
    target = Target(density, len(names), **options)
    target.is_custom = True
    return target
