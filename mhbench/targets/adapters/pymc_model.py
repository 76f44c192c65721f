"""A PyMC model as a target. PyTensor's Numba mode compiles its density and gradient."""

import functools
import math
import pickle
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import cloudpickle
import numba
import numpy as np
from numba.core.ccallback import CFunc
from numpy.typing import ArrayLike

from mhbench.basics.errors import InputError
from mhbench.formats.element_names import element_names, labelled_names, labels_of_axis
from mhbench.formats.matching import with_labels
from mhbench.kernels.density import Formula, Vectorised
from mhbench.native import callbacks
from mhbench.native.cache import with_globals
from mhbench.targets.base import Target
from mhbench.targets.capabilities import Labels
from mhbench.targets.truth.reference import read_reference
from mhbench.workers.progress import progress

if TYPE_CHECKING:
    from pymc import Model
    from pytensor.tensor import TensorVariable

Bounds = tuple[ArrayLike, ArrayLike]
_WHOLE_LINE = (-math.inf, math.inf)
_COMPILING = "Compiling the PyMC model"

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
    with progress(_COMPILING, in_logs=True), warnings.catch_warnings():
        # A black-box likelihood runs in Python, as its author knows.
        warnings.filterwarnings("ignore", "Numba will use object mode")
        function = compile_graph([state], outputs, mode="NUMBA", on_unused_input="ignore")
    return function


@functools.cache
def _callback(graph: bytes, with_gradient: bool) -> CFunc:
    wrapper, template = (
        (_density_and_gradient, callbacks.gradient_template)
        if with_gradient
        else (_density, callbacks.density_template)
    )
    inner = numba.njit(with_globals(wrapper, of_model=_compiled(graph).vm.jit_fn))
    with progress(_COMPILING, in_logs=True):
        return callbacks.as_c_function()(with_globals(template, inner=inner))


class _ModelDensity(Formula):
    is_users = True

    def __init__(self, density: bytes, with_gradient: bytes | None) -> None:
        super().__init__(self._value, gradient=self._slope if with_gradient else None)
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


def _reported(graph: bytes, names: list[list[str]], states: np.ndarray) -> dict[str, np.ndarray]:
    """The reported variables at some states, element by element."""
    columns: dict[str, np.ndarray] = {}
    for elements, values in zip(names, _compiled(graph)(np.ascontiguousarray(states)), strict=True):
        # A variable that depends on no parameter comes back once, and not for each state.
        rows = np.broadcast_to(values.reshape(-1, len(elements)), (len(states), len(elements)))
        columns |= dict(zip(elements, rows.T, strict=True))
    return columns


def _discrete_bounds(variable: "TensorVariable") -> "tuple[ArrayLike | TensorVariable, ...]":
    """Of the usual families. Elsewhere the density itself is zero outside the support."""
    import pymc as pm

    family = variable.owner.op
    if isinstance(family, pm.Bernoulli):
        return 0, 1
    if isinstance(family, pm.Poisson | pm.NegativeBinomial):
        return 0, math.inf
    if isinstance(family, pm.Binomial):
        return 0, family.dist_params(variable.owner)[0]
    if isinstance(family, pm.DiscreteUniform):
        return tuple(family.dist_params(variable.owner))
    return _WHOLE_LINE


def _fixed_bounds(model: "Model", variable: "TensorVariable") -> Bounds | None:
    """The variable's support, if that is a box which depends on no other variable."""
    import pytensor.tensor as pt
    from pymc.logprob import transforms
    from pymc.pytensorf import rvs_in_graph

    transform = model.rvs_to_transforms[variable]
    if _is_discrete(variable):
        ends = [pt.as_tensor(end) for end in _discrete_bounds(variable)]
        return _WHOLE_LINE if rvs_in_graph(ends) else (ends[0].eval(), ends[1].eval())
    if not isinstance(transform, transforms.IntervalTransform):
        simple = {
            transforms.LogTransform: (0, math.inf),
            transforms.LogOddsTransform: (0, 1),
            transforms.CircularTransform: (-math.pi, math.pi),
            type(None): _WHOLE_LINE,
        }
        return simple.get(type(transform))
    given = transform.args_fn(*variable.owner.inputs)
    ends = [
        pt.as_tensor(default if end is None else end) for end, default in zip(given, _WHOLE_LINE, strict=True)
    ]
    return None if rvs_in_graph(ends) else (ends[0].eval(), ends[1].eval())


