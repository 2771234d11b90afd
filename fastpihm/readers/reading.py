"""A file read into groups of counts, with everything the user should know about it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fastpihm.kernels.jit import Floats, Integers
from fastpihm.model import checks
from fastpihm.model.counts import Counts
from fastpihm.model.errors import InputError
from fastpihm.readers import numbers
from fastpihm.readers.body import read_body
from fastpihm.readers.cautions import all_missing, cell_notes, factor_notes, zeros_notes
from fastpihm.readers.columns import count_column, named_column
from fastpihm.readers.groups import Key, Places, split_rows
from fastpihm.readers.numbers import Numbers
from fastpihm.readers.source import Source, source_name
from fastpihm.readers.table import open_table
from fastpihm.readers.tallies import check_tally
from fastpihm.readers.totals import check_totals


@dataclass(frozen=True)
class Group:
    """One sample. It has either ``counts``, or a ``problem`` that says why not.

    ``missing`` is the number of hosts left out for want of a load; a tally's row with no
    number of hosts counts as one. ``notes`` mention them.
    """

    key: Key
    counts: Counts | None
    problem: str | None = None
    missing: int = 0
    notes: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        """The group's labels as one text, empty if the file was not grouped."""
        return ", ".join(self.key)


@dataclass(frozen=True)
class Reading:
    """A file's groups, at least one of which has counts. An ungrouped file is one group.

    ``notes`` concern the whole file, and are not repeated in each group's own.
    """

    source: str
    column: str
    by: tuple[str, ...]
    groups: tuple[Group, ...]
    notes: tuple[str, ...] = ()

    @property
    def all_notes(self) -> tuple[str, ...]:
        """The file's notes, then each group's under its label."""
        labelled = (about(group, note) for group in self.groups for note in group.notes)
        return (*self.notes, *labelled)


def about(group: Group, sentence: str) -> str:
    """The sentence, headed by the group's label if it has one."""
    return f"Group {group.label!r}: {sentence}" if group.key else sentence


def read_file(
    source: Source,
    column: str | None = None,
    frequency: str | None = None,
    *,
    by: Sequence[str] = (),
    sheet: str | None = None,
    blank_is_zero: bool = False,
    rounding: bool = False,
    divisor: float = 1,
) -> Reading:
    """Read a file without issuing warnings. The options are those of ``read_groups``."""
    divisor = checks.positive("divisor", divisor)
    wanted = [name for name in (column, frequency, *by) if name is not None]
    with _naming(source):
        _check_names(*wanted, sheet)
        table = open_table(source, sheet, wanted)
        layout = table.layout
        by_indexes = [named_column(layout, name) for name in by]
        host_index = None if frequency is None else named_column(layout, frequency)
        taken = by_indexes if host_index is None else [*by_indexes, host_index]
        index = count_column(layout, taken) if column is None else named_column(layout, column)
        if len({index, *taken}) <= len(taken):
            raise InputError(
                "One column is named twice. The loads, the numbers of hosts and each grouping "
                "need a column of their own."
            )
        body = read_body(table, index, taken)
        notes = body.notes

        def real(index: int, blank_is_zero: bool) -> Numbers:
            return numbers.real_numbers(
                body.columns[index], layout.delimiter, blank_is_zero=blank_is_zero
            )

        written = real(index, blank_is_zero)
        loads = numbers.loads(written, checks.MAX_LOAD, divisor=divisor, rounding=rounding)
        if host_index is None:
            hosts = None
            notes += check_totals(body, index, written) + check_tally(layout, index, by_indexes)
        else:
            hosts = numbers.frequencies(real(host_index, blank_is_zero), checks.MAX_HOSTS)
            notes += check_totals(body, host_index, hosts)

        places, label_notes = split_rows([body.columns[each] for each in by_indexes], body.rows)
        groups = [_group(key, loads, hosts, body.rows, rows) for key, rows in places.items()]
        samples = [group.counts for group in groups if group.counts is not None]
        if not samples:
            raise InputError(about(groups[0], str(groups[0].problem)))
    shared_factor = factor_notes(samples, divisor)
    if not shared_factor:
        groups = [_with_factor_note(group, divisor) for group in groups]
    return Reading(
        source=source_name(source),
        column=body.columns[index].name,
        by=tuple(body.columns[each].name for each in by_indexes),
        groups=tuple(groups),
        notes=(*notes, *label_notes, *shared_factor),
    )


def read_reals(
    source: Source,
    column: str | None = None,
    *,
    sheet: str | None = None,
    blank_is_zero: bool = False,
) -> tuple[Floats, list[str]]:
    """One column of real numbers, and notes on it."""
    wanted = [] if column is None else [column]
    with _naming(source):
        _check_names(column, sheet)
        table = open_table(source, sheet, wanted)
        layout = table.layout
        index = count_column(layout, []) if column is None else named_column(layout, column)
        body = read_body(table, index)
        cells = body.columns[index]
        reals = numbers.real_numbers(cells, layout.delimiter, blank_is_zero=blank_is_zero)
        notes = body.notes + check_totals(body, index, reals)
        if fault := reals.fault(body.rows, slice(None)):
            raise InputError(fault)
        values = reals.values[cells.codes]
        missing = np.isnan(values)
        if missing.all():
            raise InputError(all_missing(reals))
    return values[~missing], notes + cell_notes(reals, body.rows, slice(None))


@contextmanager
def _naming(source: Source) -> Iterator[None]:
    """Put the file's name at the head of any error."""
    name = source_name(source)
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from error.__cause__


def _check_names(*names: object) -> None:
    for name in names:
        if name is not None and not isinstance(name, str):
            raise InputError(f"Columns and sheets go by name. Give text in quotes, not {name!r}.")


def _group(
    key: Key, loads: Numbers, hosts: Numbers | None, rows: Integers, places: Places
) -> Group:
    parts = [loads] if hosts is None else [loads, hosts]
    for part in parts:
        if fault := part.fault(rows, places):
            return Group(key, None, fault)
    values, carriers, missing = _tally(loads, hosts, places)
    if missing and not carriers.any():
        return Group(key, None, all_missing(parts[-1] if values.size else loads), missing)
    try:
        counts = Counts(values, carriers)
    except InputError as error:
        return Group(key, None, str(error), missing)
    changed = [part for part in parts if missing or part.blank.any() or part.rounded.any()]
    notes = [note for part in changed for note in cell_notes(part, rows, places)]
    return Group(key, counts, None, missing, (*notes, *zeros_notes(counts)))


def _tally(loads: Numbers, hosts: Numbers | None, places: Places) -> tuple[Floats, Floats, int]:
    """The known loads, how many hosts carried each, and how many hosts are missing."""
    codes: NDArray[np.integer] = loads.column.codes[places]
    carriers: NDArray[np.float64 | np.intp]
    if hosts is not None:
        values, carriers = loads.values[codes], hosts.values[hosts.column.codes[places]]
    elif loads.column.measurements.size:  # few distinct loads are left after rounding
        values, carriers = np.unique(loads.values.take(codes), return_counts=True)
    else:
        values, carriers = loads.values, np.bincount(codes, minlength=loads.values.size)
    known, uncounted = ~np.isnan(values), np.isnan(carriers)
    counted = np.where(uncounted, 0.0, carriers.astype(np.float64))
    return values[known], counted[known], int(counted[~known].sum() + uncounted.sum())


def _with_factor_note(group: Group, divisor: float) -> Group:
    if group.counts is None:
        return group
    return replace(group, notes=(*group.notes, *factor_notes([group.counts], divisor)))
