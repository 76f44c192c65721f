"""The plugin for pytest, in test runs of its own."""

import numpy as np
import pytest
from helpers import quick

import mhbench
from mhbench.testing import gate
from mhbench.testing.baseline import write_baseline

TEST = """
import math, os
import mhbench, pytest
from scipy import signal

RHO, SD = float(os.environ.get("RHO", 0.5)), float(os.environ.get("SD", 1))

def sample(rng, target, starts, n_steps, scale):
    noise = rng.standard_normal((len(starts), n_steps)) * math.sqrt(1 - RHO**2)
    return SD * signal.lfilter([1], [1, -RHO], noise, zi=RHO * starts)[0]

@pytest.mark.parametrize("name", ["a|b", "a/b"][: int(os.environ.get("TESTS", 1))])
def test_mine(mhbench_gate, name):
    sampler = mhbench.Sampler(sample, scaled=False)
    config = {"n_steps": 2000, "start": "stationary", "n_jobs": 1}
    mhbench_gate(mhbench.run(targets=["normal"], proposals={name: sampler}, **config), timing=False)
"""


@pytest.fixture
def run(pytester, monkeypatch):
    pytester.makepyfile(test_sampler=TEST)
    monkeypatch.setenv("GITHUB_STEP_SUMMARY", str(pytester.path / "summary.md"))

    def run(*words, **variables):
        with monkeypatch.context() as patch:
            for name, value in variables.items():
                patch.setenv(name, str(value))
            return pytester.runpytest_subprocess(*words)

    return run


@pytest.mark.slow
def test_a_missing_baseline_fails_with_the_command(run):
    missing = run()
    missing.assert_outcomes(failed=1)
    assert "pytest --mhbench-update 'test_sampler.py::test_mine[a|b]'" in missing.stdout.str()


def test_a_baseline_is_written_and_held_to(run, pytester):
    run("--mhbench-update").assert_outcomes(passed=1)
    (folder,) = pytester.path.glob("mhbench_baselines/test_sampler/test_mine-a-b-*")
    assert sum(file.stat().st_size for file in folder.iterdir()) < 100_000
    assert str(pytester.path) not in (folder / "manifest.json").read_text("utf-8")
    assert len(mhbench.load(folder).runs) == 8

    worse = run(RHO=0.8)
    worse.assert_outcomes(failed=1)
    worse.stdout.fnmatch_lines(["*normal: a|b: ESS fell by *", "*mhbench gates*", "*FAILED*ESS fell*"])
    assert "| FAILED | normal: a\\|b: ESS fell" in (pytester.path / "summary.md").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variables", "words"), [({"SD": 1.3}, "the sampler is wrong"), ({"RHO": 2}, "8 runs failed")]
)
def test_a_wrong_or_failed_sampler_gets_no_baseline(run, pytester, variables, words):
    refused = run("--mhbench-update", **variables)
    refused.assert_outcomes(failed=1)
    assert words in refused.stdout.str() and not (pytester.path / "mhbench_baselines").exists()


@pytest.mark.slow
def test_under_xdist_there_is_one_table(run, pytester):
    run("--mhbench-update", "-n", "2", TESTS=2).assert_outcomes(passed=2)
    (pytester.path / "summary.md").unlink()
    done = run("-n", "2", TESTS=2)
    done.assert_outcomes(passed=2)
    assert done.stdout.str().count("mhbench gates") == 1
    assert (pytester.path / "summary.md").read_text("utf-8").count("Time was not compared") == 2


def test_a_run_that_does_not_use_it_imports_nothing(pytester):
    pytester.makepyfile(
        """
        import sys

        def test_nothing(pytestconfig):
            assert pytestconfig.getoption("mhbench_update") is False
            ours = {name for name in sys.modules if name.startswith("mhbench")}
            assert ours == {"mhbench", "mhbench.testing", "mhbench.testing.plugin"}
            assert not {"numba", "pandas", "scipy"} & set(sys.modules)
        """
    )
    done = pytester.runpytest_subprocess()
    done.assert_outcomes(passed=1)
    assert "mhbench gates" not in done.stdout.str()


def test_time_is_compared_only_with_a_baseline_that_was_timed_on_this_cpu(request, monkeypatch, tmp_path):
    monkeypatch.setattr(gate, "baseline_folder", lambda test, call: tmp_path / "baseline")
    monkeypatch.setattr(request.node, "user_properties", [])

    def compares_time(is_timed, cpu=None):
        results = quick(seeds=4)
        write_baseline(results, tmp_path / "baseline", is_timed)
        results.manifest["cpu"] = cpu or results.manifest["cpu"]
        return "time" in set(gate.Gate(request, "unused")(results).table.metric)

    monkeypatch.setenv("PYTEST_XDIST_WORKER", "gw0")
    assert not compares_time(True)
    monkeypatch.setattr(gate, "_is_timed_fairly", lambda results: True)
    assert [compares_time(True), compares_time(False), compares_time(True, "another")] == [True, False, False]


def test_one_call_fills_a_benchmarks_extra_info(benchmark):
    values = np.random.default_rng(0).standard_normal((4, 1000))
    mhbench.add_to_benchmark(benchmark, benchmark(mhbench.Draws, values, acceptance=0.4, seconds=2.0))
    assert benchmark.extra_info == pytest.approx({"ess_per_second": 2000, "acceptance": 0.4}, rel=0.25)


SUBTESTS = """
import mhbench

def test_two(mhbench_gate, subtests):
    for scale in (1, 2):
        with subtests.test(f"scale {scale}"):
            mhbench_gate(mhbench.run(scales=[scale], n_steps=500, exact=False, n_jobs=1), timing=False)
"""


@pytest.mark.slow
@pytest.mark.skipif(pytest.version_tuple < (9,), reason="subtests came with pytest 9")
def test_the_summary_names_subtests_and_survives_its_surroundings(pytester, monkeypatch):
    pytester.makepyfile(SUBTESTS)
    monkeypatch.setenv("GITHUB_STEP_SUMMARY", str(pytester.path / "absent" / "summary.md"))
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    done = pytester.runpytest_subprocess("--mhbench-update")
    table = done.stdout.str().partition("mhbench gates")[2]
    assert done.ret == 0 and "could not be added" in table and "\\n" not in table
    assert table.count("written") == 2 and "1]" in table and "2]" in table
