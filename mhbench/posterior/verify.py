"""The three ways to test a sampler of one's own model: by its step, its density or its whole fit."""

from collections.abc import Mapping

import numpy as np

from mhbench.basics.errors import USER_ERRORS, InputError
from mhbench.basics.wording import joined
from mhbench.kernels.streams import Stream
from mhbench.model import findings
from mhbench.model.verdict import Finding, Verdict, remark, weakness
from mhbench.posterior.culprits import find_culprits
from mhbench.posterior.density_step import DensityStep, LogPosterior
from mhbench.posterior.failures import FailureLog
from mhbench.posterior.fit_draws import draws_by_name
from mhbench.posterior.fit_test import Fit, FitTest
from mhbench.posterior.labels import Components, find_labels, find_unlabelled_components
from mhbench.posterior.measurements import Measurer, Pilot
from mhbench.posterior.model import Model
from mhbench.posterior.parameters import copied
from mhbench.posterior.planted import earned_claims
from mhbench.posterior.simulator import Simulator
from mhbench.posterior.step_test import StepTest, SweepResult
from mhbench.posterior.sweeps import Step, Sweep
from mhbench.user_code.state import seeded_globals

# These affect the power and the cost, and never the level. Calibrated by posterior.py.
_USUAL_REPLICATES = 20_000
_USUAL_EVALUATIONS = 100_000  # of a density, for one of the two sweeps of each replicate
_FIRST_FITS = 10


