"""Users' YAML, as editors really save it."""

from pathlib import Path

import pytest

import mhbench
from mhbench import InputError
from mhbench.config.compose import compose

HEADER = "# @package _global_\n"
SWEEP = "defaults:\n  - override /targets: [gamma]\nname: café\nscales: [0.5, 2.5]\n"


def composed(content):
    Path("conf/sweep").mkdir(parents=True)
    Path("conf/sweep/mine.yaml").write_bytes(content)
    return compose({"sweep": "mine"}, [Path("conf")])


@pytest.mark.parametrize("opening", [HEADER, "\ufeff" + HEADER, "---\n" + HEADER, "", "\ufeff"])
def test_a_sweep_means_the_same_however_its_file_opens(opening):
    config = composed((opening + SWEEP).encode())
    assert (config["name"], config["scales"], list(config["targets"])) == ("café", [0.5, 2.5], ["gamma"])


def test_a_sweep_can_build_on_a_shipped_one():
    config = composed(b"defaults: [rw_t_scales, _self_]\nseeds: 3\n")
    assert (config["seeds"], config["scales"]) == (3, [0.05, 0.5, 2, 16])


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_a_file_in_another_encoding_is_named(encoding):
    with pytest.raises(InputError, match=r"mine\.yaml is not in UTF-8"):
        composed(SWEEP.encode(encoding))


SMALL = "seeds: 1\nn_steps: 200\nreport: false\nexact: false\nscales: [2]\n"


@pytest.mark.parametrize(
    ("text", "targets"),
    [
        ("targets: [gamma]", {"gamma": 3}),
        ("targets: gamma", {"gamma": 3}),
        ("targets: {gamma: {shape: 2}}", {"gamma": 2}),
        ("targets:\n  gamma:\n  laplace:", {"gamma": 3, "laplace": None}),
        ("targets:\n  - laplace\n  - gamma: {shape: 2}", {"laplace": None, "gamma": 2}),
        ("targets: {mine: {_target_: mhbench.targets.gamma, shape: 5}}", {"mine": 5}),
        ("defaults: [poisson_walk]\ntargets: [gamma]\nproposals: [rw_log]", {"gamma": 3}),
    ],
)
@pytest.mark.dependencies
def test_a_sweep_file_means_what_it_says(cli, text, targets):
    Path("my sweep.yaml").write_text(SMALL + text)
    assert cli("my sweep.yaml", "chains=2").status == 0
    results = mhbench.load("results/my-sweep")
    assert {
        name: entry.get("shape") for name, entry in results.manifest["config"]["targets"].items()
    } == targets
    assert list(mhbench.run(sweep="my sweep.yaml", chains=2).runs.run_id) == list(results.runs.run_id)


def test_hydras_config_name_and_path_choose_a_file(cli):
    Path("conf").mkdir(), Path("conf/mine.yaml").write_text(SMALL + "targets: [gamma]")
    assert "shape: 3" in cli("--config-path", "conf", "--config-name=mine", "--cfg", "job").out


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("hydra: {run: {dir: x}}", "Choose the folder with out="),
        ("defaults:\n  - override hydra/launcher: joblib", "n_jobs="),
        ("targets: [gama]", "Did you mean 'gamma'"),
        ("targets: [lognormal]", "Choose from"),
        ("iterations: 10", "Did you mean 'n_steps'"),
        ("seeds: 1\nseeds: 2", "duplicate key"),
        ("- gamma", "must hold settings"),
    ],
)
@pytest.mark.dependencies
def test_a_sweep_files_fault_is_named(cli, text, cause):
    Path("mine.yaml").write_text(text)
    done = cli("mine.yaml")
    assert done.status == 2 and cause in done.err and len(done.err.splitlines()) == 1
