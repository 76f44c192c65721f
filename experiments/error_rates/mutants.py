"""Makes faulty samplers by machine, by changing one operator or one constant in a right step."""

import ast
import copy
import inspect
import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from models import Step

_OTHER_OPERATOR = {
    ast.Add: ast.Sub,
    ast.Sub: ast.Add,
    ast.Mult: ast.Div,
    ast.Div: ast.Mult,
    ast.Pow: ast.Mult,
}
_STATES_TRIED = 100


class Mutant(NamedTuple):
    source: str  # of the model's class
    change: str  # in words
    step: str = ""  # the one whose draws it changes


def _variants(node: ast.AST) -> Iterator[ast.AST]:
    if isinstance(node, ast.BinOp) and type(node.op) in _OTHER_OPERATOR:
        yield ast.BinOp(node.left, _OTHER_OPERATOR[type(node.op)](), node.right)
    elif isinstance(node, ast.Constant) and type(node.value) in (int, float):
        is_whole = isinstance(node.value, int)
        yield ast.Constant(node.value + 1 if is_whole else node.value * 1.5)
        yield ast.Constant(node.value - 1 if is_whole else node.value / 1.5)


def _candidates(model: object) -> Iterator[Mutant]:
    tree = ast.parse(inspect.getsource(type(model)))
    updates = next(node for node in ast.walk(tree) if getattr(node, "name", "") == "updates")
    for statement in (node for node in ast.walk(updates) if isinstance(node, ast.Assign | ast.Return)):
        before = ast.unparse(statement)
        for node in list(ast.walk(statement)):
            for variant in _variants(node):
                kept = dict(vars(node))
                vars(node).update(vars(variant))
                yield Mutant(ast.unparse(tree), f"`{before}` became `{ast.unparse(statement)}`")
                vars(node).update(kept)


def updates_of(model: object, mutant: Mutant) -> dict[str, Step]:
    space = dict(vars(sys.modules[type(model).__module__]))
    exec(mutant.source, space)
    return space[type(model).__name__]().updates()


@np.errstate(all="ignore")
def _changed_steps(model: object, mutant: Mutant) -> set[str]:
    """Those that draw otherwise from the same random numbers. There are none if one crashes."""
    right = model.updates()
    changed = set()
    try:
        wrong = updates_of(model, mutant)
        for seed in range(_STATES_TRIED):
            rng = np.random.default_rng(seed)
            state = model.prior(rng)
            data = model.simulate(rng, state)
            for name in right:
                theirs = wrong[name](copy.deepcopy(rng), state, data)
                ours = right[name](rng, state, data)
                if not all(np.isfinite(value).all() for value in theirs.values()):
                    return set()
                if not all(np.array_equal(ours[key], theirs[key]) for key in ours):
                    changed.add(name)
                state = state | ours
    except Exception:
        return set()
    return changed


def mutants_of(model: object) -> list[Mutant]:
    found = ((mutant, _changed_steps(model, mutant)) for mutant in _candidates(model))
    return [mutant._replace(step=steps.pop()) for mutant, steps in found if len(steps) == 1]
