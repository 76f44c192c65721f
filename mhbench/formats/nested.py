"""The output of nested sampling, which is no chain: its rows are sorted by likelihood, and often weighted."""

import math
import re
from dataclasses import replace

import numpy as np

from mhbench.basics.errors import InputError
from mhbench.basics.wording import counted, listing
from mhbench.formats.named_draws import NamedDraws, Options, Remark, WeightedRows, made_up_names, omission
from mhbench.formats.roles import bare
from mhbench.formats.text_table import TextTable, is_row_index

_LIKELIHOOD = re.compile(r"(minus|neg)?2?(log|ln)(l|like|likelihood|lkl|post)|like|chi2")
_SAMPLERS_OWN = re.compile(r"(minus)?(log|ln)?prior|post|logp|logz|logvol|logl(ike)?birth|nlive|chi2.*")
_WEIGHT = re.compile(r"weights?|wt")
_LOG_WEIGHT = re.compile(r"(log|ln)(weights?|wt|w)")
# In a chain, half of the changes go each way, and 50 of them reach this share with a probability of 2e-5.
# Nested sampling falls short of all only by its last live points, which are not sorted.
_SORTED_SHARE = 0.8
_FEWEST_CHANGES = 50
_NO_CHAIN = "its rows are no chain, so their order is ignored"


def is_sorted(values: np.ndarray) -> bool:
    """As likelihoods are, whose steps shrink greatly, and unlike a clock."""
    changes = np.diff(values[np.isfinite(values)])
    changes = changes[changes != 0]
    if changes.size < _FEWEST_CHANGES:
        return False
    rising = np.mean(changes > 0)
    first, last = (np.median(np.abs(part)) for part in np.array_split(changes, 4)[::2])
    return bool(max(rising, 1 - rising) >= _SORTED_SHARE and not 0.5 < first / last < 2)


def _is_sorted_column(table: TextTable, column: int) -> bool:
    try:
        return is_sorted(table.numbers(column))
    except InputError:
        return False


def _named(table: TextTable, pattern: re.Pattern[str]) -> list[int]:
    return [j for j, name in enumerate(table.names) if pattern.fullmatch(bare(name))]


def _name_multinest_columns(table: TextTable) -> None:
    """MultiNest and PolyChord write a weight, −2 log L and the parameters, with no header.

    MultiNest's weights sum to 1, and the largest of PolyChord's is 1.
    """
    if len(table.names) < 3 or not _is_sorted_column(table, 1) or table.is_text(0):
        return
    weights = table.numbers(0)
    if weights.min() >= 0 and np.isclose([weights.sum(), weights.max()], 1, rtol=0.01).any():
        table.names = ["weight", "-2 log L", *made_up_names(len(table.names) - 2)]


def _has_repeats(table: TextTable) -> bool:
    """Whether the first column counts a chain's repeats. Nested sampling's weights are never such."""
    if table.has_header and 0 not in _named(table, _WEIGHT):
        return False
    try:
        counts = table.numbers(0)
    except InputError:
        return False
    is_whole = (counts >= 1).all() and (counts == np.round(counts)).all()
    return bool(is_whole and (np.diff(counts) < 0).any())


def is_unordered(table: TextTable, options: Options) -> bool:
    """Whether the rows are nested sampling's. A table without names that may be so is refused."""
    if options.ordered or (options.ordered is None and _has_repeats(table)):
        return False
    if not table.has_header and options.layout is None and options.weight is None:
        _name_multinest_columns(table)
    if options.ordered is False or any(_is_sorted_column(table, j) for j in _named(table, _LIKELIHOOD)):
        return True
    if not table.has_header and len(table.names) > 1:
        for j in range(len(table.names)):
            if _is_sorted_column(table, j):
                raise InputError(
                    f"{table.source}: column {j + 1} is sorted, as the likelihood is in nested sampling, but "
                    "the layout is unknown. If the rows are posterior draws, say ordered=false, "
                    "with columns= for the parameters and weight= if they are weighted. "
                    "Dead points without weights are no such draws. "
                    "If the rows are a chain, say ordered=true."
                )
    return False


def _weights(table: TextTable, options: Options) -> tuple[int | None, np.ndarray]:
    """Their column, and their values."""
    found = _named(table, _WEIGHT) or _named(table, _LOG_WEIGHT)
    if options.weight is not None:
        found = [table.position(options.weight)] if options.weight else []
    if not found and options.ordered is None and options.weight is None:
        raise InputError(
            f"{table.source} is sorted by likelihood, as nested sampling's rows are, "
            "but has no weights. If its rows are equally weighted posterior draws, say ordered=false. "
            "Dead points need their weights: name that column with weight=."
        )
    if not found:
        return None, np.ones(len(table.lines))
    weights = table.numbers(found[0])
    if found[0] in _named(table, _LOG_WEIGHT):
        weights = np.exp(weights - weights.max())
    if not ((weights >= 0).all() and 0 < weights.sum() < math.inf):
        raise InputError(
            f"{table.source}: the weights in '{table.names[found[0]]}' must be finite, "
            "and not negative or all 0."
        )
    return found[0], weights


def unordered_draws(table: TextTable, options: Options) -> NamedDraws:
    if options.chain or options.layout or (options.walkers or 1) > 1:
        raise InputError(
            f"{table.source} is read as draws without an order, to which chain=, layout= and walkers= do not "
            "apply. If it is a chain, say ordered=true."
        )
    weight, weights = _weights(table, options)
    wanted = {str(each).lower() for each in options.columns or ()}
    others = {*_named(table, _LIKELIHOOD), *_named(table, _SAMPLERS_OWN), *_named(table, _LOG_WEIGHT)}
    others = {j for j in others if table.names[j].lower() not in wanted}
    others |= {j for j in range(len(table.names)) if table.is_text(j)}
    others |= {0} if is_row_index(table.names[0], table.columns[0]) else set()
    kept = [j for j in range(len(table.names)) if j != weight and j not in others]
    if not kept:
        raise InputError(f"{table.source} has no column of draws.")
    roles = [Remark(_NO_CHAIN)]
    if weight is not None:
        roles.append(Remark(f"weights: {table.names[weight]}"))
    if left_out := [*table.left_out, *(table.names[j] for j in sorted(others) if j != weight)]:
        roles.append(omission(listing(left_out)))
    values = np.column_stack([table.numbers(j) for j in kept])
    return NamedDraws(values[None], [table.names[j] for j in kept], table.has_header, roles, weights=weights)


def without_order(found: NamedDraws) -> NamedDraws:
    """Equally weighted draws that came as arrays."""
    values = found.values.reshape(1, -1, len(found.names))
    roles = [*found.roles, Remark(_NO_CHAIN)]
    return replace(found, values=values, weights=np.ones(values.shape[1]), walkers=1, roles=roles)


def equally_weighted(found: NamedDraws) -> NamedDraws:
    """As many draws as the weights are worth, by systematic resampling, and in a random order."""
    assert found.weights is not None
    rows = WeightedRows(found.values[0], found.weights / found.weights.sum())
    count = round(rows.ess)
    chosen = np.searchsorted(rows.weights.cumsum(), (np.arange(count) + 0.5) / count)
    roles = list(found.roles)
    if np.ptp(found.weights):
        roles.append(Remark(f"its {len(rows.values):,} weighted rows are worth {counted(count, 'draw')}"))
    values = rows.values[np.random.default_rng(0).permutation(chosen)][None]
    return replace(found, values=values, weights=None, unordered=rows, roles=roles)
