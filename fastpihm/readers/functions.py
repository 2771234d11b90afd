"""The readers as Python users call them: plain results, with notes issued as warnings."""

import warnings
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, TypedDict, Unpack, cast, overload

from fastpihm.model.counts import Counts
from fastpihm.model.errors import InputError, InputWarning
from fastpihm.readers.loads import about
from fastpihm.readers.reading import Reading, naming, read_file
from fastpihm.readers.request import Filters, Names, as_names
from fastpihm.readers.sample import Sample
from fastpihm.readers.source import Source, source_name

if TYPE_CHECKING:
    import pandas as pd


class Options(TypedDict, total=False):
    """The options that every reader takes. ``read_counts`` describes them."""

    host: Names
    only: Filters
    where: Filters
    sheet: str | None
    encoding: str | None
    blank_is_zero: bool
    rounding: bool
    divisor: float


def read_counts(
    path: Source, column: Names = None, frequency: str | None = None, **options: Unpack[Options]
) -> Counts:
    """Read one sample from a table in text, xlsx, xls or ods, gzipped or not.

    Missing values are left out. They, and anything else to check, are reported as an
    ``InputWarning``. What cannot be read safely raises ``InputError`` with the row.

    Args:
        path: The file, or "-" for standard input.
        column: The column of loads; not needed if no other holds numbers. A list of names, or a
            run "first:last", is summed, and a missing part makes the host's load missing.
        frequency: In a tally, the column that says how many hosts had each load.
        host: In long format, the column or columns that name the host. Its rows are summed.
        only: Which of a host's rows count, as in {"organ": "gut"}. A host with none has load 0.
        where: Which hosts to read, as in {"species": "chum", "year": [2019, 2020]}.
        sheet: The name of a workbook's sheet. Not needed if only one could hold the data.
        encoding: The encoding of a text file, such as "cp949", if the guess is wrong.
        blank_is_zero: Read a blank cell as 0 rather than as missing. NA stays missing.
        rounding: Round fractional loads, halves upwards, rather than refuse them.
        divisor: Divide loads by this before any rounding, as from eggs per gram to eggs counted.
    """
    reading = _read(path, column, frequency, options)
    return cast(Counts, reading.groups[0].counts)


@overload
def read_groups(
    path: Source,
    column: Names = ...,
    frequency: str | None = ...,
    *,
    by: str,
    **options: Unpack[Options],
) -> dict[str, Counts]: ...
@overload
def read_groups(
    path: Source,
    column: Names = ...,
    frequency: str | None = ...,
    *,
    by: list[str] | tuple[str, ...],
    **options: Unpack[Options],
) -> dict[tuple[str, ...], Counts]: ...
def read_groups(
    path: Source,
    column: Names = None,
    frequency: str | None = None,
    *,
    by: str | Sequence[str],
    **options: Unpack[Options],
) -> dict[str, Counts] | dict[tuple[str, ...], Counts]:
    """Read a sample for each group. The other arguments are those of ``read_counts``.

    ``by`` names the grouping column, and the keys are its labels as text. Given a list of names,
    the keys are tuples. Rows with no label form the group "(missing)". A group that cannot be
    read is left out with an ``InputWarning`` that says why, unless that would leave none.
    """
    if not as_names(by):
        raise InputError(f"by must be a column's name or a list of names, not {by!r}.")
    groups = _read(path, column, frequency, options, by=by).groups
    samples = {group.key: group.counts for group in groups if group.counts}
    return {key[0]: counts for key, counts in samples.items()} if isinstance(by, str) else samples


def read_columns(
    path: Source, columns: Names = None, frequency: str | None = None, **options: Unpack[Options]
) -> dict[str, Counts]:
    """Read a sample from each column. The other arguments are those of ``read_counts``.

    ``columns`` is a list of names, or a run "first:last". A column that cannot be read is left
    out with an ``InputWarning`` that says why, unless that would leave none.
    """
    groups = _read(path, columns, frequency, options, each=True).groups
    return {group.column: group.counts for group in groups if group.counts}


def read_hosts(
    path: Source,
    column: Names = None,
    frequency: str | None = None,
    *,
    keep: Names = None,
    factors: Names = None,
    **options: Unpack[Options],
) -> "pd.DataFrame":
    """Read a row for each host whose load is known: ``load``, and the columns to ``keep``.

    A column that holds mostly numbers is read as numbers, and a word in it is refused. Those
    named in ``factors`` are kept as text whatever they hold. Missing values stay missing, with
    an ``InputWarning``. The other arguments are those of ``read_counts``.
    """
    keep, factors = as_names(keep), as_names(factors)
    (group,) = _read(path, column, frequency, options, keep=keep + factors).groups
    with naming(path):
        table, notes = cast(Sample, group.sample).table(keep, factors)
    _warn(path, notes, stacklevel=3)
    return table


def _read(
    path: Source, column: Names, frequency: str | None, options: Options, **split: object
) -> Reading:
    if unknown := [name for name in options if name not in Options.__annotations__]:
        raise TypeError(f"Unexpected keyword argument {unknown[0]!r}.")
    reading = read_file(path, column, frequency, summed="each" not in split, **split, **options)
    left_out = [
        about(
            group, f"{group.problem} The whole {'group' if group.key else 'column'} was left out."
        )
        for group in reading.groups
        if group.counts is None
    ]
    _warn(path, [*left_out, *reading.all_notes], stacklevel=4)
    return reading


def _warn(path: Source, notes: Iterable[str], stacklevel: int) -> None:
    for note in notes:
        warnings.warn(f"{source_name(path)}: {note}", InputWarning, stacklevel=stacklevel)
