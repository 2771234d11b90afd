"""Which column the user means."""

import difflib
from collections.abc import Collection

from fastpihm.model.errors import InputError
from fastpihm.readers.cells import is_number, name_key
from fastpihm.readers.layout import Layout
from fastpihm.readers.wording import listed, option, quoted


def named_column(layout: Layout, name: str) -> int:
    """The column of that name. Letter case matters only where it tells two columns apart."""
    names = [layout.name(index) for index in range(len(layout.names))]
    matches = [index for index, other in enumerate(names) if other == name] or [
        index for index, other in enumerate(names) if name_key(other) == name_key(name)
    ]
    if len(matches) > 1:
        raise InputError(
            f"{len(matches)} columns are called {quoted(name)}. Give each a name of its own."
        )
    if not matches:
        by_key = {name_key(other): other for other in names}
        nearest = difflib.get_close_matches(name_key(name), by_key, n=1)
        hint = f" Did you mean {quoted(by_key[nearest[0]])}?" if nearest else ""
        raise InputError(f"There is no column {quoted(name)}.{hint} Choose from: {listed(names)}.")
    return matches[0]


def count_column(layout: Layout, taken: Collection[int]) -> int:
    """The only column, apart from those taken, that could hold the counts."""
    free = [index for index in _data_columns(layout) if index not in taken]
    candidates = [index for index in numeric_columns(layout) if index in free] or free
    if not candidates:
        raise InputError("No column is left to hold the counts. Add one to the table.")
    if len(candidates) > 1:
        names = [layout.name(index) for index in candidates]
        tally = f" If this is a tally, give {option('frequency', 'NAME')} too."
        raise InputError(
            f"Several columns could hold the counts: {listed(names)}. "
            f"Choose one with {option('column', 'NAME')}.{tally if len(names) == 2 else ''}"
        )
    return candidates[0]


def numeric_columns(layout: Layout) -> list[int]:
    """The columns with a number in their first rows."""
    return [
        index
        for index in _data_columns(layout)
        if any(is_number(row.cell(index)) for row in layout.body)
    ]


def _data_columns(layout: Layout) -> range:
    """Every column but the unnamed first one in which R and pandas write row names."""
    indexed = layout.header is not None and not layout.names[0]
    return range(int(indexed), len(layout.names))
