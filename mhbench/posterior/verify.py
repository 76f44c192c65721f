"""The three ways to test a sampler of one's own model: by its step, its density or its whole fit."""

from collections.abc import Mapping

import numpy as np

from mhbench.basics.errors import InputError
from mhbench.basics.wording import joined, sentence
from mhbench.kernels.streams import Stream
from mhbench.posterior.density_step import DensityStep, LogPosterior
from mhbench.posterior.fit_test import Fit, FitTest, draws_by_name
from mhbench.posterior.model import Model, Watch, copied
from mhbench.posterior.outcome import WRONG_DENSITY, PosteriorVerification
from mhbench.posterior.parameters import Layout
from mhbench.posterior.pilot import run_pilot
from mhbench.posterior.replicates import Replicates
from mhbench.posterior.step_test import Step, StepResult, StepTest
from mhbench.user_code.state import seeded_globals
from mhbench.verification.outcome import NOT_INVARIANT, PASS, STILL

_USUAL_REPLICATES = 20_000
_USUAL_EVALUATIONS = 100_000  # of a density, for one of the two sweeps of each replicate
_FIRST_FITS = 10


def _with_p(result: StepResult) -> str:
    return f"{result.decision.text} (p = {max(result.decision.p_value, 1e-300):.1g})"


def _pass_words(results: list[StepResult]) -> str:
    shift = max(each.detectable_shift for each in results)
    count = sum(each.replicates for each in results)
    text = f"no departure from the posterior was found in {count:,} replicates."
    if shift > 1:
        return f"{text} Some parameter moves so slowly that even a large error in it could have been missed."
    return (
        f"{text} A shift of {shift:.2g} standard deviations, given the data, "
        "would have been caught nine times in ten."
    )


def verify_steps(
    model: Model, steps: Step | Mapping[str, Step], replicates: Replicates, limit: int | None, level: float
) -> PosteriorVerification:
    named = dict(steps) if isinstance(steps, Mapping) else {"": steps}
    labels = {name: f"your step '{name}'" if isinstance(steps, Mapping) else "your step" for name in named}
    test = StepTest(model, run_pilot(model, model.layout, replicates, limit))
    found = {
        name: test.run(labels[name], step, replicates, _USUAL_REPLICATES, limit, level / len(named))
        for name, step in named.items()
    }
    wrong = [name for name, each in found.items() if each.decision.rejected]
    still = [name for name, each in found.items() if each.replicates and not each.moved.any()]
    sentences = [f"after {labels[name]}, {_with_p(found[name])}." for name in wrong]
    sentences += [f"{labels[name]} never changed any parameter." for name in still]
    result = PosteriorVerification(
        NOT_INVARIANT if wrong else STILL if still else PASS,
        "",
        p_value=min(min(each.decision.p_value for each in found.values()) * len(found), 1),
        replicates=sum(each.replicates for each in found.values()),
        wrong_steps=wrong + still if isinstance(steps, Mapping) else [],
        unmoved=model.layout.words(~np.any([each.moved for each in found.values()], axis=0)),
    )
    if result.passed:
        sentences.append(_pass_words(list(found.values())))
    elif right := [f"'{name}'" for name in named if name not in wrong + still]:
        sentences.append(f"no fault was found in {joined(right)}.")
    if result.unmoved:
        sentences.append(f"no step ever moved {joined(result.unmoved)}, which a whole sampler must.")
    if unknown := sorted({str(key) for each in found.values() for key in each.unknown_keys}):
        sentences.append(
            f"the prior has no {joined(unknown, word='or')}, which a step returned and which was not tested."
        )
    result.message = " ".join([sentences[0], *(sentence(each[:-1]) for each in sentences[1:])])
    return result


def verify_density(
    model: Model, log_posterior: LogPosterior, replicates: Replicates, limit: int | None, level: float
) -> PosteriorVerification:
    pilot = run_pilot(model, model.layout, replicates, limit)
    step = DensityStep(log_posterior, model.layout, pilot)
    usual = min(_USUAL_EVALUATIONS // step.evaluations, _USUAL_REPLICATES)
    found = StepTest(model, pilot).run("log_posterior", step, replicates, usual, limit, level)
    result = PosteriorVerification(
        PASS, _pass_words([found]), min(found.decision.p_value, 1), found.replicates
    )
    result.unmoved = model.layout.words(~found.moved)
    if found.decision.rejected:
        result.verdict = WRONG_DENSITY
        result.message = (
            f"under your density, {_with_p(found)}. "
            "Look for a lost Jacobian, or a term of the prior or the likelihood."
        )
    if result.unmoved:
        result.message += (
            f" The density could not be tested in {joined(result.unmoved)}, which no move could change."
        )
    return result


def _fitted_layout(model: Model, fit: Fit, seed: int) -> Layout:
    """Of the parameters that a first fit returns, since it may have summed some out."""
    watch = Watch()
    key = f"posterior/{seed}/first fit"
    rng = Stream(key).rng
    with seeded_globals(key):
        for _ in range(_FIRST_FITS):
            with watch.replicate():
                truth, data, _ = model.draw(rng, watch, model.layout)
                watch.function = "fit"
                draws, _ = draws_by_name(fit(rng, copied(data)))
                shared = [name for name in truth if name in draws]
                if not shared:
                    raise InputError(
                        f"fit returned {joined(map(str, draws))}, and none of the prior's parameters "
                        f"({joined(truth)})."
                    )
                return model.layout.only(shared)
    return model.layout  # the replicates will fail as well, and are counted


def verify_fit(
    model: Model, fit: Fit, replicates: Replicates, limit: int | None, level: float, seed: int
) -> PosteriorVerification:
    layout = _fitted_layout(model, fit, seed)
    result = FitTest(model, layout, run_pilot(model, layout, replicates, limit), fit).run(
        replicates, limit, level
    )
    if missing := [key for key in model.layout.slots if key not in layout.slots]:
        result.message += f" Your fit has no draws of {joined(missing)}, which went untested."
    return result
