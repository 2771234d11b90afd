"""What the text of one cell means: a name, a missing value or a number."""

import functools
import re
import unicodedata
from collections.abc import Iterable

# "-", "nd" and "none" are absent on purpose: people write them for zero as often as for unknown.
_MISSING = frozenset({"", "na", "n/a", "n.a.", "<na>", "nan", "null", "?", "."})
_SPREADSHEET_ERROR = re.compile(r"#(?:[^\W\d][\w/¡]*[!?]|¡\w+!|n/[abdv]|nv)", re.IGNORECASE)
_INVISIBLE = re.compile("[\u200b-\u200f\u202a-\u202e\u2060\ufeff]")


def _number_pattern(decimal: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{other} '\u2019]\d{{3}})+"
    digits = rf"(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+\u2212]?(?:{digits})(?:[eE][-+]?\d+)?")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def tidy(text: str) -> str:
    """The text without stray spaces or invisible marks, and with one spelling of each accent."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    return " ".join(text.split())


def name_key(text: str) -> str:
    """What two spellings of one name have in common."""
    return tidy(text).casefold()


def is_missing(cell: str) -> bool:
    """Whether a tidy cell is blank, a mark such as NA, or a spreadsheet's error."""
    return cell.lower() in _MISSING or _SPREADSHEET_ERROR.fullmatch(cell) is not None


@functools.lru_cache(maxsize=4096)  # the layout is judged by several passes over the same cells
def is_number(cell: str) -> bool:
    """Whether a tidy cell is a number with either decimal mark."""
    return cell.isdecimal() or any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that some of the tidy cells must have, if they agree on one."""
    shown = set()
    for cell in cells:
        if not cell.isdecimal():
            marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
            shown.update(marks if len(marks) == 1 else [])
    return shown.pop() if len(shown) == 1 else None


def as_number(cell: str, decimal: str) -> float | None:
    """A tidy cell's value if its decimal mark is ``decimal``, or None if it then has none."""
    if cell.isdecimal():
        return float(cell)
    if not _NUMBER[decimal].fullmatch(cell):
        return None
    plain = re.sub(rf"[^-+\deE{decimal}]", "", cell.replace("\u2212", "-"))
    return float(plain.replace(",", "."))
