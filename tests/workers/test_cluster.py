"""Dask, with real schedulers and workers on loopback."""

import contextlib
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest
from helpers import QUICK_WORDS, assert_same_tables, quick, run_process, wait_until
from running import LONG_WORDS, started

import mhbench
from mhbench.basics.errors import SweepInterruptedError
from mhbench.workers import executor

distributed = pytest.importorskip("distributed")
LOOPBACK = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers, each in an empty folder. It gives up on a task that kills both."""
    with contextlib.ExitStack() as stack:

        def launch(name, *words, **environment):
            (tmp_path / name).mkdir()
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *words, "--scheduler-file", file, *LOOPBACK],
                cwd=tmp_path / name,
                env=os.environ | environment,
                stderr=subprocess.DEVNULL,
            )
            stack.callback(process.wait), stack.callback(process.kill)
            return process

        file = tmp_path / "scheduler.json"
        scheduler = launch(
            "scheduler", "scheduler", "--port", "0", DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="1"
        )
        wait_until(file.exists)
        workers = [launch(name, "worker", "--nthreads", "1", "--no-nanny") for name in "ab"]
        with distributed.Client(scheduler_file=str(file)) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        yield SimpleNamespace(address=address, scheduler=scheduler, workers=workers)


@pytest.mark.dependencies
@pytest.mark.slow
def test_a_cluster_of_its_own():
    done = run_process(*QUICK_WORDS, "seeds=4", "backend=dask", "n_jobs=2", "out=out")
    assert (done.returncode, done.stderr) == (0, "")
    assert_same_tables(mhbench.load("out"), quick(seeds=4))


@pytest.mark.slow
def test_a_worker_killed_midway(cluster, tmp_path, unbroken):
    with started(*LONG_WORDS, "backend=dask", f"scheduler={cluster.address}") as sweep:
        cluster.workers[0].kill()
        assert sweep.wait(200) == 0, sweep.stderr.read()
    assert_same_tables(mhbench.load("out"), unbroken)
    assert not [*(tmp_path / "a").iterdir(), *(tmp_path / "b").iterdir()]


@pytest.mark.slow
def test_a_task_that_kills_every_worker_stops_the_sweep(cluster):
    with pytest.raises(SweepInterruptedError, match="a worker was killed"):
        list(executor.execute([(0, os._exit, (1,))], 2, "dask", cluster.address))


@pytest.mark.slow
def test_a_scheduler_killed_midway_stops_the_sweep(cluster):
    with started(*LONG_WORDS, "backend=dask", f"scheduler={cluster.address}") as sweep:
        cluster.scheduler.kill()
        message = sweep.communicate(timeout=60)[1]
    assert sweep.returncode == 1 and "scheduler was lost" in message and "Traceback" not in message, message