def _is_discrete(variable: "TensorVariable") -> bool:
    return np.dtype(variable.dtype).kind in "biu"


def _names(model: "Model", variable: str, shape: tuple[int, ...]) -> list[str]:
    """Of its elements, by the model's `dims` and `coords` where it has them."""
    import pandas as pd

    dims = model.named_vars_to_dims.get(variable) or ()
    labels: list[Sequence[object]] = [range(size) for size in shape]
    for axis, dim in enumerate(dims):
        coords = model.coords.get(dim)
        if coords is not None and len(set(coords)) == shape[axis]:
            labels[axis] = labels_of_axis(pd.Index(coords, tupleize_cols=False).to_numpy())
    return labelled_names(variable, labels)


def _initial_values(model: "Model") -> dict[str, np.ndarray]:
    """Of each variable, under its own name and under that of its transformed form."""
    from pymc.initial_point import make_initial_point_fn

    return model.initial_point(random_seed=0) | make_initial_point_fn(model=model, return_transformed=False)(
        0
    )


def _without_transforms(model: "Model", names: list[str]) -> "Model":
    from pymc.model.transform.conditioning import change_value_transforms

    # PyMC refuses to clone a model that has initial values, so a shallow copy goes without them.
    bare = object.__new__(type(model))
    vars(bare).update(vars(model))
    bare.rvs_to_initial_values = dict.fromkeys(model.rvs_to_initial_values)
    return change_value_transforms(bare, {bare[name]: None for name in names})


class _State:
    """A model's parameters as one vector, each on its own scale if its support is a fixed box."""

    def __init__(self, model: "Model") -> None:
        import pytensor.tensor as pt

        bounds = {each.name: _fixed_bounds(model, each) for each in model.free_RVs}
        initial = _initial_values(model)
        self.model = _without_transforms(model, [name for name in bounds if bounds[name]])
        self.variables = [self.model[name] for name in bounds]
        self.transformed = [self.model[name] for name in bounds if not bounds[name]]
        # In the user's order, which a copy of the model need not keep.
        self.deterministics = [self.model[each.name] for each in model.deterministics]
        self.vector = pt.dvector("state")
        self.labels: dict[str, str] = {}  # see `Labels`
        self.names: list[str] = []
        self.start: list[float] = []
        self.lower: list[float] = []
        self.upper: list[float] = []
        self.discrete: list[bool] = []
        self._pieces: dict[TensorVariable, TensorVariable] = {}
        for variable in self.variables:
            value = self.model.rvs_to_values[variable]
            self._append(value, initial[value.name], bounds[variable.name] or _WHOLE_LINE)

    def _append(self, value: "TensorVariable", initial: np.ndarray, bounds: Bounds) -> None:
        first = len(self.names)
        piece = self.vector[first : first + initial.size].reshape(initial.shape).astype(value.dtype)
        self._pieces[value] = value.type.filter_variable(piece)
        self.names += self.name_elements(value.name, initial.shape)
        self.start += initial.ravel().tolist()
        self.lower += np.broadcast_to(bounds[0], initial.shape).ravel().tolist()
        self.upper += np.broadcast_to(bounds[1], initial.shape).ravel().tolist()
        self.discrete += [_is_discrete(value)] * initial.size

    def name_elements(self, variable: str, shape: tuple[int, ...]) -> list[str]:
        names = _names(self.model, variable, shape)
        self.labels |= dict(zip(element_names(variable, shape), names, strict=True))
        return names

    def functions(self, outputs: "list[TensorVariable]") -> "list[TensorVariable]":
        """These expressions as functions of the vector alone, with the model's data as they are now."""
        import pytensor.tensor as pt
        from pytensor.compile.sharedvalue import SharedVariable
        from pytensor.graph.replace import clone_replace
        from pytensor.graph.traversal import graph_inputs

        data = {
            each: pt.constant(each.get_value())
            for each in graph_inputs(outputs)
            if isinstance(each, SharedVariable) and hasattr(each, "ndim")
        }
        return clone_replace(outputs, self._pieces | data, rebuild_strict=False)


