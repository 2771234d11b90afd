"""The readers as Python users call them: plain results, with notes issued as warnings."""

import warnings
from collections.abc import Iterable, Sequence
from typing import cast, overload

from fastpihm.model.counts import Counts
from fastpihm.model.errors import InputError, InputWarning
from fastpihm.readers.reading import about, read_file
from fastpihm.readers.source import Source, source_name


def read_counts(
    path: Source,
    column: str | None = None,
    frequency: str | None = None,
    *,
    sheet: str | None = None,
    blank_is_zero: bool = False,
    rounding: bool = False,
    divisor: float = 1,
) -> Counts:
    """Read one sample from a CSV, TSV, white-space or xlsx table, gzipped or not.

    Missing values are left out. They, and anything else to check, are reported as an
    ``InputWarning``. What cannot be read safely raises ``InputError`` with the row.

    Args:
        path: The file, or "-" for standard input.
        column: The name of the column of loads. Not needed if no other column holds numbers.
        frequency: In a tally, the name of the column that says how many hosts had each load.
        sheet: The name of a workbook's sheet. Not needed if only one could hold the data.
        blank_is_zero: Read a blank cell as 0 rather than as missing. NA stays missing.
        rounding: Round fractional loads, halves upwards, rather than refuse them.
        divisor: Divide loads by this before any rounding, as from eggs per gram to eggs counted.
    """
    reading = read_file(
        path,
        column,
        frequency,
        sheet=sheet,
        blank_is_zero=blank_is_zero,
        rounding=rounding,
        divisor=divisor,
    )
    _warn(path, reading.all_notes)
    return cast(Counts, reading.groups[0].counts)


@overload
def read_groups(
    path: Source,
    column: str | None = ...,
    frequency: str | None = ...,
    *,
    by: str,
    sheet: str | None = ...,
    blank_is_zero: bool = ...,
    rounding: bool = ...,
    divisor: float = ...,
) -> dict[str, Counts]: ...
@overload
def read_groups(
    path: Source,
    column: str | None = ...,
    frequency: str | None = ...,
    *,
    by: list[str] | tuple[str, ...],
    sheet: str | None = ...,
    blank_is_zero: bool = ...,
    rounding: bool = ...,
    divisor: float = ...,
) -> dict[tuple[str, ...], Counts]: ...
def read_groups(
    path: Source,
    column: str | None = None,
    frequency: str | None = None,
    *,
    by: str | Sequence[str],
    sheet: str | None = None,
    blank_is_zero: bool = False,
    rounding: bool = False,
    divisor: float = 1,
) -> dict[str, Counts] | dict[tuple[str, ...], Counts]:
    """Read a sample for each group. The other arguments are those of ``read_counts``.

    ``by`` names the grouping column, and the keys are its labels as text. Given a list of names,
    the keys are tuples. Rows with no label form the group "(missing)". A group that cannot be
    read is left out with an ``InputWarning`` that says why, unless that would leave none.
    """
    names = [by] if isinstance(by, str) else by
    if not isinstance(names, Sequence) or not names or None in names:
        raise InputError(f"by must be a column's name or a list of names, not {by!r}.")
    reading = read_file(
        path,
        column,
        frequency,
        by=names,
        sheet=sheet,
        blank_is_zero=blank_is_zero,
        rounding=rounding,
        divisor=divisor,
    )
    left_out = [
        about(group, f"{group.problem} The whole group was left out.")
        for group in reading.groups
        if group.counts is None
    ]
    _warn(path, [*left_out, *reading.all_notes])
    samples = {group.key: group.counts for group in reading.groups if group.counts is not None}
    return {key[0]: counts for key, counts in samples.items()} if isinstance(by, str) else samples


def _warn(path: Source, notes: Iterable[str]) -> None:
    for note in notes:
        warnings.warn(f"{source_name(path)}: {note}", InputWarning, stacklevel=3)
