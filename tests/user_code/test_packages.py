"""Runs depend on the installed packages that a user's code imports."""

import importlib
import shutil
import sys
from pathlib import Path

import pytest
from helpers import mostly_slow, quick

import mhbench
from mhbench.basics import paths

SAMPLERS = {
    "inside": "def sample(rng, target, starts, n_steps, scale):\n    import somelib\n",
    "at the top": "import somelib\ndef sample(rng, target, starts, n_steps, scale):\n",
    "by name": "import importlib\ndef sample(rng, target, starts, n_steps, scale):\n"
    "    somelib = importlib.import_module('somelib')\n",
}


@pytest.fixture
def install(monkeypatch):
    site = Path("site").absolute()
    (site / "somelib").mkdir(parents=True)
    (site / "somelib/__init__.py").write_text("from somelib.core import draw\n")
    monkeypatch.syspath_prepend(site)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in ("somelib", "somelib.core"):
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        paths._installed_in.cache_clear()

    def install(version, sd, editable):
        for old in site.glob("*.dist-info"):
            shutil.rmtree(old)
        info = site / f"some_library-{version}.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: some-library\nVersion: {version}\n")
        (info / "top_level.txt").write_text("somelib\n")
        (info / "RECORD").write_text("" if editable else "somelib/__init__.py,,\nsomelib/core.py,,\n")
        (site / "somelib/core.py").write_text(
            f"def draw(rng, shape):\n    return {sd} * rng.standard_normal(shape)\n"
        )
        forget()

    yield install
    forget()


@pytest.mark.parametrize("editable", [False, True])
@pytest.mark.parametrize("where", mostly_slow(SAMPLERS))
def test_a_changed_package_is_run_again_and_named(install, where, editable):
    def sweep():
        space = {"__name__": "__main__"}
        exec(SAMPLERS[where] + "    return somelib.draw(rng, (len(starts), n_steps))\n", space)
        sampler = mhbench.Sampler(space["sample"], scaled=False)
        return quick(targets=["normal"], proposals={"lib": sampler}, seeds=4, verify=False, out="out")

    install("1.0", 1.0, editable)
    base = sweep()
    is_reused = "4 of the 4 new runs were reused" in " ".join(mhbench.compare(base, sweep()).notes)
    # With importlib, a function may run code that mhbench cannot see.
    assert is_reused == (where != "by name")
    install("1.0", 1.5, editable)
    assert sweep().manifest["runs_reused"] == 0
    install("2.0", 1.5, editable)
    comparison = mhbench.compare(base, sweep(), timing=False)
    assert not comparison.passed and "Versions that changed: some-library 1.0 → 2.0." in comparison.notes
