"""Rows that sum up the others, and would pass for a heavily infected host."""

import math
import re
from collections import Counter

import numpy as np

from fastpihm.model.errors import InputError
from fastpihm.readers.body import Body
from fastpihm.readers.numbers import Numbers
from fastpihm.readers.sample import Row
from fastpihm.readers.wording import quoted

_TOTAL = r"(?:sub-?)?tota(?:ls?|al|le|ux)|gesamt(?:ergebnis|summe)?|summe|итого"
_STATISTIC = r"sum|suma|soma|somme|mean|average|avg|median|variance|std\.? ?dev"
_SUMMARY_LABEL = re.compile(rf"(?:(?:{_TOTAL})\b.*|.* (?:{_TOTAL})|{_STATISTIC}) ?:?", re.I)
# With fewer, a host that carries as much as all the others is commonplace.
_FEWEST_TERMS = 3


def check_totals(body: Body, index: int, numbers: Numbers) -> list[str]:
    """Refuse a row that is plainly a total of a column, and note one that may be."""
    _refuse_labelled(body.sample, index)
    codes = numbers.column.codes
    last = numbers.values[codes[-1]]
    if not last >= np.fmax.reduce(numbers.values):
        return []
    above = np.nan_to_num(numbers.values)[codes[:-1]]
    with np.errstate(over="ignore"):
        if np.count_nonzero(above) < _FEWEST_TERMS or not math.isclose(last, above.sum()):
            return []
    finding = (
        f"Row {body.rows[-1]} of {quoted(numbers.column.name)}: "
        f"{quoted(numbers.column.text(codes[-1]))} is the sum of the rows above it"
    )
    *others, final = body.sample
    if any(
        not cell and all(row.cell(place) for row in others)
        for place, cell in enumerate(final.cells)
    ):
        raise InputError(f"{finding}, so it looks like a totals row. Delete the row.")
    return [f"{finding}. It was read as data; if it is a totals row, delete it."]


def _refuse_labelled(sample: list[Row], index: int) -> None:
    # A table with subtotals has one among its last rows, so the sample is enough.
    labelled = [(row, label) for row in sample if (label := _summary_label(row, index))]
    uses = Counter(label for _, label in labelled)
    for row, label in labelled:
        # A label on many rows is a category, such as a total dissection.
        if uses[label] == 1 or 3 * uses[label] <= len(sample):
            raise InputError(
                f"Row {row.number} is labelled {quoted(label)}, so it looks like a totals row. "
                "Delete the row, or relabel it if it is data."
            )


def _summary_label(row: Row, index: int) -> str | None:
    """Labels stand left of the counts or first in their row; text further right is a remark."""
    labels = row.cells[: index + 1] if index else row.cells[:2]
    return next(filter(_SUMMARY_LABEL.fullmatch, labels), None)
