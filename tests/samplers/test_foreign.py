"""Samplers in R and in other programs."""

import contextlib
import math
import re
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import ROOT, assert_mean, needs, quick, run_process

import mhbench
from mhbench.verification import time_limit

WALK = """
rm(list = ls())
c <- "a name that base R uses too"
walk <- function(sigma, x0, N) {
  x <- numeric(N)
  x[1] <- x0
  for (i in 2:N) {
    y <- rnorm(1, x[i - 1], sigma)
    x[i] <- if (runif(1) < dnorm(y) / dnorm(x[i - 1])) y else x[i - 1]
  }
  list(x = x, k = 0)
}
print(walk(1, 0, 10))
plot(1:3); png("picture.png"); hist(1:3); dev.off(); x11()
closeAllConnections()
sink(tempfile())
"""
CALL = "walk(scale, start, n_steps)$x"
PROGRAM = """
import math, random, sys
n, scale, x, seed = int(sys.argv[1]), *map(float, sys.argv[2:])
random.seed(seed)
print("iteration,x")
for i in range(n):
    y = random.gauss(x, scale)
    if random.random() < math.exp(min((x * x - y * y) / 2, 0)):
        x = y
    print(f"{i + 1},{x}")
"""
ACCEPTANCE = 2 / math.pi * math.atan(2 / 2)  # of a normal walk with step 2 on a standard normal


def in_r(script, call=CALL, name="mine.R"):
    needs("Rscript")
    Path(name).write_text(script, "utf-8")
    return mhbench.from_r(name, call)


def in_python(code, *arguments):
    return mhbench.from_command([sys.executable, "-S", "-c", code, *(arguments or ["{n_steps}"])])


def sweep(sampler, **config):
    usual = {"targets": ["normal"], "scales": [2] if sampler.scaled else None, "verify": False, "n_jobs": 1}
    return quick(proposals={"mine": sampler}, **usual | config)


def test_a_textbooks_function_runs_unchanged_and_what_it_prints_or_plots_does_no_harm(capfd):
    sampler = in_r(WALK)
    runs = sweep(sampler, seeds=12, start="stationary").runs
    assert_mean(runs.acceptance, ACCEPTANCE)
    assert runs.acceptance.nunique() > 6
    assert sweep(sampler, seeds=12, start="stationary").runs.acceptance.tolist() == runs.acceptance.tolist()
    assert [each.name for each in Path().glob("*.*")] == ["mine.R"] and not capfd.readouterr().out


@pytest.mark.slow
def test_verify_passes_a_right_function_with_the_start_in_its_first_row_and_fails_a_wrong_one():
    assert mhbench.verify("normal", in_r(WALK), 2).passed
    assert (
        mhbench.verify("normal", in_r(WALK.replace("dnorm(y) /", "1.3 * dnorm(y) /")), 2).verdict
        == "not invariant"
    )
    assert sum("serve.R" in " ".join(each.cmdline()) for each in psutil.Process().children()) == 1


@pytest.mark.parametrize(("rows", "first"), [("0:(n_steps - 1)", 0), ("0:n_steps", 1), ("1:n_steps", 1)])
@pytest.mark.parametrize("kind", ["identity", "as.data.frame"])
def test_a_matrix_has_a_row_for_each_step(rows, first, kind):
    sampler = in_r("", f"{kind}(outer({rows}, start, '+'))")
    targets = {"normal": {"dim": 2}}
    results = sweep(sampler, targets=targets, start=[0, 100], chains=1, seeds=1, burn_in=0, save_draws=True)
    steps = first + np.arange(results.runs.n_steps[0])
    np.testing.assert_array_equal(results.draws(seed=0)[0], steps[:, None] + [0, 100])


def test_a_function_that_sets_its_own_seed_is_found_out():
    sampler = in_r(WALK.replace("x <- numeric(N)", "set.seed(1); x <- numeric(N)"))
    row = sweep(sampler).summary.iloc[0]
    assert "dependent chains" in row["flags"] and "set.seed" in row.main_finding
    assert mhbench.verify("normal", sampler, 2).verdict == "dependent chains"


@pytest.mark.parametrize(
    ("script", "call", "words"),
    [
        ("f <- function( {", "f(n_steps)", "mine.R:1:16: unexpected '{'"),
        ("f <- function(n) stop('no luck')", "f(n_steps)", "in f(n_steps): no luck"),
        ("", "list(x = rnorm(n_steps), k = 0)", "a list (x, k). Pick"),
        ("", "rep('a', n_steps)", "gives a character"),
        ("", "rnorm(n_steps / 2)", "Rejections seem not to be stored"),
        ("", "t(rnorm(n_steps))", "a row for each"),
        ("", "rep(NA_real_, n_steps)", "NaN"),
        ("", "{cat('goodbye'); quit(status = 3); n_steps}", "exit status 3. Its last output was: goodbye"),
    ],
)
def test_a_fault_in_r_fails_the_run_with_its_cause(script, call, words):
    assert all(words in message for message in sweep(in_r(script, call)).runs.message)


def test_scripts_do_not_see_each_other_and_an_edit_is_never_missed():
    def means(**samplers):
        results = quick(targets=["normal"], proposals=samplers, scales=None, verify=False, out="out")
        rows = results.table("estimates").query("statistic == 'mean'")
        return rows.groupby("proposal").estimate.mean().round().tolist()

    call = "rnorm(n_steps, if (exists('centre')) centre else 0)"
    assert means(a=in_r("centre <- 10", call, "a.R"), b=in_r("", call, "b.R")) == [10, 0]
    Path("helper.R").write_text("centre <- 20")
    sampler = in_r("source('helper.R')", call, "a.R")
    assert means(a=sampler) == [20]
    Path("helper.R").write_text("centre <- 30")
    assert means(a=sampler) == [30]


