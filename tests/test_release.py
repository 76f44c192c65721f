"""The first release's run ids, draws, signatures and columns, which every later one must keep."""

import json
from dataclasses import dataclass

import numpy as np
import pytest
import release
from helpers import DATA, quick

import mhbench

PINS = json.loads((DATA / "release_1.json").read_text())


@pytest.mark.parametrize("name", PINS["runs"])
def test_run_ids_and_draws_are_the_released_ones(name):
    pinned = PINS["runs"][name]
    for library in {"emcee", "blackjax"} & set(pinned["config"].get("proposals", ())):
        pytest.importorskip(library)
    found = release.outcome(pinned["config"])
    assert list(found) == list(pinned["outcome"])
    # JAX does not promise the same random numbers from one version to the next.
    if name != "blackjax":
        np.testing.assert_allclose(list(found.values()), list(pinned["outcome"].values()), rtol=1e-9)


def test_every_released_call_still_works():
    now = release.signatures()
    for name, released in PINS["signatures"].items():
        positional = [each for each in released if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(positional)] == positional, name
        assert all(each in now[name] for each in released), name
        added = [each for each in now[name] if each not in released]
        assert all(default is not None or kind.startswith("VAR") for _, kind, default in added), name


def test_every_released_column_is_still_there():
    now = release.columns()
    for table, released in PINS["columns"].items():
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
