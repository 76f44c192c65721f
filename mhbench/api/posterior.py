"""`verify_posterior`, for a model whose posterior is not known."""

import base64
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from mhbench.basics import validate
from mhbench.basics.errors import InputError
from mhbench.basics.wording import paragraphs_html
from mhbench.config.settings import read_n_jobs
from mhbench.native.cache import require_jit
from mhbench.posterior import outcome
from mhbench.posterior.density_step import LogPosterior
from mhbench.posterior.fit_test import Fit
from mhbench.posterior.model import Model, NoReplicatesError, Prior, Simulate, TestQuantity
from mhbench.posterior.replicates import Replicates
from mhbench.posterior.step_test import Step
from mhbench.posterior.verify import verify_density, verify_fit, verify_steps
from mhbench.verification.outcome import ERROR, LEVEL

if TYPE_CHECKING:
    from mhbench.report.figure import SlideFigure

_FEWEST_REPLICATES = 10


class PosteriorVerification(outcome.PosteriorVerification):
    def plot(self) -> "SlideFigure":
        """The rank ECDFs of a `fit`, with simultaneous 95% bands."""
        if not self.ranks:
            raise InputError(
                "there are no ranks to plot. Only a test of fit= has them, once a fit has worked."
            )
        from mhbench.report.rank_ecdf import rank_figure

        return rank_figure(self.ranks)

    def _repr_html_(self) -> str:
        text = paragraphs_html(f"Verdict: {self.verdict}", self.message)
        if not self.ranks:
            return text
        picture = base64.b64encode(self.plot()._repr_png_()).decode()
        return f'{text}<img alt="Rank ECDFs with simultaneous bands" src="data:image/png;base64,{picture}">'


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
    level: float = LEVEL,
    n_jobs: int | str = "auto",
) -> PosteriorVerification:
    """Test a sampler, or a density, of any model that can be simulated. Give one of `step`, `fit` and
    `log_posterior`.

    Args:
        prior: `prior(rng)`, which draws the parameters as a dict of numbers and arrays.
        simulate: `simulate(rng, parameters)`, which draws a data set of any form.
        step: `step(rng, parameters, data)`, one update of some or all parameters; or a dict of them, by name.
        fit: `fit(rng, data)`, a whole sampler. It returns a dict of arrays with the draws on their first
        axis,
            or an ArviZ object.
        log_posterior: `f(parameters, data)`, the log density up to a constant.
        log_likelihood, quantities: Further functions `(parameters, data)` to compare, which add power.
        replicates: How many data sets to test on. By default, a doubtful result brings more.
        level: The probability that a right sampler is called wrong.
        n_jobs: How many workers. The result is the same for any number.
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

    runner = Replicates(seed, read_n_jobs(n_jobs), functions)
    try:
        model = Model(prior, simulate, further, seed)
        if step is not None:
            result = verify_steps(model, step, runner, limit, level)
        elif fit is not None:
            result = verify_fit(model, fit, runner, limit, level, seed)
        else:
            assert log_posterior is not None
            result = verify_density(model, log_posterior, runner, limit, level)
        if model.data_summaries.is_empty and not further:
            result.message += (
                " No numbers were found in the data, so give log_likelihood= to test the dependence on them."
            )
        outcome.add_troubles(result, runner.troubles)
    except NoReplicatesError as error:
        result = outcome.PosteriorVerification(ERROR, "")
        outcome.add_troubles(result, error.troubles)
    return PosteriorVerification(**vars(result))
