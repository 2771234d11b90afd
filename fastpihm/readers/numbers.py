"""A column's cells as numbers, with the reason for each cell that cannot be one."""

import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fastpihm.kernels.jit import Floats
from fastpihm.model.errors import Message
from fastpihm.readers.cells import as_number, decimal_mark, is_missing, is_number
from fastpihm.readers.table import Column, Mask, Places
from fastpihm.readers.wording import quoted

_OPEN_CLASS = re.compile(r"\d+ ?\+|(>=?|≥) ?\d+")
# A spreadsheet's formula can leave a whole number a few bits off.
_WHOLE_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Numbers:
    """The value in each row of a column: NaN if it is missing, unusable if it has a fault."""

    column: Column
    values: Floats
    blank: Mask
    faults: tuple[tuple[Mask, str], ...] = ()
    """Which rows have each fault, and what to say about them."""

    def take(self, places: Places) -> Self:
        """Those rows."""
        faults = tuple((wrong[places], fault) for wrong, fault in self.faults)
        return type(self)(self.column.take(places), self.values[places], self.blank[places], faults)

    def refusing(self, wrong: Mask, fault: str) -> Self:
        """The same, with one more fault."""
        return replace(self, faults=(*self.faults, (wrong, fault))) if wrong.any() else self

    def counting(self, counts: Mask) -> Self:
        """The same, with a plain zero in each row that does not count."""
        faults = tuple((wrong & counts, fault) for wrong, fault in self.faults)
        values = np.where(counts, self.values, 0)
        return type(self)(self.column, values, self.blank & counts, faults)

    def fault(self) -> str | None:
        """The message for the first row with the first fault that any has."""
        for wrong, fault in self.faults:
            if wrong.any():
                where = f"Row {self.column.rows[wrong][0]} of {quoted(self.column.name)}"
                return Message(f"{where}: {quoted(self.column[wrong.argmax()])} ", fault)
        return None


def real_numbers(column: Column, delimiter: str) -> Numbers:
    """The cells as finite numbers."""
    decimal = decimal_mark(column.cells)
    if decimal is None:
        values = [_sole_reading(cell, delimiter) for cell in column.cells]
    else:
        values = [as_number(cell, decimal) for cell in column.cells]
    unread = [code for code, value in enumerate(values) if value is None]
    for code in unread:
        values[code] = _sole_reading(column.cells[code], delimiter)
    numbers = Numbers(column, np.array(values, dtype=float)[column.codes], ~column.test(bool))
    faults: dict[str, list[int]] = {}
    for code in unread:
        if values[code] is None and not is_missing(column.cells[code]):
            faults.setdefault(_why_unread(column.cells[code]), []).append(code)
    for fault, codes in faults.items():
        numbers = numbers.refusing(np.isin(column.codes, codes), fault)
    return numbers.refusing(
        np.isinf(numbers.values), "is too large. Check the value and its units."
    )


def amounts(numbers: Numbers, *, blank_is_zero: bool) -> Numbers:
    """The numbers as amounts, which start at 0."""
    if blank_is_zero:
        numbers = replace(numbers, values=np.where(numbers.blank, 0, numbers.values))
    fault = "is negative. If it stands for a missing value, write NA."
    return numbers.refusing(numbers.values < 0, fault)


def at_most(numbers: Numbers, high: int) -> Numbers:
    """The numbers, with a fault where they would round to more than the limit."""
    fault = f"is above the limit of {high:,}. Check the value and its units."
    return numbers.refusing(numbers.values >= high + 0.5, fault)


def rounded(values: Floats) -> tuple[Floats, Mask]:
    """The nearest whole numbers, halves upwards, and which values were not whole already."""
    whole = np.floor(values + 0.5)
    with np.errstate(invalid="ignore"):
        return whole, (np.abs(values - whole) > _WHOLE_TOLERANCE) | ((whole == 0) & (values > 0))


def _sole_reading(cell: str, delimiter: str) -> float | None:
    """1,234 means two things, unless its column shows the mark."""
    if cell.isdecimal() or (delimiter == "," and "," not in cell and cell.count(".") < 2):
        return as_number(cell, ".")  # where the decimal mark is a comma, the delimiter is not
    readings = {as_number(cell, mark) for mark in ".,"} - {None}
    return readings.pop() if len(readings) == 1 else None


def _why_unread(cell: str) -> str:
    if _OPEN_CLASS.fullmatch(cell):
        return (
            "is an open class. The fits need each host's own value: a guess, or leaving these "
            "hosts out, would cut off the tail and look like mortality."
        )
    if is_number(cell):
        return (
            "could have a thousands separator or a decimal mark. Save the column without "
            "thousands separators, and with more or fewer than three decimals."
        )
    return "is not a number. Write a number, or NA if it is unknown."
