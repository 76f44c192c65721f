"""Loky's workers. The case runs in a new process, so that a hang can be timed out."""

import subprocess
import sys

import pytest

SCRIPT = """
import multiprocessing.connection, os, struct, time
from mhbench.basics.errors import SweepInterruptedError
from mhbench.workers import executor, forking, loky_watch
forking.is_safe = lambda: False
loky_watch._SECONDS_BETWEEN_LOOKS = 0.1

def run(*functions):
    calls = [(None, function, ()) for function in functions]
    return [result for _, result in executor.execute(calls, 2, "loky", None)]

def die_while_sending():
    def half(pipe, _):
        os.write(pipe.fileno(), struct.pack("!i", 100_000) + b"start")
        os._exit(1)
    multiprocessing.connection.Connection.send_bytes = half

try:
    run(lambda: time.sleep(1000), die_while_sending)
except SweepInterruptedError as error:
    print(error)
print(run(lambda: time.sleep(1) or "slow", lambda: time.sleep(1) or "slow"))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="the half-sent answer is written to a file descriptor")
def test_a_worker_that_dies_halfway_through_its_answer_stops_the_sweep_and_the_next_one_runs():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, timeout=100)
    assert (done.returncode, done.stderr) == (0, "")
    stopped, next_sweep = done.stdout.splitlines()
    assert stopped.startswith("a worker was killed")
    assert next_sweep == "['slow', 'slow']"
