"""A Stan program as a target. The compiled loop calls Stan by address, so a new model compiles nothing."""

import functools
import math
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numba.core.ccallback import CFunc

from mhbench.basics.errors import InputError
from mhbench.basics.wording import listing
from mhbench.formats.matching import match
from mhbench.kernels.density import Formula
from mhbench.model.draws import Projection
from mhbench.model.truth import Truth
from mhbench.native import callbacks
from mhbench.native.cache import compiled, jitable
from mhbench.native.pointers import call_status
from mhbench.targets.adapters.stan_errors import MESSAGE, note_error
from mhbench.targets.adapters.stan_program import StanProgram, read_program
from mhbench.targets.adapters.stan_text import StanText
from mhbench.targets.base import Target
from mhbench.targets.capabilities import MayBeConstant
from mhbench.targets.truth.reference import read_reference, sampled_truth
from mhbench.targets.truth.search import TruthSearch

if TYPE_CHECKING:
    from bridgestan import StanModel

# The places in a formula's data. A float holds an address exactly, since those are below 2⁵³.
_RESULT, _MODEL, _DENSITY, _GRADIENT, _ERRORS = range(5)
_PROBE_SIZES = np.repeat([0.3, 1.0, 3.0, 10.0], 8)
_ROUNDING = 1e-14


@jitable
def _outcome(failed: int, data: np.ndarray) -> float:
    if failed:
        note_error(int(data[_ERRORS]))
        return -math.inf
    return data[_RESULT]


@jitable
def _density(x: np.ndarray, data: np.ndarray) -> float:
    # The two ones drop constant terms and add the Jacobian.
    arguments = (int(data[_MODEL]), 1, 1, x.ctypes.data, data.ctypes.data, int(data[_ERRORS]) + 8 * MESSAGE)
    return _outcome(call_status(int(data[_DENSITY]), arguments), data)


@jitable
def _density_and_gradient(x: np.ndarray, data: np.ndarray, out: np.ndarray) -> float:
    message = int(data[_ERRORS]) + 8 * MESSAGE
    arguments = (int(data[_MODEL]), 1, 1, x.ctypes.data, data.ctypes.data, out.ctypes.data, message)
    return _outcome(call_status(int(data[_GRADIENT]), arguments), data)


@compiled("void(int64, int64, float64[:, ::1], float64[:, ::1])")
def _constrain(function: int, model: int, states: np.ndarray, out: np.ndarray) -> None:
    """A row that Stan rejects is filled with NaN. A rejected move repeats its state, which is only copied."""
    for row in range(len(states)):
        is_new = row == 0
        for j in range(states.shape[1]):
            is_new = is_new or states[row, j] != states[row - 1, j]
        if not is_new:
            for j in range(out.shape[1]):
                out[row, j] = out[row - 1, j]
        elif call_status(function, (model, 1, 0, states[row].ctypes.data, out[row].ctypes.data, 0, 0)):
            for j in range(out.shape[1]):
                out[row, j] = math.nan


class _StanDensity(Formula):
    """Zero wherever Stan raises an error, as it does for `reject` and outside a function's domain."""

    is_users = True
    is_compiled_apart = True

    def __init__(self, program: StanProgram) -> None:
        self._program = program
        self.function = self._value
        self.gradient = self._slope

    @property
    def data(self) -> np.ndarray:  # type: ignore[override]
        functions = map(self._program.address_of, ("bs_log_density", "bs_log_density_gradient"))
        return np.array([0, self._program.model.model, *functions, self._program.errors.address], float)

    def _value(self, x: np.ndarray, data: object = None) -> float:
        return self._program.log_density(x)

    def _slope(self, x: np.ndarray, data: object, out: np.ndarray) -> float:
        try:
            value, out[:] = self._program.model.log_density_gradient(np.ascontiguousarray(x))
        except RuntimeError as error:
            self._program.errors.add(str(error))
            value, out[:] = -math.inf, math.nan
        return float(value)

    def __call__(self, x: object) -> float:
        return self._value(np.atleast_1d(np.asarray(x, float)))

    def why_zero(self, x: np.ndarray) -> str:
        try:
            self._program.model.log_density_gradient(np.ascontiguousarray(x))
        except RuntimeError as error:
            return f"Stan says: {str(error).strip().removesuffix('.')}."
        return ""

    def callback(self, dim: int) -> CFunc:
        return callbacks.density_callback(_density, 0)

    def gradient_callback(self, dim: int) -> CFunc:
        return callbacks.gradient_callback(_density_and_gradient, 0)


def _constrained(program: StanProgram, columns: list[int] | slice, states: np.ndarray) -> np.ndarray:
    """Some of the parameters and transformed parameters, from states on the last axis."""
    rows = np.array(states, float, order="C").reshape(-1, states.shape[-1])
    values = np.empty((len(rows), program.model.param_num(include_tp=True)))
    _constrain(program.address_of("bs_param_constrain"), program.model.model, rows, values)
    values = values[:, columns]
    return values.reshape(*states.shape[:-1], values.shape[1])


