import importlib
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import QUICK_WORDS, assert_same_tables, quick

import mhbench
from mhbench.exact import answers
from mhbench.store.report_files import ReportFiles
from mhbench.sweep import dispatch, scheduling
from mhbench.user_code.fingerprint import Fingerprint


def reused(**config):
    return quick(out="out", **config).manifest["runs_reused"]


def test_only_new_runs_are_computed(cli):
    assert [reused(), reused(), reused(seeds=5), reused(seeds=5, scales=[1, 2])] == [0, 2, 2, 5]
    assert_same_tables(mhbench.load("out"), quick(seeds=5, scales=[1, 2]))
    assert "3 runs: 0 computed, 3 reused" in cli(*QUICK_WORDS, "seeds=3", "out=out").out
    assert_same_tables(mhbench.load("out"), quick(seeds=3))


@pytest.mark.parametrize(
    "change",
    [
        *({"fresh": True}, {"seed": 1}, {"n_steps": 501}, {"burn_in": 7}, {"thin": 2}, {"start": 1}),
        *(
            {"targets": {"student_t": {"df": 5}}},
            {"proposals": {"rw_normal": "rw_uniform"}},
            {"save_draws": True},
        ),
    ],
)
def test_a_changed_config_reuses_nothing(change):
    assert [reused(), reused(**change)] == [0, 0]


def test_changed_data_reuses_nothing():
    config = {"targets": {"mixture_weight": {"data": "y.csv"}}, "scales": [0.2]}
    counts = []
    for last in (4.0, 4.0, 4.5):
        Path("y.csv").write_text(f"y\n0.1\n5.2\n{last}\n")
        counts.append(reused(**config))
    assert counts == [0, 2, 0]


@pytest.mark.parametrize(
    "source",
    [
        "def f(x): return x * {}",
        "def f(x, k={}): return x * k",
        "f = (lambda k: lambda x: x * k)({})",
        "def helper(x): return x * {}\ndef f(x): return helper(x)",
        "data = np.array([1, {}])\ndef f(x): return data @ x",
        "options = dict(k=[{}])\ndef f(x): return options['k'][0]",
        "class Model:\n def g(self): return {}\n def f(self, x): return self.g()\nf = Model().f",
        "import functools\nf = functools.partial(pow, {})",
        "from scipy import stats\nf = stats.gamma({}).logpdf",
        "import pandas as pd\ntable = pd.DataFrame(dict(y=[{}]))\ndef f(x): return table.y.sum()",
    ],
)
def test_a_fingerprint_changes_with_the_code_and_only_then(source):
    def fingerprint(number):
        space = {"np": np, "__name__": "users_module"}
        exec(source.format(number), space)
        return Fingerprint(space["f"]).hex

    assert fingerprint(2) == fingerprint(2) != fingerprint(3)


@pytest.mark.parametrize("damage", [lambda data: data[:200], lambda data: data[:400] + b"?" + data[401:]])
def test_a_damaged_part_is_named_and_recomputed(cli, damage, monkeypatch):
    # Batches are sized by the clock; this makes each cell one part on any machine.
    monkeypatch.setattr(scheduling, "_BATCH_SECONDS", 1e9)
    monkeypatch.setattr(scheduling, "_SHORTEST_TURN_SECONDS", 1e9)
    whole = quick(scales=[1, 2], out="out")
    part = next(Path("out/parts").iterdir())
    part.write_bytes(damage(part.read_bytes()))
    done = cli(*QUICK_WORDS, "scales=[1,2]", "out=out")
    assert f"{part} is damaged" in done.err and "2 computed, 2 reused" in done.out
    assert_same_tables(mhbench.load("out"), whole)


def test_a_damaged_table_is_named_and_rebuilt():
    reused()
    Path("out/runs.parquet").write_bytes(b"PAR1")
    with pytest.raises(mhbench.InputError, match=r"runs\.parquet is missing or damaged"):
        mhbench.load("out")
    assert reused() == len(mhbench.load("out").runs) == 2


@pytest.mark.parametrize("name", ["thesis.txt", "manifest.json", "runs.csv"])
def test_a_folder_that_is_not_ours_is_left_alone(cli, name):
    Path("mine").mkdir()
    Path("mine", name).write_text("{}")
    done = cli(*QUICK_WORDS, "out=mine", "fresh=true")
    assert done.status == 2 and "not mhbench's" in done.err
    assert os.listdir("mine") == [name] and Path("mine", name).read_text() == "{}"


def test_a_users_own_files_in_our_folder_survive(cli):
    quick(out="out", report=True, chains=1)
    own = [Path("out", name) for name in ("notes.txt", "figures/edited.png", "tables/final.tex")]
    for file in own:
        file.write_text("mine")
    quick(out="out", chains=1, seeds=3)
    assert all(file.read_text() == "mine" for file in own)
    assert os.listdir("out/figures") == ["edited.png"]


def test_a_sweep_without_a_report_leaves_nothing_of_the_last_one():
    quick(out="out")
    ReportFiles(Path("out")).write("figures/trace.png", b"")
    quick(out="out")
    assert not Path("out/figures").exists()


