"""A proposal that sees its chain means the same compiled as in Python, and is counted as our kernels are."""

import os
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, mostly_slow, quick
from twins import langevin

import mhbench
from mhbench.proposals import Mixture, Tempering

EXAMPLES = ROOT / "experiments" / "examples"


def remembering(rng, x, scale, gain=0.1, *, chain):
    state = chain.state
    if not state:
        state["moves"] = 0
        state["sum"] = np.zeros(x.size)
        state["size"] = 1
    if "last" in state and chain.accepted != (x != state["last"]).any():
        raise ValueError
    before = state.get("last", x)
    state["last"] = x
    state["moves"] += chain.accepted
    state["sum"] += x
    state["sum"][0] *= 0.5
    if chain.in_burn_in and chain.step:
        state["size"] *= np.exp(gain * (chain.acceptance_probability - 0.4))
    wobble = np.tanh(before[0] - x[0] + state["sum"][0] + chain.log_density(x) + state["moves"] % 2)
    return x + scale * state["size"] * (1 + 0.1 * wobble) * rng.standard_normal(x.size), 0.0


def leapfrog(rng, x, scale, chain):
    first = rng.standard_normal(x.size)
    momentum = first.copy()
    for _ in range(10):
        momentum += scale / 20 * chain.gradient(x)
        x = x + scale / 10 * momentum
        momentum += scale / 20 * chain.gradient(x)
    return x, (first @ first - momentum @ momentum) / 2


def windowed(rng, x, scale, chain):
    return x + scale * chain.state.get("factor", 1.0) * rng.standard_normal(x.size), 0.0


def end_of_window(x, chain):
    if chain.step == 90:
        chain.state["factor"] = 0.5


def example(file, name):
    proposal = runpy.run_path(EXAMPLES / file)[name]
    return proposal.propose, proposal.adapt


COMPILED = {
    "langevin": lambda: (langevin, None),
    "state": lambda: (remembering, None),
    "trajectory": lambda: (leapfrog, None),
    "a key that is set late": lambda: (windowed, end_of_window),
    "robust adaptive": lambda: example("robust_adaptive.py", "ram"),
    "barker": lambda: example("barker.py", "proposal"),
}


def runs_of(proposal, **config):
    config = {"targets": ["correlated_normal"], "scales": [0.5], "verify": False} | config
    return quick(proposals={"p": proposal}, **config).runs


@pytest.mark.parametrize("name", mostly_slow(COMPILED, fast=["langevin"]))
def test_it_compiles_and_makes_pythons_chain(name, caplog):
    propose, adapt = COMPILED[name]()
    compiled, python = (
        runs_of(mhbench.Proposal(propose, adapt=adapt, compile=each)) for each in (True, False)
    )
    assert (set(compiled.engine), set(python.engine), caplog.text) == ({"compiled"}, {"interpreted"}, "")
    columns = ["acceptance", "esjd", "n_evaluations", "n_gradients"]
    pd.testing.assert_frame_equal(compiled[columns], python[columns], rtol=1e-6)


@pytest.mark.parametrize("has_gradient", [True, False])
@pytest.mark.parametrize("compile", [True, False])
def test_the_density_is_called_as_often_as_is_counted_and_as_for_our_kernel(has_gradient, compile):
    calls = Path("calls").open("wb", buffering=0)  # noqa: SIM115
    descriptor = calls.fileno()

    def log_density(x):
        os.write(descriptor, b"d")
        return -float(x @ x) / 2

    def gradient(x):
        os.write(descriptor, b"g")
        return -x

    target = mhbench.Target(log_density, 2, compile=False, gradient=gradient if has_gradient else None)
    config = {"targets": {"t": target}, "seeds": 1, "chains": 1, "n_steps": 3000}
    with calls:
        mine = runs_of(mhbench.Proposal(langevin, compile=compile), **config)
        made = Path("calls").read_bytes()
        ours = runs_of("mala", **config)
    assert ours.n_evaluations[0] - mine.n_evaluations[0] == 1  # ours evaluates its start twice
    assert ours.n_gradients[0] == mine.n_gradients[0] == 3001
    # Beside the run, there are the checks of the input and of compiled code.
    assert 1 <= made.count(b"d") / mine.n_evaluations[0] < 1.1
    assert made.count(b"g") < 1.1 * 3001


def listing(rng, x, scale, chain):
    chain.state.setdefault("seen", []).append(x[0])
    return x + scale * rng.standard_normal(x.size), 0.0


def aliasing(rng, x, scale, chain):
    if not chain.state:
        chain.state["a"] = chain.state["b"] = np.ones(1)
    chain.state["a"] *= 0.999
    return x + scale * chain.state["b"][0] * rng.standard_normal(x.size), 0.0


def overflowing(rng, x, scale, chain):
    # Only far into a run, and so only in the log of its calls.
    big = 3 ** (41 if chain.step > 200 else 1)
    return x + scale * (1 if big > 0 else 3) * (1 if big % 3 == 0 else 2) * rng.standard_normal(x.size), 0.0


def overflowing_adapt(x, chain):
    chain.state["factor"] = 1.0 + (3 ** (41 if chain.step > 70 else 1)) % 3


@pytest.mark.parametrize(
    ("propose", "adapt", "cause"),
    mostly_slow(
        [
            (listing, None, "chain.state['seen'] is a list"),
            (aliasing, None, "runs in Python, because"),
            (overflowing, None, "another candidate"),
            (windowed, overflowing_adapt, "compiled adapt gives another chain.state['factor']"),
        ]
    ),
)
def test_what_would_differ_compiled_runs_in_python_and_says_why(propose, adapt, cause, caplog):
    found, python = (runs_of(mhbench.Proposal(propose, adapt=adapt, compile=each)) for each in (True, False))
    assert set(found.engine) == {"interpreted"} and cause in caplog.text
    assert found.esjd.tolist() == python.esjd.tolist()


def test_an_error_in_the_gradient_fails_the_run_with_its_line():
    def gradient(x):
        if x[0] > 2.7:
            raise ValueError("too far")
        return -x

    target = mhbench.Target(lambda x: -(x @ x) / 2, 2, gradient=gradient, compile=False)
    runs = runs_of(mhbench.Proposal(langevin), targets={"t": target}, scales=[1.4], n_steps=2000)
    assert runs.message.str.contains("too far.*test_compiled_chain.py").all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "wrap",
    [lambda each: each, lambda each: Mixture([each, "rw_normal"]), lambda each: Tempering(each, [1, 3])],
)
def test_a_compiled_proposal_is_verified_alone_and_as_a_part(wrap):
    def without_hastings(rng, x, scale, chain):
        return langevin(rng, x, scale, chain)[0], 0.0

    assert mhbench.verify("gamma", wrap(mhbench.Proposal(langevin)), 1).passed
    assert not mhbench.verify("gamma", wrap(mhbench.Proposal(without_hastings)), 1).passed
