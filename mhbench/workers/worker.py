"""One worker process on this machine: how it starts, serves, is watched and ends.

Each has a pipe of its own. The standard pools share one, and wait for ever if a worker dies while it writes
there.
"""

import contextlib
import faulthandler
import mmap
import multiprocessing
import os
import pickle
import signal
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from multiprocessing.connection import Connection

import cloudpickle
import numpy as np
import psutil
from joblib.externals.loky.backend import context as loky

from mhbench.basics import interrupts
from mhbench.basics.errors import USER_ERRORS
from mhbench.workers import activity, crashes, process
from mhbench.workers.activity import Lost

_SECONDS_BETWEEN_LOOKS = 0.2
_LONGEST_IDLE_SECONDS = 3600
# Compiling, tuning and checks make longer calls than a run does. Each may take this, if `timeout` is less.
_LEAST_SECONDS_OF_OTHER_WORK = 60.0
_TIMEOUTS_OF_OTHER_WORK = 20
# The signals by which the system or a person ends a process. They say nothing about its code.
_FROM_OUTSIDE = (-9, -15)
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and exit when it is gone, even if it was killed outright."""

    def watch() -> None:
        # On Windows, os.getppid keeps its value after the parent has gone.
        with contextlib.suppress(psutil.NoSuchProcess):
            followed = psutil.Process(parent)
            while followed.is_running() and followed.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_SECONDS_BETWEEN_LOOKS)
        process.kill_descendants(os.getpid())
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _serve(pipe: Connection, parent: int, path: str) -> None:
    """The file at `path` holds the record of activity, and after it the stack of a crash."""
    follow_parent(parent)
    process.collect_rarely()
    sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__  # not the progress bar's
    np.random.seed()  # users' code that draws from the global generator must not repeat across workers
    with open(path, "r+b", buffering=0) as file, contextlib.suppress(EOFError, OSError):
        activity.own = activity.Record(mmap.mmap(file.fileno(), activity.SIZE))
        file.seek(activity.SIZE)
        faulthandler.enable(file, all_threads=False)
        pipe.send(None)
        while pipe.poll(_LONGEST_IDLE_SECONDS) and (task := pipe.recv_bytes()):
            activity.own.begin()
            try:
                answer = pickle.loads(task)()
            except USER_ERRORS as error:
                error.add_note(f"In a worker:\n{traceback.format_exc()}")
                answer = error
            for stream in filter(None, (sys.stdout, sys.stderr)):
                stream.flush()  # what users' code has printed
            pipe.send(answer)


class Worker:
    def __init__(self, is_forked: bool) -> None:
        self.is_forked = is_forked
        self.label: object = None  # of the call that it is making
        self.is_busy = False
        self.is_lost = False
        self._has_started = False
        descriptor, self._path = tempfile.mkstemp(prefix="mhbench-worker-")
        self._file = open(descriptor, "r+b", buffering=0)  # noqa: SIM115
        self._file.write(bytes(activity.SIZE))
        self._memory = mmap.mmap(descriptor, activity.SIZE)
        self._record = activity.Record(self._memory)
        self._record.clear()
        self._pipe, theirs = multiprocessing.Pipe()
        arguments = theirs, os.getpid(), self._path
        if is_forked:
            self._process = multiprocessing.get_context("fork").Process(target=_serve, args=arguments)
        else:
            # Unlike Python's own, loky's processes do not run the user's script again.
            limits = dict.fromkeys(_THREAD_LIMITS, "1")
            self._process = loky.get_context("loky").Process(target=_serve, args=arguments, env=limits)
        with theirs, interrupts.kept_from_children():
            self._process.start()

    @property
    def doing(self) -> activity.Activity:
        return self._record.read(self.label)

    def _overrun(self, timeout: float | None) -> Lost | None:
        now = self.doing
        if timeout is None:
            return None
        if now.run is not None and now.seconds > timeout:
            return Lost(f"the run took longer than timeout={timeout:g} seconds, and was stopped", now.run)
        limit = max(_TIMEOUTS_OF_OTHER_WORK * timeout, _LEAST_SECONDS_OF_OTHER_WORK)
        if now.seconds > limit:
            return Lost(f"it was stopped after {limit:g} seconds, because of timeout={timeout:g}", None)
        return None

    def _crash(self) -> Lost:
        self._process.join(1)
        status = self._process.exitcode
        if status is None or status in _FROM_OUTSIDE or self.doing.seconds < 0:
            raise BrokenExecutor
        self._file.seek(activity.SIZE)
        stack = crashes.last_stack(self._file.read().decode(errors="replace"))
        return Lost(f"the worker {crashes.ending(status)}{crashes.place_in(stack)}", self.doing.run, stack)

    def _receive(self, timeout: float | None) -> object:
        while not self._pipe.poll(_SECONDS_BETWEEN_LOOKS):
            if not self._process.is_alive():
                raise EOFError  # a process of its own still holds the pipe
            if lost := self._overrun(timeout):
                self.kill()
                return lost
        return self._pipe.recv()

    @contextlib.contextmanager
    def _working_on(self, label: object) -> Iterator[None]:
        self._record.clear()
        self.label = label
        self.is_busy = True
        try:
            yield
        finally:
            self.is_busy = False

    def call(self, task: Callable[[], object], label: object = None, timeout: float | None = None) -> object:
        """What the task returns, or else `Lost`, and then the worker is dead."""
        packed = (pickle if self.is_forked else cloudpickle).dumps(task)
        with self._working_on(label):
            try:
                if not self._has_started:
                    self._receive(None)
                    self._has_started = True
                    self._remove_file()
                self._pipe.send_bytes(packed)
                answer = self._receive(timeout)
            except (EOFError, OSError):
                answer = self._crash()
        self.is_lost = isinstance(answer, Lost)
        if isinstance(answer, BaseException):
            raise answer
        return answer

    def _remove_file(self) -> None:
        """As soon as both sides have it open, so that a kill leaves none. Windows allows it only later."""
        with contextlib.suppress(OSError):
            os.unlink(self._path)

    def kill(self) -> None:
        """With all that it has started."""
        if self._process.is_alive():
            with contextlib.suppress(psutil.NoSuchProcess):
                doomed = psutil.Process(self._process.pid)
                doomed.suspend()  # or it could start another meanwhile
                process.kill_descendants(doomed.pid)
                doomed.kill()
        self._process.join()

    def close(self) -> None:
        self.kill()
        self._pipe.close()
        self._memory.close()
        self._file.close()
        self._remove_file()

    def dismiss(self) -> None:
        """An idle worker ends by itself, so that what it has started can tidy up."""
        with contextlib.suppress(OSError):
            self._pipe.send_bytes(b"")
        self._process.join(1)
        self.close()
