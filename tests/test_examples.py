import runpy
import shutil
from pathlib import Path

import pytest
from helpers import ROOT, assert_mean, estimates_of, run_process

import mhbench

EXAMPLES = ROOT / "experiments" / "examples"


@pytest.mark.slow
def test_own_proposal():
    space = runpy.run_path(str(EXAMPLES / "own_proposal.py"), run_name="__main__")
    runs, cells = space["results"].runs, space["results"].summary
    assert space["verification"].passed
    for cell in cells.itertuples():
        assert_mean(runs.acceptance[runs.cell_id == cell.cell_id], cell.acceptance_exact)


@pytest.mark.slow
def test_own_posterior():
    space = runpy.run_path(str(EXAMPLES / "own_posterior.py"), run_name="__main__")
    results = space["results"]
    assert list(results.summary["flags"] == "") == [True, False]
    adaptive = results.runs.run_id[results.runs.proposal == "adaptive"]
    slopes = estimates_of(results, "mean", "slope")
    assert_mean(slopes.estimate[slopes.run_id.isin(adaptive)], space["fit"][1])


@pytest.mark.slow
def test_own_sampler():
    summary = runpy.run_path(str(EXAMPLES / "own_sampler.py"), run_name="__main__")["results"].summary
    assert list(summary["flags"]) == ["", ""] and summary.ess_bulk[0] > summary.ess_bulk[1]


@pytest.mark.slow
def test_own_config_is_reused_until_its_module_is_edited():
    shutil.copytree(EXAMPLES / "own_config", "my project")
    words = ("--config-dir", "my project", "+sweep=double_well", "report=false", "seeds=2", "n_jobs=2")
    assert "12 computed, 0 reused" in run_process(*words).stdout
    module = Path("my project/wells.py")
    module.write_text(module.read_text().replace("    flipped =", "    1 // 0\n    flipped ="))
    done = run_process(*words)
    assert done.returncode == 1 and "6 computed, 6 reused" in done.stdout
    assert "wells.py, line" in done.stderr and "ZeroDivisionError" in done.stderr and "1 // 0" in done.stderr
    assert list(mhbench.load("results/double_well").summary.n_failed) == [0, 0, 0, 2, 2, 2]
