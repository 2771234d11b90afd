"""The bytes of a file or of standard input, unpacked if they are compressed."""

import bz2
import gzip
import io
import json
import lzma
import os
import stat
import sys
import zlib
from pathlib import Path
from types import ModuleType
from typing import TypeAlias

from fastpihm.model.errors import InputError
from fastpihm.readers import limits

Source: TypeAlias = str | os.PathLike[str]
"""A path, or "-" for standard input."""

_PACKINGS = {b"\x1f\x8b": gzip, b"BZh91AY": bz2, b"\xfd7zXZ": lzma}
_R_READERS = {b"X\n\0\0\0": "readRDS({})", b"RDX2\n": "get(load({}))", b"RDX3\n": "get(load({}))"}


def source_name(source: Source) -> str:
    """What to call the source in messages and reports."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"path must be the name of a file, not a {type(source).__name__}. "
            "For loads already in memory, use Counts.from_hosts."
        )
    return "standard input" if source == "-" else os.fspath(source)


def read_bytes(source: Source) -> bytes:
    """The content of the source, whatever its name says about its format."""
    content = sys.stdin.buffer.read(limits.MAX_BYTES + 1) if source == "-" else _from_disk(source)
    limits.check_bytes(len(content))
    for signature, packing in _PACKINGS.items():
        if content.startswith(signature):
            content = _unpacked(content, packing)
    if reader := _R_READERS.get(content[:5]):
        table = reader.format(json.dumps(source_name(source), ensure_ascii=False))
        raise InputError(
            "This is one of R's own files. Save it as CSV, in R: "
            f'write.csv({table}, "hosts.csv", row.names = FALSE)'
        )
    return content


def _from_disk(source: Source) -> bytes:
    try:
        with Path(source).expanduser().open("rb") as file:
            status = os.fstat(file.fileno())
            limits.check_bytes(status.st_size)
            is_file = stat.S_ISREG(status.st_mode)  # a pipe's size is not known in advance
            return file.read(status.st_size if is_file else limits.MAX_BYTES + 1)
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"The file cannot be opened ({reason}). Check the path.") from None


def _unpacked(packed: bytes, packing: ModuleType) -> bytes:
    try:
        with packing.open(io.BytesIO(packed)) as file:
            content: bytes = file.read(limits.MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        kind = packing.__name__
        raise InputError(f"The {kind} file is damaged ({error}). Copy or pack it again.") from None
    limits.check_bytes(len(content), unpacked=True)
    return content
