"""What to tell the user about a sample: cells left out or changed, and doubtful loads."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fastpihm.kernels.jit import Integers
from fastpihm.model.counts import Counts
from fastpihm.readers.groups import Places
from fastpihm.readers.numbers import Numbers
from fastpihm.readers.wording import counted, in_rows, option, quoted

# A common factor is reported once the odds against its arising by chance reach this.
_ODDS = 100


def all_missing(cells: Numbers) -> str:
    """Why a column with no values gives no sample."""
    return (
        f"Every value of {quoted(cells.column.name)} is missing. Check the column, or give "
        f"{option('blank_is_zero')} if a blank means that none were found."
    )


def cell_notes(cells: Numbers, rows: Integers, places: Places) -> list[str]:
    """Notes on the cells that were left out or changed."""

    def where(entries: NDArray[np.bool_]) -> Integers:
        return rows[places][cells.having(entries, places)] if entries.any() else rows[:0]

    name = quoted(cells.column.name)
    unknown = np.isnan(cells.values)
    notes = []
    if (missing := where(unknown)).size:
        note = f"Left out {counted(missing.size, 'missing value')} of {name} ({in_rows(missing)})."
        if where(unknown & cells.blank).size:
            note += f" If a blank means zero, give {option('blank_is_zero')}."
        notes.append(note)
    if (zeros := where(~unknown & cells.blank)).size:
        notes.append(f"Read {counted(zeros.size, 'blank')} of {name} as zero ({in_rows(zeros)}).")
    if cells.rounded.any() and (rounded := np.count_nonzero(cells.having(cells.rounded, places))):
        to_zero = where(cells.rounded & (cells.values == 0)).size
        ending = f", {to_zero:,} of them to zero." if to_zero else "."
        notes.append(f"Rounded {counted(int(rounded), 'value')} of {name}{ending}")
    return notes


def zeros_notes(counts: Counts) -> list[str]:
    """A note if every host is infected."""
    if counts.loads[0] == 0:
        return []
    return ["No host is uninfected. If zeros were left out, add them: the fits depend on them."]


def factor_notes(samples: Sequence[Counts], divisor: float) -> list[str]:
    """A note if the loads, already divided by ``divisor``, share a factor."""
    loads = np.concatenate([counts.loads[counts.loads > 0] for counts in samples])
    infected = sum(int(counts.hosts[counts.loads > 0].sum()) for counts in samples)
    factor = int(np.gcd.reduce(loads))
    if factor < 2 or infected < 2 or factor ** min(infected, _ODDS) < _ODDS:
        return []
    return [
        f"Every load is a multiple of {factor:,}, as eggs per gram are, but the fits need the "
        f"numbers actually counted. To get those, give "
        f"{option('divisor', f'{factor * divisor:.10g}')}."
    ]
