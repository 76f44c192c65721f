"""One line for each flagged configuration: its worst finding, the cause, and what to do."""

from collections import Counter
from typing import NamedTuple

from scipy import special

from mhbench.basics.wording import capitalised, counted, joined, roughly
from mhbench.model import findings, levels
from mhbench.report.answer import short_name
from mhbench.report.columns import main_flag
from mhbench.scoring.ranking.performance import is_biased
from mhbench.store.results import Results
from mhbench.store.rows import CellSummary, grouped

# These flags come from tests, each of which fails a right sampler with this probability at most.
_LEVELS = {findings.MISSES_TRUTH: levels.ACCURACY.default, findings.ESS_OVERSTATED: levels.OVERSTATED.default}
# The conventional level, for a whole sweep. It only words the flags, and removes none.
_SWEEP_LEVEL = 0.05
# Cited: a random walk loses little efficiency between 0.15 and 0.5 (Roberts and Rosenthal 2001,
# doi:10.1214/ss/1015346320). In one dimension its best rate is 0.44, so the upper limit is wider.
_LOW_ACCEPTANCE = 0.15
_HIGH_ACCEPTANCE = 0.7
_OF_SLOW_CHAINS = (findings.STUCK, findings.NOT_CONVERGED, findings.TOO_SHORT, findings.ESS_OVERSTATED)


class Reason(NamedTuple):
    cause: str  # a clause that can follow "as"
    cure: str


_USUAL_REASONS = {
    findings.STUCK: Reason("a chain hardly moves", "Try another scale or start"),
    findings.NAN_DENSITY: Reason("some candidates gave NaN", "Give the support, or mend the formula"),
    findings.MISSES_SUPPORT: Reason("part of the target is out of reach", "Use another proposal"),
    findings.DIVERGENT: Reason("trajectories broke down", "Aim at a higher acceptance rate"),
    findings.NOT_CONVERGED: Reason("R-hat is too high", "Run longer, or try another scale"),
    findings.TOO_SHORT: Reason(f"the ESS is below {levels.FEWEST_EFFECTIVE_DRAWS}", "Run longer"),
    findings.DEPENDENT_CHAINS: Reason("they move together", "Give each its own random numbers"),
    findings.ESS_OVERSTATED: Reason("the real errors are larger than it implies", "Run longer"),
    findings.TAILS_UNEXPLORED: Reason("it visits them too rarely", "Try another proposal"),
    findings.WRONG_ACCEPTANCE: Reason("it is not the share of steps that moved", "Check how you count"),
    findings.DISAGREES: Reason("another sampler gives other results", "Give a reference to see which errs"),
}
_CURES_WITHOUT_A_SCALE = {findings.STUCK: "Try another start", findings.NOT_CONVERGED: "Run longer"}

# The cures of the flags that may come with words of their own.
_OBSERVED = {findings.NAN_DENSITY: "Mend the program", findings.WRONG_ACCEPTANCE: "Check how you count"}


def _of_step_size(results: Results, cell: CellSummary) -> Reason | None:
    is_walk = results.manifest.get("proposals", {}).get(cell.proposal, {}).get("is_random_walk")
    if is_walk and cell.scale > 0 and cell["acceptance"] < _LOW_ACCEPTANCE:
        return Reason("it rejects most proposals", "Try a smaller step size")
    if is_walk and cell.scale > 0 and cell["acceptance"] > _HIGH_ACCEPTANCE:
        return Reason("its steps are small", "Try a larger step size")
    return None


