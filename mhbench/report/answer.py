"""A sweep's answer, in sentences, for the terminal, the page and a notebook alike."""

import math
from collections import Counter

from mhbench.basics.wording import joined, roughly
from mhbench.model import findings
from mhbench.report.columns import Columns
from mhbench.report.sweep_tables import SweepTables
from mhbench.scoring.ranking.settings import EVALUATIONS_TO_ACCURACY, Lead, Ranking
from mhbench.store.rows import CellSummary, grouped

_FEW_SEEDS = 4


def _goes_by_step_size(cell: CellSummary, among: list[CellSummary]) -> bool:
    return bool(cell.scale_words) and all(each.method == cell.method for each in among)


def short_name(cell: CellSummary, among: list[CellSummary], opens_sentence: bool = False) -> str:
    """Where all share one proposal, a cell goes by its step size."""
    if _goes_by_step_size(cell, among):
        return f"{'Step' if opens_sentence else 'step'} size {cell.scale_words}"
    return cell.contender


def _worth(cell: CellSummary) -> str:
    steps = cell.n_steps - cell.burn_in
    series = round(cell.kept_steps / steps) if cell.kept_steps > 0 else cell.chains
    draws = series * (steps // cell.thin)
    count = f"{draws:,}" if draws == float(f"{draws:.3g}") else roughly(draws)
    accepts = f"accepts {cell['acceptance']:.0%} of proposals, and " if cell["acceptance"] >= 0 else ""
    return (
        f"{'it ' + accepts if accepts else 'its '}{count} draws are worth "
        f"about {roughly(cell['ess_bulk'])} independent ones"
    )


def _lead(lead: Lead, cells: list[CellSummary]) -> str:
    name = short_name(lead.rival, cells)
    if math.isinf(lead.ratio):
        return f"ahead of {name}"
    decimals = 2 if lead.ratio < 3 else 1 if lead.ratio < 30 else 0
    words = f"{lead.ratio:,.{decimals}f} times as good as {name}"
    if not lead.high < 1e6 * lead.ratio:
        return words
    # Rounded outwards, so that the interval holds 1 whenever the lead could be chance.
    unit = 10**decimals
    low, high = math.floor(lead.low * unit) / unit, math.ceil(lead.high * unit) / unit
    return f"{words} (95% interval {low:,.{decimals}f} to {high:,.{decimals}f})"


def _leads(ranking: Ranking, measure: str) -> str:
    """Over the runner-up, and over the best of another proposal."""
    first, *others = ranking.leads()
    leads = [first]
    if first.rival.method == ranking.standings[0].cell.method:
        leads += [lead for lead in others if lead.rival.method != first.rival.method][:1]
    return f" In {measure} it is {', and '.join(_lead(lead, ranking.cells) for lead in leads)}."


def _rivals(ranking: Ranking, measure: str, brief: bool) -> str:
    best = ranking.standings[0]
    text = "" if brief else _leads(ranking, measure)
    if best.cell.n_runs < 2:
        return text + " With one seed, a lead cannot be told from chance."
    if tied := ranking.within_noise():
        text += f" Its lead over {_names(tied, ranking.cells)} could be chance"
        return text + (", with so few seeds." if best.cell.n_runs < _FEW_SEEDS else ".")
    return text


def _names(some: list[CellSummary], cells: list[CellSummary], word: str = "and") -> str:
    """Such as "step size 2 and 16"."""
    if all(_goes_by_step_size(cell, cells) for cell in some):
        return f"step size {joined((cell.scale_words for cell in some), 5, word)}"
    return joined((cell.contender for cell in some), 5, word)


def verdict(ranking: Ranking, columns: Columns, brief: bool = False, length: str = "n_steps") -> str:
    """`length` is the setting that makes the runs longer."""
    if not ranking.standings:
        curable = any(cell.flag_list == [findings.TOO_SHORT] for cell in ranking.cells)
        text = "These runs cannot be trusted" + (
            ", so there is no winner." if len(ranking.cells) > 1 else "."
        )
        return text + (f" Longer runs would help: raise {length}." if curable else "")
    best, *others = ranking.standings
    name = short_name(best.cell, ranking.cells, opens_sentence=True)
    deciding = columns[ranking.column]
    if ranking.lower_wins:
        how = f"its {deciding.heading} is {deciding.value(best.cell)}"
    elif ranking.column == EVALUATIONS_TO_ACCURACY:
        how = f"one chain becomes accurate after {roughly(best.cell[ranking.column])} evaluations"
    else:
        how = _worth(best.cell)
    text = f"{name} {'works best' if len(ranking.cells) > 1 else 'can be trusted'}: {how}." + (
        _rivals(ranking, deciding.heading, brief) if others else ""
    )
    if fastest := ranking.fastest():
        text += (
            f" The clock disagrees: {fastest[0].contender} gives {roughly(fastest[1])} "
            "times as many effective draws per second."
        )
    if ranking.uncounted:
        names = joined(dict.fromkeys(cell.method for cell in ranking.uncounted))
        text += f" Only the clock can rank {names}, whose evaluations are not counted."
    return text


def edge_warning(ranking: Ranking) -> str:
    edge = ranking.edge() if ranking.standings else None
    return (
        f"The best scale is the {edge} tried, so a better one may lie beyond it; scales=auto would find it."
        if edge
        else ""
    )


def burn_in_advice(cells: list[CellSummary]) -> str:
    """For cells of one setting, from their exact mixing times."""
    known = [cell for cell in cells if cell.mixing_steps >= 0]
    if len({cell.burn_in for cell in known}) != 1 or not any(cell.mixing_steps for cell in known):
        return ""
    burn_in = known[0].burn_in
    enough = [cell for cell in known if cell.mixing_steps <= burn_in]
    short = [cell for cell in known if cell.mixing_steps > burn_in]
    if len(cells) == 1:
        steps = known[0].mixing_steps
        needed = f"{steps:,.0f} steps" if math.isfinite(steps) else "more than the whole run"
        verdict = "not enough" if short else "enough"
        return f"The chain needs {needed} to forget its start, so a burn-in of {burn_in:,} is {verdict}."
    if not burn_in:
        return ""
    subject = f"The burn-in of {burn_in:,} steps"
    if not short and len(known) == len(cells):
        return f"{subject} is enough to forget the start."
    if not enough:
        return f"{subject} is not enough for {_names(short, cells, 'or')}."
    exceptions = f", but not for {_names(short, cells, 'or')}" if short else ""
    return f"{subject} is enough for {_names(enough, cells)}{exceptions}."


def answers(tables: SweepTables, brief: bool = False) -> list[tuple[str, str, str]]:
    """For each setting its name, if there are several, its verdict and any warning."""
    results = tables.results
    rankings = tables.rankings
    points = []
    has_budget = results.manifest["config"].get("budget") or "budget" in results.manifest["axes"]
    for ranking in rankings:
        helped = ranking.best and results.uses_truth(ranking.best.proposal) and not ranking.lower_wins
        warnings = [
            edge_warning(ranking),
            "The winner is given part of the true distribution, which a real problem would not supply."
            if helped
            else "",
        ]
        text = verdict(ranking, tables.columns, brief, "budget" if has_budget else "n_steps")
        text = text if brief else f"{text} {burn_in_advice(ranking.cells)}".strip()
        points.append(
            (f"{ranking.setting}:" if len(rankings) > 1 else "", text, " ".join(filter(None, warnings)))
        )
    return points


def tally_of_winners(tables: SweepTables) -> str:
    """The answer, where there are too many settings to give each its own."""
    rankings = tables.rankings
    wins = Counter(ranking.best.method for ranking in rankings if ranking.best)
    if not wins:
        return "None of these runs can be trusted, so there is no winner."
    verb = "works best" if len(grouped(tables.results.cells, "method")) > 1 else "can be trusted"
    return (
        f"Of the {len(rankings)} settings, "
        f"{joined(f'{method} {verb} in {count}' for method, count in wins.most_common())}."
    )
