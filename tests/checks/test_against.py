"""`compare --against`, on real repositories."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from helpers import ROOT, command, needs, run_process, wait_until
from running import started

import mhbench

SAMPLER = """
import math
import mhbench
from . import settings

def propose(rng, x, scale):
    y = x + settings.STEP * scale * rng.standard_normal(x.size)
    return y, -math.inf if rng.random() < settings.IDLE else 0.0

print("The user's code may print.")
proposal = mhbench.Proposal(propose, compile=settings.COMPILE)
"""
SWEEP = "targets: [normal]\nproposals: {mine: pkg.proposal}\nscales: [1.2]\n"
# As setuptools installs a package in editable mode, when it cannot simply add a folder to the path.
FINDER = """
import importlib.util, sys

class Finder:
    @staticmethod
    def find_spec(name, path=None, target=None):
        return importlib.util.spec_from_file_location(name, {file!r}) if name == "pkg" else None

sys.meta_path.append(Finder)
"""
AGAINST = ("compare", "--against", "main", "bench.yaml")


def git(*words):
    identity = ["-c", "user.name=Test", "-c", "user.email=test@example.invalid"]
    return subprocess.run(
        [needs("git"), *identity, *words], check=True, capture_output=True, text=True
    ).stdout


def change(package, step=1.0, idle=0.0, compile=True):
    Path(package, "settings.py").write_text(f"STEP = {step}\nIDLE = {idle}\nCOMPILE = {compile}\n")


@pytest.fixture
def repository(tmp_path, monkeypatch):
    """Commits a package in the given folder. The sweep file is in no revision."""

    def make(package="src/pkg", **settings):
        (tmp_path / "repo" / package).mkdir(parents=True)
        (tmp_path / "scratch").mkdir()
        monkeypatch.setenv("TMPDIR", str(tmp_path / "scratch"))
        monkeypatch.chdir(tmp_path / "repo")
        Path(package, "__init__.py").write_text(SAMPLER)
        change(package, **settings)
        git("init", "-b", "main")
        git("add", ".")
        git("commit", "-m", "The first version")
        Path("bench.yaml").write_text(SWEEP)
        return package

    return make


def everything():
    """In the working copy and in .git."""
    return {
        file: (file.read_bytes(), file.stat().st_mtime_ns) for file in Path().rglob("*") if file.is_file()
    }


def install(folder, monkeypatch, text):
    folder.mkdir(exist_ok=True)
    (folder / "sitecustomize.py").write_text(text)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(folder), str(ROOT)]))


@pytest.mark.slow
def test_an_uncommitted_regression_fails_under_an_editable_install(repository, tmp_path, monkeypatch):
    package = repository("lib/pkg")
    install(tmp_path / "site", monkeypatch, FINDER.format(file=str(Path(package, "__init__.py").absolute())))
    change(package, idle=0.3)
    before = everything()
    done = run_process(*AGAINST, "--no-timing", "report=false")
    assert done.returncode == 1 and done.stdout.startswith("FAILED"), done.stderr
    assert "Each side took lib/pkg from its own tree" in done.stdout and "git bisect run" in done.stdout
    assert everything() == before and not os.listdir(tmp_path / "scratch")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("package", "settings", "verdict"),
    [
        ("pkg", {}, "PASSED: the draws are identical;"),
        ("src/pkg", {"step": 1.3}, "PASSED: the new side is better;"),
        ("src/pkg", {"step": 0.8}, "FAILED"),
    ],
)
def test_seeds_are_added_until_it_can_decide(repository, tmp_path, monkeypatch, package, settings, verdict):
    repository(package)
    install(
        tmp_path / "site",
        monkeypatch,
        f"import sys; sys.path.append({str(Path(package).absolute().parent)!r})",
    )
    change(package, **settings)
    out = tmp_path / "out"
    done = run_process(*AGAINST, "--no-timing", "time_limit=300", "level=1e-4", f"out={out}")
    assert done.stdout.startswith(verdict) and done.returncode == (verdict == "FAILED"), done.stderr
    seeds = len(mhbench.load(out / "new").runs)
    assert seeds == len(mhbench.load(out / "base").runs) and (
        seeds > 8 if settings.get("step") == 1.3 else seeds < 200
    )


@pytest.mark.slow
def test_only_the_limit_of_time_gives_a_weak_pass(repository):
    change(repository(), step=1.001)
    done = run_process(*AGAINST, "--no-timing", "time_limit=0.1", "report=false", "level=1e-4")
    assert done.returncode == 0 and "on weak evidence" in done.stdout and "time_limit=0.5" in done.stdout


def test_no_repository_an_unknown_revision_and_a_shallow_clone_each_give_one_error(
    repository, cli, tmp_path, monkeypatch
):
    def error(revision):
        done = cli("compare", f"--against={revision}", "bench.yaml")
        assert done.status == 125 and done.err.count("\n") == 1
        return done.err

    monkeypatch.setenv("GIT_CEILING_DIRECTORIES", str(tmp_path.parent))
    assert "needs a git repository" in error("main")
    change(repository(), step=2)
    assert "unknown revision 'mian'" in error("mian") and "unknown revision" in error("--all")
    git("commit", "-am", "The second version")
    git("clone", "--depth=1", Path.cwd().as_uri(), str(tmp_path / "shallow"))
    monkeypatch.chdir(tmp_path / "shallow")
    Path("bench.yaml").write_text(SWEEP)
    assert "this clone is shallow" in error("HEAD~1")


def broken_on_the_old_side(package, *_):
    Path(package, "settings.py").write_text("raise RuntimeError('no licence')")
    git("commit", "-am", "Break it")
    change(package)


def compiled(package, *_):
    from importlib.machinery import EXTENSION_SUFFIXES

    Path(package, f"fast{EXTENSION_SUFFIXES[0]}").write_bytes(b"")
    Path(package, "__init__.py").write_text(
        SAMPLER + "try:\n    from . import fast\nexcept ImportError:\n    pass\n"
    )


def installed_as_a_copy(package, tmp_path, monkeypatch):
    install(tmp_path / "site", monkeypatch, "")
    (tmp_path / "site/pkg").mkdir()
    (tmp_path / "site/pkg/__init__.py").write_text(SAMPLER)
    change(tmp_path / "site/pkg")
    change(package, idle=0.3)


def uses_nothing_of_the_repository(*_):
    Path("bench.yaml").write_text("scales: [2]")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("package", "prepare", "cause"),
    [
        ("pkg", broken_on_the_old_side, "fails on main.*no licence"),
        ("pkg", compiled, "is compiled.*by hand"),
        ("lib/pkg", installed_as_a_copy, "pkg is imported from .*site.*by hand"),
        ("pkg", uses_nothing_of_the_repository, "imports no module"),
    ],
)
def test_it_stops_if_it_cannot_show_that_each_side_ran_its_own_code(
    repository, tmp_path, monkeypatch, package, prepare, cause
):
    prepare(repository(package), tmp_path, monkeypatch)
    done = run_process(*AGAINST)
    assert done.returncode == 125 and re.fullmatch(f"error: .*{cause}.*\n", done.stderr), done.stderr


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it has no such signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_nothing_is_left_after_ctrl_c_or_a_kill(repository, tmp_path, name):
    change(repository(compile=False), step=1.001, compile=False)
    before = everything()

    def has_both_sides(process):
        return (
            sum("side_process" in " ".join(each.cmdline()) for each in psutil.Process(process.pid).children())
            == 2
        )

    with started(*AGAINST, until=has_both_sides) as process:
        sides = psutil.Process(process.pid).children()
        process.send_signal(getattr(signal, name))
        assert process.wait(60) in (130, -signal.SIGKILL)
        wait_until(
            lambda: not any(side.is_running() and side.status() != psutil.STATUS_ZOMBIE for side in sides)
        )
    assert everything() == before and not os.listdir(tmp_path / "scratch")


@pytest.mark.slow
def test_git_bisect_finds_the_commit_and_skips_one_that_cannot_run(repository):
    package = repository()
    git("switch", "-c", "branch")
    Path(package, "settings.py").write_text("syntax error")
    git("commit", "-am", "Cannot run")
    for message, idle in [("Harmless", 0.0), ("The culprit", 0.3), ("Later", 0.31)]:
        change(package, idle=idle)
        git("commit", "-am", message)
    git("bisect", "start", "branch", "main")
    git("bisect", "run", *command(*AGAINST, "--no-timing", "report=false"))
    assert git("log", "-1", "--format=%s", "refs/bisect/bad") == "The culprit\n"
