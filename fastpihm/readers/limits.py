"""How large a file may be. Each limit is checked before the work that it bounds."""

from fastpihm.model.errors import InputError

MAX_BYTES = 200_000_000
MAX_CELLS = 30_000_000
MAX_COLUMNS = 16_384
MAX_LINE_BYTES = 1_000_000
MAX_GROUPS = 10_000
MAX_SHEET_ROWS = 1_048_576
WORKBOOK_MEMORY = 1_500_000_000

_REMEDY = "Keep only the columns you need, or tally the loads into a frequency table."


def check_bytes(size: int, *, unpacked: bool = False) -> None:
    """Refuse a file that is too large, as it stands or once unpacked."""
    if size > MAX_BYTES:
        verb = "unpacks to" if unpacked else "holds"
        raise InputError(f"The file {verb} more than the limit of {MAX_BYTES:,} bytes. {_REMEDY}")


def check_lines(text: bytes) -> None:
    """Refuse a line that is too long to be a row."""
    starts = range(0, len(text) - MAX_LINE_BYTES, MAX_LINE_BYTES)
    if any(text.find(b"\n", start, start + MAX_LINE_BYTES) < 0 for start in starts):
        raise InputError(
            f"A line is longer than the limit of {MAX_LINE_BYTES:,} bytes. "
            "Give each host a row of its own."
        )


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table that is too large once its short rows are filled out."""
    if columns > MAX_COLUMNS:
        raise InputError(
            f"The table has more than the limit of {MAX_COLUMNS:,} columns. "
            "Give each host a row of its own."
        )
    if rows * columns > MAX_CELLS:
        raise InputError(f"The table has more than the limit of {MAX_CELLS:,} cells. {_REMEDY}")


def check_sheet(rows: int, columns: int) -> None:
    """Refuse a sheet that no spreadsheet could have saved, or that is too large a table."""
    if rows > MAX_SHEET_ROWS:
        raise InputError(f"The sheet has more than the limit of {MAX_SHEET_ROWS:,} rows. {_REMEDY}")
    check_shape(rows, columns)


def too_large_a_sheet() -> InputError:
    """The error for a workbook that used up its memory."""
    return InputError(
        f"The workbook spans more than the limit of {MAX_CELLS:,} cells, or of {WORKBOOK_MEMORY:,} "
        "bytes of memory. Delete any stray cell far from the table, or save the table as CSV."
    )
