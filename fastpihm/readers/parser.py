"""The rows under a header, parsed by pandas: piece by piece on threads, as it does with paths."""

import io
import math
import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fastpihm.kernels.jit import Floats
from fastpihm.model.errors import InputError
from fastpihm.readers import limits
from fastpihm.readers.cells import tidy
from fastpihm.readers.layout import Layout
from fastpihm.readers.sample import WHITE_SPACE, filled_out, first_lines, with_plain_spaces
from fastpihm.readers.wording import counted

if TYPE_CHECKING:
    import pandas as pd

PIECE_BYTES = 1 << 21
_THREADS = min(max(os.cpu_count() or 1, 2), 6)


@dataclass(frozen=True)
class Column:
    """A column as entries, and for each row the code of its entry.

    The entries are the distinct ``cells``, so that each is interpreted only once, followed by
    any ``measurements`` that pandas converted.
    """

    name: str
    cells: list[str]
    measurements: Floats
    codes: NDArray[np.int32]

    def text(self, code: int) -> str:
        """An entry, as a message should show it."""
        beyond = code - len(self.cells)
        return self.cells[code] if beyond < 0 else str(self.measurements[beyond])


@dataclass(frozen=True)
class Measured:
    """How a column of nearly all different numbers, too many to read one by one, is written."""

    index: int
    decimal: str
    missing_mark: str


@dataclass(frozen=True)
class Parsed:
    """Every row under the header, empty or not."""

    columns: dict[int, Column]
    filled: NDArray[np.bool_]
    """Whether each cell holds anything, by column and then row."""
    lines: int


def parse(
    text: bytes, layout: Layout, indexes: Collection[int], measured: Measured | None
) -> Parsed:
    """The chosen columns of the text."""
    import pandas as pd

    spans = list(_spans(text, layout))
    lines = sum(map(_line_count, spans))
    limits.check_shape(lines, _width(layout))
    dtypes = {index: "category" if index in indexes else "S1" for index in range(_width(layout))}
    is_small = len(spans) == 1
    # Skipping spaces halves pandas' speed, so a large file must first show that it has them.
    padded = is_small or layout.delimiter == WHITE_SPACE or _is_padded(text, layout.delimiter)

    def read(span: memoryview) -> "pd.DataFrame":
        return _read_piece(span, layout.delimiter, padded, dtypes, None if is_small else measured)

    try:
        with ThreadPoolExecutor(_THREADS) as pool:
            frames = list(pool.map(read, spans))
    except pd.errors.ParserError:
        # Either a cut fell inside quotation marks, or the error needs its row in the whole file.
        try:
            frames = [read(memoryview(b"".join(spans)))]
        except pd.errors.ParserError as error:
            raise _explained(str(error), layout) from None

    columns = {
        index: _column(layout.name(index), [frame[index] for frame in frames], measured)
        for index in indexes
    }
    filled = [
        _filled(columns[index]) if index in columns else _first_bytes(frames, index) > 0
        for index in dtypes
    ]
    return Parsed(columns, np.array(filled), lines)


def too_many_cells(layout: Layout, row: int) -> InputError:
    """The error for a row that runs past the header."""
    remedy = {
        ",": "Write numbers such as 1,234 and 2,5 as 1234 and 2.5, and quote text with commas.",
        WHITE_SPACE: "Quote text that contains spaces, or save the table as CSV.",
    }.get(layout.delimiter, "Name every column, and quote text that contains the delimiter.")
    columns = counted(len(layout.names), "column")
    return InputError(f"Row {row} has more cells than the table's {columns}. {remedy}")


def _width(layout: Layout) -> int:
    trailing_space = layout.delimiter == WHITE_SPACE
    return max(len(layout.names), *(len(row.cells) for row in layout.body)) + trailing_space


def _is_padded(text: bytes, delimiter: str) -> bool:
    return f"{delimiter} ".encode() in re.sub(rb'"[^"]*"', b'""', first_lines(text))


