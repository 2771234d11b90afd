"""Columns as the record batches of an Arrow IPC stream, each with a checksum.

A stream is a header and then batches end to end, so it can be added to, and read as far as it goes.
"""

import contextlib
import mmap
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fastpihm.study.methods import Columns

_CHECKSUM = "crc32"
_MARKER = b"\xff\xff\xff\xff"  # with which every message of a stream begins


class Encoded(NamedTuple):
    """One batch, and where in it each column's values begin."""

    content: Any
    offsets: tuple[int, ...]


class Found(NamedTuple):
    """A sound batch in a file."""

    columns: Columns
    start: int
    size: int
    offsets: tuple[int, ...]


def schema_of(columns: Columns) -> Any:
    """The schema of a stream of such columns. Those of Python objects hold text."""
    types = {
        name: pa.string() if values.dtype == object else pa.from_numpy_dtype(values.dtype)
        for name, values in columns.items()
    }
    return pa.schema(types | {_CHECKSUM: pa.uint32()})


def header(schema: Any) -> bytes:
    """What a stream begins with."""
    return bytes(schema.serialize())


def encode(columns: Columns) -> Encoded:
    """A batch of these columns, which are flat and of one length."""
    schema, rows = schema_of(columns), len(next(iter(columns.values())))
    checksums = np.full(rows, _checksum(columns), np.uint32)
    content = pa.record_batch([*columns.values(), checksums], schema=schema).serialize()
    return Encoded(content, _offsets(pa.ipc.read_record_batch(content, schema), content.address))


def decode(content: Any, schema: Any, start: int = 0) -> Found | None:
    """The batch that begins here, or None if it is damaged. Its columns share the content."""
    source = pa.py_buffer(content).slice(start)
    reader = pa.BufferReader(source)
    with contextlib.suppress(pa.ArrowException, OSError, EOFError):
        batch = pa.ipc.read_record_batch(pa.ipc.read_message(reader), schema)
        batch.validate(full=True)
        arrays = (column.to_numpy(zero_copy_only=False) for column in batch.columns)
        columns = dict(zip(schema.names, arrays, strict=True))
        checksums = columns.pop(_CHECKSUM)
        whole = checksums.size > 0 and not any(column.null_count for column in batch.columns)
        if whole and (checksums == _checksum(columns)).all():
            return Found(columns, start, reader.tell(), _offsets(batch, source.address))
    return None


def scan(path: Path, schema: Any) -> Iterator[Found | None]:
    """Each sound batch of a file, and None for each damaged stretch."""
    with path.open("rb") as file:
        size = file.seek(0, 2)
        content = mmap.mmap(file.fileno(), size, access=mmap.ACCESS_READ) if size else b""
    position = len(expected := header(schema))
    if content[:position] != expected:
        yield None
    while 0 < position < size:
        yield (found := decode(content, schema, position))
        position = position + found.size if found else content.find(_MARKER, position + 1)


def _checksum(columns: Columns) -> int:
    checksum = 0
    for values in columns.values():
        content = "\0".join(values).encode() if values.dtype == object else values.data
        checksum = zlib.crc32(content, checksum)
    return checksum


def _offsets(batch: Any, address: int) -> tuple[int, ...]:
    return tuple(column.buffers()[1].address - address for column in batch.columns)
