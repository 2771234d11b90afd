"""A file opened as a table, and the columns that pandas parses from it."""

import io
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from fastpihm.kernels.jit import Integers
from fastpihm.model.errors import InputError
from fastpihm.readers import limits, workbook
from fastpihm.readers.cells import tidy
from fastpihm.readers.layout import Layout, find_layout, layout_notes
from fastpihm.readers.sample import WHITE_SPACE, Row, last_rows
from fastpihm.readers.source import Source, read_bytes
from fastpihm.readers.text import as_utf8
from fastpihm.readers.wording import counted, option

if TYPE_CHECKING:
    import pandas as pd

_TAIL_LINES = 120


@dataclass(frozen=True)
class Table:
    """UTF-8 text with a known layout."""

    text: bytes
    layout: Layout
    notes: list[str]


@dataclass(frozen=True)
class Column:
    """A column whose distinct cells are stored once, so that each is interpreted once."""

    name: str
    cells: list[str]
    codes: NDArray[np.integer]
    """For each row, the place of its cell in ``cells``."""


@dataclass(frozen=True)
class Body:
    """The rows under the header that are not empty."""

    rows: Integers
    columns: dict[int, Column]
    sample: list[Row]
    """Every cell of the first and last rows."""
    notes: list[str]


def open_table(source: Source, sheet: str | None, wanted: Sequence[str]) -> Table:
    """The table in a file. ``wanted`` are names expected in its header."""
    content = read_bytes(source)
    if workbook.is_workbook(content):
        text, delimiter = workbook.sheet_as_csv(content, sheet), ","
        notes: list[str] = []
    elif sheet is not None:
        raise InputError(f"The file is not a workbook. Leave out {option('sheet', 'NAME')}.")
    else:
        (text, notes), delimiter = as_utf8(content, wanted), None
    layout = find_layout(text, wanted, delimiter)
    return Table(text, layout, notes + layout_notes(layout))


def column_name(layout: Layout, index: int) -> str:
    """A column's name, or its place if it has none."""
    return layout.names[index] or f"column {index + 1}"


def parse_body(table: Table, indexes: Collection[int]) -> Body:
    """The chosen columns, once every row is known to line up with the header."""
    layout = table.layout
    text = table.text.replace(b"\t", b" ") if layout.delimiter == WHITE_SPACE else table.text
    header = layout.header
    top, lines_above = (header.number, header.lines_through) if header else (0, 0)
    start = 0
    for _ in range(lines_above):
        start = text.index(b"\n", start) + 1
    lines = text.count(b"\n", start) + (not text.endswith(b"\n"))

    # The spare column takes a trailing delimiter.
    width = max(len(layout.names), *(len(row.cells) for row in layout.body)) + 1
    limits.check_shape(lines, width - 1)
    frame = _parse(text, start, layout, width, indexes, top)
    columns = {index: _column(column_name(layout, index), frame[index]) for index in indexes}
    filled = [
        np.array([bool(cell) for cell in columns[index].cells])[columns[index].codes]
        if index in columns
        else np.asarray(frame[index], dtype="S1").view(np.uint8) > 0
        for index in range(width)
    ]
    used = np.logical_or.reduce(filled)
    _check_alignment(layout, filled, used, top)
    if len(layout.names) == 1 and used.any():
        # In a lone column, an empty line between two values is a blank cell.
        used[used.argmax() : used.size - used[::-1].argmax()] = True
    if not used.all():
        columns = {
            index: Column(column.name, column.cells, column.codes[used])
            for index, column in columns.items()
        }

    tail = last_rows(text, layout.delimiter, _TAIL_LINES, last_number=top + len(frame))
    sample = layout.body + [row for row in tail if row.number > layout.body[-1].number]
    notes = []
    if lines > len(frame):
        notes.append(
            f"Quotation marks join {counted(lines - len(frame), 'line')} to the row above. "
            "If those are hosts, remove the stray marks."
        )
    return Body(np.flatnonzero(used) + (top + 1), columns, sample, notes)


def _parse(
    text: bytes, start: int, layout: Layout, width: int, indexes: Collection[int], top: int
) -> "pd.DataFrame":
    import pandas as pd

    # A first row of text stops pandas from converting cells, which would make 1.000 into 1.
    lead = layout.delimiter.join("?" * width).encode() + b"\n"
    try:
        frame = pd.read_csv(
            io.BytesIO(lead + memoryview(text)[start:]),
            sep=layout.delimiter,
            header=None,
            names=list(range(width)),
            # One byte tells whether a cell is blank. `usecols` would hide rows that are too long.
            dtype={index: "category" if index in indexes else "S1" for index in range(width)},
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        if long_row := re.search(r"fields in line (\d+)", str(error)):
            raise _too_many_cells(layout, top + int(long_row[1]) - 1) from None
        if open_quote := re.search(r"inside string starting at row (\d+)", str(error)):
            raise InputError(
                f"Row {top + int(open_quote[1])} opens a quotation mark that is never closed. "
                "Close it or remove it."
            ) from None
        raise InputError(
            f"The table cannot be parsed ({str(error).strip()}). Save it again as CSV or xlsx."
        ) from None
    return frame.iloc[1:]


def _column(name: str, series: "pd.Series[str]") -> Column:
    cells = [tidy(cell) for cell in series.cat.categories.tolist()]
    return Column(name, cells, series.cat.codes.to_numpy())


def _check_alignment(
    layout: Layout, filled: list[NDArray[np.bool_]], used: NDArray[np.bool_], top: int
) -> None:
    """Refuse a row whose cells may have slipped into the wrong columns."""
    named = len(layout.names)
    beyond = np.logical_or.reduce(filled[named:])
    if beyond.any():
        raise _too_many_cells(layout, top + 1 + int(beyond.argmax()))
    if layout.delimiter == "," and 2 * np.count_nonzero(filled[named - 1]) <= used.size:
        # Where the last column is mostly blank, a split number pushes only a blank past it.
        for row in layout.body:
            if len(row.cells) > max(named, layout.width) and row.extent == named:
                raise _too_many_cells(layout, row.number)
    if layout.delimiter == WHITE_SPACE and (short := used & ~filled[layout.width - 1]).any():
        raise InputError(
            f"Row {top + 1 + int(short.argmax())} has fewer cells than the others, and white space "
            "does not show which is blank. Write NA in the gap, or save the table as CSV."
        )


def _too_many_cells(layout: Layout, row: int) -> InputError:
    remedy = {
        ",": "Write numbers such as 1,234 and 2,5 as 1234 and 2.5, and quote text with commas.",
        WHITE_SPACE: "Quote text that contains spaces, or save the table as CSV.",
    }.get(layout.delimiter, "Name every column, and quote text that contains the delimiter.")
    columns = counted(len(layout.names), "column")
    return InputError(f"Row {row} has more cells than the table's {columns}. {remedy}")