def _spans(text: bytes, layout: Layout) -> Iterator[memoryview]:
    if layout.delimiter == WHITE_SPACE:
        text = with_plain_spaces(text)
    start = 0
    for _ in range(layout.header.lines_through if layout.header else 0):
        start = text.index(b"\n", start) + 1
    # Each piece has a fixed cost, so give every thread an equal share in a few large ones.
    size = len(text) - start
    pieces = _THREADS * math.ceil(size / (3 * PIECE_BYTES * _THREADS)) if size > PIECE_BYTES else 1
    while start < len(text):
        end = text.find(b"\n", start + size // pieces) + 1 or len(text)
        yield memoryview(text)[start:end]
        start = end


def _line_count(span: memoryview) -> int:
    before_last = np.frombuffer(span, dtype=np.uint8)[:-1]
    return int(np.count_nonzero(before_last == ord("\n"))) + 1


def _read_piece(
    span: memoryview,
    delimiter: str,
    padded: bool,
    dtypes: Mapping[int, str],
    measured: Measured | None,
) -> "pd.DataFrame":
    import pandas as pd

    # A first row of text stops pandas from converting cells, which would make 1.000 into 1.
    lead = ["?"] * len(dtypes)
    options: dict[str, Any] = {"dtype": dtypes, "na_filter": False}
    if measured:
        lead[measured.index] = "0"
        options = {
            "dtype": {**dtypes, measured.index: "float64"},
            "decimal": measured.decimal,
            "na_values": {measured.index: [measured.missing_mark]},
            "keep_default_na": False,
        }
    try:
        # Other columns are read as one byte, since `usecols` would hide rows that are too long.
        frame: pd.DataFrame = pd.read_csv(
            io.BytesIO(f"{delimiter.join(lead)}\n".encode() + span),
            sep=delimiter,
            header=None,
            skip_blank_lines=False,
            skipinitialspace=padded,
            low_memory=False,
            **options,
        )
    except ValueError as error:
        # pandas 2 can run out of room as it fills out short rows.
        if (
            "Buffer overflow" in str(error)
            and (full := filled_out(bytes(span), delimiter, len(dtypes))) != span
        ):
            return _read_piece(memoryview(full), delimiter, padded, dtypes, measured)
        if measured:  # some cell is not a plain number
            return _read_piece(span, delimiter, padded, dtypes, None)
        raise
    return frame.iloc[1:]


def _explained(message: str, layout: Layout) -> InputError:
    if long_row := re.search(r"fields in line (\d+)", message):
        return too_many_cells(layout, layout.header_row + int(long_row[1]) - 1)
    if open_quote := re.search(r"inside string starting at row (\d+)", message):
        return InputError(
            f"Row {layout.header_row + int(open_quote[1])} opens a quotation mark that is never "
            "closed. Close it or remove it."
        )
    return InputError(f"The table cannot be parsed ({message.strip()}). Save it again as CSV.")


def _column(name: str, pieces: Sequence["pd.Series[Any]"], measured: Measured | None) -> Column:
    cells = [measured.missing_mark] if measured else []
    spellings = [p.cat.categories.tolist() if p.dtype == "category" else [] for p in pieces]
    code_of = {cell: code for code, cell in enumerate(dict.fromkeys(chain(cells, *spellings)))}
    codes, measurements = [], [np.empty(0)]
    entries = len(code_of)
    for piece, spelled in zip(pieces, spellings, strict=True):
        if spelled:
            recoded = np.array([code_of[cell] for cell in spelled], dtype=np.int32)
            codes.append(recoded.take(piece.cat.codes.to_numpy()))
        else:
            values = piece.to_numpy(np.float64)
            own = np.arange(entries, entries + values.size, dtype=np.int32)
            own[np.isnan(values)] = 0  # the missing mark's code
            codes.append(own)
            measurements.append(values)
            entries += values.size
    cells = [tidy(cell) for cell in code_of]
    return Column(name, cells, np.concatenate(measurements), np.concatenate(codes))


def _filled(column: Column) -> NDArray[np.bool_]:
    if all(column.cells):
        return np.ones(column.codes.size, dtype=bool)
    entries = np.ones(len(column.cells) + column.measurements.size, dtype=bool)
    entries[: len(column.cells)] = [bool(cell) for cell in column.cells]
    return entries.take(column.codes)


def _first_bytes(frames: Sequence["pd.DataFrame"], index: int) -> NDArray[np.uint8]:
    return np.concatenate([np.asarray(frame[index], dtype="S1") for frame in frames]).view(np.uint8)
