"""Real processes and real signals."""

import contextlib
import itertools
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from helpers import QUICK_WORDS, ROOT, assert_same_tables, quick, run_process, wait_until
from running import LONG, LONG_WORDS, started

import mhbench

INTERRUPTED = "interrupted. Finished runs are stored; the same command carries on.\n"


def workers_of(process):
    found = []
    for child in psutil.Process(process.pid).children():
        with contextlib.suppress(psutil.NoSuchProcess):
            if not re.search("resource_tracker|crashes", " ".join(child.cmdline())):
                found.append(child)
    return found


def started_by_loky(worker):
    with contextlib.suppress(psutil.NoSuchProcess):
        return "LokyProcess" in " ".join(worker.cmdline())


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
@pytest.mark.parametrize(
    ("blow", "workers"),
    [("ctrl-c", None), *itertools.product(["ctrl-c", "kill parent", "kill worker"], ["forked", "loky"])],
)
def test_the_same_command_carries_on_and_no_worker_is_left(blow, workers, unbroken):
    with started(*LONG_WORDS, f"n_jobs={2 if workers else 1}", threads=workers == "loky") as process:
        children = psutil.Process(process.pid).children(recursive=True)
        if workers and sys.platform == "linux":
            assert [started_by_loky(worker) for worker in workers_of(process)] == [workers == "loky"] * 2
        if blow == "ctrl-c":
            os.killpg(process.pid, signal.SIGINT)
        elif blow == "kill parent":
            process.kill()
        else:
            workers_of(process)[0].kill()
        assert process.wait(60) == {"ctrl-c": 130, "kill parent": -9, "kill worker": 1}[blow]
        wait_until(lambda: all(map(is_gone, children)), 30)
        message = process.stderr.read()
    assert "Traceback" not in message and (blow == "kill parent" or "carries on" in message)
    resumed = quick(**LONG, out="out")
    assert 0 < resumed.manifest["runs_reused"] < 32
    assert_same_tables(resumed, unbroken)


@pytest.mark.slow
def test_ctrl_c_while_a_worker_is_starting_gives_one_message():
    def has_a_worker(process):
        return any(map(started_by_loky, workers_of(process)))

    with started(*LONG_WORDS, "n_jobs=2", until=has_a_worker, threads=True) as process:
        time.sleep(0.05)  # into its imports
        os.killpg(process.pid, signal.SIGINT)
        assert (process.wait(60), process.stderr.read()) == (130, INTERRUPTED)


@pytest.mark.slow
def test_a_second_command_on_one_folder_is_refused(cli, unbroken):
    with started(*LONG_WORDS, "n_jobs=1") as first:
        first.send_signal(signal.SIGSTOP)
        second = cli(*QUICK_WORDS, "out=out")
        first.send_signal(signal.SIGCONT)
        assert second.status == 2 and "in use" in second.err and first.wait(120) == 0
    assert_same_tables(mhbench.load("out"), unbroken)


@pytest.mark.slow
def test_a_disk_that_takes_no_more_loses_nothing():
    resource = pytest.importorskip("resource", reason="only Unix can limit the size of files")
    earlier = quick(out="out")

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000))

    done = run_process(
        *QUICK_WORDS, "seeds=80", "scales=[1,2,3,4]", "out=out", "n_jobs=1", preexec_fn=limit_files
    )
    assert done.returncode == 1 and "cannot write to out" in done.stderr and "Traceback" not in done.stderr
    assert_same_tables(mhbench.load("out"), earlier)
    resumed = quick(seeds=80, scales=[1, 2, 3, 4], out="out")
    assert resumed.manifest["runs_reused"] > 2 and not list(Path("out").rglob("*tmp"))
    assert_same_tables(resumed, quick(seeds=80, scales=[1, 2, 3, 4]))


@pytest.mark.slow
def test_workers_fill_an_empty_cache_at_once(tmp_path):
    environment = os.environ | {"MHBENCH_CACHE_DIR": str(tmp_path / "cache")}
    for n_jobs in (2, 1):
        done = run_process(*QUICK_WORDS, "seeds=4", f"n_jobs={n_jobs}", f"out={n_jobs}", env=environment)
        assert done.returncode == 0 and not re.search("warning|error", done.stderr, re.IGNORECASE)
        assert_same_tables(mhbench.load(str(n_jobs)), quick(seeds=4))


@pytest.mark.slow
def test_editing_mhbench_never_gives_an_old_kernel_or_old_results_and_writes_nothing_beside_it(tmp_path):
    for folder in ("mhbench", "conf"):
        shutil.copytree(
            ROOT / folder, tmp_path / "copy" / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    files = set((tmp_path / "copy").rglob("*"))
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "copy"), "PYTHONDONTWRITEBYTECODE": "1"}
    # Direct, so that only the kernel is compiled afresh and not the diagnostics too.
    script = """if True:
        import numpy as np, mhbench
        from mhbench.user_code.fingerprint import package_digest
        from mhbench.model.draws import Schedule
        from mhbench.kernels.streams import Stream
        chains = mhbench.proposals.UniformWalk().runner(mhbench.targets.student_t(), 1e-9, [Stream()])
        print(chains.sample(np.zeros((1, 1)), Schedule(1, 9, 0, 1)).values.sum(), package_digest())"""
    environment["MHBENCH_CACHE_DIR"] = str(tmp_path / "cache")

    def outcome():
        return subprocess.check_output([sys.executable, "-c", script], env=environment, text=True).split()

    before, helper = outcome(), tmp_path / "copy" / "mhbench" / "native" / "variates.py"
    helper.write_text(helper.read_text().replace("2.0**-53", "2.0**-54"))
    assert all(old != new for old, new in zip(before, outcome(), strict=True))
    assert set((tmp_path / "copy").rglob("*")) == files


@pytest.mark.slow
def test_with_no_writable_cache_it_compiles_in_memory():
    Path("file").touch()
    script = "import mhbench; print(mhbench.targets.laplace().density()([[0.0], [3.0]]))"
    environment = os.environ | {"MHBENCH_CACHE_DIR": "file/cache"}
    assert "-3." in subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)


@pytest.mark.slow
def test_a_long_thinned_chain_needs_memory_only_for_what_it_keeps():
    import tracemalloc

    quick(chains=1)
    tracemalloc.start()
    quick(chains=1, seeds=1, n_steps=20_000_000, thin=10_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000_000 * 8 / 20


ORPHAN = """
import os, subprocess, sys, time
follow = "import sys, time; from mhbench.workers import worker; worker.follow_parent(int(sys.argv[1]))"
subprocess.Popen([sys.executable, "-c", follow + "; print(flush=True); time.sleep(300)", str(os.getpid())])
time.sleep(300)
"""


def test_a_worker_ends_with_its_parent_on_any_system():
    with subprocess.Popen([sys.executable, "-c", ORPHAN], stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        children = psutil.Process(parent.pid).children(recursive=True)
        parent.kill()
    assert children
    wait_until(lambda: all(map(is_gone, children)), 30)
