"""One sheet of an xlsx workbook as CSV, so that it is then read like any other table."""

import csv
import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any

from fastpihm.model.errors import InputError
from fastpihm.readers import limits
from fastpihm.readers.cells import is_number, name_key, tidy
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


def sheet_as_csv(
    content: bytes, name: str | None, wanted: Sequence[str]
) -> tuple[bytes, list[str]]:
    """The named sheet, or else the only likely one with a note that says so."""
    import openpyxl

    if content.startswith(_XLS_SIGNATURE):
        raise InputError(f"The file is an old xls workbook, or has a password. {_REMEDY}")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            # zipfile never unpacks more than a member's stated size.
            limits.check_bytes(sum(part.file_size for part in archive.infolist()), unpacked=True)
        with warnings.catch_warnings(action="ignore"):  # about styles and other things not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheet, notes = _likely_sheet(book, wanted) if name is None else (_named(book, name), [])
            return _as_csv(list(_rows(sheet))), notes
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error class of its own for a damaged file
        raise InputError(f"The file is not an xlsx workbook, or is damaged. {_REMEDY}") from error


def _named(book: "Workbook", name: str) -> Any:
    for sheet in book.worksheets:
        if name_key(sheet.title) == name_key(name):
            return sheet
    titles = [sheet.title for sheet in book.worksheets]
    raise InputError(f"There is no sheet {quoted(name)}. Choose from: {listed(titles)}.")


def _likely_sheet(book: "Workbook", wanted: Sequence[str]) -> tuple[Any, list[str]]:
    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    in_use = [sheet for sheet in visible if any(_rows(sheet))] or book.worksheets[:1]
    if len(in_use) == 1:
        return in_use[0], []
    titles = listed([sheet.title for sheet in in_use])
    likely = [sheet for sheet in in_use if _has_data(sheet, wanted)]
    if len(likely) != 1:
        raise InputError(
            f"The workbook has several sheets: {titles}. Choose one with {option('sheet', 'NAME')}."
        )
    return likely[0], [
        f"Of the sheets {titles}, only {quoted(likely[0].title)} was read. "
        f"Choose another with {option('sheet', 'NAME')}."
    ]


def _has_data(sheet: Any, wanted: Sequence[str]) -> bool:
    """Whether the sheet's first rows hold a number and all the wanted names."""
    cells = {name_key(cell) for row in islice(filter(None, _rows(sheet)), 50) for cell in row}
    return any(map(is_number, cells)) and all(name_key(name) in cells for name in wanted)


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
