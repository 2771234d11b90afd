"""A file opened as a table: its text and its layout."""

from collections.abc import Sequence
from dataclasses import dataclass

from fastpihm.model.errors import InputError
from fastpihm.readers import workbook
from fastpihm.readers.layout import Layout, find_layout, layout_notes
from fastpihm.readers.source import Source, read_bytes
from fastpihm.readers.text import as_utf8
from fastpihm.readers.wording import option


@dataclass(frozen=True)
class Table:
    """UTF-8 text with a known layout."""

    text: bytes
    layout: Layout
    notes: list[str]


def open_table(source: Source, sheet: str | None, wanted: Sequence[str]) -> Table:
    """The table in a file. ``wanted`` are names expected in its header."""
    content = read_bytes(source)
    if workbook.is_workbook(content):
        text, notes = workbook.sheet_as_csv(content, sheet, wanted)
        layout = find_layout(text, wanted, delimiter=",")
    elif sheet is None:
        text, notes = as_utf8(content, wanted)
        layout = find_layout(text, wanted)
    else:
        raise InputError(f"The file is not a workbook. Leave out {option('sheet', 'NAME')}.")
    return Table(text, layout, notes + layout_notes(layout))
