"""Files and names that could be read in the wrong way."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import mhbench

Z = np.random.default_rng(0).normal(size=(3, 4, 500))


def test_rows_that_may_be_parameters_get_the_layout_to_type(cli):
    np.save("a.npy", Z.reshape(3, -1) + np.array([[0], [5], [10]]))
    assert "give layout=parameter,draw" in cli("score", "a.npy").text
    assert "Nothing is flagged" in cli("score", "a.npy", "layout=parameter,draw").text
    assert "layout=" not in mhbench.score(Z[0]).verdict


def test_arvizs_json_is_read_with_its_labels():
    content = {"posterior": {"mu": Z[0].tolist(), "b": np.moveaxis(Z[1:], 0, 2).tolist()}, "attrs": {}}
    Path("a.json").write_text(json.dumps(content | {"dims": {"b": ["side"]}, "coords": {"side": ["l", "r"]}}))
    found = mhbench.read_draws("a.json")
    assert found.names == ["mu", "b[l]", "b[r]"] and np.array_equal(found.values, np.moveaxis(Z, 0, 2))


def test_zarr_is_refused_by_its_name():
    Path("fit/posterior").mkdir(parents=True)
    Path("fit/.zgroup").write_text("{}")
    for source in ("fit", shutil.make_archive("fit", "zip", "fit")):
        with pytest.raises(mhbench.InputError, match=r"zarr format.*from_zarr"):
            mhbench.read_draws(source)
    with pytest.raises(mhbench.InputError, match="is a folder"):
        mhbench.read_draws("fit/posterior")


def test_an_unknown_hdf5_layout_has_its_datasets_listed():
    with pytest.importorskip("h5py").File("a.h5", "w") as file:
        file["run/block_1"] = Z[0]
    with pytest.raises(mhbench.InputError, match=r"does not know.*run/block_1 \(4, 500\)"):
        mhbench.read_draws("a.h5")


def test_a_column_that_could_not_be_judged_is_in_the_verdict():
    verdict = mhbench.score({"a": Z[0], "b": np.where(Z[1] > 3, np.nan, Z[1])}).verdict
    assert verdict.startswith("Not judged") and ": b." in verdict and "Nothing is flagged" not in verdict


def truths(draws, reference):
    table = mhbench.score(dict.fromkeys(draws, Z[0]), reference=reference).estimates
    return table[table.statistic == "mean"].set_index("parameter").truth.round().to_dict()


def test_an_exact_name_comes_first_and_a_doubtful_one_is_refused():
    reference = {"sigma": Z[1] + 1, "Sigma": Z[1] + 5, "mu": Z[2]}
    assert truths(["Sigma", "MU"], reference) == {"Sigma": 5, "MU": 0}
    assert truths(["Sigma", "sigma"], {"sigma": Z[1] + 1, "mu": Z[2]}) == {"sigma": 1}
    with pytest.raises(mhbench.InputError, match="only in letter case"):
        truths(["SIGMA", "mu"], reference)
    arrays = {"sigma": np.moveaxis(Z, 0, 2), "Sigma": np.moveaxis(Z[:2], 0, 2)}
    assert mhbench.read_draws(arrays, columns=["Sigma"]).names == ["Sigma[0]", "Sigma[1]"]
    with pytest.raises(mhbench.InputError, match="letter case"):
        mhbench.read_draws(arrays, columns=["SIGMA"])
