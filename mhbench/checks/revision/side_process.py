"""The process in which one side runs its sweep. It reads requests and writes replies, as lines of JSON."""

import json
import logging
import os
import queue
import shutil
import sys
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import TypedDict

from mhbench.basics.catalogue import Config
from mhbench.basics.errors import USER_ERRORS, InputError, describe
from mhbench.checks.revision.own_tree import OwnTree
from mhbench.store.results import save
from mhbench.sweep.growing import GrowingSweep
from mhbench.sweep.pipeline import plan_sweep
from mhbench.workers import process


class Setup(TypedDict):
    """The first request. Each later one is a list of seeds to run, or a folder for the results."""

    config: Config
    root: str
    tree: str
    old: str
    files: list[str]
    code_folders: list[str]


class Reply(TypedDict, total=False):
    error: str
    is_unproved: bool  # whether the error is that the side may have run the other's code
    failure: str  # of its first runs
    modules: dict[str, str]
    opened: list[str]
    warnings: list[str]


class _Warnings(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.texts: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.texts.append(record.getMessage())


def _with_own_paths(value: object, tree: OwnTree) -> object:
    """A file that the config names by its absolute path is this side's, if this side has it."""
    if isinstance(value, Mapping):
        return {key: _with_own_paths(each, tree) for key, each in value.items()}
    if isinstance(value, list):
        return [_with_own_paths(each, tree) for each in value]
    is_own = isinstance(value, str) and os.path.isabs(value) and os.path.exists(tree.own(value))
    return str(tree.own(str(value))) if is_own else value


class _Side:
    def __init__(self, setup: Setup) -> None:
        self._tree = OwnTree(Path(setup["root"]), Path(setup["tree"]), Path(setup["old"]), setup["files"])
        self._config = {key: _with_own_paths(value, self._tree) for key, value in setup["config"].items()}
        self._tree.take_over(list(map(Path, setup["code_folders"])))
        self._sweep: GrowingSweep | None = None
        self._warnings = _Warnings()
        logging.getLogger("mhbench").addHandler(self._warnings)

    def _work(self, request: object) -> Reply:
        if self._sweep is None:
            self._sweep = GrowingSweep(plan_sweep(self._config))
            return {"failure": self._sweep.failure}
        if isinstance(request, list):
            self._sweep.add(request)
            return {}
        save(self._sweep.results(), Path(str(request)))
        return {}

    def answer(self, request: object) -> Reply:
        try:
            reply = self._work(request)
        except USER_ERRORS as error:
            reply = {"error": describe(error)}
        try:
            self._tree.check()
        except InputError as error:
            reply = {"error": str(error), "is_unproved": True}
        reply["modules"] = self._tree.modules
        reply["opened"] = sorted(self._tree.opened)
        reply["warnings"] = self._warnings.texts
        self._warnings.texts = []
        return reply


def serve(scratch: str) -> None:
    """Until its input closes, which it also does if the command is killed. It then removes `scratch`."""
    process.collect_rarely()
    # The user's code may print, or read its input.
    incoming = os.fdopen(os.dup(0), encoding="utf-8")
    outgoing = os.fdopen(os.dup(1), "w", encoding="utf-8")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    requests: queue.SimpleQueue[str] = queue.SimpleQueue()

    def listen() -> None:
        for line in incoming:
            requests.put(line)
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    side = _Side(json.loads(requests.get()))
    request = None
    while True:
        reply = side.answer(request)
        sys.stdout.flush()
        print(json.dumps(reply), file=outgoing, flush=True)
        request = json.loads(requests.get())
