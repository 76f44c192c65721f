"""A user's function means what it means in Python, and natural code is compiled."""

import ctypes.util
import dataclasses
import functools
import math
import os
import random
import types
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
import scipy
from helpers import assert_mean, assert_same_tables, estimates_of, mostly_slow, quick, run_process
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st
from numba.core import event
from scipy import special, stats
from scipy.special import expit, gammaln
from scipy.stats import norm

import mhbench
from mhbench.native import cache
from mhbench.user_code import scipy_stats

RNG = np.random.default_rng(0)
DATA = {
    "x": RNG.normal(size=20),
    "y value": RNG.normal(size=20),
    "k": RNG.integers(0, 2, 20),
    "note": object(),
}
FRAME = pd.DataFrame({"x": DATA["x"], "y": DATA["y value"], "name": list("abcdefghijklmnopqrst")})
PRIOR, TAU = stats.halfcauchy(scale=2.5), 2
SINGLE = RNG.normal(1000, 1, 50_000).astype(np.float32)


def with_data(x, data, *, sd=1.0):
    return -np.sum((data["x"] - x[0]) ** 2) / sd - x[1] ** 2


def calls_by_keyword(x):
    return with_data(x, data=DATA, sd=2.0) + with_data(x, DATA)


class Model:
    def __init__(self):
        self.y = FRAME.y

    def log_density(self, x):
        return -np.sum((self.y - x[0]) ** 2) - x[1] ** 2


def factorial(n):
    product = 1
    for k in range(2, n + 1):
        product *= k
    return product


NATURAL = {
    "pandas and scipy.stats": lambda x: (
        stats.norm.logpdf(FRAME["y"], loc=x[0] * FRAME.x.values, scale=np.exp(x[1])).sum()
        + PRIOR.logpdf(np.exp(x[1]))
    ),
    "frozen in place": lambda x: (
        norm(x[0], 2).logpdf(FRAME.y.to_numpy()).sum() + scipy.stats.t.logpdf(x[1], df=4)
    ),
    "dicts and scipy.special": lambda x: (
        stats.bernoulli.logpmf(DATA["k"], expit(x[0] * DATA["y value"])).sum()
        - gammaln(1 + x[1] ** 2)
        + special.logsumexp([-(x[0] ** 2), -1.0 - x[0] ** 2])
    ),
    "multivariate normal": lambda x: stats.multivariate_normal.logpdf(
        x, mean=np.zeros(2), cov=np.eye(2) + 0.5
    ),
    "partial": functools.partial(with_data, data=DATA, sd=3),
    "keywords": calls_by_keyword,
    "defaults": lambda x, y=DATA["x"]: -np.sum((y - x[0]) ** 2) - x[1] ** 2,
    "method": Model().log_density,
}


@pytest.mark.parametrize(
    "name",
    [pytest.param("pandas and scipy.stats", marks=pytest.mark.dependencies), *mostly_slow(NATURAL)[1:]],
)
def test_natural_code_is_compiled(name, caplog):
    runs = quick(targets={"t": mhbench.Target(NATURAL[name], 2)}, scales=[0.3]).runs
    assert set(runs.engine) == {"compiled"} and set(runs.status) == {"ok"} and not caplog.text


@pytest.mark.parametrize("name", mostly_slow(scipy_stats.NAMES[:-1]))
def test_each_compiled_family_is_scipys(name):
    family = getattr(stats, name)
    method = "logpmf" if hasattr(family, "pmf") else "logpdf"
    x = np.array([-2, 0.5, 1, 1.25, 2, 2.5, 3, 4, 7, 30])
    for values in (
        {"n": 5.0, "p": 0.3, "loc": 1.0},
        {"n": 5.0, "p": 1.5, "loc": 0.0, "scale": -1.0, "mu": -1.0},
    ):
        parameters = {key: values.get(key, 2.5) for key in scipy_stats._parameters(name)}
        found = scipy_stats._method(name, method)(x, *parameters.values())
        np.testing.assert_allclose(found, getattr(family, method)(x, **parameters), rtol=1e-12)


@pytest.mark.parametrize(
    "name", ["gammaln", "betaln", "expit", "log_expit", "logit", "xlogy", "erf", "log_ndtr", "psi"]
)
@pytest.mark.dependencies
def test_scipy_still_exports_its_special_functions(name):
    function, x = getattr(special, name), np.array([0.2, 0.7])
    np.testing.assert_array_equal(
        scipy_stats.compiled_special(name)(*[x] * function.nin), function(*[x] * function.nin)
    )


