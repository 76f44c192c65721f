"""What can be read from the text of a Stan program, which Stan's compiler has already accepted."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from mhbench.formats.text_table import decode, read_bytes

_STRING = r'"[^"\n]*"'
_STRING_COMMENT_OR_INCLUDE = re.compile(
    rf'{_STRING}|//[^\n]*|/\*.*?\*/|#include\s*(?:"([^"\n]*)"|<([^>\n]*)>|(\S+))', re.DOTALL
)
_NAME = r"[A-Za-z]\w*"
_BOUNDS = re.compile(r"<\s*(?:lower|upper|offset|multiplier)\b(?:[^>(]|\((?:[^()]|\([^()]*\))*\))*>")
_ASSIGNMENT = re.compile(rf"({_NAME})(?:\.\d+)*\s*(?:\.?[-+*/])?=(?!=)")
# These are square if only one size is given.
_SQUARE = {"cov_matrix", "corr_matrix", "cholesky_factor_corr", "cholesky_factor_cov"}
# What is built from the parameters by these alone is constant everywhere if it is so at some random points.
# Other functions may be flat in places, as fmax is, or may round to a constant, as exp does.
_ALGEBRAIC = re.compile(
    r"for|sum|prod|mean|sqrt|square|inv|inverse|transpose|trace|diagonal|col|row|head|tail|segment|block|"
    r"rows|cols|size|num_elements|t?crossprod|cumulative_sum|cholesky_decompose|add_diag|"
    r"multiply_lower_tri_self_transpose|(rep|append|to|diag|quad_form|dot|sub)_\w+|quad_form"
)


def _expanded(text: str, folders: Sequence[Path]) -> str:
    """With the files that it includes, and without comments."""

    def replacement(found: re.Match[str]) -> str:
        if found[0].startswith('"'):
            return found[0]
        if not found.lastindex:
            return " "
        name = found[found.lastindex]
        file = next((folder / name for folder in folders if (folder / name).is_file()), Path(name))
        return _expanded(decode(read_bytes(file), str(file)), folders)

    return _STRING_COMMENT_OR_INCLUDE.sub(replacement, text)


def _blocks(text: str) -> Iterator[tuple[str, str]]:
    """Each one's name, and what its braces hold."""
    depth = 0
    opened = closed = 0
    for token in re.finditer(rf"{_STRING}|[{{}}]", text):
        if token[0] == "{":
            opened = opened if depth else token.start()
            depth += 1
        elif token[0] == "}":
            depth -= 1
            if not depth:
                yield " ".join(text[closed:opened].split()), text[opened + 1 : token.start()]
                closed = token.end()


def _without_brackets(code: str) -> str:
    code = _BOUNDS.sub(" ", code)
    while (shorter := re.sub(r"\[[^\[\]]*\]", " ", code)) != code:
        code = shorter
    return code


def _bracketed(code: str) -> list[list[str]]:
    """The expressions in each outermost pair of square brackets."""
    groups: list[list[str]] = []
    depth = 0
    start = 0
    for mark in re.finditer(r"[][(){},]", code):
        if mark[0] in "[({":
            depth += 1
            if depth == 1:
                groups.append([])
                start = mark.end()
            continue
        if depth == 1:
            groups[-1].append(code[start : mark.start()].strip())
            start = mark.end()
        if mark[0] != ",":
            depth -= 1
    return groups


def _sizes(declaration: str) -> list[str]:
    """Those of any array come first, and then those of its elements, as in Stan's JSON."""
    groups = _bracketed(_BOUNDS.sub(" ", declaration))
    words = set(re.findall(_NAME, _without_brackets(declaration)))
    if words & _SQUARE and len(groups[-1]) == 1:
        groups.append(groups[-1])
    return [size for group in groups for size in group]


class StanText:
    def __init__(self, text: str, folders: Sequence[Path]) -> None:
        self._blocks = dict(_blocks(_expanded(text, folders)))

    def _code(self, block: str) -> str:
        return re.sub(_STRING, '""', self._blocks.get(block, ""))

    def _program(self, names: Sequence[str]) -> str:
        return "".join(f"{name} {{{body}}}\n" for name, body in self._blocks.items() if name in names)

    @property
    def without_generated_quantities(self) -> str:
        """Stan computes those with every draw, and an error in them would spoil the parameters too."""
        return self._program([name for name in self._blocks if name != "generated quantities"])

    def declared(self, block: str) -> dict[str, str]:
        """The variables of a block that holds only declarations, each with its declaration."""
        return {
            name: declaration
            for declaration in self._code(block).split(";")
            for name in re.findall(rf"({_NAME})\s*(?:,(?![^()]*\))|$)", _without_brackets(declaration))
        }

    @property
    def data_sizes(self) -> dict[str, list[str]]:
        """The expression for each dimension of each variable in the data, tuples apart."""
        declared = self.declared("data").items()
        return {name: _sizes(words) for name, words in declared if not re.search(r"\btuple\b", words)}

    @property
    def generated_names(self) -> set[str]:
        """All the words of the block of generated quantities."""
        return set(re.findall(_NAME, self._code("generated quantities")))

    def reporting(self, sizes: Sequence[str]) -> str:
        """A program that stops at once, with the values of these expressions in the data as its message."""
        listed = "".join(f', " ", {size}' for size in sizes)
        return f'{self._program(["functions", "data"])} transformed data {{ reject("sizes:"{listed}); }}'

    @property
    def has_random_data(self) -> bool:
        """Stan lets only a function whose name ends so draw random numbers."""
        return bool(re.search(r"_rng\s*\(", self._code("transformed data")))

    @property
    def rejections(self) -> tuple[str, ...]:
        """The texts in its calls of `reject`."""
        calls = re.findall(rf'\breject\s*\(((?:{_STRING}|[^";])*);', self.without_generated_quantities)
        return tuple(text[1:-1] for call in calls for text in re.findall(_STRING, call) if text.strip('" '))

    @property
    def possibly_flat(self) -> set[str]:
        """The transformed parameters that may be constant in some places, and vary in others."""
        statements = re.split(r"[;{}]", _BOUNDS.sub(" ", self._code("transformed parameters")))
        targets = [set(_ASSIGNMENT.findall(_without_brackets(each))) for each in statements]
        varying = set(self.declared("parameters"))
        flat: set[str] = set()
        size = -1
        while size < (size := len(varying) + len(flat)):
            for statement, assigned in zip(statements, targets, strict=True):
                words = set(re.findall(_NAME, statement))
                if not words & varying:
                    continue
                functions = re.findall(rf"({_NAME})\s*\(", statement)
                # A condition outside an assignment, or an array in braces, may touch any variable.
                if not assigned and not re.fullmatch(rf"[\w\s,]*\s{_NAME}\s*", _without_brackets(statement)):
                    return set().union(*targets)
                varying |= assigned
                if (
                    words & flat
                    or re.search(r"[<>?!]|==", statement)
                    or not all(map(_ALGEBRAIC.fullmatch, functions))
                ):
                    flat |= assigned
        return flat
