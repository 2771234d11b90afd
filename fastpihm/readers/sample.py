"""The rows at each end of a table: enough to judge its form without parsing all of it."""

import csv
import io
from dataclasses import dataclass

from fastpihm.model.errors import InputError
from fastpihm.readers import limits
from fastpihm.readers.cells import tidy

WHITE_SPACE = " "
"""The delimiter that stands for any run of spaces and tabs."""
NO_DELIMITER = "\x1f"
"""The delimiter of a single column: a control character that no one types."""

_LINES = 120
_STRIDE = 65_536
_EMPTY = b" \t\r\n,;"


@dataclass(frozen=True)
class Row:
    """A row that is not empty, numbered as a spreadsheet would show it."""

    number: int
    cells: list[str]
    lines_through: int
    """Lines of text up to the end of this row, since a quoted cell may hold line breaks."""

    @property
    def extent(self) -> int:
        """The number of cells up to the last one that is filled."""
        return max(place for place, cell in enumerate(self.cells, start=1) if cell)

    def cell(self, index: int) -> str:
        """The cell in a column, blank if the row stops short of it."""
        return self.cells[index] if index < len(self.cells) else ""


def first_lines(text: bytes) -> bytes:
    """The top of the text, in which empty rows at the very start do not count as lines."""
    top = text[:_STRIDE]
    end = len(top) - len(top.lstrip(_EMPTY))
    for _ in range(_LINES):
        end = text.find(b"\n", end) + 1 or len(text)
    return text[:end]


def first_rows(head: bytes, delimiter: str) -> list[Row]:
    """The rows in the ``first_lines`` of a text."""
    return _numbered(_records(head, delimiter), first=1)


def last_rows(text: bytes, delimiter: str, last_number: int) -> list[Row]:
    """The last rows that hold anything, the very last line being row ``last_number``."""
    end, block = len(text), b""
    while end and not (block := text[max(end - _STRIDE, 0) : end].rstrip(_EMPTY)):
        end = max(end - _STRIDE, 0)  # spreadsheets can save a million empty rows
    start = end = text.find(b"\n", max(end - _STRIDE, 0) + len(block)) + 1 or len(text)
    for _ in range(_LINES):
        start = max(text.rfind(b"\n", 0, start), 0)
    records = _records(text[start + 1 if start else 0 : end], delimiter)
    empty_rows = text.count(b"\n", end - 1, len(text) - 1)
    return _numbered(records, first=last_number - empty_rows - len(records) + 1)


def with_plain_spaces(text: bytes) -> bytes:
    """A white-space table with spaces for its tabs and no-break spaces."""
    return text.replace(b"\t", b" ").replace("\N{NO-BREAK SPACE}".encode(), b" ")


def _records(text: bytes, delimiter: str) -> list[tuple[list[str], int]]:
    limits.check_line(max(map(len, text.split(b"\n"))))
    if delimiter == WHITE_SPACE:
        text = b"".join(line.strip() + b"\n" for line in with_plain_spaces(text).splitlines())
    lines = io.StringIO(text.decode(), newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    records = []
    try:
        for cells in reader:
            limits.check_shape(1, len(cells))
            records.append((cells, reader.line_num))
    except csv.Error:
        raise InputError(
            f"A cell holds more than {csv.field_size_limit():,} characters. "
            "Check that the file is a table, and that every quotation mark is closed."
        ) from None
    return records


def _numbered(records: list[tuple[list[str], int]], first: int) -> list[Row]:
    rows = (
        Row(number, [tidy(cell) for cell in cells], lines_through)
        for number, (cells, lines_through) in enumerate(records, start=first)
        if any(cells)
    )
    return [row for row in rows if any(row.cells)]
