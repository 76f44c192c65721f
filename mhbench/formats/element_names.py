"""The names of an array's elements, such as `b[0, 1]`, `b[north]` or Stan's `b.1.2`."""

import itertools
import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

_DOTTED = re.compile(r"(.+?)((?:\.(?:0|[1-9]\d*))+)", re.DOTALL)


def unmangled(name: str) -> str:
    """R's `make.names` writes `b[1]` as `b.1.`, and `b[1, 2]` as `b.1..2.`."""
    found = re.fullmatch(r"(.+?)\.(\d+(?:\.{1,2}\d+)*)\.", name, re.DOTALL)
    return f"{found[1]}[{re.sub(r'[.]+', ',', found[2])}]" if found else name


def labels_of_axis(values: np.ndarray) -> list[str]:
    if values.ndim == 2:  # classic netCDF spells text out, a character at a time
        values = np.array([b"".join(row) for row in values])
    if values.dtype.kind == "M":
        values = np.datetime_as_string(values, unit="auto")
    return [each.decode() if isinstance(each, bytes) else str(each) for each in values.tolist()]


def _fills_an_array(indices: list[tuple[int, ...]]) -> bool:
    if len(set(map(len, indices))) > 1:
        return False
    origin = min(1, *map(min, indices))
    sizes = [max(axis) + 1 - origin for axis in zip(*indices, strict=True)]
    return len(set(indices)) == np.prod(sizes, dtype=object)


def with_brackets(names: Sequence[str], dots_are_indices: bool = False) -> list[str]:
    """`b.1.2` as `b[1,2]`.

    Unless the format says so, dots are indices only if they fill a whole array, because `b_x0.5` may be the
    coefficient of a variable named `x0.5`.
    """
    dotted: dict[str, dict[str, tuple[int, ...]]] = defaultdict(dict)
    for name in names:
        if found := _DOTTED.fullmatch(name):
            dotted[found[1]][name] = tuple(map(int, found[2].split(".")[1:]))
    renamed: dict[str, str] = {}
    for variable, elements in dotted.items():
        if dots_are_indices or _fills_an_array(list(elements.values())):
            renamed |= {name: f"{variable}[{','.join(map(str, index))}]" for name, index in elements.items()}
    return [renamed.get(name, name) for name in names]


def labelled_names(variable: str, labels: Sequence[Sequence[object]], separator: str = ", ") -> list[str]:
    """In the order of `ravel`, from the labels along each axis."""
    if not labels:
        return [variable]
    return [f"{variable}[{separator.join(map(str, index))}]" for index in itertools.product(*labels)]


def element_names(variable: str, shape: tuple[int, ...]) -> list[str]:
    return labelled_names(variable, [range(size) for size in shape])
