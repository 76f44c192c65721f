import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import QUICK_WORDS, run_process

import mhbench
from mhbench.basics import catalogue
from mhbench.cli.commands import COMMANDS
from mhbench.cli.terminal import show
from mhbench.report.table import Table


@pytest.mark.dependencies
def test_the_headline_command():
    done = run_process("+sweep=rw_t_scales", "report=false")
    assert (done.returncode, done.stderr) == (0, "")
    assert max(map(len, done.stdout.splitlines())) <= 100
    assert re.search(
        r"^ *0\.05 +0\.99\d+±\S+ +0\.003\d+±\S+ +0\.0040 .* not converged", done.stdout, re.MULTILINE
    )
    text = " ".join(done.stdout.split())
    assert "Step size 2 works best: it accepts 55% of proposals, and 1,500 draws are worth about 230" in text
    assert "df = 4" in text and "too short in 36% of runs" in text
    assert len(done.stdout.splitlines()) <= 30
    assert str(Path("results", "rw_t_scales")) in done.stdout
    assert os.listdir() == ["results"]
    page = mhbench.load("results/rw_t_scales").report("page.html").read_text(encoding="utf-8")
    assert re.search(r">0\.95</td><td[^>]*>2\.132<", page)


def test_flags_wrap_before_a_table_grows_past_the_terminal(capsys):
    for length, lines in ((70, 1), (88, 2)):
        show(Table("name", "Title", ["proposal", "flags"], [["x" * length, "not converged"]]))
        printed = capsys.readouterr().out.splitlines()
        assert max(map(len, printed)) <= 100 and len(printed) == 4 + lines


@pytest.mark.parametrize("word", ["list", "--help"])
def test_list_and_help_say_what_to_type_and_import_nothing_heavy(word):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "mhbench", word], capture_output=True, text=True
    )
    assert done.returncode == 0 and "python -m mhbench +sweep=rw_t_scales" in done.stdout
    assert not re.search(
        r"\| +(numpy|scipy|numba|pandas|hydra|matplotlib|pyarrow|joblib)$", done.stderr, re.M
    )


def test_list_describes_everything(cli):
    out = cli("list").out
    for group in ("sweep", "targets", "proposals"):
        assert all(re.search(rf"^  {name} +\w", out, re.MULTILINE) for name in catalogue.options(group))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("targets=[studnt_t]", "Did you mean 'student_t'"),
        ("proposals=[rw_norml]", "Did you mean 'rw_normal'"),
        ("+sweep=rw_t_scale", "Did you mean 'rw_t_scales'"),
        ("nsteps=10", "Did you mean 'n_steps'"),
        ("+nsteps=10", "Did you mean 'n_steps'"),
        ("targets.student_t.dff=3", "Did you mean 'df'"),
        ("targets.laplace.loc=3", "not among this sweep's targets"),
        ("targets.student_t.df=-1", "df must be above zero"),
        ("axes.thinn=[1,2]", "Did you mean 'thin'"),
        ("scales=[0]", "above zero"),
        ("scales=[1,-2]", "above zero"),
        ("scales=nan", "finite number"),
        ("scales=[inf]", "finite number"),
        ("scales=[1,1.0]", "twice"),
        ("scales=[1,", "cannot read"),
        ("n_steps=100 burn_in=100", "must be below n_steps"),
        ("n_steps=2.5", "whole number"),
        ("thin=1e6", "would keep none"),
        ("scales=[]", "scales is empty"),
        ("seeds=[]", "seeds is empty"),
        ("seeds=0", "seeds"),
        ("targets=[]", "targets is empty"),
        ("axes.thin=[]", "is empty"),
        ("targets=[gamma] start=-1", "outside the support"),
        ("targets=[poisson] proposals=[rw_integer] start=1.5", "outside the support"),
        ("targets=[banana] start=[1,2,3]", "3 values but the state has 2"),
        ("start=stationry", "Did you mean 'stationary'"),
        ("proposals=[rw_integer]", "nothing is left to run"),
        ("out=file/under", "is a file"),
        ("n_jobs=0", "n_jobs"),
        ("backend=dusk", "Did you mean 'dask'"),
        ("report=maybe", "true or false"),
        ("n_steps=1e13", "Raise thin"),
        ("seeds=1e9", "limits are 2,000,000 runs"),
        ("-m n_steps=100,-5", "whole number"),
        ("rw_t_scales", "+sweep=rw_t_scales"),
        ("verfy", "Did you mean 'verify'"),
        ("--n-steps 5", "n_steps="),
        ("report nowhere", "not a folder"),
        ("compare one", "two folders"),
        ("reproduce raileigh", "Did you mean 'rayleigh'"),
        ("n_steps=10,000", "without commas"),
        ("seeds=1,000", "without commas"),
        ("n_steps=2,500", "n_steps=2500"),
        ("targets=[gamma] targets.gamma.scale=2", "the rate is 1/scale"),
        ("proposals=[metropolis]", "Did you mean 'rw_normal'"),
        ("warmup=10", "Did you mean 'burn_in'"),
        ("--cfg hydra", "--cfg job"),
        ("--info", "`list` shows"),
        ("hydra/launcher=joblib", "n_jobs="),
        ("verify -m", "no effect on verify"),
        ("seeds=1 --no-timing", "no effect on sweep"),
        ("nowhere.yaml", "cannot read nowhere.yaml"),
        ("score missing.csv", "cannot read missing.csv"),
    ],
)
def test_bad_input_gets_one_message_and_nothing_is_written(cli, words, cause):
    Path("file").touch()
    done = cli(*words.split())
    assert (done.status, done.out) == (2, "")
    assert cause in done.err and len(done.err.splitlines()) == 1
    assert os.listdir() == ["file"]