def test_a_newer_format_is_refused(cli):
    reused()
    manifest = Path("out/manifest.json")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 99}))
    for words in (("out=out",), ("report", "out"), ("compare", "out", "out")):
        done = cli(*words)
        assert done.status == 2 and "format version 99" in done.err


EDITED = """
import functools, os, pathlib, sys, mhbench, config
def likelihood(x, settings): return -0.5 * ((x - settings.MU) ** 2).sum()
class Model:
    def __init__(self, settings): self.settings = settings
    def log_density(self, x): return likelihood(x, self.settings)
@functools.cache
def load(): return float((pathlib.Path("data") / "y.txt").read_text())
def attribute(x): return -0.5 * ((x - attribute.mu) ** 2).sum()
attribute.mu = config.MU
class Shifted:
    def __init__(self, f, mu): functools.update_wrapper(self, f); self.f, self.mu = f, mu
    def __call__(self, x): return self.f(x - self.mu)
def independent(rng, target, starts, n, scale):
    return rng.normal(float(open(os.path.join("data", "z.txt")).read()), 1, (len(starts), n, 2))
def imported(rng, target, starts, n, scale):
    return rng.normal(__import__("la" + "te").MU, 1, (len(starts), n, 2))
densities = [
    lambda x: likelihood(x, config), functools.partial(likelihood, settings=config),
    Model(config).log_density, lambda x: -0.5 * ((x - load()) ** 2).sum(), attribute, Shifted(lambda x: -0.5 *
    (x**2).sum(), config.MU), lambda x: -0.5 * ((x - float(os.getenv("MU"))) ** 2).sum(),
]
sizes = dict(scales=[2], seeds=1, n_steps=1000, n_jobs=1, report=False)
targets = {str(k): mhbench.Target(f, 2, compile=False) for k, f in enumerate(densities)}
found = [mhbench.run(targets=targets, out="a", **sizes)]
sizes.update(targets={"normal": {"dim": 2}}, verify=False)
for f in (independent, imported):
    found.append(mhbench.run(proposals={"s": mhbench.Sampler(f)}, out=f.__name__, **sizes))
print({round(mean) for each in found for mean in each.cell_estimates.query("statistic == 'mean'").estimate})
print(sum(each.manifest["runs_reused"] for each in found))
"""


@pytest.mark.slow
def test_no_ordinary_edit_gives_old_results_and_unedited_code_is_reused():
    Path("data").mkdir(), Path("experiment.py").write_text(EDITED)
    # The ninth run's sampler calls __import__, so it is never reused.
    for mean, reused_runs in ((0, 0), (5, 0), (5, 8)):
        for module in ("config.py", "late.py"):
            Path(module).write_text(f"MU = {mean}")
        Path("data/y.txt").write_text(str(mean)), Path("data/z.txt").write_text(str(mean))
        done = subprocess.run(
            [sys.executable, "-B", "experiment.py"],
            env=os.environ | {"MU": str(mean)},
            capture_output=True,
            text=True,
        )
        assert done.stdout.split() == [f"{{{mean}}}", str(reused_runs)], done.stderr


def test_a_targets_truth_follows_an_edit_within_one_process():
    centre = [0.0]
    target = mhbench.Target(lambda x: -0.5 * (x[0] - centre[0]) ** 2, compile=False)
    for centre[0] in (0.0, 5.0):
        assert target.truth.marginals[0].mean == pytest.approx(centre[0])
        assert quick(targets={"t": target}).cell_estimates.truth[0] == pytest.approx(centre[0])


def test_fresh_reads_no_cached_answer_and_a_failure_is_never_cached(monkeypatch):
    monkeypatch.setattr(dispatch, "cache_folder", Path)
    scales = [1.5]
    with monkeypatch.context() as patched:
        patched.setattr(answers, "_numerical", lambda *_: 1 / 0)
        assert np.isnan(quick(exact=True, scales=scales).summary.acceptance_exact[0])
    assert quick(exact=True, scales=scales).summary.acceptance_exact[0] > 0
    monkeypatch.setattr(answers, "_numerical", lambda *_: 1 / 0)
    assert quick(exact=True, scales=scales).summary.acceptance_exact[0] > 0
    assert np.isnan(quick(exact=True, scales=scales, fresh=True).summary.acceptance_exact[0])


def test_a_package_installed_with_target_is_a_library_and_a_module_beside_it_is_not(monkeypatch, tmp_path):
    (tmp_path / "far-1.0.dist-info").mkdir()
    (tmp_path / "far-1.0.dist-info" / "RECORD").write_text("far_library.py,sha256=x,1\n")
    for name in ("far_library", "own_module"):
        (tmp_path / f"{name}.py").write_text("def f(x):\n    return x\n")
    monkeypatch.syspath_prepend(tmp_path)
    functions = [importlib.import_module(name).f for name in ("far_library", "own_module")]
    assert Fingerprint(functions).user_modules == {"own_module"}
