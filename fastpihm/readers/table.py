"""A file opened as one table of cells."""

from array import array
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import count, islice
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fastpihm.model.errors import InputError, Option
from fastpihm.readers import limits, workbook
from fastpihm.readers.cells import tidy
from fastpihm.readers.layout import Layout, find_layout, layout_notes
from fastpihm.readers.rows import WHITE_SPACE, batches, records
from fastpihm.readers.source import Source, read_bytes
from fastpihm.readers.text import as_utf8
from fastpihm.readers.wording import counted

Mask: TypeAlias = NDArray[np.bool_]
Indexes: TypeAlias = NDArray[np.integer]
Places: TypeAlias = Mask | Indexes | slice
"""Some of a table's rows."""

_DIGITS_AS_ONE = str.maketrans("23456789", "1" * 8)


@dataclass(frozen=True)
class Column:
    """Row ``rows[i]`` holds ``cells[codes[i]]``, so that each spelling is read only once.

    Likewise ``cells[j]`` has the form ``forms[form_of[j]]``, in which every digit but 0 is 1.
    A million identifiers or measurements have few forms.
    """

    name: str
    cells: list[str]
    codes: Indexes
    rows: Indexes
    forms: list[str]
    form_of: Indexes

    @classmethod
    def of(cls, name: str, cells: list[str], codes: Indexes, rows: Indexes) -> Self:
        """The column of those cells, tidied."""
        written = "\0".join(cells).translate(_DIGITS_AS_ONE).split("\0")
        untidy, form_of = _Coder().add(written).result()
        forms = list(map(tidy, untidy))
        cells = cells if forms == untidy else list(map(tidy, cells))
        return cls(name, cells, codes, rows, forms, form_of)

    def __getitem__(self, place: int | np.integer) -> str:
        return self.cells[int(self.codes[place])]

    def take(self, places: Places) -> Self:
        """Those rows."""
        return replace(self, codes=self.codes[places], rows=self.rows[places])

    def test(self, holds: Callable[[str], object]) -> Mask:
        """Which rows have a cell whose form passes."""
        return np.array([bool(holds(form)) for form in self.forms])[self.form_of].take(self.codes)

    def merged(self, meaning: Callable[[str], Hashable]) -> Self:
        """The column with one code for each meaning, spelled as it first was."""
        first: dict[Hashable, int] = {}
        codes = [first.setdefault(meaning(cell), code) for code, cell in enumerate(self.cells)]
        return replace(self, codes=np.array(codes)[self.codes])


@dataclass(frozen=True)
class Table:
    """The rows under the header that are not empty."""

    layout: Layout
    columns: list[Column]
    overflows: Mask
    """Which rows hold something beyond the last column."""
    copies: dict[int, list[int]]
    """By column, the numbers of the rows that took their cell from a merged one above."""

    @property
    def rows(self) -> Indexes:
        """The rows' numbers."""
        return self.columns[0].rows

    def take(self, places: Places) -> Self:
        """Those rows."""
        if isinstance(places, np.ndarray) and places.dtype == bool and places.all():
            return self
        rows = self.rows[places]
        columns = [replace(each, codes=each.codes[places], rows=rows) for each in self.columns]
        return replace(self, columns=columns, overflows=self.overflows[places])

    def amounts(self, index: int) -> Column:
        """A column in which a merged cell counts once, where a label would hold for every row."""
        column = self.columns[index]
        is_copy = np.isin(column.rows, self.copies.get(index, []))
        return replace(column, codes=np.where(is_copy, 0, column.codes))


def open_table(
    source: Source, wanted: Sequence[str], sheet: str | None, encoding: str | None
) -> tuple[Table, list[str]]:
    """The table in a file, and notes on its form. ``wanted`` are names expected in its header."""
    content = read_bytes(source)
    if workbook.is_workbook(content):
        if encoding is not None:
            raise InputError(
                "A workbook states its own encoding. Leave out ", Option("encoding"), "."
            )
        text, copies, notes = workbook.read_sheet(content, sheet, wanted)
        layout = find_layout(text, wanted, delimiter=",")
    elif sheet is None:
        (text, notes), copies = as_utf8(content, wanted, encoding), {}
        limits.check_lines(text)
        layout = find_layout(text, wanted)
    else:
        raise InputError("The file is not a workbook. Leave out ", Option("sheet"), ".")
    table = Table(layout, *_parse(text, layout), copies)
    notes += layout_notes(layout) + _joined_line_notes(table, text)

    used = np.logical_or.reduce([table.overflows, *(each.test(bool) for each in table.columns)])
    if len(table.columns) == 1:
        # In a lone column, an empty line between two values is a blank cell.
        used[used.argmax() : used.size - used[::-1].argmax()] = True
    return table.take(used), notes


def _parse(text: bytes, layout: Layout) -> tuple[list[Column], Mask]:
    width = len(layout.names)
    limits.check_shape(text.count(b"\n"), width)
    if layout.delimiter != WHITE_SPACE:
        limits.check_shape(text.count(layout.delimiter.encode()), 1)
    coders = [_Coder() for _ in range(width)]
    overflows: list[bool] = []
    # The empty row added at the end is missing only if an open quotation mark swallowed it.
    last = [""]
    for batch in batches(text + b"\n\n", layout.delimiter, skip=layout.header_row):
        if set(map(len, batch)) == {width}:
            overflows += [False] * len(batch)
            full = batch
        else:
            overflows += [bool(tidy("".join(row[width:]))) for row in batch]
            full = [row[:width] + [""] * (width - len(row)) for row in batch]
        for coder, cells in zip(coders, zip(*full, strict=True), strict=True):
            coder.add(cells)
        last = batch[-1]
    rows = layout.header_row + 1 + np.arange(len(overflows))
    if last:
        raise InputError(
            f"Row {layout.header_row + rows.size} opens a quotation mark that is never closed. "
            "Close it or remove it."
        )
    columns = [Column.of(layout.name(at), *each.result(), rows) for at, each in enumerate(coders)]
    return columns, np.array(overflows)


class _Coder:
    """Numbers texts in the order in which they first come. A blank is 0."""

    def __init__(self) -> None:
        self._first_place, self._places = {"": 0}, array("i", [0])

    def add(self, texts: Iterable[str]) -> Self:
        places = map(self._first_place.setdefault, texts, count(len(self._places)))
        self._places.fromlist(list(places))
        return self

    def result(self) -> tuple[list[str], Indexes]:
        """The distinct texts, and the code of each text that was added."""
        places = np.array(self._places)
        code_at = np.cumsum(places == np.arange(places.size), dtype=np.int32) - 1
        return list(self._first_place), code_at[places[1:]]


def _joined_line_notes(table: Table, text: bytes) -> list[str]:
    heading = islice(records(text, table.layout.delimiter), table.layout.header_row)
    lines_above = sum(1 + "".join(cells).count("\n") for cells in heading)
    if joined := text.count(b"\n") + 2 - lines_above - table.rows.size:
        return [
            f"Quotation marks join {counted(joined, 'line')} to the row above. "
            "If those are hosts, remove the stray marks."
        ]
    return []
