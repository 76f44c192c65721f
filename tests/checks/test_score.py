import gzip
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import DATA
from hypothesis import given
from hypothesis import strategies as st

import mhbench
from mhbench.formats.draws_table import draws_from_table
from mhbench.formats.text_table import parse

VALUES = np.random.default_rng(0).normal(size=(2, 20, 2)).round(5)
FRAME = pd.DataFrame(
    {"chain": np.repeat([1, 2], 20), "draw": np.tile(np.arange(1, 21), 2)}
    | {"mu": VALUES[:, :, 0].ravel(), "tau": VALUES[:, :, 1].ravel()}
)
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")
LINES = CLEAN.splitlines(keepends=True)
FROM_R = FRAME.rename(columns={"chain": ".chain", "draw": ".iteration"}).assign(**{".draw": np.arange(1, 41)})
SAVED_AS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "decimal commas": FRAME.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "  "),
    "upper case": CLEAN.upper(),
    "blank rows": "\n" + CLEAN.replace("\n2,1,", "\n\n,,,\n2,1,") + "\n\n",
    "a title": "Draws of model 3, May 2024,,,\n\n" + CLEAN,
    "R": FROM_R.set_axis(range(1, 41)).to_csv(quoting=2),
    "R's write.table": FROM_R.set_axis(range(1, 41)).to_csv(sep=" ", index_label=False),
    "pandas' index": FRAME.to_csv(),
    "shuffled": FRAME.sample(frac=1, random_state=0).to_csv(index=False),
    "gzip": gzip.compress(CLEAN.encode()),
    "Parquet": FRAME.set_index(["chain", "draw"]).to_parquet(),
}