class PosteriorVerifier:
    def __init__(
        self, model: Model, simulator: Simulator, limit: int | None, level: float, log: FailureLog
    ) -> None:
        self._model = model
        self._simulator = simulator
        self._limit = limit
        self._level = level
        self._log = log
        self._key = f"posterior/{simulator.seed}/labels"
        self._rng = Stream(self._key).rng
        with seeded_globals(self._key), np.errstate(all="ignore"):
            self._labels = find_labels(model, self._rng)

    def _step_test(self) -> tuple[StepTest, Pilot]:
        measurer = Measurer(self._model, self._labels)
        pilot = measurer.pilot(self._simulator, self._limit, self._log)
        return StepTest(measurer, pilot, self._simulator), pilot

    def _verdict(self, test: StepTest, found: SweepResult) -> Verdict:
        """With no findings yet, unless it is a pass."""
        result = Verdict(
            p_value=found.decision.evidence.p_value,
            stages=found.decision.stages,
            replicates=found.total.replicates,
        )
        # A test that ended early has not given a rare move its chance.
        if not found.decision.rejected and result.replicates:
            result.unmoved = test.measurer.layout.words(~found.total.moved, test.features.varies)
            clause = f"no departure from the posterior was found in {result.replicates:,} replicates"
            result.findings = [remark(clause)]
        return result

    def _add_claims(self, result: Verdict, test: StepTest, found: SweepResult) -> None:
        if result.passed and result.replicates and not self._log.of_sampler:
            with seeded_globals(self._key), np.errstate(all="ignore"):
                result.findings += earned_claims(test, found, self._level)
        if self._labels:
            clause = (
                f"the labels in {self._labels.labels} are only names, "
                "so components are numbered by appearance"
            )
            result.findings.append(remark(clause))

    def of_steps(self, steps: Step | Mapping[str, Step]) -> Verdict:
        names = list(steps) if isinstance(steps, Mapping) else []
        if isinstance(steps, Mapping):
            sweep = Sweep({f"your step '{name}'": step for name, step in steps.items()})
        else:
            sweep = Sweep({"your step": steps})
        subject = "your steps" if len(names) > 1 else next(iter(sweep.steps))
        test, _ = self._step_test()
        found = test.run(subject, sweep, _USUAL_REPLICATES, self._limit, self._level, self._log)
        result = self._verdict(test, found)
        if found.decision.rejected:
            result.wrong_steps = names
            result.findings = [
                Finding("", f"after {subject}, {found.decision.evidence.clause}", result.p_value)
            ]
            if len(names) > 1 and not self._log.counts:
                result.wrong_steps, result.findings = find_culprits(test, found, names)
            result.findings[0] = result.findings[0]._replace(name=findings.NOT_INVARIANT)
        elif result.replicates and not found.total.moved.any():
            result.wrong_steps = names
            result.findings = [Finding(findings.DOES_NOT_MOVE, f"{subject} never changed any parameter")]
        elif result.unmoved:
            clause = f"no step ever moved {joined(result.unmoved)}, which a whole sampler must"
            result.findings.append(
                weakness(f"{clause}. Test all its steps together, or mend the one that is stuck")
            )
        self._add_claims(result, test, found)
        if extra := sorted(found.total.extra_keys):
            clause = f"the prior has no {joined(extra, word='or')}, which a step returned"
            result.findings.append(
                remark(f"{clause}, and which was tested only through its effect on the others")
            )
        return result

    def of_density(self, log_posterior: LogPosterior) -> Verdict:
        test, pilot = self._step_test()
        step = DensityStep(log_posterior, test, pilot.rows)
        usual = min(_USUAL_EVALUATIONS // step.evaluations, _USUAL_REPLICATES)
        sweep = Sweep({"log_posterior": step})
        found = test.run("log_posterior", sweep, usual, self._limit, self._level, self._log)
        result = self._verdict(test, found)
        if found.decision.rejected:
            clause = f"under your density, {found.decision.evidence.clause}"
            advice = findings.BY_NAME[findings.WRONG_DENSITY].advice
            result.findings = [Finding(findings.WRONG_DENSITY, clause, result.p_value), remark(advice)]
        elif result.unmoved:
            clause = (
                f"the density could not be tested in {joined(result.unmoved)}, which no move could change"
            )
            result.findings.append(weakness(f"{clause}. Write a move of your own, and give it as step="))
        self._add_claims(result, test, found)
        return result

    def _fitted_keys(self, fit: Fit) -> list[str]:
        """The parameters that a first fit returns, since it may have summed some out."""
        slots = self._model.layout.slots
        log = FailureLog()
        with seeded_globals(self._key), log.listening():
            replicates = self._model.draw(self._rng, _FIRST_FITS, log)
            for state, data in zip(replicates.states, replicates.data, strict=True):
                try:
                    draws, _ = draws_by_name(fit(self._rng, copied(data)))
                except USER_ERRORS as error:
                    log.record("fit", error, state)
                    continue
                if not (shared := [key for key in slots if key in draws]):
                    raise InputError(
                        f"fit returned {joined(map(str, draws))}, and none of the prior's parameters "
                        f"({joined(slots)})."
                    )
                return shared
        return list(slots)  # the replicates will fail as well, and are counted

    def _exchangeable(self, keys: list[str]) -> Components | None:
        with seeded_globals(self._key), np.errstate(all="ignore"):
            found = self._labels or find_unlabelled_components(self._model, self._rng)
        return found if found and {found.labels, *found.axes} & set(keys) else None

    def of_fit(self, fit: Fit) -> Verdict:
        keys = self._fitted_keys(fit)
        labels = self._labels
        # If the prior's numbering is a convention, no fit can be expected to share it.
        is_numbered = labels and labels.is_by_appearance and {labels.labels, *labels.axes} <= set(keys)
        model = self._model
        missing = [key for key in model.layout.slots if key not in keys]
        if missing and model.quantities:
            with seeded_globals(self._key):
                model = model.knowing_only(keys, model.draw(self._rng, _FIRST_FITS, FailureLog()))
        measurer = Measurer(model, labels if is_numbered else None, keys)
        pilot = measurer.pilot(self._simulator, self._limit, self._log)

        def test(shuffled: Components | None) -> Verdict:
            return FitTest(measurer, pilot, fit, shuffled).run(
                self._simulator, self._limit, self._level, self._log
            )

        result = test(None)
        if result.names and not is_numbered and (components := self._exchangeable(keys)):
            relabelled = test(components)
            if relabelled.passed and not relabelled.weaknesses:
                clause = (
                    "your fit fails only by label switching: "
                    "it does not visit all orders of the components, and "
                    "it passes once the labels of each draw are shuffled. "
                    "That is harmless for anything that does "
                    "not depend on the labels"
                )
                result.findings.insert(0, remark(clause))
            elif relabelled.names:
                result = relabelled
        if missing:
            result.findings.append(remark(f"your fit has no draws of {joined(missing)}, which went untested"))
        if unused := [name for name in self._model.quantities if name not in model.quantities]:
            result.findings.append(remark(f"without those, {joined(unused)} could not be used"))
        return result
