"""Where finished pieces are kept."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping

from fastpihm.kernels.jit import Floats
from fastpihm.study.design import Design
from fastpihm.study.pieces import Piece, piece_length, split
from fastpihm.study.scenario import Scenario

Column = tuple[int, int, int]
"""The positions of an arm, a method and a field."""


class Store(ABC):
    """The pieces of one design that have been computed so far."""

    def __init__(self, design: Design, lengths: Mapping[Scenario, int]) -> None:
        """``lengths`` gives the piece length of any cell for which it is already settled."""
        self.design = design
        self.notes: list[str] = []
        self.lengths = {
            cell: lengths.get(cell) or piece_length(cell, design.settings) for cell in design.cells
        }
        self._held: dict[Scenario, dict[int, Piece]] = {cell: {} for cell in design.cells}

    def planned(self) -> Iterator[Piece]:
        """Every piece of the design."""
        for cell, length in self.lengths.items():
            yield from split(cell, self.design.replicates, length)

    def missing(self) -> Iterator[Piece]:
        """The pieces still to compute. One cut short by an earlier, smaller run is among them."""
        for piece in self.planned():
            if self._held[piece.cell].get(piece.replicates.start) != piece:
                yield piece

    def held(self, cell: Scenario) -> list[Piece]:
        """The cell's finished pieces, in order of replicate."""
        return [piece for _, piece in sorted(self._held[cell].items())]

    def count(self) -> int:
        """The finished replicates of all cells."""
        return sum(len(piece.replicates) for cell in self._held for piece in self.held(cell))

    def _hold(self, piece: Piece) -> None:
        self._held[piece.cell][piece.replicates.start] = piece

    @abstractmethod
    def write(self, piece: Piece, values: Floats) -> None:
        """Keep a finished piece."""

    @abstractmethod
    def read(self, piece: Piece) -> Floats:
        """A held piece, by arm, method, field and replicate."""

    @abstractmethod
    def read_column(self, piece: Piece, column: Column) -> Floats:
        """One value for each replicate of a held piece."""


class MemoryStore(Store):
    """Pieces that last as long as the process."""

    def __init__(self, design: Design) -> None:
        super().__init__(design, {})
        self._values: dict[Piece, Floats] = {}

    def write(self, piece: Piece, values: Floats) -> None:
        self._values[piece] = values
        self._hold(piece)

    def read(self, piece: Piece) -> Floats:
        return self._values[piece]

    def read_column(self, piece: Piece, column: Column) -> Floats:
        values: Floats = self._values[piece][column]
        return values
