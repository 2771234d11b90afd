"""A finished study's summary: for people, and to spare ``load_study`` from working it out again."""

import contextlib
import json
import zlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fastpihm.model.spreadsheet_text import as_text
from fastpihm.study.design import Design
from fastpihm.study.storage.files import write_atomically
from fastpihm.study.storage.manifest import cell_id, study_id
from fastpihm.version import __version__

if TYPE_CHECKING:
    import pandas as pd

SUMMARY, CACHE = "summary.csv", "summary.cache"


def write_summary(
    folder: Path, design: Design, measures: list[dict[str, Any]], table: "pd.DataFrame"
) -> None:
    """Write the table, and the measures that it was made from."""
    body = json.dumps(measures).encode()
    write_atomically(folder / CACHE, _seal(design, body) + body)
    texts = {name: table[name].map(as_text, "ignore") for name in ("scenario", "method", "error")}
    text = table.assign(**texts).to_csv(index=False, lineterminator="\n")
    write_atomically(folder / SUMMARY, text.encode())


def cached_measures(folder: Path, design: Design) -> list[dict[str, Any]] | None:
    """The measures, if this release wrote them for this design and they are undamaged."""
    with contextlib.suppress(FileNotFoundError):
        seal, newline, body = (folder / CACHE).read_bytes().partition(b"\n")
        if seal + newline == _seal(design, body):
            return list(json.loads(body))
    return None


def delete_summary(folder: Path) -> None:
    """Done before anything is computed, so that a summary is never out of date."""
    for name in SUMMARY, CACHE:
        (folder / name).unlink(missing_ok=True)


def _seal(design: Design, body: bytes) -> bytes:
    subject = __version__, study_id(design.settings), design.replicates, *map(cell_id, design.cells)
    return b"%08x\n" % zlib.crc32(body, zlib.crc32(repr(subject).encode()))
