"""Sends a sweep's calls to its workers, and keeps the answers that can serve again."""

import contextlib
import dataclasses
import json
import logging
import typing
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Mapping
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

from mhbench.basics import calls
from mhbench.basics.paths import cache_folder
from mhbench.config.entries import Entry
from mhbench.config.settings import Settings
from mhbench.store.batch import Batch
from mhbench.store.files import write_atomically
from mhbench.sweep.cell import Cell
from mhbench.sweep.overdue import Overdue, Work
from mhbench.sweep.reuse import Keys
from mhbench.user_code import opened_files
from mhbench.workers import crashes, executor
from mhbench.workers.activity import Activity, Lost
from mhbench.workers.progress import progress

log = logging.getLogger("mhbench")


class _Answer(Protocol):
    """A dataclass whose fields JSON can hold. A failure may have a passing cause, so it is never kept."""

    @property
    def failed(self) -> bool: ...

    @classmethod
    def failure(cls, message: str) -> Self: ...


Answer = TypeVar("Answer", bound=_Answer)


class Task(Generic[Answer]):
    """A call whose answer depends on its arguments alone. An `Entry` stands for its target or proposal."""

    def __init__(self, function: Callable[..., Answer], *arguments: object) -> None:
        self.function = function
        self.arguments = arguments

    @property
    def kind(self) -> type[Answer]:
        return typing.get_type_hints(self.function)["return"]  # type: ignore[no-any-return]

    @property
    def subject(self) -> str:
        return " on ".join(each.name for each in reversed(self.arguments) if isinstance(each, Entry))


class _Outcome(NamedTuple):
    result: object
    files: opened_files.Files
    density_calls: Counter[str]


def _recorded(records: bool, purpose: str, function: Callable[..., object], *arguments: object) -> _Outcome:
    counts: Counter[str] = Counter()
    with opened_files.recording(records) as files, calls.counting(counts), calls.purpose(purpose):
        result = function(*arguments)
    return _Outcome(result, files, counts)


