"""One sheet of an xlsx workbook as CSV, so that it is then read like any other table."""

import csv
import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from fastpihm.model.errors import InputError
from fastpihm.readers import limits
from fastpihm.readers.cells import name_key, tidy
from fastpihm.readers.wording import listed, option, quoted

if TYPE_CHECKING:
    from openpyxl import Workbook

_ZIP_SIGNATURE = b"PK\x03\x04"
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_MAX_SHEET_ROWS = 1_048_576
_REMEDY = "Open it in a spreadsheet, and save it as xlsx or CSV with no password."


def is_workbook(content: bytes) -> bool:
    """Whether the content begins as a workbook does."""
    return content.startswith((_ZIP_SIGNATURE, _XLS_SIGNATURE))


def sheet_as_csv(content: bytes, name: str | None) -> bytes:
    """The named sheet, or the only one in use, with a line for each of its rows."""
    import openpyxl

    if content.startswith(_XLS_SIGNATURE):
        raise InputError(f"The file is an old xls workbook, or has a password. {_REMEDY}")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            # zipfile never unpacks more than a member's stated size.
            limits.check_bytes(sum(part.file_size for part in archive.infolist()), unpacked=True)
        with warnings.catch_warnings(action="ignore"):  # about styles and other things not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return _as_csv(list(_rows(_choose_sheet(book, name))))
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error class of its own for a damaged file
        raise InputError(f"The file is not an xlsx workbook, or is damaged. {_REMEDY}") from error


def _choose_sheet(book: "Workbook", name: str | None) -> Any:
    if name is not None:
        for sheet in book.worksheets:
            if name_key(sheet.title) == name_key(name):
                return sheet
        titles = [sheet.title for sheet in book.worksheets]
        raise InputError(f"There is no sheet {quoted(name)}. Choose from: {listed(titles)}.")
    in_use = [
        sheet for sheet in book.worksheets if sheet.sheet_state == "visible" and any(_rows(sheet))
    ]
    if len(in_use) > 1:
        raise InputError(
            f"The workbook has several sheets: {listed([sheet.title for sheet in in_use])}. "
            f"Choose one with {option('sheet', 'NAME')}."
        )
    return in_use[0] if in_use else book.worksheets[0]


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs state a size that leaves rows out
    width = size = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        if number > _MAX_SHEET_ROWS:
            raise InputError(f"The sheet has more rows than a workbook can hold. {_REMEDY}")
        row = [_cell_text(value) for value in values]
        while row and not row[-1]:
            row.pop()
        # A workbook stores repeated text once, so its own size does not bound this one.
        size += len(values) + sum(map(len, row))
        limits.check_bytes(size, unpacked=True)
        if row:
            width = max(width, len(row))
            limits.check_shape(number, width)
        yield row


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return "" if value is None else tidy(str(value))


def _as_csv(rows: list[list[str]]) -> bytes:
    width = max(map(len, rows), default=0)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        row + [""] * (width - len(row)) if row else row for row in rows
    )
    return text.getvalue().encode(errors="replace")