@pytest.mark.parametrize(
    ("log_density", "options", "mean"),
    mostly_slow(
        [
            (lambda x: -0.5 * (x[0] - 1) ** 2 * TAU**-2 - 0.5 * x[0] ** 2, {}, 0.2),
            (
                lambda x: x[0] * math.log(18) - math.log(factorial(int(x[0]))),
                {"discrete": True, "support": (0, 99), "start": 15},
                18,
            ),
            (lambda x: -0.5 * (x[0] - SINGLE.sum() / 5e4) ** 2, {"start": 1000}, SINGLE.astype(float).mean()),
            (lambda x: -0.5 * (x[0] - FRAME.x.var()) ** 2, {}, FRAME.x.var()),
        ]
    ),
    ids=["negative power", "overflow far from the start", "float32 sum", "a column's variance"],
)
def test_where_compiled_code_differs_python_decides(log_density, options, mean, caplog):
    target = mhbench.Target(log_density, **options)
    results = quick(
        targets={"t": target},
        proposals=["rw_integer" if target.discrete else "rw_normal"],
        seeds=12,
        n_steps=1000,
    )
    rows = estimates_of(results, "mean")
    assert set(results.runs.engine) == {"interpreted"} and caplog.text.count("in Python, because") == 1
    assert rows.truth.iloc[0] == pytest.approx(mean, abs=1e-3)
    assert_mean(rows.estimate, mean)


def swap(rng, x, scale):
    return (x[::-1] if rng.random() < 0.2 else x + scale * rng.standard_normal(x.size)), 0.0


def rarely_wrong(rng, x, scale):
    return x + scale * rng.standard_normal(2) * (1.0 if rng.random() > 0.002 else 9.0 + 4 * TAU**-1), 0.0


@pytest.mark.slow
@pytest.mark.parametrize(("propose", "engine"), [(swap, "compiled"), (rarely_wrong, "interpreted")])
def test_a_proposal_makes_the_same_chain_compiled_or_not(propose, engine):
    compiled, python = (
        quick(
            targets=["banana"],
            proposals={"p": mhbench.Proposal(propose, compile=each)},
            n_steps=3000,
            verify=False,
        ).runs
        for each in (True, False)
    )
    assert set(compiled.engine) == {engine}
    np.testing.assert_allclose(compiled.esjd, python.esjd, rtol=1e-9)


TERMS = st.recursive(
    st.sampled_from(["x[0]", "x[1]", "int(9 * x[0])", "2", "-3", "0.5", "big", "x[::-1][0]"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from(["+", "*", "//", "%", "/"]), inner)
        | st.builds("({}) ** {}".format, inner, st.sampled_from(["-1", "2", "3"]))
        | st.builds("{}({})".format, st.sampled_from(["abs", "round", "math.log", "np.sqrt"]), inner)
    ),
    max_leaves=5,
)


@pytest.mark.slow
def test_generated_functions_make_the_same_chain_in_both_engines():
    engines = []

    # Each example compiles, so shrinking would take minutes.
    @settings(max_examples=12, phases=[Phase.generate])
    @given(TERMS, TERMS)
    def check(first, second):
        source = f"lambda x: math.sin(1.0 * {first}) + math.atan(1.0 * {second}) - x[0] ** 2 - x[1] ** 2"
        function = eval(source, {"math": math, "np": np, "big": 2**40, "__name__": "generated"})
        assume(np.isfinite(mhbench.Target(function, 2).density(True).where_defined(np.array([[1.3, 0.7]]))))
        compiled, python = (
            quick(targets={"t": mhbench.Target(function, 2, compile=each)}, start=[1.3, 0.7], scales=[1]).runs
            for each in (True, False)
        )
        assert list(compiled.status) == list(python.status)
        np.testing.assert_allclose(compiled.esjd, python.esjd, rtol=1e-9)
        engines.append(compiled.engine[0])

    check()
    assert engines.count("compiled") >= 4


def test_one_line_names_the_construct_its_line_and_the_cure(caplog):
    def log_density(x):
        squares = x @ x
        return stats.skewnorm.logpdf(x[0], 2) - squares

    quick(targets={"t": mhbench.Target(log_density, 2)}, n_steps=20, scales=[1, 2])
    (line,) = caplog.messages
    assert (
        "skewnorm" in line
        and f"line {log_density.__code__.co_firstlineno + 2}" in line
        and "vectorized=True" in line
    )


def test_a_vectorized_density_gets_all_chains_at_once_and_only_inside_its_support():
    def log_density(points):
        assert (points >= 0).all() and points.ndim == 2
        return -points.sum(axis=1)

    results = quick(
        targets={"t": mhbench.Target(log_density, 2, support=(0, np.inf), vectorized=True)}, seeds=10
    )
    assert_mean(estimates_of(results, "mean").estimate, 1)


class Learner:
    def __init__(self):
        self.steps = []

    def __call__(self, rng, x, scale):
        self.steps.append(x[0])
        return x + scale * (1 + len(self.steps) % 3) * rng.normal(), 0.0


def counting():
    calls = 0

    def propose(rng, x, scale):
        nonlocal calls
        calls += 1
        return x + scale * (1 + calls % 3) * rng.normal(), 0.0

    return propose