def _gradient_of(state: _State) -> "TensorVariable | None":
    """None if the model has discrete parameters, or an operation without a gradient."""
    from pytensor.gradient import NullTypeGradError

    if any(state.discrete):
        return None
    try:
        return state.model.dlogp(state.variables)
    except (NotImplementedError, NullTypeGradError):
        return None


def _density_of(state: _State) -> _ModelDensity:
    def graph(*outputs: "TensorVariable") -> bytes:
        return cloudpickle.dumps((state.vector, state.functions(list(outputs))))

    log_p = state.model.logp()
    slope = _gradient_of(state)
    return _ModelDensity(graph(log_p), None if slope is None else graph(log_p, slope))


def _derived_of(state: _State) -> Vectorised | None:
    """The deterministics, and the own scale of parameters that are sampled in transformed form."""
    import pytensor
    import pytensor.tensor as pt
    from pytensor.graph.replace import vectorize_graph

    reported = state.transformed + state.deterministics
    if not reported:
        return None
    outputs = [
        each.astype("float64") for each in state.functions(state.model.replace_rvs_by_values(reported))
    ]
    examples = pytensor.function([state.vector], outputs, mode="FAST_COMPILE", on_unused_input="ignore")(
        state.start
    )
    names = [
        state.name_elements(each.name, example.shape)
        for each, example in zip(reported, examples, strict=True)
    ]
    states = pt.dmatrix("states")
    graph = cloudpickle.dumps((states, vectorize_graph(outputs, {state.vector: states})))
    return Vectorised(functools.partial(_reported, graph, names))


def from_pymc(model: "Model", **options: Any) -> Target:
    """A target from a PyMC model.

    Parameters keep their names, labels, bounds and initial values, and deterministics are reported with them.
    A parameter whose support is no fixed box, such as a simplex, is sampled in PyMC's transformed form, and
    reported in both.

    Args:
        model: A `pymc.Model`.
        **options: Keywords of `Target`, such as `reference`.

    Returns:
        A `Target`.

    Example:
        >>> import pymc
        >>> with pymc.Model() as model:
        ...     rate = pymc.Gamma("rate", 3, 2)
        >>> mhbench.from_pymc(model).names
        ['rate']
    """
    try:
        import pymc as pm
    except ImportError:
        raise InputError("from_pymc needs PyMC: pip install 'mhbench[pymc]'.") from None
    if not isinstance(model, pm.Model) or not model.free_RVs:
        raise InputError("from_pymc takes a pymc.Model that has parameters.")
    with progress("Reading the PyMC model", in_logs=True):
        state = _State(model)
        density = _density_of(state)
        derived = _derived_of(state)
    if options.get("reference") is not None:
        reference = read_reference(options["reference"], len(state.names))[0]
        options["reference"] = with_labels(reference, state.labels)
    defaults: dict[str, Any] = {
        "names": state.names,
        "support": (state.lower, state.upper),
        "start": state.start,
        "discrete": state.discrete,
        "derived": derived,
    }
    target = Target(density, len(state.names), **defaults | options)
    target.is_custom = True
    return target.add(Labels(state.labels))
