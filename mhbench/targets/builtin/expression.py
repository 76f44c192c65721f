"""A density typed as a formula in x. The text is parsed into a list of operations, and never run as code."""

import ast
import copy
import math
import warnings
from typing import Any

import numpy as np

from mhbench.basics import validate
from mhbench.basics.errors import InputError
from mhbench.kernels.density import Formula
from mhbench.native.cache import jitable
from mhbench.targets.base import Target, family
from mhbench.targets.builtin.data import observations

MOST_CHARACTERS = 400
_MOST_DATA = 5000
_FUNCTIONS = ("exp", "log", "sqrt", "abs", "sin", "cos", "tan", "tanh", "lgamma")
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.Lt, ast.LtE, ast.Gt, ast.GtE)
_CONSTANTS = {"pi": math.pi, "e": math.e}
_EXP, _LOG, _SQRT, _ABS, _SIN, _COS, _TAN, _TANH, _LGAMMA, _SIGN = range(10)
_ADD, _SUB, _MULT, _DIV, _POW, _LT, _LE, _GT, _GE, _NUMBER, _X = range(10, 21)
_ALLOWED = (
    f"A formula may use x, numbers, pi, e, + - * / ^, < and >, and {', '.join(_FUNCTIONS)}. With data=, "
    "it may use their number n, and y inside sum() or prod()"
)
# Operations in postfix order, each a code and the number that `_NUMBER` pushes.
Program = list[tuple[int, float]]


@jitable
def _unary(code: int, a: float) -> float:
    if code <= _SQRT:
        return np.exp(a) if code == _EXP else np.log(a) if code == _LOG else np.sqrt(a)
    if code <= _COS:
        return abs(a) if code == _ABS else np.sin(a) if code == _SIN else np.cos(a)
    if code == _LGAMMA:
        return math.lgamma(a) if a > 0 else math.inf if a == 0 else math.nan
    return np.tan(a) if code == _TAN else np.tanh(a) if code == _TANH else np.sign(a)


@jitable
def _binary(code: int, a: float, b: float) -> float:
    if code <= _MULT:
        return a + b if code == _ADD else a - b if code == _SUB else a * b
    if code <= _POW:
        return a / b if code == _DIV else a**b
    return 1.0 * (a < b if code == _LT else a <= b if code == _LE else a > b if code == _GT else a >= b)


@jitable
def _run_program(x: np.ndarray, data: np.ndarray) -> float:
    """`data` holds the support, the program, and as much room again for the stack, which is left clean."""
    if not data[0] <= x[0] <= data[1]:
        return -math.inf
    top = end = data.size // 2 + 1
    for at in range(2, end, 2):
        code = int(data[at])
        if code >= _NUMBER:
            data[top] = x[0] if code == _X else data[at + 1]
            top = top + 1
        elif code >= _ADD:
            top -= 1
            data[top - 1] = _binary(code, data[top - 1], data[top])
            data[top] = 0.0
        else:
            data[top - 1] = _unary(code, data[top - 1])
    result = data[end]
    data[end] = 0.0
    # Exactly at a bound, 0·log 0 and the like are no fault of the formula.
    return -math.inf if not result < math.inf and (x[0] == data[0] or x[0] == data[1]) else result


class _WithData(ast.NodeTransformer):
    """Writes out each sum() or prod() with one term for each observation y."""

    def __init__(self, data: list[float]) -> None:
        self._data = data
        self._observation: float | None = None
        self.uses_data = False

    def visit_Name(self, node: ast.Name) -> ast.expr:
        value = {"n": len(self._data), "y": self._observation}.get(node.id)
        self.uses_data |= value is not None
        return node if value is None else ast.Constant(value)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = getattr(node.func, "id", "")
        if (
            name not in ("sum", "prod")
            or len(node.args) != 1
            or node.keywords
            or self._observation is not None
        ):
            return self.generic_visit(node)
        terms = []
        for observation in self._data:
            self._observation = observation
            terms.append(self.visit(copy.deepcopy(node.args[0])))
        self._observation = None
        return _combined(terms, ast.Add() if name == "sum" else ast.Mult())


def _combined(terms: list[ast.expr], operator: ast.operator) -> ast.expr:
    """By halves, so that the tree stays shallow."""
    half = len(terms) // 2
    if not half:
        return terms[0]
    return ast.BinOp(_combined(terms[:half], operator), operator, _combined(terms[half:], operator))