MEMORY = {"calls": 0}


def remembering(rng, x, scale):
    MEMORY["calls"] += 1
    return x + scale * (1 + MEMORY["calls"] % 3) * rng.normal(), 0.0


class Tally:
    seen: ClassVar = []

    @classmethod
    def note(cls):
        cls.seen.append(1)
        return len(cls.seen)


@dataclasses.dataclass
class ClassLearner(Tally):
    period: int = 3

    def __call__(self, rng, x, scale):
        return x + scale * (1 + super().note() % self.period) * rng.normal(), 0.0


COUNTS = types.ModuleType("own_counts")
COUNTS.calls = 0


def counting_in_a_module(rng, x, scale):
    COUNTS.calls += 1
    return x + scale * (1 + COUNTS.calls % 3) * rng.normal(), 0.0


@pytest.mark.slow
def test_each_chain_has_its_own_copy_of_a_proposals_state():
    def jumps(propose, targets):
        runs = quick(targets=targets, proposals={"p": mhbench.Proposal(propose)}, chains=3).runs
        return list(runs.esjd[runs.target == "normal"])

    alone = jumps(Learner(), ["normal"])
    for propose in (Learner(), counting(), remembering, ClassLearner(), counting_in_a_module):
        assert jumps(propose, ["laplace", "normal"]) == alone
    assert MEMORY["calls"] == COUNTS.calls == len(Tally.seen) == 0


@pytest.mark.parametrize(
    "draw", mostly_slow([lambda: np.random.normal(), lambda: random.gauss(0, 1), RNG.normal])
)
def test_other_generators_are_seeded_for_each_run(draw):
    def run():
        return quick(
            proposals={"p": mhbench.Proposal(lambda rng, x, scale: (x + draw(), 0.0))},
            verify=False,
            save_draws=True,
        )

    state, first = np.random.get_state()[1].copy(), run()
    assert_same_tables(first, run())
    assert first.runs.esjd.is_unique and (np.random.get_state()[1] == state).all()


def test_a_samplers_density_honours_the_support_and_is_counted():
    def walk(rng, target, starts, n_steps, scale):
        draws = np.empty((len(starts), n_steps, 1))
        for chain, x in enumerate(starts):
            for step in range(n_steps):
                y = x + scale * rng.normal()
                x = draws[chain, step] = (
                    y if np.log(rng.random()) < target.log_density(y) - target.log_density(x) else x
                )
        return draws

    half_normal = mhbench.Target(lambda x: -0.5 * x[0] ** 2, support=(0, np.inf), compile=False)
    results = quick(targets={"t": half_normal}, proposals={"s": mhbench.Sampler(walk)}, seeds=10)
    assert_mean(estimates_of(results, "mean").estimate, math.sqrt(2 / math.pi))
    assert set(results.runs.n_evaluations) == {2 * 4 * 500}


def test_disabling_numba_is_refused_by_name():
    done = run_process("seeds=1", env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert done.returncode == 2 and "NUMBA_DISABLE_JIT is set" in done.stderr and not os.listdir()


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [("numba.config", "BOUNDSCHECK", 1), ("llvmlite.binding", "get_host_cpu_name", str)],
)
def test_the_cache_key_holds_the_machine_and_numbas_settings(monkeypatch, owner, name, value):
    usual = cache.machine_digest()
    monkeypatch.setattr(f"{owner}.{name}", value)
    assert cache.machine_digest.__wrapped__() != usual


@pytest.mark.slow
def test_a_difference_that_few_runs_meet_sends_them_all_to_python():
    two = 2

    def bump(x):
        return -0.5 * x[0] ** 2 + (4 * two**-1 if 1 < x[0] < 1.05 else 0.0)

    def runs(compile, **more):
        target = mhbench.Target(bump, compile=compile)
        return quick(targets={"t": target}, seeds=100, scales=[1, 2], **more)

    checked = runs(True, out="out")
    assert set(checked.runs.engine) == {"interpreted"}
    assert_same_tables(checked, runs(False))
    assert runs(True, out="out").manifest["runs_reused"] == 200


@pytest.mark.slow
@pytest.mark.skipif(not ctypes.util.find_library("m"), reason="there is no C library of mathematics to call")
def test_a_density_with_a_c_pointer_is_compiled_once():
    """Its code cannot be cached on disk."""
    cosh = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(
        ("cosh", ctypes.CDLL(ctypes.util.find_library("m")))
    )

    def log_sech(x):
        return -math.log(cosh(x[0]))

    with event.install_recorder("numba:compile") as recorder:
        quick(targets={"t": mhbench.Target(log_sech, 1)}, scales=[1, 2, 4], seeds=4, n_steps=100_000)
    compiled = [each.data["dispatcher"].py_func.__name__ for _, each in recorder.buffer if each.is_start]
    assert compiled.count("log_sech") == 1
