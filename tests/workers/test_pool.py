"""The pool of workers. Each case runs in a new process, since pytest's own has threads."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="workers are forked on Linux only")

PREAMBLE = """
from mhbench.workers import process
process.start_no_idle_threads()
import multiprocessing, os, struct, threading
import numpy as np
from mhbench.basics.errors import InputError
from mhbench.workers import executor, pool

def run(function):
    assert pool.can_fork()
    try:
        return [result for _, result in executor.execute([(0, function, ())] * 2, 2, "loky", None)]
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    finally:
        assert len(multiprocessing.active_children()) == len(pool._spare)
"""


def printed_by(script):
    environment = {key: value for key, value in os.environ.items() if key != "OPENBLAS_NUM_THREADS"}
    done = subprocess.run(
        [sys.executable, "-c", PREAMBLE + script],
        env=environment,
        capture_output=True,
        text=True,
        timeout=100,
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


def test_workers_do_not_repeat_the_global_generator():
    script = """
np.random.seed(1)
both = multiprocessing.get_context("fork").Barrier(2)
def draw():
    both.wait()
    return np.random.random()
print(len(set(run(draw))))"""
    assert printed_by(script) == "2"


def test_an_error_in_a_worker_reaches_the_parent():
    assert printed_by("def fail(): raise InputError('no')\nprint(run(fail))") == "InputError: no"


def test_a_worker_that_dies_halfway_through_its_answer_does_not_hang_the_sweep():
    script = """
def die_while_sending():
    def half(pipe, _):
        os.write(pipe.fileno(), struct.pack("!i", 1000) + b"start")
        os._exit(1)
    multiprocessing.connection.Connection.send = half
print(run(die_while_sending))"""
    assert printed_by(script).count("the worker ended with exit status 1") == 2


def test_another_thread_forbids_forking():
    script = """
print(pool.can_fork())
threading.Thread(target=threading.Event().wait, daemon=True).start()
print(pool.can_fork())"""
    assert printed_by(script).split() == ["True", "False"]


@pytest.mark.slow
def test_workers_that_are_started_afresh_serve_again_and_follow_the_working_folder(tmp_path):
    script = f"""
pool.can_fork = lambda: False
def where():
    return {{each for _, each in executor.execute([(0, os.getcwd, ())] * 4, 2, "loky", None)}}
where()
before = {{each.pid for each in multiprocessing.active_children()}}
os.chdir({str(tmp_path.parent)!r})
print(*where(), before == {{each.pid for each in multiprocessing.active_children()}})
pool._spare[0].kill()
print(len(where()))"""
    assert printed_by(script).split() == [str(tmp_path.parent), "True", "1"]
