"""Users' YAML, as editors really save it."""

from pathlib import Path

import pytest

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
