"""Pieces as files. docs/study-format.md defines the format."""

import contextlib
import errno
import math
import os
import zlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from fastpihm.kernels.jit import Floats
from fastpihm.model.errors import InputError
from fastpihm.study.design import Design
from fastpihm.study.manifest import cell_folder
from fastpihm.study.pieces import Piece, piece_shape
from fastpihm.study.scenario import Scenario
from fastpihm.study.store import Column, Store

_VALUE = np.dtype("<f8")


class DiskStore(Store):
    """Pieces under a folder, of which none stays in memory."""

    def __init__(self, folder: Path, design: Design, lengths: Mapping[Scenario, int]) -> None:
        super().__init__(design, lengths)
        self.folder = folder.absolute()  # the working directory may change while a Study lives
        self.cell_folders = {cell: cell_folder(cell, design.settings) for cell in design.cells}
        self._shape = piece_shape(design.settings)

    def find_pieces(self) -> list[str]:
        """Take in each sound piece already in the folder. Returns the names of damaged ones."""
        damaged = []
        for piece in self.planned():
            try:
                values = self._checked(piece)
            except FileNotFoundError:
                continue
            if values is None:
                damaged.append(self._name(piece))
            else:
                self._hold(Piece(piece.cell, piece.replicates[: values.shape[-1]]))
        return damaged

    def write(self, piece: Piece, values: Floats) -> None:
        name, body = self._name(piece), values.astype(_VALUE, copy=False).tobytes()
        write_atomically(self.folder / name, body + _checksum(name, body))
        self._hold(piece)

    def read(self, piece: Piece) -> Floats:
        values = self._checked(piece)
        if values is None:
            raise InputError(
                f"{self.folder / self._name(piece)} has been damaged since the study was opened. "
                "Run the study again to recompute it."
            )
        return values[..., : len(piece.replicates)]

    def read_column(self, piece: Piece, column: Column) -> Floats:
        # The checksum was verified on opening. A later run may have lengthened the piece since.
        with (self.folder / self._name(piece)).open("rb", buffering=0) as file:
            stored = os.fstat(file.fileno()).st_size // _VALUE.itemsize // math.prod(self._shape)
            file.seek(int(np.ravel_multi_index(column, self._shape)) * stored * _VALUE.itemsize)
            return np.frombuffer(file.read(len(piece.replicates) * _VALUE.itemsize), _VALUE)

    def _name(self, piece: Piece) -> str:
        return f"{self.cell_folders[piece.cell]}/{piece.replicates.start:010d}.bin"

    def _checked(self, piece: Piece) -> Floats | None:
        name = self._name(piece)
        content = (self.folder / name).read_bytes()
        body, checksum = content[: -_VALUE.itemsize], content[-_VALUE.itemsize :]
        if checksum != _checksum(name, body):
            return None
        return np.frombuffer(body, _VALUE).reshape(*self._shape, -1)


def write_atomically(path: Path, content: bytes, *, durable: bool = False) -> None:
    """Write the whole file or leave it as it was. A durable one also survives a power cut."""
    partial = path.with_name(path.name + ".partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        raise OSError(
            error.errno,
            f"Cannot write {path}: {'the disk is full' if full else error.strerror}. Finished "
            f"work is kept: {'free some space' if full else 'put that right'}, and run again.",
        ) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _checksum(name: str, body: bytes) -> bytes:
    """It covers the name too, so a sound piece in the wrong place does not pass."""
    return np.array(zlib.crc32(body, zlib.crc32(name.encode())), _VALUE).tobytes()