def test_what_people_really_type(cli):
    out = "mis résultats, (1)/año 2"
    assert cli(*QUICK_WORDS, "n_steps=1e4", "seeds=[3,7]", "targets.student_t.df=7", f"out={out}").status == 0
    results = mhbench.load(out)
    assert results.runs[["seed", "scale", "n_steps"]].to_numpy().tolist() == [[3, 2, 10_000], [7, 2, 10_000]]
    assert results.manifest["config"]["targets"]["student_t"]["df"] == 7


@pytest.mark.slow
def test_selections_replace_a_sweeps_own(cli):
    assert cli("+sweep=poisson_walk", "targets.poisson.rate=9", *QUICK_WORDS, "out=a").status == 0
    assert len(mhbench.load("a").summary) == 1
    assert cli("+sweep=cars", "proposals=[joint_t,adaptive]", *QUICK_WORDS, "out=b").status == 0
    assert list(mhbench.load("b").summary.proposal) == ["joint_t", "adaptive"]


def test_multirun_gives_each_job_its_own_output(cli):
    assert cli("-m", *QUICK_WORDS, "targets.student_t.df=3,7", "chains=1,2", "out=many").status == 0
    jobs = [mhbench.load(folder) for folder in sorted(Path("many").glob("[0-9]*"))]
    found = {(job.manifest["config"]["targets"]["student_t"]["df"], job.runs.chains[0]) for job in jobs}
    assert found == {(3, 1), (3, 2), (7, 1), (7, 2)}


def test_the_command_line_and_python_agree(cli):
    cli(*QUICK_WORDS, "out=out")
    from_python = mhbench.run(
        targets={"student_t": mhbench.targets.student_t(4.0)}, scales=2.0, seeds=2, n_steps=500
    )
    assert list(mhbench.load("out").runs.esjd) == list(from_python.runs.esjd)


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_its_own_help(cli, name):
    assert cli(name, "--help").out.startswith(f"python -m mhbench {COMMANDS[name].synopsis}\n")
    assert COMMANDS[name].synopsis in cli("--help").out


@pytest.mark.slow
def test_no_setting_is_ignored(cli):
    assert cli(*QUICK_WORDS, "seeds=range(5,6)", "out=a").status == 0 and list(
        mhbench.load("a").runs.seed
    ) == [5]
    assert cli("-m", *QUICK_WORDS, "name=a,b").status == 0 and sorted(os.listdir("results")) == [
        "a-multirun",
        "b-multirun",
    ]
    assert "scales has no effect" in cli(*QUICK_WORDS, "proposals=[independence]", "out=b").err


def test_a_sweep_that_replaces_other_results_says_so(cli):
    assert cli(*QUICK_WORDS).err == cli(*QUICK_WORDS, "seeds=3").err == ""
    warning = cli(*QUICK_WORDS, "targets.student_t.df=7").err
    assert "3 runs of another sweep" in warning and "targets.student_t.df was 4" in warning


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_output_stays_readable_in_a_narrow_encoding(encoding):
    done = run_process(
        *QUICK_WORDS, "source=τ ≤ 2", env=os.environ | {"PYTHONIOENCODING": encoding}, encoding=encoding
    )
    assert (
        "tau <= 2" in done.stdout and "?" not in done.stdout.replace("?\n", "") and "\\u" not in done.stdout
    )
    assert ("+/-" in done.stdout) == (encoding == "ascii")
