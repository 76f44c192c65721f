"""What a user's function can reach. `Fingerprint` makes the one walk, and this sorts what it met."""

import dis
import types
from collections.abc import Iterable, Iterator
from typing import TypeVar

from mhbench.user_code.fingerprint import Fingerprint, code_objects, is_library

Kind = TypeVar("Kind")


def enclosed(function: types.FunctionType) -> dict[str, object]:
    """The variables of its closure."""
    values = (cell.cell_contents for cell in function.__closure__ or ())
    return dict(zip(function.__code__.co_freevars, values, strict=True))


def instructions(function: types.FunctionType) -> Iterator[tuple[dis.Instruction, int]]:
    """Its instructions and those of the code nested in it, each with its line."""
    for code in code_objects(function.__code__):
        line = code.co_firstlineno
        for instruction in dis.get_instructions(code):
            if instruction.positions and instruction.positions.lineno:
                line = instruction.positions.lineno
            yield instruction, line


def names_in(functions: Iterable[types.FunctionType]) -> set[str]:
    """The globals and attributes that their code names."""
    return {name for each in functions for code in code_objects(each.__code__) for name in code.co_names}


def strings_in(functions: Iterable[types.FunctionType]) -> set[str]:
    codes = (code for each in functions for code in code_objects(each.__code__))
    return {constant for code in codes for constant in code.co_consts if isinstance(constant, str)}


class Reach:
    def __init__(self, function: object) -> None:
        self.values = Fingerprint(function).reached
        self.functions = [
            each for each in self.of_kind(types.FunctionType) if not is_library(each.__module__)
        ]
        self.modules = [each for each in self.of_kind(types.ModuleType) if not is_library(each.__name__)]

    def of_kind(self, kind: type[Kind]) -> list[Kind]:
        return [each for each in self.values if isinstance(each, kind)]

    def without_unused_methods(self) -> list[types.FunctionType]:
        """The functions, less those that were met only as members of a class, such as its `__init__`."""
        bound = [method.__func__ for method in self.of_kind(types.MethodType)]
        members = [
            member
            for cls in self.of_kind(type)
            for name, member in vars(cls).items()
            if name != "__call__" and isinstance(member, types.FunctionType) and member not in bound
        ]
        return [each for each in self.functions if each not in members]
