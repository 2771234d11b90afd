"""Keeping users' text as text in a CSV file."""

import re

# A spreadsheet runs a cell that starts so, and one that splits on semicolons finds more cells.
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=\s*[=+\-@])")


def as_text(text: str) -> str:
    """The text, with an apostrophe wherever a spreadsheet would begin a formula."""
    return _FORMULA_START.sub(r"\1'", text).replace("\r", " ")
