"""Each release's run ids, draws, signatures and columns, which every later one must keep."""

import json
from dataclasses import dataclass

import numpy as np
import pytest
import release
from helpers import DATA, mostly_slow, quick

import mhbench

RELEASES = {file.stem: json.loads(file.read_text()) for file in sorted(DATA.glob("release_*.json"))}
# After the second release, NUTS gained Stan's checks between subtrees, which end some trajectories sooner.
RUNS = {name: run for pins in reversed(RELEASES.values()) for name, run in pins["runs"].items()}
RUNS["nuts"] = RELEASES["release_3"]["runs"]["nuts"]
# The mams of the third release was not invariant, so its draws were wrong.
RUNS["mams"] = RELEASES["release_4"]["runs"]["mams"]
for version in ("release_2", "release_4"):
    RUNS[f"every target of {version}"] = RELEASES[version]["runs"]["every target"]


@pytest.mark.parametrize("name", mostly_slow(RUNS, fast=["rw_normal", "thinned"]))
def test_run_ids_and_draws_are_the_released_ones(name):
    pinned = RUNS[name]
    for library in {"emcee", "blackjax"} & set(pinned["config"].get("proposals", ())):
        pytest.importorskip(library)
    found = release.outcome(pinned["config"])
    assert list(found) == list(pinned["outcome"])
    # JAX does not promise the same random numbers from one version to the next.
    if name != "blackjax":
        np.testing.assert_allclose(list(found.values()), list(pinned["outcome"].values()), rtol=1e-9)


@pytest.mark.parametrize("version", RELEASES)
def test_every_released_call_still_works(version):
    now = release.signatures()
    for name, released in RELEASES[version]["signatures"].items():
        positional = [each for each in released if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(positional)] == positional, name
        assert all(each in now[name] for each in released), name
        added = [each for each in now[name] if each not in released]
        assert all(default is not None or kind.startswith("VAR") for _, kind, default in added), name


def test_every_released_column_is_still_there():
    now = release.columns()
    for pins in RELEASES.values():
        for table, released in pins["columns"].items():
            assert [name for name in now[table] if name in released] == released, table


def test_a_new_parameter_at_its_default_changes_no_id():
    @dataclass
    class Bactrian(mhbench.proposals.Bactrian):
        added: tuple = (1, 2)

    def run_id(proposal):
        return quick(proposals={"p": proposal}).runs.run_id[0]

    assert (
        run_id(Bactrian())
        == run_id(Bactrian(added=[1.0, 2]))
        == run_id("bactrian")
        != run_id(Bactrian(added=(1, 3)))
    )