def _reason(results: Results, cell: CellSummary, flag: str) -> Reason:
    seen = cell.shown("main_finding") or "its draws differ from the truth"
    if flag == findings.FAILED:
        runs = results.tables["runs"]
        messages = zip(runs["cell_id"].to_pylist(), runs["message"].to_pylist(), strict=True)
        message = next(text for cell_id, text in messages if cell_id == cell.cell_id and text)
        return Reason(
            f"it stopped with this message: {message.removesuffix('.')}", "Mend that, and run again"
        )
    if is_biased(cell) and flag != findings.MISSES_SUPPORT:
        return Reason(seen, "The sampler is at fault, so check its formulas")
    if flag in _OBSERVED and not cell["n_nan"] > 0:
        return Reason(seen, _OBSERVED[flag])
    if flag == findings.DEPENDENT_CHAINS and cell.shown("main_finding"):
        return Reason(seen, _USUAL_REASONS[flag].cure)
    of_step_size = _of_step_size(results, cell)
    if cell.shown("accuracy_cause") == findings.CAUSE_START and flag in (*_OF_SLOW_CHAINS, *findings.MISSES):
        if cell["curing_burn_in"] > 0:
            return Reason("it remembers its start", f"It needs a burn-in of {cell['curing_burn_in']:,.0f}")
        return Reason("it remembers its start", of_step_size.cure if of_step_size else "Try a longer burn-in")
    if flag == findings.MISSES_TRUTH:
        return Reason(seen, "The cause is unknown, so try longer runs")
    if flag in _CURES_WITHOUT_A_SCALE and not cell.used_scale > 0:
        return Reason(_USUAL_REASONS[flag].cause, _CURES_WITHOUT_A_SCALE[flag])
    return of_step_size if of_step_size and flag in _OF_SLOW_CHAINS else _USUAL_REASONS[flag]


def _line(results: Results, cell: CellSummary, is_one_setting: bool) -> str:
    name = short_name(cell, results.cells, opens_sentence=True)
    if not is_one_setting:
        name += f" on {cell.setting}"
    flag = main_flag(cell)
    cause, cure = _reason(results, cell, flag)
    return f"{name}: {cell.flag_words(flag)}, as {cause}. {cure}."


class Chance(NamedTuple):
    cells: list[CellSummary]  # whose flags chance explains
    words: str


def by_chance(cells: list[CellSummary]) -> Chance:
    """In a large sweep some right samplers fail a test, and need no advice."""
    tested = [cell for cell in cells if set(cell.flag_list) <= _LEVELS.keys()]
    doubtful = [
        cell
        for cell in tested
        if cell.flag_list
        and cell.shown("accuracy_cause") in ("", findings.CAUSE_UNKNOWN)
        and not cell["accuracy_p"] * len(tested) < _SWEEP_LEVEL
    ]
    flags = [flag for flag in _LEVELS if any(flag in cell.flag_list for cell in doubtful)]
    rate = sum(_LEVELS[flag] for flag in flags)
    expected = rate * len(tested)
    if expected < _SWEEP_LEVEL:
        return Chance([], "")
    names = joined((f"'{flag}'" for flag in flags), word="or")
    count = roughly(expected) if expected >= 1 else f"one in {roughly(1 / expected)} such sweeps"
    words = (
        f"Of {len(cells):,} configurations, {len(doubtful)} {'is' if len(doubtful) == 1 else 'are'} flagged "
        f"{names} with no cause found. Chance alone would flag up to {count}"
    )
    if special.bdtrc(len(doubtful) - 1, len(tested), rate) < _SWEEP_LEVEL:
        return Chance([], f"{words}, which is too few to explain them all.")
    return Chance(doubtful, f"{words}, so this is no sign of a fault.")


def flag_lines(results: Results, most: int) -> list[str]:
    """If there are more than `most`, the gravest get a line, and the others are counted."""
    cells = results.cells
    chance = by_chance(cells)
    flagged = [cell for cell in cells if cell.flag_list and cell not in chance.cells]
    if len(flagged) > most:
        flagged.sort(key=lambda cell: (not is_biased(cell), findings.FLAGS.index(main_flag(cell))))
    is_one_setting = len(grouped(cells, "setting")) == 1
    lines = [_line(results, cell, is_one_setting) for cell in flagged[:most]]
    if others := Counter(map(main_flag, flagged[most:])):
        counts = joined((f"{count:,} as '{flag}'" for flag, count in others.items()), len(others))
        subject = counted(others.total(), "more configuration" if most else "configuration")
        lines.append(f"{subject} {'is' if others.total() == 1 else 'are'} flagged: {counts}.")
    return [*lines, *filter(None, [chance.words])]


def verify_lines(cells: list[CellSummary]) -> list[str]:
    """The verdicts on each of a user's samplers, for where no table shows them."""
    lines = []
    for method, own in grouped([cell for cell in cells if cell.shown("verify")], "method").items():
        verdicts = Counter(cell.shown("verify") for cell in own)
        counts = joined(f"'{verdict}' for {count}" for verdict, count in verdicts.most_common())
        lines.append(
            capitalised(
                f"the verdict of verify on {method} is {counts} of {counted(len(own), 'configuration')}."
            )
        )
    return lines