def _value(node: ast.expr) -> Program:
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool) and number < 1e300:
            return [(_NUMBER, float(number))]
        case ast.Name(id="x"):
            return [(_X, 0)]
        case ast.Name(id=name) if name in _CONSTANTS:
            return [(_NUMBER, _CONSTANTS[name])]
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign):
            return [*_value(node.operand), (_NUMBER, -1 if isinstance(sign, ast.USub) else 1), (_MULT, 0)]
        case (
            ast.BinOp(left=left, op=op, right=right) | ast.Compare(left=left, ops=[op], comparators=[right])
        ) if type(op) in _OPERATORS:
            return [*_value(left), *_value(right), (_ADD + _OPERATORS.index(type(op)), 0)]
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
            return [*_value(argument), (_FUNCTIONS.index(name), 0)]
    raise InputError(f"the formula cannot use '{ast.unparse(node)[:40]}'. {_ALLOWED}.")


def _log_and_sign(node: ast.expr) -> tuple[Program, Program]:
    """log |value| and the value's sign. Products are taken apart, so that x^200·exp(−x) does not overflow."""
    match node:
        case ast.BinOp(left=left, op=ast.Mult() | ast.Div() as op, right=right):
            (first, first_sign) = _log_and_sign(left)
            (second, second_sign) = _log_and_sign(right)
            return [*first, *second, (_ADD if isinstance(op, ast.Mult) else _SUB, 0)], [
                *first_sign,
                *second_sign,
                (_MULT, 0),
            ]
        case ast.BinOp(left=left, op=ast.Pow(), right=right):
            size, sign = _log_and_sign(left)
            return [*size, *_value(right), (_MULT, 0)], [*sign, *_value(right), (_POW, 0)]
        case ast.Call(func=ast.Name(id="exp"), args=[argument], keywords=[]):
            return _value(argument), [(_NUMBER, 1)]
    return [*_value(node), (_ABS, 0), (_LOG, 0)], [*_value(node), (_SIGN, 0)]


def parse(text: str, is_log: bool, data: list[float] | None = None) -> Program:
    """The operations that give the log density."""
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"the formula has {len(text):,} characters, and the limit is {MOST_CHARACTERS}.")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text.replace("^", "**").strip(), mode="eval").body
        if data is not None:
            writer = _WithData(data)
            tree = writer.visit(tree)
            if not writer.uses_data:
                raise InputError("data is given, but the formula does not use it. Write, say, sum((y-x)^2).")
        if is_log:
            return _value(tree)
        size, sign = _log_and_sign(tree)
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"cannot read the formula '{text}'. Write products with *, as in 2*x. {_ALLOWED}."
        ) from None
    return [*size, *sign, (_LOG, 0), (_ADD, 0)]


@family
def formula(
    text: str, is_log: bool = False, support: Any = (-math.inf, math.inf), data: object = None
) -> Target:
    """A density of x, typed as a formula and known up to a constant. Its truth is found by quadrature.

    Args:
        text: The formula, such as `x^3*exp(-2*x)`.
        is_log: Whether it gives the logarithm of the density.
        support: `(lower, upper)`, between which it holds.
        data: Observations, as a list or the path of a table with one column of numbers. In the formula, `n`
            is their number, and `sum(...)` and `prod(...)` run over them, with `y` for each.

    Returns:
        A `Target`.

    Example:
        >>> posterior = mhbench.targets.formula("prod(x*exp(-x*y))", support=(0, np.inf), data=[0.5, 1.5])
        >>> round(posterior.truth.marginals[0].mean, 3)
        1.5
    """
    values, notes = (None, []) if data is None else observations(data, None, False)
    if values is not None and values.size > _MOST_DATA:
        raise InputError(
            f"a formula takes up to {_MOST_DATA:,} observations. For more, write a mhbench.Target."
        )
    program = parse(str(text), is_log, None if values is None else values.ravel().tolist())
    try:
        lower, upper = map(float, validate.as_list(support))
    except (TypeError, ValueError):
        raise InputError(f"support must be [lower, upper], as in [0,inf]; not {support!r}.") from None
    target = Target(
        Formula(_run_program, lower, upper, program, np.zeros(2 * len(program))), support=(lower, upper)
    )
    sizes = 1.01 * np.geomspace(1e-3, 100, 80)
    points = np.r_[sizes, -sizes, lower + sizes, upper - sizes]
    points = points[(points > lower) & (points < upper)]
    undefined = points[np.isnan(target.density()(points))]
    if undefined.size:
        bad = min(undefined, key=lambda x: abs(abs(x) - 1))
        raise InputError(
            f"the formula is {'undefined' if is_log else 'negative or undefined'} at x = {bad:.3g}. "
            "Say where it holds, as in 'support=[0,inf]'."
        )
    target.notes += notes
    target.description = (
        f"the density proportional to {f'exp({text})' if is_log else text}, on [{lower:g}, {upper:g}]"
    )
    if target.truth is None:
        raise InputError(
            f"the formula is not a density that can be normalised on [{lower:g}, "
            f"{upper:g}]: {target.truth_problem}."
        )
    return target
