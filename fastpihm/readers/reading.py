"""A file read into groups of counts, with everything the user should know about it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastpihm.kernels.jit import Floats
from fastpihm.model.errors import InputError
from fastpihm.readers import cautions, numbers
from fastpihm.readers.columns import load_columns, named_column
from fastpihm.readers.groups import case_notes, split_rows
from fastpihm.readers.hosts import Hosts, matching
from fastpihm.readers.loads import Group, about, all_missing, as_frequencies, as_loads, count_groups
from fastpihm.readers.margins import check_alignment, without_margins
from fastpihm.readers.numbers import Numbers
from fastpihm.readers.repeats import repeated_host_notes
from fastpihm.readers.request import Names, Request
from fastpihm.readers.source import Source, source_name
from fastpihm.readers.summaries import summary_rows
from fastpihm.readers.table import Table, open_table
from fastpihm.readers.tallies import check_tally

UNSEEN_HOSTS = (
    "Hosts with no row in the file cannot be seen. If uninfected hosts were not listed, add a row "
    "with 0 for each."
)


@dataclass(frozen=True)
class Reading:
    """A file's groups, at least one of which has counts. An ungrouped file is one group.

    ``notes`` concern the whole file, and are not repeated in each group's own. ``other_columns``
    are the named ones that the request gave no part to.
    """

    source: str
    column: str
    by: tuple[str, ...]
    groups: tuple[Group, ...]
    notes: tuple[str, ...] = ()
    other_columns: tuple[str, ...] = ()

    @property
    def heading(self) -> str:
        """What the groups' labels name, empty if the file is one sample."""
        return ", ".join(("column", *self.by) if self.groups[0].column else self.by)

    @property
    def all_notes(self) -> tuple[str, ...]:
        """The file's notes, then each group's under its label."""
        labelled = (about(group, note) for group in self.groups for note in group.notes)
        return (*self.notes, *labelled)


@contextmanager
def naming(source: Source) -> Iterator[None]:
    """Put the file's name at the head of any error."""
    name = source_name(source)
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: ", error.message) from error.__cause__


def read_file(
    source: Source, column: Names = None, frequency: str | None = None, **options: Any
) -> Reading:
    """Read a file without issuing warnings. The options are those of ``Request``."""
    request = Request(column, frequency, **options)
    with naming(source):
        table, loads, cells, notes = _open(source, request)
        by = [named_column(table.layout, name) for name in request.by]
        if not (request.frequency or request.host or loads[1:]):
            notes += check_tally(table.layout, loads[0], by)
        hosts, cells, host_notes = _choose_hosts(table, cells, request)
        if not (request.frequency or request.host):
            notes += repeated_host_notes(hosts.table, loads, by)
        places, label_notes = split_rows([hosts.trait(index) for index in by])
        members = {key: (hosts.take(rows), rows) for key, rows in places.items()}

        parts = [as_loads(cells.pop(index), request) for index in loads]
        tally = as_frequencies(*cells.values()) if cells else None
        groups, notes = list[Group](), notes + host_notes + label_notes
        for summed in [[part] for part in parts] if request.each else [parts]:
            more_groups, more_notes = count_groups(summed, tally, members, request)
            groups += more_groups
            notes += more_notes
        if not any(group.counts for group in groups):
            raise InputError(about(groups[0], groups[0].problem or ""))

    names = [part.column.name for part in parts]
    shown = names if len(names) < 5 else [names[0], "...", names[-1]]
    used = {*loads, *(named_column(table.layout, name) for name in _other_names(request))}
    return Reading(
        source=source_name(source),
        column=(", " if request.each else " + ").join(shown),
        by=tuple(table.columns[index].name for index in by),
        groups=tuple(groups),
        notes=tuple(notes),
        other_columns=tuple(
            name for index, name in enumerate(table.layout.names) if name and index not in used
        ),
    )


def read_reals(
    source: Source, column: str | None = None, **options: Any
) -> tuple[Floats, list[str]]:
    """One column of real numbers from 0 up, and notes on it."""
    with naming(source):
        _, loads, cells, notes = _open(source, Request(column, **options))
        reals = cells[loads[0]]
        known = reals.values[~np.isnan(reals.values)]
        if fault := reals.fault():
            raise InputError(fault)
        if not known.size:
            raise InputError(all_missing([reals], is_short=False))
    return known, notes + cautions.cell_notes([reals], is_short=cautions.ends_early(reals))


def _other_names(request: Request) -> tuple[str, ...]:
    return (*request.frequency, *request.labels, *request.keep)


def _open(
    source: Source, request: Request
) -> tuple[Table, list[int], dict[int, Numbers], list[str]]:
    """The rows that hold data, the columns of loads, their numbers and a tally's, and notes."""
    wanted = [*request.columns, *_other_names(request)]
    table, notes = open_table(source, wanted, request.sheet, request.encoding)
    loads = load_columns(table.layout, request)
    tally = [named_column(table.layout, name) for name in request.frequency]
    table, margin_notes = without_margins(table, loads)
    notes += margin_notes + check_alignment(table, loads)
    cells = {
        index: numbers.real_numbers(table.amounts(index), table.layout.delimiter)
        for index in loads + tally
    }
    is_summary, summary_notes = summary_rows(table, {i: cells[i] for i in tally or loads})
    cells = {
        index: numbers.amounts(each.take(~is_summary), blank_is_zero=request.blank_is_zero)
        for index, each in cells.items()
    }
    return table.take(~is_summary), loads, cells, notes + summary_notes


def _choose_hosts(
    table: Table, cells: dict[int, Numbers], request: Request
) -> tuple[Hosts, dict[int, Numbers], list[str]]:
    """The hosts that pass ``where``, and their cells, with zeros in rows that fail ``only``."""
    index = {name: named_column(table.layout, name) for name in request.labels}
    hosts = Hosts.named_by(table, [index[name] for name in request.host])
    where = [(hosts.trait(index[name]), values) for name, values in request.where.items()]
    only = [(table.columns[index[name]], values) for name, values in request.only.items()]
    chosen, notes = matching(where, table.rows.size)
    counting, only_notes = matching(only, table.rows.size)
    notes += only_notes + [
        note for each in hosts.naming for note in case_notes(table.columns[each])
    ]
    cells = {key: each.counting(counting).take(chosen) for key, each in cells.items()}
    return hosts.take(chosen), cells, notes + [UNSEEN_HOSTS] * bool(request.host)
