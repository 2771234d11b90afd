"""Phrases that the readers' messages share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fastpihm.readers.table import Indexes

_LONGEST_QUOTE = 40


def quoted(text: str) -> str:
    """Text from a file, cut short and with control characters made visible."""
    return repr(text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}...")


def listed(names: Sequence[str], most: int = 30) -> str:
    """The names, quoted."""
    return _first_few([quoted(name) for name in names[:most]], len(names))


def counted(number: int, noun: str) -> str:
    """The number with its noun, as in "1 host" and "2 hosts"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def in_rows(rows: "Indexes") -> str:
    """Where to look, as in "row 4" and "rows 4, 9, 12 and 54 more"."""
    numbers = _first_few([str(row) for row in rows[:3]], rows.size)
    return f"row {numbers}" if rows.size == 1 else f"rows {numbers}"


def _first_few(shown: list[str], total: int) -> str:
    return ", ".join(shown) + (f" and {total - len(shown):,} more" if total > len(shown) else "")
