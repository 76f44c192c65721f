"""Files in other programs' layouts are read right, or refused by name."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import netcdf_file

import mhbench
from mhbench import targets

DRAWS = np.random.default_rng(0).normal(size=(2, 60, 2)).round(6)
REPEATS = np.random.default_rng(1).geometric(0.5, 60)


def lines(template, chain=0, **more):
    return "".join(
        template.format(i=i, a=a, b=b, **{k: v[i] for k, v in more.items()}) + "\n"
        for i, (a, b) in enumerate(DRAWS[chain])
    )


def read(text, name="draws.txt", **options):
    Path(name).write_text(text)
    return mhbench.read_draws(name, **options)


def frame():
    return pd.DataFrame(
        {
            "chain": np.repeat([1, 2], 60),
            "draw": np.tile(range(60), 2),
            "a": DRAWS[..., 0].ravel(),
            "b": DRAWS[..., 1].ravel(),
        }
    )


@pytest.mark.parametrize(
    ("text", "options", "names"),
    [
        ("#  weight minuslogpost a b\n" + lines("{w} 1.5{i} {a} {b}", w=REPEATS), {}, ["a", "b"]),
        (lines("{w}  1.5{i}\t{a}\t{b}\t", w=REPEATS), {}, ["x[0]", "x[1]"]),
        (lines("{w},{a},{b}", w=REPEATS), {"weight": 1}, ["x[0]", "x[1]"]),
        ("a,b,times\n" + lines("{a},{b},{w}", w=REPEATS), {"weight": "times"}, ["a", "b"]),
    ],
)
def test_whole_number_weights_are_repeats(text, options, names):
    found = read(text, **options)
    np.testing.assert_array_equal(found.values[0], np.repeat(DRAWS[0], REPEATS, axis=0))
    assert found.names == names and "repeats" in found.account


def test_bare_weights_are_warned_of_unless_getdists_names_are_beside_them(caplog):
    text = lines("{w} 1.5{i} {a} {b}", w=REPEATS)
    assert len(read(text, "fit_1.txt").names) == 4 and "say weight=1" in caplog.text
    Path("fit.paramnames").write_text("a  \\alpha\nb*  \\beta\n")
    assert read(text, "fit_1.txt").names == ["a", "b"]


@pytest.mark.parametrize("header", ["[ID: 1]\nGen", "# BEAST\nstate", "Sample", "t"])
def test_a_counter_is_no_parameter(header):
    found = read(f"{header}\ta\tb\n" + lines("{i}00\t{a}\t{b}"))
    assert found.names == ["a", "b"] and f"Draw counter: {header.split()[-1]}" in found.account


@pytest.mark.parametrize("name", ["draw", "state", "chain", "weight", "step"])
def test_a_variable_may_have_a_counters_name(name):
    np.testing.assert_array_equal(read(f"a,{name}\n" + lines("{a},{b}")).values[0], DRAWS[0])
    stan = read(f"# method = sample\nlp__,a,{name}\n" + lines("-1,{a},{w}", w=REPEATS))
    np.testing.assert_array_equal(stan.values[0].T, [DRAWS[0, :, 0], REPEATS])


def test_interleaved_replicates_are_chains_and_unnamed_labels_are_asked_about():
    table = frame().sort_values(["draw", "chain"]).assign(draw=range(120))
    np.testing.assert_array_equal(
        read(table.rename(columns={"chain": "Replicate_ID"}).to_csv(index=False)).values, DRAWS
    )
    with pytest.raises(mhbench.InputError, match="chain=fit"):
        read(table.rename(columns={"chain": "fit"}).to_csv(index=False))
    np.testing.assert_array_equal(mhbench.read_draws("draws.txt", chain="fit").values, DRAWS)


def test_coda_is_read_through_its_index():
    files = [f"CODAchain{chain + 1}.txt" for chain in range(2)]
    for chain, file in enumerate(files):
        Path(file).write_text(lines("{i} {a}", chain) + lines("{i} {b}", chain))
    with pytest.raises(mhbench.InputError, match=r"CODAindex\.txt"):
        mhbench.read_draws(*files)
    Path("CODAindex.txt").write_text("a 1 60\nb[1] 61 120\n")
    found = mhbench.read_draws("CODAindex.txt", *files)
    np.testing.assert_array_equal(found.values, DRAWS)
    assert found.names == ["a", "b[1]"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# method = optimize\nlp__,a\n" + lines("{a},{b}"), "optimize, which is no Markov chain"),
        ("# method = variational\nlp__,a\n" + lines("{a},{b}"), "variational"),
        ("weight,minuslogpost,a\n" + lines("0.5,{a},{b}"), "importance weights"),
        ("\n".join(",".join(map(str, chain)) for chain in DRAWS[..., 0]), "layout=chain,draw"),
    ],
)
def test_what_is_no_chain_is_refused_by_name(text, cause):
    with pytest.raises(mhbench.InputError, match=cause):
        read(text)


def test_layout_chain_and_columns_work_in_every_format():
    by_draw = DRAWS[..., 0].T
    (
        np.savetxt("a.csv", by_draw, delimiter=","),
        np.save("a.npy", by_draw),
        np.savez("a.npz", a=by_draw, c=by_draw),
    )
    (
        pd.DataFrame(by_draw).to_excel("a.xlsx", index=False),
        Path("a.json").write_text(json.dumps({"a": by_draw.tolist()})),
    )
    for file in ("a.csv", "a.npy", "a.npz", "a.xlsx", "a.json"):
        np.testing.assert_array_equal(
            mhbench.read_draws(file, layout="draw,chain", columns=[1]).values, DRAWS[..., :1]
        )
    flat = {name: column.to_numpy() for name, column in frame().rename(columns={"chain": "fit"}).items()}
    np.testing.assert_array_equal(
        mhbench.read_draws(flat, chain="fit", columns=["b", "a"]).values, DRAWS[..., ::-1]
    )


def test_classic_netcdf_and_flat_arrays():
    with netcdf_file("a.nc", "w") as file:
        file.createDimension("chain", 2), file.createDimension("draw", 60)
        file.createVariable("a", "d", ("chain", "draw"))[:] = DRAWS[..., 0]
    np.testing.assert_array_equal(mhbench.read_draws("a.nc").values, DRAWS[..., :1])
    np.savez("flat.npz", a=DRAWS[0, :, 0], b=DRAWS[1])
    assert mhbench.read_draws("flat.npz").names == ["a", "b[0]", "b[1]"]


def test_diagnose_and_score_take_what_is_in_memory():
    xarray = pytest.importorskip("xarray")
    named = {"a": DRAWS[..., 0], "b": DRAWS[..., 1]}
    expected = mhbench.diagnose(DRAWS, ["a", "b"])
    for given_as in (
        named,
        frame(),
        xarray.Dataset({name: (("draw", "chain"), each.T) for name, each in named.items()}),
    ):
        pd.testing.assert_frame_equal(mhbench.diagnose(given_as), expected)
        pd.testing.assert_frame_equal(mhbench.score(given_as).diagnostics, expected)
    with pytest.raises(mhbench.InputError, match="120 chains of 2 draws"):
        mhbench.diagnose(DRAWS.reshape(-1, 2))


@pytest.mark.dependencies
def test_arviz_objects_and_files_are_matched_by_their_labels():
    xarray, values = (
        pytest.importorskip("xarray"),
        np.random.default_rng(0).normal([0, 10, 20], 1, (2, 300, 3)),
    )

    def saved(labels, order):
        name = "".join(map(str, labels)) + ".nc"
        data = xarray.Dataset({"beta": (("chain", "draw", "k"), values[..., order])}, {"k": labels})
        data.to_netcdf(name, group="posterior", engine="h5netcdf")
        return name

    stan = {f"beta.{j + 1}": values[..., j] for j in (2, 0, 1)}
    for draws, reference in (
        (saved([0, 1, 2], [0, 1, 2]), stan),
        (saved(list("cba"), [2, 1, 0]), saved(list("abc"), [0, 1, 2])),
    ):
        assert (
            mhbench.score(draws, reference=reference).estimates.query("statistic == 'mean'").error.abs().max()
            < 1e-12
        )
    for draws in ("abc.nc", saved([0, 1], [0, 1])):
        with pytest.raises(mhbench.InputError, match="cannot be matched"):
            mhbench.score(draws, reference=stan)
    target = mhbench.Target(lambda x: 0.0, 3, names=["beta[2]", "beta[1]", "beta[0]"], reference=stan)
    assert [round(marginal.mean) for marginal in target.truth.marginals] == [20, 10, 0]
    with pytest.raises(mhbench.InputError, match="does not fit names"):
        mhbench.Target(lambda x: 0.0, 3, names=["beta[1]", "beta[2]", "beta[3]"], reference="abc.nc")


def test_flags_name_their_parameter_and_constants_and_copies_are_set_aside(caplog):
    rng = np.random.default_rng(0)
    draws = {
        "good": rng.normal(size=(2, 500)),
        "one": np.ones((2, 500)),
        "slow": rng.normal(size=(2, 500)).cumsum(axis=1),
    }
    scores = mhbench.score(draws)
    assert (
        scores.flagged == {"not converged": ["slow"], "too short": ["slow"]}
        and "they are constant: one" in scores.account
    )
    assert mhbench.score(draws["good"][[0, 0, 0]]).chains == 1 and "identical" in caplog.text


def mean_of(data, **options):
    return targets.conjugate_normal(data, prior_variance=1e12, **options).truth.marginals[0].mean


@pytest.mark.parametrize(
    ("text", "mean"),
    [
        ("id,height\n#1,20\n2,11\n3,11\n", 14),
        ("name,height\nann,10\nbob,11\ncy,12\nTotal,33\n", 11),
        ("name;height\nann;10\nbob;11\ncy;15\nSum;36\nAverage;12\n", 12),
    ],
)
def test_rows_of_data_neither_vanish_nor_count_twice(text, mean):
    Path("y.csv").write_text(text)
    assert mean_of("y.csv") == pytest.approx(mean)


@pytest.mark.parametrize(
    "text",
    [
        "height\n10\n#N/A\n11\n#DIV/0!\n",
        "name,height\nann,NA\nbob,NA\ncy,10\ndi,11\n",
        "name,height\nann,\nbob,10\ncy,11\n",
    ],
)
def test_missing_values_are_named_and_can_be_dropped(text):
    Path("y.csv").write_text(text)
    with pytest.raises(mhbench.InputError, match=r"missing values in row [23].*drop_missing=true"):
        mean_of("y.csv")
    assert mean_of("y.csv", drop_missing=True) == pytest.approx(10.5)


@pytest.mark.parametrize(
    "text", ['salary\n"1,200"\n"1,350"\n', "salary\n1,200\n1,350\n", "n;salary\na;1.200\nb;850\n"]
)
def test_thousands_are_refused_as_ambiguous(text):
    Path("y.csv").write_text(text)
    with pytest.raises(mhbench.InputError, match="decimals or thousands"):
        mean_of("y.csv")


@pytest.mark.dependencies
def test_workbooks_and_data_frames_are_data():
    table = pd.DataFrame({"name": list("abcd"), "height": [10, None, 11, 15]})
    table.to_excel("y.xlsx", startrow=2)
    for data in ("y.xlsx", table, table.height):
        assert mean_of(data, drop_missing=True) == pytest.approx(12)
    results = mhbench.run(
        targets={"conjugate_normal": {"data": table, "drop_missing": True}}, seeds=1, scales=[1], exact=False
    )
    assert "read 3 observations of height" in results.manifest["notes"][0]


@pytest.mark.slow
@settings(max_examples=150)
@given(st.data())
def test_any_ordinary_layout_gives_the_same_draws_or_a_refusal(data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    table = frame()
    table["draw"] = pick(table.draw, table.draw * 10 + 1000, table.index + 1)
    table["chain"] = pick(table.chain, table.chain - 1, "run " + table.chain.astype(str))
    table = pick(
        table, table.sort_values(["draw", "chain"]), table.melt(["chain", "draw"], var_name="Parameter")
    )
    table = table[pick(list(table), [*table.columns[2:], "chain", "draw"])]
    table = table.rename(
        columns={
            "chain": pick("chain", ".chain", "Chain_ID", "chain__", "run", "g"),
            "draw": pick("draw", ".iteration", "Gen", "state", "k"),
        }
    )
    separator, decimal = pick((",", "."), (";", ","), ("\t", "."), (" ", "."))
    text = table.reset_index(drop=True).to_csv(
        sep=separator, decimal=decimal, index=pick(False, True), quoting=pick(0, 2)
    )
    try:
        found = read(pick("", "# made by a program\n", "Draws of the third model\n\n") + text)
    except mhbench.InputError:
        assert not {"chain", ".chain", "Chain_ID", "chain__"} & set(table)
    else:
        np.testing.assert_array_equal(found.values, DRAWS)


def stacked():
    xarray = pytest.importorskip("xarray")
    variables = {name: (("chain", "draw"), DRAWS[..., j]) for j, name in enumerate("ab")}
    return xarray.Dataset(variables, {"chain": [0, 1], "draw": range(60)}).stack(sample=("draw", "chain"))


FLAT = {"chain": np.repeat([1, 2], 60), "draw": np.tile(range(60), 2)}
FLAT |= dict(zip("ab", DRAWS.reshape(-1, 2).T, strict=True))


def by_group():
    groups = {name: ("posterior", name) for name in "ab"}
    columns = {groups.get(name, name): values for name, values in FLAT.items()}
    return pd.DataFrame(columns | {("sample_stats", "lp"): FLAT["a"]})


def one_file_each():
    for chain in range(2):
        Path(f"{chain}.csv").write_text("a,b\n" + lines("{a},{b}", chain))
    return ["0.csv", Path("1.csv")]


@pytest.mark.parametrize("make", [stacked, FLAT.copy, by_group, one_file_each])
def test_chains_are_found_in_stacked_variables_and_in_a_list_of_files(make):
    found = mhbench.read_draws(make())
    assert found.names == ["a", "b"]
    np.testing.assert_array_equal(found.values, DRAWS)
