"""A library leaves its caller's process as it was."""

import contextlib
import os
import shutil
import site
import subprocess
import sys
import sysconfig
import threading
from pathlib import Path

import pytest
from helpers import ROOT, quick

from mhbench.basics import paths
from mhbench.user_code import opened_files

SWEEPS = """
import sys
from pathlib import Path

import numba, numpy as np, pytest
import mhbench

hooks, path = [], list(sys.path)
sys.addaudithook(lambda event, _: hooks.append(event) if event == "sys.addaudithook" else None)
small = dict(seeds=1, n_steps=200, scales=[2], exact=False, n_jobs=1, verify=False, report=False)
mine = {"mine": mhbench.Proposal(lambda rng, x, scale: (x + scale * rng.laplace(), 0.0))}
Path("own").mkdir()
Path("own/mine.yaml").write_text("targets: [student_t]")
mhbench.run(sweep="own/mine.yaml", out="built_in", **small)
mhbench.run(proposals=mine, **small)
assert not hooks and sys.path == path
with pytest.raises(numba.TypingError):
    numba.njit(lambda a: a.values.sum())(np.ones(3))
mhbench.run(proposals=mine, out="users", **small)
assert len(hooks) == 1
"""


@pytest.mark.slow
def test_sweeps_leave_no_hook_path_or_attribute_behind():
    done = subprocess.run([sys.executable, "-c", SWEEPS], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_jax_keeps_its_precision():
    jax = pytest.importorskip("jax")
    before = jax.numpy.ones(1).dtype
    assert set(quick(proposals=["blackjax"]).runs.status) == {"ok"}
    assert jax.numpy.ones(1).dtype == before == "float32"


def test_only_the_sweeps_own_thread_is_recorded():
    for name in ("ours", "theirs"):
        Path(name).write_text(name)
    with opened_files.recording() as files:
        other = threading.Thread(target=Path("theirs").read_text)
        other.start()
        other.join()
        Path("ours").read_text()
    assert list(files) == ["ours"]


@pytest.mark.slow
def test_the_manuals_kernel_can_be_defined_and_run_twice():
    blocks = (ROOT / "docs/developing.md").read_text("utf-8").split("```python")
    (code,) = [block.partition("```")[0].rpartition("assert")[0] for block in blocks if "@jitable" in block]
    space = {"__name__": "__main__"}
    for _ in range(2):
        exec(code, space)
        assert set(quick(proposals={"p": space["LaplaceWalk"]()}).runs.status) == {"ok"}


@pytest.fixture
def library_roots():
    paths._library_roots.cache_clear()
    yield
    paths._library_roots.cache_clear()
    paths._is_in_library_root.cache_clear()


def test_a_library_is_known_through_a_linked_prefix(tmp_path, monkeypatch, library_roots):
    (tmp_path / "cellar/lib").mkdir(parents=True)
    with contextlib.suppress(OSError):
        (tmp_path / "opt").symlink_to(tmp_path / "cellar")
    if not (tmp_path / "opt/lib").is_dir():
        pytest.skip("this system, or this user, cannot make symbolic links")
    linked = sysconfig.get_paths() | {"stdlib": str(tmp_path / "opt/lib")}
    monkeypatch.setattr(sysconfig, "get_paths", lambda: linked)
    assert paths.is_installed(str(tmp_path / "cellar/lib/json.py"))


def test_a_project_in_the_prefix_is_no_library(tmp_path, monkeypatch, library_roots):
    """On Windows, `site` lists the prefix itself."""
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    monkeypatch.setattr(site, "getsitepackages", lambda: [str(tmp_path), os.path.join(tmp_path, "Lib")])
    assert paths.is_installed(str(tmp_path / "Lib/numpy.py"))
    assert not paths.is_installed(str(tmp_path / "my_sampler.py"))


@pytest.mark.slow
def test_a_comment_changes_no_cache_key_and_code_does():
    def key(edit):
        script = (
            "from mhbench import proposals, targets\n"
            "from mhbench.user_code.fingerprint import Fingerprint\n"
            "print(Fingerprint(proposals.Nuts().kernel(targets.normal(), 1).step, follow_mhbench=True).hex)"
        )
        file.write_text(edit(source), "utf-8")
        return subprocess.run([sys.executable, "-B", "-c", script], capture_output=True, check=True).stdout

    for folder in ("mhbench", "conf"):
        shutil.copytree(ROOT / folder, folder, ignore=shutil.ignore_patterns("__pycache__"))
    file = Path("mhbench/kernels/protocol.py")
    source = file.read_text("utf-8")
    original = key(str)
    assert key(lambda text: text.replace("    count = 0\n", "    # A comment.\n    count = 0\n")) == original
    assert key(lambda text: text.replace("    count = 0\n", "    count = 1\n")) != original
