"""What the user asks of a file."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

from fastpihm.model import checks
from fastpihm.model.errors import InputError, Option

Names: TypeAlias = str | Sequence[str] | None
"""A column's name, or several."""
Filters: TypeAlias = Mapping[str, object] | None
"""By column, the wanted value or a list of them."""


class Request:
    """The options of ``read_counts``, checked, with every name in a tuple.

    Several columns of loads are added up if ``summed``, or read apart if ``each``. ``keep`` names
    other columns that must be there.
    """

    def __init__(
        self,
        column: Names = None,
        frequency: str | None = None,
        *,
        by: Names = None,
        keep: Names = None,
        summed: bool = False,
        each: bool = False,
        host: Names = None,
        only: Filters = None,
        where: Filters = None,
        sheet: str | None = None,
        encoding: str | None = None,
        blank_is_zero: bool = False,
        rounding: bool = False,
        divisor: float = 1,
    ) -> None:
        self.columns, self.by, self.keep, self.host = map(as_names, (column, by, keep, host))
        self.frequency = as_names(None if frequency is None else [frequency])
        self.only, self.where = _filters("only", only), _filters("where", where)
        self.summed, self.each, self.sheet, self.encoding = summed, each, sheet, encoding
        self.blank_is_zero, self.rounding = blank_is_zero, rounding
        self.divisor = checks.positive("divisor", divisor)
        as_names([name for name in (sheet, encoding) if name is not None])
        if column is not None and not self.columns:
            raise InputError("The list of columns is empty. Name at least one.")
        if self.only and not self.host:
            raise InputError(
                Option("only"),
                " picks among a host's rows, so it needs ",
                Option("host"),
                ". To pick hosts, use ",
                Option("where"),
                ".",
            )
        if self.host and self.frequency:
            options = Option("host"), " or ", Option("frequency")
            raise InputError("A tally has no row for any one host. Leave out ", *options, ".")

    @property
    def labels(self) -> tuple[str, ...]:
        """The columns that name, pick or group the hosts."""
        return (*self.by, *self.host, *self.only, *self.where)


def as_names(names: object) -> tuple[str, ...]:
    """None, one name or several, as a tuple."""
    listing = () if names is None else _one_or_more(names)
    for name in listing:
        if not isinstance(name, str):
            raise InputError(f"Columns and sheets go by name. Give text in quotes, not {name!r}.")
    return tuple(map(str, listing))


def _filters(option: str, filters: Filters) -> dict[str, list[str]]:
    if filters is None:
        return {}
    if not isinstance(filters, Mapping):
        raise InputError(f"{option} must be a dict such as {{'site': 'north'}}, not {filters!r}.")
    wanted = {name: _one_or_more(filters[name]) for name in as_names(list(filters))}
    if not all(wanted.values()):
        raise InputError(f"{option} has an empty list, which no row could match. Give a value.")
    return {name: ["" if x is None else str(x) for x in values] for name, values in wanted.items()}


def _one_or_more(value: object) -> tuple[object, ...]:
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