def saved(content, name="draws.csv"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


@pytest.mark.parametrize("how", SAVED_AS)
@pytest.mark.dependencies
def test_files_as_people_save_them(how):
    found = mhbench.read_draws(saved(SAVED_AS[how]))
    np.testing.assert_array_equal(found.values, VALUES)
    assert [name.lower() for name in found.names] == ["mu", "tau"]


@pytest.mark.parametrize("marker", ["# Adaptation terminated\n", ""])
def test_cmdstans_saved_warm_up_is_dropped(marker):
    def chain(values):
        head = "# num_warmup = 6\n# save_warmup = true\n# thin = 2\nlp__,accept_stat__,b.1,b.2\n"
        return (
            head + "-1,1,99,99\n" * 3 + marker + "".join(f"-7,1,{a},{b}\n" for a, b in values) + "# Elapsed\n"
        )

    found = mhbench.read_draws(*(saved(chain(values), f"{k}.csv") for k, values in enumerate(VALUES)))
    np.testing.assert_array_equal(found.values, VALUES)
    assert found.names == ["b[1]", "b[2]"]


def test_arrays_and_posteriordb():
    np.save("a.npy", VALUES), np.save("t.npy", VALUES.swapaxes(0, 1))
    np.savez("a.npz", mu=VALUES[:, :, 0], tau=VALUES[:, :, 1])
    with zipfile.ZipFile("p.json.zip", "w") as archive:
        archive.writestr("p.json", json.dumps([{"mu": list(c[:, 0]), "tau": list(c[:, 1])} for c in VALUES]))
    for file in ("a.npy", "a.npz", "p.json.zip"):
        np.testing.assert_array_equal(mhbench.read_draws(file).values, VALUES)
    with pytest.raises(mhbench.InputError, match="layout=draw,chain,parameter"):
        mhbench.read_draws("t.npy")
    np.testing.assert_array_equal(mhbench.read_draws("t.npy", layout="draw,chain,parameter").values, VALUES)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.dependencies
def test_arviz_netcdf():
    arviz = pytest.importorskip("arviz")
    posterior = {"b": VALUES}
    arviz.from_dict(posterior if arviz.__version__ < "1" else {"posterior": posterior}).to_netcdf(
        "a.nc", **{"compress": False} if arviz.__version__ < "0.23" else {}
    )
    np.testing.assert_array_equal(mhbench.read_draws("a.nc").values, VALUES)


def pickled():
    buffer = io.BytesIO()
    np.save(buffer, np.array([{}], object))
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("".join(LINES[:-1]), "row 40: chain 2 ends here with 19 draws"),
        (CLEAN.replace(LINES[5], "1,5,,0.3\n"), "row 6, column 'mu': the cell is empty"),
        (CLEAN.replace(LINES[5], "1,5,oops,0.3\n"), "row 6, column 'mu': 'oops' is not a number"),
        (CLEAN.replace(LINES[5], "1,5,0.3\n"), "row 6: it has 3 cells, not 4"),
        (CLEAN + LINES[3], "row 42: draw 3 is also in row 4"),
        (CLEAN.replace("tau", "mu"), "2 columns named 'mu'"),
        ("x\ty\n1,234\t2,345\n5,678\t1,000\n", "decimals or thousands"),
        ("[0.1, 0.2, 0.3]\n[0.4, 0.5, 0.6]\n", "row 1: a list in brackets"),
        ("(0.1, 0.2, 0.3)\n(0.4, 0.5, 0.6)\n", "row 1: a list in brackets"),
        ("[ 0.1  0.2 -0.3]\n[ 0.4  0.5  0.6]\n", "row 1: a list in brackets"),
        ("x <- c(0.1, 0.2, 0.3, 4e-1)\n", "row 1: a list in brackets"),
        ('// draws\n[{"a": [0.1, 0.2, 0.3, 0.4]}]\n', "row 2: a list in brackets"),
        (f"```\n{json.dumps({'a': [0.1, 0.2, 0.3]}, indent=1)}\n```\n", "row 2: a list in brackets"),
        ("[1] 0.1 0.2 0.3\n[4] 0.4 0.5 0.6\n", "row 1: this is a vector as R prints it"),
        (LINES[0], "no rows"),
        ("", "no rows"),
        (pickled(), "never loaded"),
        (SAVED_AS["Parquet"][:-30], "damaged"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_damage_is_named_with_file_row_and_cause(cli, content, cause):
    done = cli("score", saved(content))
    assert done.status == 2 and "draws.csv" in done.err and cause in done.err


def test_brackets_in_titles_names_and_labels_are_not_lists():
    text = 'Run (1)\nb[1],"b[1,2]",band,item\n0.1,0.2,"(0,1]",1)\n0.3,0.4,[2],2)\n'
    found = mhbench.read_draws(saved(text))
    assert found.names == ["b[1]", "b[1,2]"]
    np.testing.assert_array_equal(found.values, [[[0.1, 0.2], [0.3, 0.4]]])


@given(
    st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=1, max_size=20),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), (" ", "."), ("|", ".")]),
    st.booleans(),
)
def test_any_floats_survive_any_dialect(rows, dialect, index):
    text = pd.DataFrame(rows, columns=["a", "b"]).to_csv(sep=dialect[0], decimal=dialect[1], index=index)
    np.testing.assert_array_equal(draws_from_table(parse(text, "f")).values[0], rows)


@given(st.lists(st.sampled_from([*'01.,;\t\n\n "#-ex[]', "chain", "draw", "nan", "lp__"]), max_size=40))
def test_any_text_is_read_or_refused_but_never_crashes(pieces):
    try:
        found = draws_from_table(parse("".join(pieces), "file"))
    except mhbench.InputError as error:
        assert "file" in str(error)
    else:
        assert found.values.shape[2] == len(found.names) > 0


def test_the_command_stores_rs_diagnostics(cli):
    done = cli("score", DATA / "diagnostics" / "draws.csv", "out=scored")
    assert done.status == 0 and "1539.3" in done.out
    expected = pd.read_csv(DATA / "diagnostics" / "expected.csv")
    pd.testing.assert_frame_equal(pd.read_csv("scored/diagnostics.csv"), expected, rtol=1e-9)


def test_errors_against_a_target_or_a_reference(cli):
    rng = np.random.default_rng(0)
    np.save("t7.npy", rng.standard_t(7, (4, 20_000))), np.save("reference.npy", rng.standard_t(7, 300))
    assert "misses truth" not in cli("score", "t7.npy", "target=student_t", "targets.student_t.df=7").text
    assert "misses truth" in cli("score", "t7.npy", "target=normal").text
    against_few = mhbench.score("t7.npy", reference="reference.npy")
    assert against_few.flags == [] and against_few.quantile_error > 0
