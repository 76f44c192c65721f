"""Runs are reused only where all their code was seen, and a sweep leaves nothing behind."""

import gc
import subprocess
import sys
import weakref
from pathlib import Path

import pytest
from helpers import quick

import mhbench
from mhbench.scoring import scorer
from mhbench.store import environment

RUN = """
import site, mhbench
site.addsitedir("site")
from pkg.sampler import sample
proposals = {"mine": mhbench.Sampler(sample, scaled=False)}
options = {"out": "out", "report": False, "verify": False, "n_jobs": 1}
results = mhbench.run(proposals=proposals, seeds=2, n_steps=200, **options)
print(results.manifest["runs_reused"])
"""
# Each gives `noise`, and says whether mhbench can follow it.
WAYS = {
    "from .helpers import noise": True,
    "from . import helpers; noise = helpers.noise": True,
    "import pkg.helpers; noise = pkg.helpers.noise": True,
    "import importlib; noise = importlib.import_module('.hel' + 'pers', 'pkg').noise": False,
    "import sys; noise = sys.modules['pkg.helpers'].noise": False,
    "noise = eval('__import__(\"pkg\").helpers.noise')": False,
}
FINDER = """
import importlib.util, os, sys
class Finder:
    def find_spec(name, path=None, target=None):
        if name == "pkg":
            return importlib.util.spec_from_file_location(name, os.path.abspath("source/pkg/__init__.py"))
sys.meta_path.append(Finder)
"""
# An editable install is a path, as hatchling writes it, or an import hook, as setuptools does.
INSTALLS = {"path": "../source", "hook": "import finder"}


@pytest.mark.parametrize(("way", "install"), [*((way, "path") for way in WAYS), (next(iter(WAYS)), "hook")])
@pytest.mark.slow
def test_a_changed_helper_is_never_missed(way, install):
    files = {
        "site/pkg.pth": INSTALLS[install],
        "site/finder.py": FINDER,
        "source/pkg/__init__.py": "from . import helpers",
        "source/pkg/sampler.py": "def sample(rng, target, starts, n, scale):\n"
        f"    {way}\n    return noise(rng, (len(starts), n))",
    }
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text + "\n")
    runs = []
    for sd in ("1.0", "1.0", "3.00"):
        Path("source/pkg/helpers.py").write_text(
            f"def noise(rng, shape):\n    return {sd} * rng.standard_t(4, shape)\n"
        )
        runs.append(subprocess.run([sys.executable, "-c", RUN], capture_output=True, text=True, check=True))
    assert [int(each.stdout) for each in runs] == [0, 2 * WAYS[way], 0]
    assert ("never reused" in runs[1].stderr) != WAYS[way]


def test_a_sweep_leaves_no_target_or_scorer_behind():
    target = mhbench.targets.normal(5)
    quick(targets={"t": target})
    references = weakref.ref(target), weakref.ref(scorer.scorer_of(target))
    del target
    gc.collect()
    assert [each() for each in references] == [None, None]


def test_arm_cpus_are_told_apart_and_an_unknown_one_matches_none(monkeypatch):
    names = []
    for part in ("0xd0c", "0xd40"):
        text = f"processor\t: 0\nCPU implementer\t: 0x41\nCPU part\t: {part}\n\n"
        monkeypatch.setattr(Path, "read_text", lambda self, text=text: text)
        names.append(environment.cpu_name())
    assert environment.is_same_cpu(names[0], names[0]) and not environment.is_same_cpu(*names)
    assert not environment.is_same_cpu("aarch64", "aarch64")
