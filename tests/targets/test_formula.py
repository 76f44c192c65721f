"""A density that is typed as a formula."""

import math

import numpy as np
import pytest
from helpers import QUICK_WORDS, quick
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mhbench
from mhbench import InputError
from mhbench.kernels.density import Density, Formula
from mhbench.targets import formula
from mhbench.targets.builtin import expression

EVERYWHERE = np.array([-math.inf]), np.array([math.inf])


@pytest.mark.parametrize("word", ["density=x^3*exp(-2*x)", "log_density=3*log(x) - 2*x"])
def test_a_formula_is_a_target_with_a_truth(cli, word):
    done = cli(word, "support=[0,inf]", *QUICK_WORDS, "out=out")
    rows = mhbench.load("out").table("cell_estimates").set_index("statistic")
    assert done.status == 0 and set(rows.target) == {"density"}
    assert rows.truth["q0.9"] == pytest.approx(stats.gamma(4, scale=0.5).ppf(0.9), rel=1e-6)


def test_a_product_of_a_huge_and_a_tiny_factor_does_not_overflow():
    assert formula("x^400*exp(-x)", support=[0, math.inf]).truth.marginals[0].mean == pytest.approx(401)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').getcwd()", "cannot use"),
        ("x.real", "cannot use"),
        ("exp(-y^2)", "cannot use 'y'"),
        ("2x", "Write products"),
        ("x+" * 300 + "x", "limit is 400"),
        ("x^3*exp(-2*x)", "negative or undefined"),
        ("x^2", "normalised"),
    ],
)
def test_what_is_no_density_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        formula(text)


POSITIVE = st.recursive(
    st.sampled_from(["x", "2", "0.5", "pi"]),
    lambda part: (
        st.builds("({}){}({})".format, part, st.sampled_from("+*/"), part)
        | st.builds("{}({})".format, st.sampled_from(["sqrt", "tanh", "abs"]), part)
        | st.builds("exp(-tanh({}))^-x".format, part)
    ),
    max_leaves=8,
)


@given(POSITIVE, st.floats(0.1, 3))
def test_a_formula_means_what_python_means(text, x):
    value = eval(text.replace("^", "**"), vars(math) | {"x": x})
    for is_log, expected in ((True, value), (False, math.log(value))):
        program = expression.parse(text, is_log)
        compiled = Formula(expression._run_program, *EVERYWHERE, program, np.zeros(2 * len(program)))
        assert Density(compiled, *EVERYWHERE)(np.array([x]))[0] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("function", "support", "warned"),
    [
        (lambda x: math.exp(-(x[0] ** 2)), (-math.inf, math.inf), True),
        (lambda x: x[0] ** 2 * (1 - x[0]), (0, 1), True),
        (lambda x: 1000 - x[0] ** 2, (-math.inf, math.inf), False),
        (lambda x: x[0], (0, 1), False),
    ],
)
def test_a_density_in_place_of_its_logarithm_is_noticed(function, support, warned, caplog):
    quick(targets={"t": mhbench.Target(function, support=support, compile=False)})
    assert ("looks like a plain density" in caplog.text) == warned


def test_list_shows_parameters_and_defaults(cli):
    assert "mean 0 sd 1" in cli("list", "normal").text and "max_depth 10" in cli("list", "nuts").text
    assert cli("list", "gama").status == 2
