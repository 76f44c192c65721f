"""`verify_posterior`, for a model whose posterior is not known."""

import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from mhbench.basics import validate
from mhbench.basics.errors import InputError, WeakGateWarning
from mhbench.config.settings import read_n_jobs
from mhbench.model.levels import POSTERIOR
from mhbench.model.verdict import Verdict, remark
from mhbench.native.cache import require_jit
from mhbench.posterior.density_step import LogPosterior
from mhbench.posterior.failures import FailureLog, NoReplicatesError, add_failures
from mhbench.posterior.fit_test import Fit
from mhbench.posterior.model import Model, Prior, Simulate, TestQuantity
from mhbench.posterior.simulator import Simulator
from mhbench.posterior.sweeps import Step
from mhbench.posterior.verify import PosteriorVerifier

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_REPLICATES = 10


def _rank_figure(ranks: dict[str, np.ndarray]) -> "Figure":
    from mhbench.report.rank_ecdf import rank_figure  # matplotlib is slow to import

    return rank_figure(ranks)


def _require_function(name: str, value: object) -> Callable[..., object]:
    if not callable(value):
        raise InputError(f"{name} must be a function, not {value!r:.60}.")
    return value


def _test_quantities(
    log_likelihood: TestQuantity | None, quantities: Mapping[str, TestQuantity] | None
) -> dict[str, TestQuantity]:
    if not isinstance(quantities, Mapping | None):
        raise InputError("quantities must be a dict of functions (parameters, data), by name.")
    found = {} if log_likelihood is None else {"the log likelihood": log_likelihood}
    return found | {str(name): each for name, each in (quantities or {}).items()}


def verify_posterior(
    prior: Prior,
    simulate: Simulate,
    *,
    step: Step | Mapping[str, Step] | None = None,
    fit: Fit | None = None,
    log_posterior: LogPosterior | None = None,
    seed: int = 0,
    log_likelihood: TestQuantity | None = None,
    quantities: Mapping[str, TestQuantity] | None = None,
    replicates: int | None = None,
    level: float = POSTERIOR.default,
    n_jobs: int | str = "auto",
    strict: bool = False,
) -> Verdict:
    """Test a sampler, or a density, of any model that can be simulated.

    Parameters from the prior are an exact draw from the posterior of the data that they give (Geweke 2004,
    doi:10.1198/016214504000001132). Give one of `step`, `fit` and `log_posterior`.

    Args:
        prior: `prior(rng)`, which draws the parameters as a dict of numbers and arrays.
        simulate: `simulate(rng, parameters)`, which draws a data set of any form.
        step: `step(rng, parameters, data)`, which updates some or all parameters. A dict of steps is one
            sweep of them, in its order.
        fit: `fit(rng, data)`, a whole sampler. It returns a dict of arrays with the draws on their first
            axis, or an ArviZ object.
        log_posterior: `f(parameters, data)`, the log density up to a constant.
        seed: Another seed repeats the test independently.
        log_likelihood: `f(parameters, data)`, which is compared too, and adds power.
        quantities: More such functions, by name.
        replicates: The most data sets to test on. By default, a doubtful result brings more.
        level: The probability that a right sampler is called wrong.
        n_jobs: How many workers. The result is the same for any number.
        strict: Whether to fail, and not just warn, if a gross fault could have gone unseen.

    Returns:
        A verdict, with `passed`, `verdict`, `message`, `p_value`, `wrong_steps` and `weaknesses`.

    Example:
        >>> import mhbench
        >>> result = mhbench.verify_posterior(
        ...     prior=lambda rng: {"mu": rng.normal()},
        ...     simulate=lambda rng, p: rng.normal(p["mu"], 1, 3),
        ...     step=lambda rng, p, y: {"mu": rng.normal(y.sum() / 4, 0.5)},
        ... )
        >>> result.verdict
        'pass'
    """
    require_jit()
    tested = {"step": step, "fit": fit, "log_posterior": log_posterior}
    if sum(each is not None for each in tested.values()) != 1:
        raise InputError(
            "give one of step=, fit= and log_posterior=. To test several, call verify_posterior for each."
        )
    further = _test_quantities(log_likelihood, quantities)
    given: dict[str, object] = {"prior": prior, "simulate": simulate, **further}
    if step and isinstance(step, Mapping):
        given |= {f"step '{name}'": each for name, each in step.items()}
    else:
        given |= {name: each for name, each in tested.items() if each is not None}
    functions = [_require_function(name, each) for name, each in given.items()]
    seed = validate.whole("seed", seed, 0)
    level = validate.between("level", level, 0, 0.05)
    limit = None if replicates is None else validate.whole("replicates", replicates, _FEWEST_REPLICATES)

    strict = validate.switch("strict", strict)
    simulator = Simulator(seed, read_n_jobs(n_jobs), functions)
    log = FailureLog()
    try:
        model = Model(prior, simulate, further, seed, log)
        verifier = PosteriorVerifier(model, simulator, limit, level, log)
        if step is not None:
            result = verifier.of_steps(step)
        elif fit is not None:
            result = verifier.of_fit(fit)
        else:
            assert log_posterior is not None
            result = verifier.of_density(log_posterior)
        if result.findings and not model.data_layout.has_numbers and not further:
            clause = (
                "no numbers were found in the data, "
                "so log_likelihood= would test the dependence on them better"
            )
            result.findings.append(remark(clause))
    except NoReplicatesError:
        result = Verdict()
    add_failures(result, log)
    result.strict = strict
    result.draw_ranks = _rank_figure
    if result.passed and result.weaknesses:
        warnings.warn(
            " ".join(["The sampler passed on weak evidence.", *result.weaknesses]), WeakGateWarning, 2
        )
    return result
