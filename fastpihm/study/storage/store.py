"""What every store of finished pieces does, and the one in memory."""

import bisect
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

from numpy.typing import NDArray

from fastpihm.study.design import Design
from fastpihm.study.methods import Columns
from fastpihm.study.pieces import Piece, blank_columns
from fastpihm.study.scenario import Cell


class Store(ABC):
    """The pieces of one design that have been computed so far."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.notes: list[str] = []
        self.layout = blank_columns(design.settings, 0)
        """A piece of no replicates, which shows each column's name and type."""
        self._held: dict[Cell, list[range]] = {cell: [] for cell in design.cells}

    def held(self, cell: Cell) -> list[Piece]:
        """The cell's finished pieces, in order of replicate."""
        return [Piece(cell, replicates) for replicates in self._held[cell]]

    def missing(self) -> Iterator[Piece]:
        """Each run of replicates that is still to compute."""
        for cell, held in self._held.items():
            starts = [0, *(replicates.stop for replicates in held)]
            stops = [*(replicates.start for replicates in held), self.design.replicates]
            yield from (Piece(cell, gap) for gap in map(range, starts, stops) if gap)

    def count(self) -> int:
        """The finished replicates of all cells."""
        return sum(len(replicates) for held in self._held.values() for replicates in held)

    def lacks(self, piece: Piece) -> bool:
        """Whether none of the piece's replicates is held yet."""
        held = self._held[piece.cell]
        earlier = bisect.bisect_left(held, piece.replicates.stop, key=lambda run: run.start)
        return earlier == 0 or held[earlier - 1].stop <= piece.replicates.start

    def _hold(self, piece: Piece) -> None:
        bisect.insort(self._held[piece.cell], piece.replicates, key=lambda run: run.start)

    @abstractmethod
    def read(self, piece: Piece) -> Columns:
        """A held piece."""

    def read_column(self, piece: Piece, name: str, arm: int) -> NDArray[Any]:
        """One value for each replicate of a held piece."""
        values: NDArray[Any] = self.read(piece)[name][arm]
        return values


class MemoryStore(Store):
    """Pieces that last as long as the process."""

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self._columns: dict[Piece, Columns] = {}

    def write(self, piece: Piece, columns: Columns) -> None:
        """Keep a finished piece."""
        self._columns[piece] = columns
        self._hold(piece)

    def read(self, piece: Piece) -> Columns:
        return self._columns[piece]