def _constants(program: StanProgram) -> dict[int, float]:
    """The columns that have one value at some random states, such as a correlation matrix's diagonal."""
    shape = (_PROBE_SIZES.size, program.model.param_unc_num())
    states = np.random.default_rng(0).standard_normal(shape) * _PROBE_SIZES[:, None]
    values = _constrained(program, slice(None), states)
    usable = values[~np.isnan(values).all(axis=1)]
    if 4 * len(usable) < len(values):
        return {}
    is_constant = np.isclose(usable, usable[0], rtol=_ROUNDING, atol=0, equal_nan=True).all(axis=0)
    return {j: float(usable[0, j]) for j in np.flatnonzero(is_constant).tolist()}


def _doubtful(program: StanProgram, text: StanText | None, constants: Mapping[int, float]) -> list[int]:
    """Those of them that the program does not show to be constant everywhere. One never set is NaN."""
    names = program.names(transformed=True)
    flat = None if text is None else text.possibly_flat
    return [
        j
        for j, value in constants.items()
        if j >= program.model.param_num()
        and math.isfinite(value)
        and (flat is None or names[j].partition("[")[0] in flat)
    ]


def _states_of(program: StanProgram, draws: np.ndarray, matched: Mapping[int, int]) -> np.ndarray | None:
    """Of a reference that has every parameter. Rounding may have moved a simplex off its constraint."""
    parameters = range(program.model.param_num())
    if not all(j in matched for j in parameters):
        return None
    rows = draws[:, :, [matched[j] for j in parameters]].reshape(-1, len(parameters))
    try:
        states = program.unconstrained(rows)
    except RuntimeError:
        return None
    return states if np.isfinite(states).all() else None


def _reference_truth(
    program: StanProgram, columns: list[int], doubtful: list[int], generated: set[str], reference: object
) -> tuple[list[int], Truth, str]:
    """The columns that the reference can judge, their truth, and what was read."""
    names = program.names(transformed=True)
    found, account = read_reference(reference, program.model.param_num())
    if found.named:
        matched = match(found, names, "Stan program", need_all=False, taken=generated)
    elif found.values.shape[2] in (program.model.param_num(), len(names)):
        matched = {j: j for j in range(found.values.shape[2])}
    else:
        raise InputError(
            f"the reference has {found.values.shape[2]} columns without names, "
            f"but the program's parameters are {listing(names, 8)}. Give them in that order, or name them."
        )
    states = _states_of(program, found.values, matched)
    values = np.full((*found.values.shape[:2], len(names)), math.nan)
    if states is not None:
        values = _constrained(program, slice(None), states).reshape(values.shape)
    values[:, :, list(matched)] = found.values[:, :, list(matched.values())]
    judged = [j for j in columns if j in matched or np.isfinite(values[:, :, j]).all()]
    if lacking := [names[j] for j in columns if j not in judged]:
        account += f" It lacks {listing(lacking)}, which are not reported."
    if constant := [
        j for j in doubtful if j in judged and np.allclose(values[:, :, j], values[0, 0, j], _ROUNDING, 0)
    ]:
        account += (
            f" In all its draws {listing(names[j] for j in constant)} are constant, so they are not reported."
        )
        judged = [j for j in judged if j not in constant]
    return judged, sampled_truth(values[:, :, judged], states), account.strip()


def from_stan(
    program: "str | os.PathLike[str] | StanModel",
    data: Mapping[str, object] | str | os.PathLike[str] | None = None,
    *,
    reference: object = None,
) -> Target:
    """A target from a Stan program. It needs the extra `stan`, and no C++ compiler.

    Kernels move in Stan's unconstrained space. The results hold the parameters and the transformed
    parameters under Stan's names, such as `m[1,3]`. A candidate at which Stan raises an error is rejected.

    Args:
        program: The path of a Stan program, its text, or a `bridgestan.StanModel` that you have compiled.
        data: A dict, or the path of a JSON file.
        reference: Trusted draws, such as CmdStan's CSV files, which serve as the truth.

    Returns:
        A `Target`.

    Example:
        >>> code = "parameters { real<lower=0> rate; } model { rate ~ gamma(3, 2); }"
        >>> mhbench.from_stan(code).names
        ['rate']
    """
    stan, text = read_program(program, data)
    names = stan.names(transformed=True)
    constants = _constants(stan)
    doubtful = _doubtful(stan, text, constants)
    columns = [j for j in range(len(names)) if j not in constants or j in doubtful]
    target = Target(_StanDensity(stan), stan.model.param_unc_num())
    target.is_custom = True
    if left_out := [name for j, name in enumerate(names) if j not in columns]:
        target.notes.append(f"these do not depend on the parameters, and are left out: {listing(left_out)}")
    if doubtful:
        target.add(MayBeConstant([names[j] for j in doubtful]))
    if reference is not None:
        columns, truth, account = _reference_truth(
            stan, columns, doubtful, text.generated_names if text else set(), reference
        )
        target.truth_search = TruthSearch(truth, is_done=True)
        if account:
            target.notes.append(f"its reference: {account[:-1]}")
    target.names = [names[j] for j in columns]
    return target.add(stan, Projection(functools.partial(_constrained, stan, columns), target.names))
