"""Frequency tables that are about to be read as one host a row."""

import re
from itertools import pairwise

from fastpihm.model.errors import InputError
from fastpihm.readers.cells import as_number, name_key
from fastpihm.readers.columns import numeric_columns
from fastpihm.readers.layout import Layout
from fastpihm.readers.wording import option, quoted

_FREQUENCY_NAME = re.compile(
    r"f|n|fr[eé]q\w*\.?|counts?|tally|obs(?:erved)?|hosts|(?:n|no|num|number|#)\W*_?(?:of.)?hosts"
)
_FEWEST_ROWS = 3
# Fewer loads than this can rise by chance.
_FEWEST_ROWS_BY_SHAPE = 5


def check_tally(layout: Layout, index: int, by: list[int]) -> list[str]:
    """Refuse a table that is plainly a tally, and note one that may be."""
    others = [other for other in numeric_columns(layout) if other != index and other not in by]
    loads = _first_values(layout, index)
    name = quoted(layout.name(index))
    if len(loads) < _FEWEST_ROWS:
        return []
    for other in others:
        values, other_name = _first_values(layout, other), layout.name(other)
        if _is_frequency_name(other_name) and not _rises(values):
            finding = f"{name} and {quoted(other_name)} look like a tally of hosts by load"
            remedy = f"give {option('frequency', quoted(other_name))}"
            if _rises(loads):
                raise InputError(
                    f"{finding}. If so, {remedy}. If each row is one host, rename "
                    f"{quoted(other_name)}."
                )
            if len(set(loads)) == len(loads):
                return [f"{finding}, but each row was read as one host. For a tally, {remedy}."]
    if _is_frequency_name(layout.names[index]):
        for other in range(len(layout.names)):
            values = _first_values(layout, other)
            if other != index and values[:1] == [0] and _rises(values) and layout.names[other]:
                return [
                    f"{name} was read as loads, but may be the numbers of hosts in a tally. If so, "
                    f"give {option('column', quoted(layout.names[other]))} and "
                    f"{option('frequency', name)}."
                ]
    if others and len(loads) >= _FEWEST_ROWS_BY_SHAPE and loads[0] <= 1 and _rises(loads):
        return [
            f"{name} counts upwards, as in a tally or a list of host numbers, but each row was "
            f"read as one host's load. For a tally, give {option('frequency', 'NAME')}."
        ]
    return []


def _is_frequency_name(name: str) -> bool:
    return _FREQUENCY_NAME.fullmatch(name_key(name)) is not None


def _first_values(layout: Layout, index: int) -> list[float]:
    values = (as_number(row.cell(index), ".") for row in layout.body)
    return [value for value in values if value is not None]


def _rises(values: list[float]) -> bool:
    """Whether the values climb, perhaps starting again for each group."""
    steps = [after - before for before, after in pairwise(values)]
    restarts = sum(step < 0 for step in steps)
    if 0 in steps:
        return False
    return restarts == 0 or (len(steps) >= 5 and steps.count(1) >= 2 * len(steps) / 3)
