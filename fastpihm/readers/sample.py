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


def first_rows(text: bytes, delimiter: str, lines: int) -> list[Row]:
    """The rows in about that many lines, not counting empty lines at the top."""
    end = len(text) - len(text.lstrip(b"\n ,;\t"))
    for _ in range(lines):
        end = text.find(b"\n", end) + 1 or len(text)
    return _numbered(_records(text[:end], delimiter), first=1)


def last_rows(text: bytes, delimiter: str, lines: int, last_number: int) -> list[Row]:
    """The rows in about that many lines at the end, the last line being row ``last_number``."""
    start = len(text)
    for _ in range(lines):
        start = max(text.rfind(b"\n", 0, start), 0)
    records = _records(text[start + 1 if start else 0 :], delimiter)
    return _numbered(records, first=last_number - len(records) + 1)


def _records(text: bytes, delimiter: str) -> list[tuple[list[str], int]]:
    lines = io.StringIO(text.decode(), newline="\n")
    if delimiter == WHITE_SPACE:
        lines = io.StringIO(
            "".join(line.replace("\t", " ").strip(" \n") + "\n" for line in lines), newline="\n"
        )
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
    )
    return [row for row in rows if any(row.cells)]