@pytest.mark.slow
def test_a_timeout_ends_r_too():
    in_r("", "n_steps")
    Path("sweep.yaml").write_text(
        "proposals: {mine: {_target_: mhbench.from_r, file: mine.R, call: "
        "'{if (n_steps > 9) {file.create(as.character(Sys.getpid())); repeat {}}; rnorm(n_steps)}'}}"
    )
    done = run_process("sweep.yaml", "seeds=1", "timeout=2", "report=false")
    assert done.returncode == 1 and "timeout=2" in done.stderr
    (pid,) = (int(each.name) for each in Path().glob("[0-9]*"))
    with contextlib.suppress(psutil.NoSuchProcess):
        assert psutil.Process(pid).status() == psutil.STATUS_ZOMBIE


@pytest.mark.slow
def test_a_class_is_marked_by_one_command(tmp_path):
    needs("Rscript")
    done = run_process(
        "marking.yaml", f"out={tmp_path / 'marks'}", cwd=ROOT / "experiments/examples/homework"
    )
    assert done.returncode == 1
    summary = mhbench.load(tmp_path / "marks").summary.set_index("proposal")
    assert list(summary.index[summary.verify == "pass"]) == [f"student0{k}" for k in (1, 2, 3, 4)]
    causes = {
        5: "sampler is at fault",
        6: "Rejections",
        7: "candidates",
        10: "set.seed",
        11: "unexpected",
        12: "accepted",
    }
    sentences = re.split(r"student(?=\d+ at scale)", " ".join(done.stdout.split()))
    for number, words in causes.items():
        assert any(each.startswith(f"{number:02} at scale 1.5:") and words in each for each in sentences), (
            number
        )


def test_a_program_is_run_once_for_each_chain_with_a_seed_of_its_own():
    sampler = in_python(
        PROGRAM + "open('seeds', 'a').write(f'{seed}\\n')", "{n_steps}", "{scale}", "{start}", "{seed}"
    )
    runs = sweep(sampler, seeds=8, chains=2, start="stationary").runs
    assert_mean(runs.acceptance, ACCEPTANCE)
    seeds = Path("seeds").read_text().split()
    assert len(seeds) == len(set(seeds)) == 16


def test_no_shell_reads_the_arguments_and_other_braces_stay():
    code = "import sys; sys.exit(repr(sys.argv[1:]))"
    sampler = in_python(code, "$HOME; {a} b", "--from={start}", "{n_steps}")
    results = sweep(sampler, targets={"normal": {"dim": 2}}, start=[1, 0.5], n_steps=50, burn_in=0)
    assert (
        "exit status 1. Its standard error ends: ['$HOME; {a} b', '--from=1,0.5', '50']"
        in results.runs.message[0]
    )


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("", "printed no draws"),
        ("print(1.5, 1.5, sep='\\n')", "gave 2 draws for"),
        ("print('x\\n1\\noops')", "oops"),
    ],
)
def test_output_that_is_no_chain_fails_the_run(code, words):
    assert words in sweep(in_python(code), seeds=1).runs.message[0]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: mhbench.from_command("walk {n_steps}"), "must be a list"),
        (lambda: mhbench.from_command(["no-such-program", "{n_steps}"]), "cannot find"),
        (lambda: mhbench.from_command([sys.executable]), "n_steps"),
        (lambda: mhbench.from_command([sys.executable, "{n_steps}", "--sd={sclae}"]), "Did you mean 'scale'"),
        (lambda: mhbench.from_command([sys.executable, {"n_steps": None}]), "in quotes"),
        (lambda: mhbench.from_r("missing.R", CALL), "no R script"),
        (lambda: mhbench.from_r(__file__, "walk(100)"), "uses n_steps"),
        (lambda: mhbench.from_r(__file__, CALL, rscript="no-such-program"), "Install R"),
        (lambda: quick(proposals={"all": {"_target_": "mhbench.from_r", "file": "*.R"}}), "no file matches"),
    ],
)
def test_bad_input(make, words):
    with pytest.raises(mhbench.InputError, match=words):
        make()


def costly_chains(seconds, spread, launches):
    """Independent normal draws, as from a program that takes so long to start."""

    def sample(rng, target, starts, n_steps, scale):
        launches.append(len(starts))
        time.sleep(seconds * len(starts))
        return spread * rng.standard_normal((len(starts), n_steps))

    return mhbench.Sampler(sample, scaled=False)


@pytest.mark.slow
def test_the_checks_of_a_slow_sampler_are_reduced_and_say_what_they_could_see(monkeypatch, caplog):
    monkeypatch.setattr(time_limit, "LEAST_SECONDS", 30.0)
    launches = []
    assert sweep(costly_chains(0.01, 1, launches), verify=True).summary.verify[0] == "pass"
    assert sum(launches) < time_limit.LEAST_SECONDS / 0.01
    assert "verify was reduced" in caplog.text and "would have been caught" in caplog.text
    assert sweep(costly_chains(0.01, 1.2, []), verify=True).summary.verify[0] == "not invariant"


def test_a_sampler_that_is_too_slow_for_any_check_is_not_tested(monkeypatch, caplog):
    monkeypatch.setattr(time_limit, "LEAST_SECONDS", 0.1)
    launches = []
    assert (
        sweep(costly_chains(0.05, 1, launches), verify=True, seeds=1, chains=2).summary.verify[0]
        == "not tested"
    )
    assert sum(launches) < 12 and "extra_evaluations=all" in caplog.text
