"""A rate in words, with its interval, and a table of them for the manual."""

from scipy import stats


def rate(count: int, trials: int) -> str:
    """With the exact 95% interval of Clopper and Pearson."""
    low, high = stats.binomtest(count, trials).proportion_ci()
    digits = 1 if trials >= 200 else 0
    return f"{count:,} of {trials:,} ({100 * low:.{digits}f}–{high:.{digits}%})"


def markdown(headings: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [headings, ["---"] * len(headings), *rows])
