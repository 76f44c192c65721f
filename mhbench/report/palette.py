"""The colours of a sweep, which are the same in every figure and in the replay."""

from mhbench.store.rows import CellSummary

# Okabe and Ito's palette, then three of Paul Tol's. Markers tell proposals apart as well.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#999933", "#882255")
MARKERS = "osD^v<>Ph*"
_MOST_COLOURED_CELLS = 6


def hues(count: int) -> list[str]:
    return [_COLOURS[k % len(_COLOURS)] for k in range(count)]


class Palette:
    """A colour stands for a proposal, or for a configuration if there are a few of one proposal.

    Black is kept for the truth.
    """

    def __init__(self, cells: list[CellSummary]) -> None:
        self._index = {method: k for k, method in enumerate(dict.fromkeys(cell.method for cell in cells))}
        self.is_by_cell = len(self._index) == 1 and 1 < len(cells) <= _MOST_COLOURED_CELLS
        colours = hues(len(cells)) if self.is_by_cell else [self.colour(cell.method) for cell in cells]
        self._of_cells = {cell.cell_id: colour for cell, colour in zip(cells, colours, strict=True)}

    def of(self, cell: CellSummary) -> str:
        return self._of_cells[cell.cell_id]

    def colour(self, method: str) -> str:
        """For a line through several configurations of a proposal."""
        return "#777777" if self.is_by_cell else _COLOURS[self._index[method] % len(_COLOURS)]

    def marker(self, method: str) -> str:
        return MARKERS[self._index[method] % len(MARKERS)]
