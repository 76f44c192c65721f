"""A run that exits, crashes or hangs fails alone, and says where."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from helpers import quick, run_process, wait_until
from running import started

import mhbench
from mhbench.sweep import overdue
from mhbench.workers import crashes, progress
from mhbench.workers.activity import Activity

DENSITIES = """
import faulthandler, os, subprocess, sys, time
from pathlib import Path

def log_density(x):
    fault = dict(quits=quits, leaves=leaves, crashes=crashes, hangs=hangs)[os.environ["FAULT"]]
    # mhbench itself looks far out, for a wrong sign.
    if (20 < x[0] < 21 and 3 < x[1] < 6) or (x[0] > 100 and os.environ["FAR_OUT"]):
        fault()
    return -0.5 * float(x @ x)

def crashes():
    faulthandler._read_null()

def hangs():
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
    Path(f"{child.pid}.pid").touch()
    time.sleep(600)

quits = sys.exit
leaves = lambda: os._exit(0)
"""
SWEEP = """
targets:
  mine: {_target_: mhbench.Target, log_density: densities.log_density, dim: 2, compile: false, start: [0, 0]}
scales: [0.5, 10]
seeds: 4
chains: 1
n_steps: 1000
report: false
out: out
"""
LOOP = """
parameters { real x; real z; }
model { real s = x; while (s > 25) { s += 1e-300; } x ~ std_normal(); z ~ std_normal(); }
"""
CRASH = "access violation" if sys.platform == "win32" else "SIGSEGV"


def sweep(fault, *words):
    Path("densities.py").write_text(DENSITIES)
    Path("sweep.yaml").write_text(SWEEP)
    return run_process(
        "sweep.yaml", *words, env=os.environ | {"FAULT": fault, "FAR_OUT": "yes" * ("n_jobs=2" in words)}
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("density", "setting", "words"),
    [
        ("leaves", "n_jobs=2", "exit status 0"),
        ("crashes", "n_jobs=2", CRASH + r".*densities.py, line 13: faulthandler._read_null"),
        ("hangs", "timeout=2", "longer than timeout=2 seconds"),
    ],
)
def test_only_the_runs_that_went_wrong_fail(density, setting, words):
    assert sweep("quits", "n_jobs=1", "out=quits").returncode == 1
    expected = mhbench.load("quits").runs
    has_failed = expected.message.str.contains("sys.exit()", regex=False)
    # Some runs at the long scale go wrong, and some do not.
    assert 0 < has_failed.sum() < 4 and (expected.scale[has_failed] == 10).all()

    done = sweep(density, setting)
    assert done.returncode == 1 and re.search(words, done.stderr) and "Traceback" not in done.stderr
    runs = mhbench.load("out").runs
    assert runs.message.str.contains(words).tolist() == has_failed.tolist()
    assert runs.acceptance[~has_failed].tolist() == expected.acceptance[~has_failed].tolist()
    for file in Path().glob("*.pid"):
        wait_until(lambda pid=int(file.stem): has_ended(pid), 5)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
def test_a_crash_in_the_main_process_is_explained():
    done = sweep("crashes", "n_jobs=1")
    assert done.returncode not in (0, 1, 2)
    assert re.search(r"error: Python crashed: .*densities.py, line 13.*n_jobs=2", done.stderr)


def test_an_exit_in_tuning_or_in_verify_is_an_error_like_any_other():
    def quits(rng, x, scale):
        if x[0] > 2:
            sys.exit(0)
        return x + scale * rng.standard_normal(1), 0.0

    proposal = mhbench.Proposal(quits, compile=False)
    assert "sys.exit(0)" in mhbench.verify("normal", proposal, 2).message
    results = quick(targets=["normal"], proposals={"mine": proposal}, scales="auto")
    assert results.runs.message.str.contains("sys.exit").all()


def test_an_exit_on_import_does_not_end_the_command_well(cli):
    Path("script_that_exits.py").write_text("import sys\nsys.exit()\n")
    done = cli("proposals.mine=script_that_exits.proposal")
    assert done.status == 2 and "script_that_exits.py, line 2" in done.err


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="the test sends a Unix signal")
def test_a_looping_stan_program_is_ended_by_timeout_and_by_ctrl_c():
    pytest.importorskip("stanli")
    Path("loop.stan").write_text(LOOP)
    Path("loop.yaml").write_text(
        "targets: {loop: {_target_: mhbench.from_stan, program: loop.stan}}\n"
        "scales: [1, 10]\nseeds: 1\nn_steps: 300\nreport: false\nout: out\n"
    )
    assert run_process("loop.yaml", "timeout=3").returncode == 1
    assert mhbench.load("out").runs.message.str.contains("timeout").tolist() == [False, True]

    Path("out").rename("earlier")
    with started("loop.yaml", "n_jobs=1") as process:
        time.sleep(1)
        os.kill(process.pid, signal.SIGINT)
        assert process.wait(30) == 130 and "interrupted" in process.stderr.read()


def test_a_run_is_named_once_it_has_taken_far_longer_than_its_fellows(capsys):
    watcher = overdue.Overdue(lambda each: overdue.Work(f"Seed {each.run}", each.label), has_timeout=False)
    watcher.look_at([Activity(0.1, 1, 9), Activity(5.0, 2, 60), Activity(None, 3, 20)])
    assert not capsys.readouterr().err
    for _ in range(2):
        watcher.look_at([Activity(0.1, 1, 11)])
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("Seed 1 has been going for 11 seconds") and "timeout=" in line


@pytest.mark.slow
def test_a_hanging_run_is_named_and_a_log_hears_of_it_while_it_hangs(capsys, monkeypatch):
    monkeypatch.setattr(overdue, "_LEAST_SECONDS", 0.3)
    monkeypatch.setattr(overdue, "_SECONDS_WITHOUT_FELLOWS", 0.3)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.1)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0.3)
    heard = [""]

    def waits_to_be_named(rng, target, starts, n_steps, scale):
        def is_named():
            heard[0] += capsys.readouterr().err
            return "Seed 0 of mine on normal at scale 2" in heard[0] and heard[0].count("Sampling") > 1

        wait_until(is_named, 30)
        return rng.standard_normal((len(starts), n_steps))

    sampler = mhbench.Sampler(waits_to_be_named)
    results = quick(
        targets=["normal"], proposals={"mine": sampler}, scales=[2], seeds=1, verify=False, n_jobs=1
    )
    assert not results.failures()


@pytest.mark.parametrize(
    ("setting", "words"), [({"timeout": 0}, "timeout"), ({"timeout": 5, "backend": "dask"}, "Dask")]
)
def test_a_timeout_that_cannot_work_is_refused(setting, words):
    with pytest.raises(mhbench.InputError, match=words):
        quick(**setting)


def test_the_line_of_a_crash_is_found_in_a_folder_with_any_name():
    file = Path("größe 数", "mine.py").resolve()
    file.parent.mkdir()
    file.write_text("import faulthandler\nfaulthandler._read_null()\n")
    done = subprocess.run([sys.executable, "-X", "faulthandler", file], capture_output=True, text=True)
    assert (
        crashes.place_in(crashes.last_stack(done.stderr)) == f" ({file}, line 2: faulthandler._read_null())"
    )
    assert CRASH in crashes.ending(done.returncode)
