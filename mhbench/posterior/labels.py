"""Components whose labels are only names, as in a mixture: finding them, and numbering them in one way.

Numbering the components in the order in which they first appear is a function of the state. So it keeps every
test valid, a step may name its clusters as it likes, and "the first mean" becomes something that data can
show.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from mhbench.posterior.failures import FailureLog
from mhbench.posterior.model import Model
from mhbench.posterior.parameters import Parameters, copied
from mhbench.verification.invariance import Crossings

_FEWEST_ITEMS = 3
_MOST_CANDIDATES = 24
# Data that change with a p-value below this show that the change matters. A wrong decision costs power, or
# makes labels count that are only names. Calibrated by posterior.py.
_MATTERS = 1e-3
_PRIOR_DRAWS = 4000
# Derived: a tenth of the default level, since a step that renames such labels would then be accused.
_UNLIKE = 1e-5


@dataclass(frozen=True)
class Components:
    """The parameters that are indexed by one set of exchangeable components."""

    labels: str | None  # the parameter that assigns items to them, if there is one
    first: int  # the lowest label
    count: int  # the most that the prior has given
    axes: Mapping[str, tuple[int, ...]]  # of the parameters that have an entry for each component
    varies: bool = False  # whether those have entries only for the components that are in use
    is_by_appearance: bool = False  # whether the prior numbers them in order of appearance

    def _entries(self, value: Any, key: str, order: list[int]) -> Any:
        if isinstance(value, Mapping):
            return {new + self.first: value[old + self.first] for new, old in enumerate(order)}
        if isinstance(value, list) and self.varies:
            return [value[old] for old in order]
        for axis in self.axes[key]:
            value = np.take(value, order, axis)
        return value

    def _reordered(self, state: Parameters, order: list[int]) -> Parameters:
        """The new component k is the old `order[k]`."""
        new = state | {key: self._entries(state[key], key, order) for key in self.axes}
        if self.labels is not None:
            names = {old + self.first: k + self.first for k, old in enumerate(order)}
            labels = np.asarray(state[self.labels])
            new[self.labels] = np.array([names[each] for each in labels.ravel().tolist()]).reshape(
                labels.shape
            )
        return new

    def in_use(self, state: Parameters) -> list[int]:
        """In order of appearance, and counted from 0."""
        assert self.labels is not None
        return [int(each) - self.first for each in dict.fromkeys(np.ravel(state[self.labels]).tolist())]

    def by_appearance(self, state: Parameters) -> Parameters:
        order = self.in_use(state)
        if self.axes and not self.varies:
            key, (axis, *_) = next(iter(self.axes.items()))
            order += [k for k in range(np.shape(state[key])[axis]) if k not in order]
        return self._reordered(state, order)

    def only_in_use(self, state: Parameters) -> Parameters:
        """Of a state that is numbered by appearance: entries of a fixed shape, with zeros for unused ones."""
        assert self.labels is not None
        used = int(np.max(state[self.labels])) - self.first + 1
        new = dict(state)
        for key, axes in self.axes.items():
            value = state[key]
            value = np.array(list(value.values()) if isinstance(value, Mapping) else value, float)
            new[key] = np.zeros([self.count if k in axes else size for k, size in enumerate(value.shape)])
            part = tuple(slice(min(used, self.count) if k in axes else None) for k in range(value.ndim))
            new[key][part] = value[part]
        return new

    def shuffled(self, state: Parameters, rng: np.random.Generator) -> Parameters:
        count = len(self.in_use(state)) if self.varies else self.count
        return self._reordered(state, rng.permutation(count).tolist())


def _changes_data(model: Model, rng: np.random.Generator, changed: list[Parameters]) -> bool:
    """Whether data from the changed examples resemble theirs less: a sign test for each aspect."""
    examples = model.examples
    again = model.simulate_again(rng, [copied(examples.states), changed])
    before, after = model.resemblance.distances(examples.stacks, again, len(examples))
    differs = ~np.isclose(after, before)
    farther = (differs & (after > before)).sum(axis=0)
    nearer = (differs & (after < before)).sum(axis=0)
    p_values = special.bdtr(nearer, np.maximum(farther + nearer, 1), 0.5)
    return bool(p_values.min(initial=1) * p_values.size < _MATTERS)


def _is_exchangeable(model: Model, rng: np.random.Generator, components: Components) -> bool:
    """Whether the prior treats the components alike. One that numbers them by appearance says so itself."""
    if components.is_by_appearance:
        return True
    count = min(_PRIOR_DRAWS, 50 * model.largest_block)
    before = model.from_prior(rng, count, FailureLog())
    after = []
    for state in before:
        try:
            after.append(components.shuffled(copied(state), rng))
        except (LookupError, TypeError, ValueError):
            after.append(state)
    rows = [np.nan_to_num(model.layout.rows(states)[0]) for states in (model.examples.states, before, after)]
    # The mean of each array shows a small difference in the shares of the labels.
    pilot, first, second = (
        np.column_stack(
            [each, *(each[:, slot.columns].mean(axis=1) for slot in model.layout.slots.values())]
        ).T
        for each in rows
    )
    p_values = Crossings.p_values(Crossings(pilot).count(first, second))
    return bool(p_values.min() * p_values.size >= _UNLIKE)


def _is_symmetry(model: Model, rng: np.random.Generator, components: Components) -> bool:
    try:
        states = [components.shuffled(copied(each), rng) for each in model.examples.states]
    except (LookupError, TypeError, ValueError):
        return False
    return not _changes_data(model, rng, states) and _is_exchangeable(model, rng, components)


def _choices_of_axes(model: Model, count: int, labels: str | None) -> Iterator[dict[str, tuple[int, ...]]]:
    """Each way in which axes of this length could belong to the components, the fullest first."""
    places = [
        (key, axis)
        for key, slot in model.layout.slots.items()
        for axis, size in enumerate(slot.shape or ())
        if size == count and key != labels
    ]
    subsets = (itertools.combinations(places, size) for size in range(len(places), -1, -1))
    for chosen in itertools.islice(itertools.chain.from_iterable(subsets), _MOST_CANDIDATES):
        yield {
            key: tuple(axis for _, axis in own)
            for key, own in itertools.groupby(chosen, lambda each: each[0])
        }


def _candidates(model: Model, key: str) -> Iterator[Components]:
    """If this parameter could hold labels, each way in which the others could go with it."""
    slot = model.layout.slots[key]
    values = model.examples.rows[:, slot.columns]
    if slot.shape is None or values.shape[1] < _FEWEST_ITEMS or (values % 1 != 0).any():
        return
    first = int(values.min())
    count = int(values.max()) - first + 1
    if first not in (0, 1) or not 1 < count <= max(values.shape[1], 50):
        return
    highest = np.maximum.accumulate(values, axis=1)
    by_appearance = bool((values[:, 0] == first).all() and (np.diff(highest, axis=1) <= 1).all())
    used = highest[:, -1] - first + 1
    varying = {
        other: (0,)
        for other, each in model.layout.slots.items()
        if each.shape is None and ([len(state[other]) for state in model.examples.states] >= used).all()
    }
    if varying:
        yield Components(key, first, count, varying, varies=True, is_by_appearance=by_appearance)
        return
    # The prior may keep room for more components than it has ever used.
    sizes = {size for each in model.layout.slots.values() for size in each.shape or () if size > count}
    for size in [count, *sorted(sizes if by_appearance else ())]:
        for axes in filter(None, _choices_of_axes(model, size, key)):
            yield Components(key, first, size, axes, is_by_appearance=by_appearance)
    yield Components(key, first, count, {}, is_by_appearance=by_appearance)


def _is_read(model: Model, rng: np.random.Generator, key: str) -> bool:
    """Whether the data depend on this parameter. If not, nothing shows that its values are only names."""
    states = copied(model.examples.states)
    for state in states:
        state[key] = rng.permutation(np.ravel(state[key])).reshape(np.shape(state[key]))
    return _changes_data(model, rng, states)


def find_labels(model: Model, rng: np.random.Generator) -> Components | None:
    """Labels that can be exchanged, with their components' parameters, to no effect on prior or data."""
    for key in model.layout.slots:
        candidates = list(_candidates(model, key))
        if not candidates or not (candidates[0].is_by_appearance or _is_read(model, rng, key)):
            continue
        for components in candidates:
            if _is_symmetry(model, rng, components):
                return components
    return None


def find_unlabelled_components(model: Model, rng: np.random.Generator) -> Components | None:
    """The same for a model whose labels are summed out, so that only the components' parameters are left."""
    sizes = {size for slot in model.layout.slots.values() for size in slot.shape or () if size > 1}
    for size in sorted(sizes):
        for axes in filter(None, _choices_of_axes(model, size, None)):
            components = Components(None, 0, size, axes)
            others = np.roll(np.arange(len(model.examples)), 1)
            swapped = [
                copied(state | {key: model.examples.states[other][key] for key in axes})
                for state, other in zip(model.examples.states, others, strict=True)
            ]
            if _is_symmetry(model, rng, components) and _changes_data(model, rng, swapped):
                return components
    return None
