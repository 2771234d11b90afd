"""A column's cells as numbers, with the reason for each cell that cannot be one."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fastpihm.kernels.jit import Floats
from fastpihm.readers.cells import as_number, is_missing
from fastpihm.readers.table import Column
from fastpihm.readers.wording import option, quoted

# A spreadsheet's formula can leave a whole number a few bits off.
_WHOLE_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Numbers:
    """The value of each distinct cell of a column: NaN if it is missing or has a fault."""

    column: Column
    values: Floats
    faults: dict[int, str]
    """What is wrong and what to do, by place in ``values``."""
    blank: NDArray[np.bool_]
    rounded: NDArray[np.bool_]

    def fault(self, codes: NDArray[np.integer], rows: NDArray[np.int64]) -> str | None:
        """The message for the first of these cells that has a fault."""
        if not self.faults or not (wrong := np.isin(codes, list(self.faults))).any():
            return None
        first = wrong.argmax()
        return (
            f"Row {rows[first]} of {quoted(self.column.name)}: "
            f"{quoted(self.column.cells[codes[first]])} {self.faults[codes[first]]}"
        )


def real_numbers(column: Column, delimiter: str, *, blank_is_zero: bool = False) -> Numbers:
    """The cells as finite numbers from 0 up."""
    readings = [(as_number(cell, "."), as_number(cell, ",")) for cell in column.cells]
    # 1,234 and 1.234 have two readings, unless other cells show which mark is the decimal one.
    shows_point = any(comma is None and point is not None for point, comma in readings)
    shows_comma = any(point is None and comma is not None for point, comma in readings)
    values = np.full(len(readings), math.nan)
    faults = {}
    for code, (cell, (point, comma)) in enumerate(zip(column.cells, readings, strict=True)):
        if point is not None and comma is not None and point != comma:
            if shows_point != shows_comma:
                point = point if shows_point else comma
            elif "," in cell or delimiter != ",":
                low, high = sorted((point, comma))
                faults[code] = (
                    f"could be {high:g} or {low:g}. Save the column without thousands "
                    "separators, and with more or fewer than three decimals."
                )
                continue
        value = comma if point is None else point
        if value is None:
            if blank_is_zero and not cell:
                values[code] = 0
            elif not is_missing(cell):
                faults[code] = "is not a number. Write a number, or NA if it is unknown."
        elif value < 0:
            faults[code] = "is negative. If it stands for a missing value, write NA."
        elif math.isinf(value):
            faults[code] = "is too large. Check the value and its units."
        else:
            values[code] = value
    blank = np.array([not cell for cell in column.cells])
    return Numbers(column, values, faults, blank, rounded=np.zeros_like(blank))


def loads(numbers: Numbers, high: int, *, divisor: float, rounding: bool) -> Numbers:
    """The numbers, divided, as whole loads."""
    with np.errstate(over="ignore"):
        divided = replace(numbers, values=numbers.values / divisor)
    fault = "is not a whole number" if divisor == 1 else f"is not a multiple of {divisor:g}"
    remedy = f"Give raw counts, or round them with {option('rounding')}."
    return _whole(divided, high, None if rounding else f"{fault}. {remedy}")


def frequencies(numbers: Numbers, high: int) -> Numbers:
    """The numbers as whole numbers of hosts."""
    return _whole(numbers, high, "is not a whole number. Give numbers of hosts, not shares.")


def _whole(numbers: Numbers, high: int, fraction_fault: str | None) -> Numbers:
    too_high = numbers.values > high
    values = np.where(too_high, math.nan, numbers.values)
    whole = np.floor(values + 0.5)
    fractional = np.abs(values - whole) > _WHOLE_TOLERANCE * whole
    faults = numbers.faults | dict.fromkeys(
        np.flatnonzero(too_high).tolist(),
        f"is above the limit of {high:,}. Check the value and its units.",
    )
    if fraction_fault is not None:
        faults |= dict.fromkeys(np.flatnonzero(fractional).tolist(), fraction_fault)
        whole[fractional] = math.nan
    return replace(numbers, values=whole, faults=faults, rounded=fractional)
