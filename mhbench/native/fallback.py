"""Why a user's function runs in Python, though they did not ask for that."""

from typing import Literal, NamedTuple

USUAL_CAUSES = (
    "Compiled integers overflow and have no negative powers, so try floats. "
    "Sums of float32 differ too, and a pandas column acts as a plain array"
)


class Fallback(NamedTuple):
    # None if a compiled function raised, and it is not known which.
    function: Literal["log_density", "gradient", "propose"] | None
    reason: str = ""
    differs: bool = False  # whether it compiled, and then gave other values than Python

    @property
    def is_of_proposal(self) -> bool:
        return self.function == "propose"

    @property
    def words(self) -> str:
        if self.function is None:
            return "some runs were made in Python, because a compiled function raised an exception"
        if self.differs:
            return f"{self.function} runs in Python, because {self.reason}"
        return f"{self.function} runs in Python, which is far slower: {self.reason}"


class CompiledUserCodeError(RuntimeError):
    """A user's compiled function raised, or differs from Python. The run must be made in Python."""

    def __init__(self, fallback: Fallback | None = None) -> None:
        self.fallback = fallback or Fallback(None)
        super().__init__(self.fallback)

    def __str__(self) -> str:
        return self.fallback.words


class RaisesInPythonError(CompiledUserCodeError):
    """The Python function raised where its compiled form was to be compared with it."""
