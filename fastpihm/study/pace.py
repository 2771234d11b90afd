"""Cutting work into pieces that take neither too little time nor too much.

Costs are measured as the study runs, since nothing foretells that of a user's function.
"""

import math
from collections.abc import Iterator, Sequence

from fastpihm.study.pieces import Piece
from fastpihm.study.scenario import Cell, Custom, Scenario

_LEAST_SECONDS = 0.04  # far above a piece's overhead
_MOST_SECONDS = 1.0  # what a kill may cost each worker
_LONGEST = 2**14  # replicates, which bounds a piece's memory
_SHARES = 256  # a large study is cut at least this fine, to keep a cluster busy
_LOADS_A_UNIT = 200  # distinct loads that cost as much as the fixed part of a fit


class Pace:
    """How long replicates take. No number in a study depends on where its pieces are cut."""

    def __init__(self) -> None:
        self._seconds_a_unit: dict[Custom | None, float] = {}

    def split(self, gaps: Sequence[Piece]) -> Iterator[Piece]:
        """The gaps in pieces, each cut when it is asked for, by what is known then."""
        share = sum(len(gap.replicates) for gap in gaps) / _SHARES
        for gap in gaps:
            left = gap.replicates
            while left:
                length = self._length(gap.cell, share)
                yield Piece(gap.cell, left[:length])
                left = left[length:]

    def record(self, piece: Piece, seconds: float) -> None:
        """Learn from a finished piece."""
        units = len(piece.replicates) * _units(piece.cell)
        self._seconds_a_unit[_family(piece.cell)] = max(seconds, 1e-6) / units

    def _length(self, cell: Cell, share: float) -> int:
        seconds = self._seconds_a_unit.get(_family(cell), math.inf) * _units(cell)
        length = min(max(share, _LEAST_SECONDS / seconds), _MOST_SECONDS / seconds, _LONGEST)
        return max(int(length), 1)


def _family(cell: Cell) -> Custom | None:
    """One built-in scenario foretells another's cost, but each generator has its own."""
    return cell if isinstance(cell, Custom) else None


def _units(cell: Cell) -> float:
    """A replicate's cost within its family, to a factor of a few."""
    if not isinstance(cell, Scenario):
        return 1.0
    spread = math.sqrt(cell.mu) + cell.mu / math.sqrt(cell.k)
    distinct_loads = min(cell.n_pre, math.log1p(cell.n_pre) * spread / 2)
    return 1 + distinct_loads / _LOADS_A_UNIT
