"""What could a pass have seen? Known faults are put through the same test, on the user's own model."""

import dataclasses
import math

import numpy as np

from mhbench.model.levels import POSTERIOR
from mhbench.model.verdict import Finding, remark, weakness
from mhbench.posterior.failures import FailureLog
from mhbench.posterior.step_test import FIRST_BLOCK, StepTest, SweepResult
from mhbench.posterior.sweeps import Fault
from mhbench.verification.sequential import Design

# A fault that so many replicates cannot show is not seen as the gross one that it is. Calibrated by
# posterior.py.
_MOST_REPLICATES = 2048
ADD_QUANTITIES = (
    "Give log_likelihood= or quantities=, so that the test sees how the data depend on the parameters"
)
_ADVICE = {
    Fault.PRIOR: ADD_QUANTITIES,
    Fault.OTHER_DATA: "Perhaps it moves so slowly that even a large error in it would not show. "
    "Let one step go farther, or give log_likelihood= or more replicates=",
}


def _least_share_caught(test: StepTest, passed: SweepResult, fault: Fault, level: float) -> float:
    """The share of faulty replicates with which the test that passed rejects; NaN if it misses a gross fault.

    Faulty replicates are added to the real ones until that happens. The fault is gross if all have it.
    """
    real = passed.last_stage
    size = min(real.replicates, _MOST_REPLICATES)
    blocks = Design(size, min(FIRST_BLOCK, size)).blocks(1)
    log = FailureLog()
    sweep = dataclasses.replace(passed.sweep, fault=fault)
    for planted in test.tallies(fault.name, sweep, blocks, log):
        # A failure of the sampler would be reported too.
        if test.evidence(real + planted).p_value < level or log.of_sampler:
            return log.replicates / (real.replicates + log.replicates)
    return 1.0 if test.evidence(planted).p_value < level else math.nan


def _data_are_random(test: StepTest) -> bool:
    """If the parameters fix the data, another data set from them is no fault."""
    model = test.measurer.model
    examples = model.examples
    (again,) = model.simulate_again(
        np.random.default_rng(0), [model.layout.states(examples.rows, examples.states)]
    )
    return any(
        not np.array_equal(again[place], stack, equal_nan=True) for place, stack in examples.stacks.items()
    )


def earned_claims(test: StepTest, passed: SweepResult, level: float) -> list[Finding]:
    """What the pass could have seen, and the gross faults that it could not."""
    # As strict as the last look of the first stage.
    level = POSTERIOR.share("main test", level) / 8
    caught = []
    for fault in Fault if _data_are_random(test) else [Fault.PRIOR]:
        share = _least_share_caught(test, passed, fault, level)
        if math.isnan(share):
            return [weakness(f"a planted fault went unseen: {fault.value}. {_ADVICE[fault]}")]
        where = "all" if share == 1 else f"{math.ceil(100 * share)}%"
        caught.append(f"{fault.value} (in {where} of the replicates)")
    return [remark(f"planted faults show what would have been caught: {', and '.join(caught)}")]
