"""Completes the examples of docstrings for the manual's site."""

import re

_IMPORTS = {
    "warnings": "import warnings",
    "np": "import numpy as np",
    "stats": "from scipy import stats",
    "mhbench": "import mhbench",
}


def with_imports(lines: list[str]) -> list[str]:
    """A docstring whose example can be pasted as it stands."""
    code = "\n".join(line for line in lines if line.lstrip().startswith((">>>", "...")))
    needed = [line for name, line in _IMPORTS.items() if re.search(rf"\b{name}\.", code) and line not in code]
    if not needed:
        return lines
    first = next(at for at, line in enumerate(lines) if line.lstrip().startswith(">>>"))
    indent = lines[first].partition(">>>")[0]
    return [*lines[:first], *(f"{indent}>>> {line}" for line in needed), *lines[first:]]