class Dispatcher:
    def __init__(
        self, cells: list[Cell], settings: Settings, affordable_workers: int, density_calls: Counter[str]
    ) -> None:
        self._density_calls = density_calls
        self._has_users_target = any(cell.target.built.is_custom for cell in cells)
        self.keys = Keys(cells, is_stored=settings.out is not None)
        if any(map(self.keys.runs_users_code, self.keys.fingerprints)):
            crashes.explain_in_this_process()
        self._settings = settings
        self._affordable_workers = affordable_workers
        self._answers: dict[str, Any] = {}
        self._cached_keys: set[str] = set()
        self._tasks: dict[object, Task] = {}
        self._sent: dict[Entry, object] = {}
        self.allowances = {cell.id: cell.allowance for cell in cells}

    def grant(self, cell: Cell, work: str, wanted: float, least: float | None = None) -> float:
        """The evaluations that some work on a cell may take, which are charged to its allowance."""
        granted, self.allowances[cell.id] = self.allowances[cell.id].grant(work, wanted, least)
        return granted

    def choose_workers(self, seconds: float) -> int:
        """How many workers suit this much work. The targets and proposals are packed if they must travel."""
        objects = {
            entry: (entry.built, found.user_modules) for entry, found in self.keys.fingerprints.items()
        }
        workers, self._sent = executor.plan_workers(
            self._settings.n_jobs, seconds, objects, self._settings.backend, self._settings.timeout
        )
        if workers > self._affordable_workers and self._settings.scheduler is None:
            workers = self._affordable_workers
            log.warning(f"memory allows {workers} runs at once, so only that many workers are used")
        return workers

    def compute(
        self,
        work: Iterable[executor.Call],
        workers: int,
        purpose: str,
        total: int,
        run_of: Callable[[Activity], Work] | None = None,
    ) -> Generator[tuple[Any, Any]]:
        """Yield each call's label and result as it finishes. `work` is read lazily.

        `total` is the number of runs and answers that it will give. `run_of` names a call that is no task.
        """

        doing_tasks = "Computing exact answers" if run_of else purpose.capitalize()

        def prepared(call: executor.Call) -> executor.Call:
            label, function, arguments = call
            sent = (self._sent[each] if isinstance(each, Entry) else each for each in arguments)
            return label, _recorded, (self.keys.records_files, purpose, function, *sent)

        def work_of(activity: Activity) -> Work:
            if run_of and activity.label not in self._tasks:
                return run_of(activity)
            return Work(f"{doing_tasks} for {self._tasks[activity.label].subject}")

        def watch(activities: list[Activity]) -> None:
            meter.show()
            overdue.look_at(activities)

        settings = self._settings
        overdue = Overdue(work_of, has_timeout=settings.timeout is not None)
        results = executor.execute(
            map(prepared, work), workers, settings.backend, settings.scheduler, settings.timeout, watch
        )
        shown = progress(purpose.capitalize(), total, in_logs=self._has_users_target, forks=True)
        with shown as meter, contextlib.closing(results):
            for label, outcome in results:
                if label in self._tasks:  # they come after the runs
                    meter.turn_to(doing_tasks)
                if isinstance(outcome, Lost):
                    yield label, outcome
                    meter.advance(1)
                    continue
                self.keys.files |= outcome.files
                self._density_calls.update(outcome.density_calls)
                yield label, outcome.result
                meter.advance(len(outcome.result.seeds) if isinstance(outcome.result, Batch) else 1)

    def _key(self, task: Task) -> str:
        return self.keys.of(task.function.__name__, *task.arguments)

    def _is_cached(self, task: Task) -> bool:
        """Answers about a user's code are cached only where the files that it reads are recorded."""
        entries = [each for each in task.arguments if isinstance(each, Entry)]
        return self.keys.records_files or not any(map(self.keys.runs_users_code, entries))

    def _recall(self, task: Task, key: str) -> bool:
        """Take an answer from the cache folder, and say whether there was one."""
        folder = cache_folder()
        if folder is None or self._settings.fresh or key not in self._cached_keys:
            return False
        try:
            stored = json.loads((folder / "answers" / f"{key}.json").read_bytes())
        except (OSError, ValueError):
            return False
        if self.keys.unchanged(stored["files"]):
            self._answers[key] = task.kind(**stored["answer"])
        return key in self._answers

    def unanswered(self, tasks: Iterable[Task]) -> list[executor.Call]:
        """A call for each task that is new, labelled with its key. Equal ones share a call."""
        by_key = {self._key(task): task for task in tasks}
        self._tasks.update(by_key.items())
        self._cached_keys |= {key for key, task in by_key.items() if self._is_cached(task)}
        return [
            (key, task.function, task.arguments)
            for key, task in by_key.items()
            if key not in self._answers and not self._recall(task, key)
        ]

    def ask(self, tasks: Mapping[str, Task[Answer]], seconds_each: float, purpose: str) -> dict[str, Answer]:
        """The answers, under the same names as the tasks."""
        missing = self.unanswered(tasks.values())
        if missing:
            workers = self.choose_workers(seconds_each * (len(missing) - 1))
            for key, answer in self.compute(missing, workers, purpose, len(missing)):
                self.keep(key, answer)
        return {name: self.answer(task) for name, task in tasks.items()}

    def keep(self, key: str, answer: Any) -> None:
        if isinstance(answer, Lost):
            answer = self._tasks[key].kind.failure(answer.message)
        self._answers[key] = answer
        folder = cache_folder()
        if folder is not None and key in self._cached_keys and not answer.failed:
            content = json.dumps({"answer": dataclasses.asdict(answer), "files": self.keys.files})
            with contextlib.suppress(OSError):
                write_atomically(folder / "answers" / f"{key}.json", content)

    def answer(self, task: Task[Answer]) -> Answer:
        return self._answers[self._key(task)]
