"""The rows of a table that hold data, checked to line up with the header."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fastpihm.kernels.jit import Integers
from fastpihm.model.errors import InputError
from fastpihm.readers.cells import decimal_mark, is_missing
from fastpihm.readers.layout import Layout
from fastpihm.readers.parser import Column, Measured, parse, too_many_cells
from fastpihm.readers.sample import WHITE_SPACE, Row, last_rows
from fastpihm.readers.table import Table
from fastpihm.readers.wording import counted


@dataclass(frozen=True)
class Body:
    """The rows under the header that are not empty."""

    rows: Integers
    columns: dict[int, Column]
    sample: list[Row]
    """Every cell of the first and last rows."""
    notes: list[str]


def read_body(table: Table, index: int, others: Sequence[int] = ()) -> Body:
    """The column of loads, and the other chosen columns."""
    layout = table.layout
    parsed = parse(table.text, layout, [index, *others], _measured(layout, index))
    used = np.logical_or.reduce(parsed.filled)
    _check_alignment(layout, parsed.filled, used)
    if len(layout.names) == 1:
        # In a lone column, an empty line between two values is a blank cell.
        used[used.argmax() : used.size - used[::-1].argmax()] = True
    last_row = layout.header_row + used.size
    rows, columns = np.arange(layout.header_row + 1, last_row + 1), parsed.columns
    if not used.all():
        rows = rows[used]
        columns = {key: replace(each, codes=each.codes[used]) for key, each in columns.items()}

    tail = last_rows(table.text, layout.delimiter, last_row)
    sample = layout.body + [row for row in tail if row.number > layout.body[-1].number]
    notes = table.notes + _split_number_notes(layout, index, sample)
    if parsed.lines > used.size:
        notes.append(
            f"Quotation marks join {counted(parsed.lines - used.size, 'line')} to the row above. "
            "If those are hosts, remove the stray marks."
        )
    return Body(rows, columns, sample, notes)


def _measured(layout: Layout, index: int) -> Measured | None:
    """How the column is written, if its first rows show fractions that seldom repeat."""
    cells = [row.cell(index) for row in layout.body]
    fractions = {cell for cell in cells if not cell.isdecimal()}
    decimal = decimal_mark(fractions)
    if decimal in (None, layout.delimiter) or 4 * len(fractions) < len(cells):
        return None
    return Measured(index, str(decimal), next(filter(is_missing, cells), "NA"))


def _split_number_notes(layout: Layout, index: int, sample: list[Row]) -> list[str]:
    """Where rows stop short of the header, an unquoted 1,234 spills over without any error."""
    usual = layout.width
    for row in sample if layout.delimiter == "," else []:
        joined = f"{row.cell(index)},{row.cell(index + 1)}"
        if len(row.cells) > usual and re.fullmatch(r"[1-9]\d{0,2},\d{3}", joined):
            return [
                f"Row {row.number} is longer than most, and {joined} was read as two cells. "
                "If it is one number, remove the comma."
            ]
    return []


def _check_alignment(layout: Layout, filled: NDArray[np.bool_], used: NDArray[np.bool_]) -> None:
    """Refuse a row whose cells may have slipped into the wrong columns."""
    named, first_row = len(layout.names), layout.header_row + 1
    if (beyond := filled[named:].any(axis=0)).any():
        raise too_many_cells(layout, first_row + int(beyond.argmax()))
    if layout.delimiter == "," and 2 * np.count_nonzero(filled[named - 1]) <= used.size:
        # Where the last column is mostly blank, a split number pushes only a blank past it.
        usual = max(named, layout.width)
        for row in layout.body:
            if len(row.cells) > usual and row.extent == named:
                raise too_many_cells(layout, row.number)
    if layout.delimiter == WHITE_SPACE and (short := used & ~filled[layout.width - 1]).any():
        raise InputError(
            f"Row {first_row + int(short.argmax())} has fewer cells than the others, and white "
            "space does not show which is blank. Write NA in the gap, or save the table as CSV."
        )
