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
_LAST_ROWS = 10


def check_totals(body: Body, index: int, numbers: Numbers) -> list[str]:
    """Refuse a row that is plainly a total of a column, and note one that may be."""
    _refuse_labelled(body.sample, index)
    codes = numbers.column.codes
    # Footnotes and means may follow a total.
    ending = np.nan_to_num(numbers.values[codes[-_LAST_ROWS:]])[::-1]
    place, highest = codes.size - 1 - int(ending.argmax()), ending.max()
    if highest == 0 or highest < np.fmax.reduce(numbers.values):
        return []
    above = np.nan_to_num(numbers.values)[codes[:place]]
    with np.errstate(over="ignore", invalid="ignore"):
        if not math.isclose(highest, above.sum()):
            return []
    terms, row = np.count_nonzero(above), int(body.rows[place])
    finding = (
        f"Row {row} of {quoted(numbers.column.name)}: "
        f"{quoted(numbers.column.text(codes[place]))} is the sum of the rows above it"
    )
    if terms > 1 and _lacks_what_others_have(body.sample, row):
        raise InputError(f"{finding}, so it looks like a totals row. Delete the row.")
    if terms < _FEWEST_TERMS or np.count_nonzero(ending[: ending.argmax()]) > 1:
        return []
    return [f"{finding}. It was read as data; if it is a totals row, delete it."]


def _lacks_what_others_have(sample: list[Row], number: int) -> bool:
    """Whether the row is blank in a column, such as the host's name, that all above it fill."""
    above = [row for row in sample if row.number < number]
    return any(
        not cell and all(other.cell(place) for other in above)
        for row in sample
        if row.number == number
        for place, cell in enumerate(row.cells)
    )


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
