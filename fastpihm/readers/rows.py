"""Text split into rows of cells."""

import csv
import io
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

from fastpihm.model.errors import InputError
from fastpihm.readers import limits
from fastpihm.readers.cells import tidy

WHITE_SPACE = " "
"""The delimiter that stands for any run of spaces and tabs."""
NO_DELIMITER = "\x1f"
"""The delimiter of a single column: a control character that no one types."""

_FIRST_LINES = 120
_BATCH_ROWS = 128


@dataclass(frozen=True)
class Row:
    """A row that is not empty, numbered as a spreadsheet would show it."""

    number: int
    cells: list[str]

    @property
    def extent(self) -> int:
        """The number of cells up to the last one that is filled."""
        return max(place for place, cell in enumerate(self.cells, start=1) if cell)

    def cell(self, index: int) -> str:
        """The cell in a column, blank if the row stops short of it."""
        return self.cells[index] if index < len(self.cells) else ""


def first_lines(text: bytes) -> bytes:
    """Enough of the text to judge its form. Empty rows at the very start do not count as lines."""
    top = text[:65_536]
    end = len(top) - len(top.lstrip(b" \t\n,;"))
    for _ in range(_FIRST_LINES):
        end = text.find(b"\n", end) + 1 or len(text)
    return text[:end]


def first_rows(head: bytes, delimiter: str) -> list[Row]:
    """The rows in the ``first_lines`` of a text."""
    numbered = enumerate(records(head, delimiter), start=1)
    rows = (Row(number, list(map(tidy, cells))) for number, cells in numbered if any(cells))
    return [row for row in rows if any(row.cells)]


def records(text: bytes, delimiter: str) -> Iterator[list[str]]:
    """The cells of every row, as they are written."""
    return chain.from_iterable(batches(text, delimiter))


def batches(text: bytes, delimiter: str, skip: int = 0) -> Iterator[list[list[str]]]:
    """The same, a few rows at a time and without the first ``skip``."""
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(text), "utf-8")
    if delimiter == WHITE_SPACE:
        lines = (" ".join(line.split()) + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows = islice(reader, skip, None)
    try:
        while batch := list(islice(rows, _BATCH_ROWS)):
            limits.check_shape(1, max(map(len, batch)))
            yield batch
    except csv.Error:
        raise InputError(
            f"A cell holds more than {csv.field_size_limit():,} characters, up to line "
            f"{reader.line_num:,}. Check that the file is a table, and that every quotation mark "
            "is closed."
        ) from None
