"""A sweep's answer, in sentences, for the terminal, the page and a notebook alike."""

import math
from collections import Counter

from mhbench.basics.wording import joined, measured, roughly
from mhbench.model import findings
from mhbench.scoring.ranking.settings import Ranking, Standing, rank
from mhbench.store.results import Results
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


def _lead(best: Standing, other: Standing, cells: list[CellSummary]) -> str:
    if not (best.value > 0 and other.value > 0):
        return f"ahead of {short_name(other.cell, cells)}"
    ratio = max(best.value / other.value, other.value / best.value)
    error = ratio * math.hypot(best.error / best.value, other.error / other.value)
    return f"{measured(ratio, error)} times as good as {short_name(other.cell, cells)}"


def _leads(ranking: Ranking) -> str:
    """Over the runner-up, and over the best of another proposal."""
    best, *others = ranking.standings
    other_method = next((each for each in others if each.cell.method != best.cell.method), others[0])
    leads = [others[0], *([other_method] if others[0] is not other_method else [])]
    opening = " It is " if ranking.lower_wins else f" In {ranking.metric} it is "
    return f"{opening}{', and '.join(_lead(best, other, ranking.cells) for other in leads)}."


def _rivals(ranking: Ranking, brief: bool) -> str:
    best = ranking.standings[0]
    text = "" if brief else _leads(ranking)
    if best.cell.n_runs < 2:
        return text + " With one seed, a lead cannot be told from chance."
    if tied := ranking.within_noise():
        text += f" Its lead over {joined(short_name(cell, ranking.cells) for cell in tied)} could be chance"
        return text + (", with so few seeds." if best.cell.n_runs < _FEW_SEEDS else ".")
    return text


def verdict(ranking: Ranking, brief: bool = False, length: str = "n_steps") -> str:
    """`length` is the setting that makes the runs longer."""
    if not ranking.standings:
        curable = any(cell.flag_list == [findings.TOO_SHORT] for cell in ranking.cells)
        text = "These runs cannot be trusted" + (
            ", so there is no winner." if len(ranking.cells) > 1 else "."
        )
        return text + (f" Longer runs would help: raise {length}." if curable else "")
    best, *others = ranking.standings
    name = short_name(best.cell, ranking.cells, opens_sentence=True)
    how = (
        f"its {ranking.metric} is {measured(best.value, best.error)}"
        if ranking.lower_wins
        else _worth(best.cell)
    )
    text = f"{name} {'works best' if len(ranking.cells) > 1 else 'can be trusted'}: {how}." + (
        _rivals(ranking, brief) if others else ""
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


def _where(group: list[CellSummary], cells: list[CellSummary], word: str, with_steps: bool) -> str:
    """Such as "at step size 2 (261 steps) and 16 (57)"."""
    by_size = all(_goes_by_step_size(cell, cells) for cell in group)
    labels = [cell.scale_words if by_size else cell.contender for cell in group]
    for k, cell in enumerate(group if with_steps else []):
        labels[k] += f" ({cell.mixing_words}{'' if k else ' steps'})"
    return ("at step size " if by_size else "for ") + joined(labels, 5, word)


def burn_in_advice(cells: list[CellSummary]) -> str:
    """For cells of one setting."""
    known = [cell for cell in cells if cell.mixing_steps >= 0]
    if len({cell.burn_in for cell in known}) != 1 or not any(cell.mixing_steps for cell in known):
        return ""
    burn_in = known[0].burn_in
    enough = [cell for cell in known if cell.mixing_steps <= burn_in]
    short = [cell for cell in known if cell.mixing_steps > burn_in]
    if len(cells) == 1:
        return (
            f"The chain needs {known[0].mixing_words} steps to forget its start, "
            f"so a burn-in of {burn_in:,} is {'not enough' if short else 'enough'}."
        )
    if not burn_in:
        return "No burn-in is dropped; the table shows how many steps the chain needs to forget its start."
    subject = f"The burn-in of {burn_in:,} steps"
    if not enough:
        return f"{subject} is not enough {_where(short, cells, 'or', True)}."
    if not short and len(enough) > 3:
        longest = max(cell.mixing_steps for cell in enough)
        return f"{subject} is enough: the longest that is needed is {longest:,.0f}."
    exceptions = f", but not {_where(short, cells, 'or', False)}" if short else ""
    return f"{subject} is enough {_where(enough, cells, 'and', True)}{exceptions}."


def is_tournament(cells: list[CellSummary]) -> bool:
    """Whether the leaderboard is the answer: two proposals have each run on most of several targets."""
    chains = [cell for cell in cells if cell.engine != "direct"]
    targets = len(grouped(chains, "target"))
    reach = [len(grouped(own, "target")) for own in grouped(chains, "method").values()]
    return targets > 1 and sum(2 * count > targets for count in reach) > 1


def answers(results: Results, brief: bool = False) -> list[tuple[str, str, str]]:
    """For each setting its name, if there are several, its verdict and any warning."""
    rankings = rank(results.cells, results.estimate_rows)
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
        text = verdict(ranking, brief, "budget" if has_budget else "n_steps")
        text = text if brief else f"{text} {burn_in_advice(ranking.cells)}".strip()
        points.append(
            (f"{ranking.setting}:" if len(rankings) > 1 else "", text, " ".join(filter(None, warnings)))
        )
    return points


def tally_of_winners(results: Results) -> str:
    """The answer, where there are too many settings to give each its own."""
    rankings = rank(results.cells, results.estimate_rows)
    wins = Counter(ranking.best.method for ranking in rankings if ranking.best)
    if not wins:
        return "None of these runs can be trusted, so there is no winner."
    verb = "works best" if len(grouped(results.cells, "method")) > 1 else "can be trusted"
    return (
        f"Of the {len(rankings)} settings, "
        f"{joined(f'{method} {verb} in {count}' for method, count in wins.most_common())}."
    )
