"""Pieces in a few large files, to which they are added as they finish."""

import contextlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpihm.model.errors import InputError
from fastpihm.study.design import Design
from fastpihm.study.methods import Columns
from fastpihm.study.pieces import Piece
from fastpihm.study.storage import arrow, files
from fastpihm.study.storage.manifest import cell_id, study_id
from fastpihm.study.storage.store import Store

FITS = "fits"

_FILE_BYTES = 2**27  # at which the next file is begun: one is mapped, or repaired, as a whole


class _Place(NamedTuple):
    path: Path
    start: int
    size: int
    offsets: tuple[int, ...]


class DiskStore(Store):
    """The sound pieces in a folder, of which none stays in memory.

    ``damaged`` lists the files with a fault, and ``foreign`` those with another design's results.
    """

    def __init__(self, folder: Path, design: Design) -> None:
        super().__init__(design)
        self.folder = folder.absolute()  # the working directory may change while a Study lives
        self.damaged: list[Path] = []
        self.foreign: list[Path] = []
        self._schema = arrow.schema_of(_rows(Piece(design.cells[0], range(0)), self.layout))
        self._cells = {cell_id(cell): cell for cell in design.cells}
        self._places: dict[Piece, _Place] = {}
        self._prefix, self._number = study_id(design.settings), 0
        # Newest first, so that the copies from an unfinished repair outrank their originals.
        for path in sorted(self.folder.glob(f"{FITS}/*.arrows"), reverse=True):
            prefix, _, number = path.stem.partition("-")
            if prefix == self._prefix and number.isdecimal():
                self._take_in(path)
                self._number = max(self._number, int(number))
            else:
                self.foreign.append(path)

    def write(self, piece: Piece, batch: arrow.Encoded) -> None:
        """Keep a finished piece, as ``pack`` gave it."""
        self._append(piece, batch)
        self._hold(piece)

    def repair(self) -> None:
        """Move each damaged file's sound pieces out of it, and delete it."""
        for piece, place in list(self._places.items()):
            if place.path in self.damaged:
                self._append(piece, pack(piece, self.read(piece)))
        if self.damaged:
            self.flush()
        while self.damaged:
            self.damaged.pop().unlink()

    def flush(self) -> None:
        """Wait until every piece would survive a power cut."""
        for path in {place.path for place in self._places.values()}:
            files.flush_to_disk(path)

    def read(self, piece: Piece) -> Columns:
        place = self._places[piece]
        found = arrow.decode(_read_bytes(place.path, place.start, place.size), self._schema)
        if found is None:
            raise _changed(place.path)
        return {
            name: found.columns[name].reshape(-1, len(piece.replicates)) for name in self.layout
        }

    def read_column(self, piece: Piece, name: str, arm: int) -> NDArray[Any]:
        dtype, place = self.layout[name].dtype, self._places[piece]
        if dtype.hasobject:
            return super().read_column(piece, name, arm)
        # The checksum was verified on opening, so only this column need be read.
        size = len(piece.replicates) * dtype.itemsize
        start = place.start + place.offsets[self._schema.get_field_index(name)] + arm * size
        return np.frombuffer(_read_bytes(place.path, start, size), dtype)

    def _take_in(self, path: Path) -> None:
        sound = True
        for found in arrow.scan(path, self._schema):
            if found is None:
                sound = False
                continue
            cell, numbers = self._cells.get(found.columns["cell"][0]), found.columns["replicate"]
            if cell is None or numbers[-1] >= self.design.replicates:
                self.foreign.append(path)
            elif self.lacks(piece := Piece(cell, range(numbers[0], numbers[-1] + 1))):
                self._places[piece] = _Place(path, found.start, found.size, found.offsets)
                self._hold(piece)
        if not sound:
            self.damaged.append(path)

    def _append(self, piece: Piece, batch: arrow.Encoded) -> None:
        path = self._path()
        if not path.exists() or path in self.damaged or path.stat().st_size >= _FILE_BYTES:
            self._number += 1
            path = self._path()
            path.parent.mkdir(exist_ok=True)
            files.write_atomically(path, arrow.header(self._schema))
        end, size = files.append(path, batch.content), len(batch.content)
        self._places[piece] = _Place(path, end - size, size, batch.offsets)

    def _path(self) -> Path:
        return self.folder / FITS / f"{self._prefix}-{self._number:05d}.arrows"


def pack(piece: Piece, columns: Columns) -> arrow.Encoded:
    """A piece as it is stored. Workers do this, which leaves the one writer little to do."""
    return arrow.encode(_rows(piece, columns))


def _rows(piece: Piece, columns: Columns) -> Columns:
    """A row for each sample, which says what it is a sample of."""
    arms, length = columns["hosts"].shape
    numbers = np.arange(piece.replicates.start, piece.replicates.stop, dtype=np.int32)
    return {
        "cell": np.full(arms * length, cell_id(piece.cell), np.int64),
        "null": np.arange(arms).repeat(length) == 1,
        "replicate": np.tile(numbers, arms),
    } | {name: values.ravel() for name, values in columns.items()}


def _read_bytes(path: Path, start: int, size: int) -> bytes:
    with contextlib.suppress(FileNotFoundError), path.open("rb") as file:
        file.seek(start)
        if len(content := file.read(size)) == size:
            return content
    raise _changed(path)


def _changed(path: Path) -> InputError:
    return InputError(
        f"{path} has been moved or damaged since the study was opened. Load or run it again."
    )
