"""A column's cells as numbers, with the reason for each cell that cannot be one."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fastpihm.kernels.jit import Floats, Integers
from fastpihm.readers.cells import as_number, decimal_mark, is_missing
from fastpihm.readers.groups import Places
from fastpihm.readers.parser import Column
from fastpihm.readers.wording import option, quoted

_OPEN_CLASS = re.compile(r"\d+ ?\+|(>=?|≥) ?\d+")
# A spreadsheet's formula can leave a whole number a few bits off.
_WHOLE_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Numbers:
    """The value of each of a column's entries: NaN if it is missing, unusable if it has a fault."""

    column: Column
    values: Floats
    faults: list[tuple[NDArray[np.bool_], str]]
    """Which entries have each fault, and what to say about them."""
    blank: NDArray[np.bool_]
    rounded: NDArray[np.bool_]

    def having(self, entries: NDArray[np.bool_], places: Places) -> NDArray[np.bool_]:
        """Which of those rows hold one of the entries."""
        return entries.take(self.column.codes[places])

    def fault(self, rows: Integers, places: Places) -> str | None:
        """The message for the first of those rows with the first fault that any has."""
        for entries, fault in self.faults:
            if entries.any() and (wrong := self.having(entries, places)).any():
                first = wrong.argmax()
                cell = self.column.text(self.column.codes[places][first])
                where = f"Row {rows[places][first]} of {quoted(self.column.name)}"
                return f"{where}: {quoted(cell)} {fault}"
        return None


def real_numbers(column: Column, delimiter: str, *, blank_is_zero: bool = False) -> Numbers:
    """The entries as finite numbers from 0 up."""
    values = np.concatenate([np.full(len(column.cells), math.nan), column.measurements])
    blank, unreadable, open_ended, ambiguous, rounded = np.zeros((5, values.size), dtype=bool)
    decimal = decimal_mark(column.cells)
    for code, cell in enumerate(column.cells):
        readings = _readings(cell, decimal, delimiter)
        blank[code] = not cell
        unreadable[code] = not readings and not is_missing(cell)
        open_ended[code] = not readings and bool(_OPEN_CLASS.fullmatch(cell))
        ambiguous[code] = len(readings) > 1
        if len(readings) == 1:
            values[code] = readings.pop()
    if blank_is_zero:
        values[blank] = 0
    faults = [
        (
            open_ended,
            "is an open class. The fits need each host's own load: a guess, or leaving these hosts "
            "out, would cut off the tail and look like mortality.",
        ),
        (unreadable & ~open_ended, "is not a number. Write a number, or NA if it is unknown."),
        (
            ambiguous,
            "could have a thousands separator or a decimal mark. Save the column without "
            "thousands separators, and with more or fewer than three decimals.",
        ),
        (values < 0, "is negative. If it stands for a missing value, write NA."),
        (np.isinf(values), "is too large. Check the value and its units."),
    ]
    return Numbers(column, values, faults, blank, rounded)


def _readings(cell: str, decimal: str | None, delimiter: str) -> set[float]:
    """What the cell could mean. 1,234 means two things, unless its column shows the mark."""
    if decimal is None and delimiter == "," and "," not in cell:
        decimal = "."  # where the decimal mark is a comma, the delimiter is not
    if decimal is not None and (value := as_number(cell, decimal)) is not None:
        return {value}
    return {value for mark in ".," if (value := as_number(cell, mark)) is not None}


def loads(numbers: Numbers, high: int, *, divisor: float, rounding: bool) -> Numbers:
    """The numbers, divided, as whole loads."""
    with np.errstate(over="ignore"):
        divided = numbers if divisor == 1 else replace(numbers, values=numbers.values / divisor)
    fault = "is not a whole number" if divisor == 1 else f"is not a multiple of {divisor:g}"
    remedy = f"Give raw counts, or round them with {option('rounding')}."
    return _whole(divided, high, None if rounding else f"{fault}. {remedy}")


def frequencies(numbers: Numbers, high: int) -> Numbers:
    """The numbers as whole numbers of hosts."""
    return _whole(numbers, high, "is not a whole number. Give numbers of hosts, not shares.")


def _whole(numbers: Numbers, high: int, fraction_fault: str | None) -> Numbers:
    values = numbers.values
    whole = np.floor(values + 0.5)
    with np.errstate(invalid="ignore"):
        fractional = (np.abs(values - whole) > _WHOLE_TOLERANCE) | ((whole == 0) & (values > 0))
    too_high = f"is above the limit of {high:,}. Check the value and its units."
    faults = [*numbers.faults, (whole > high, too_high)]
    if fraction_fault is not None:
        faults.append((fractional, fraction_fault))
    return replace(numbers, values=whole, faults=faults, rounded=fractional)
