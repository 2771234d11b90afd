"""A workbook, read in a process of its own.

Calamine lays out the whole rectangle between a sheet's farthest cells, which can take 3 GB for two
cells in a small file, and aborts the process if memory runs out.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Sequence

from fastpihm.model.errors import InputError
from fastpihm.readers import limits
from fastpihm.readers.sheets import Sheet

_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_CHILD = "from fastpihm.readers.sheets import serve; serve()"


def is_workbook(content: bytes) -> bool:
    """Whether the content begins as xlsx, ods or xls does."""
    return content.startswith(_SIGNATURES)


def read_sheet(content: bytes, name: str | None, wanted: Sequence[str]) -> Sheet:
    """The named sheet, or else the only likely one with a note that says so."""
    child = subprocess.run(
        [sys.executable, "-P", "-c", _CHILD],
        input=pickle.dumps((content, name, wanted)),
        capture_output=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
    )
    if child.returncode == 1:  # Python's own failure, such as a missing library
        raise RuntimeError(f"The workbook reader failed:\n{child.stderr.decode(errors='replace')}")
    outcome: Sheet | InputError = (
        limits.too_large_a_sheet() if child.returncode else pickle.loads(child.stdout)
    )
    if isinstance(outcome, InputError):
        raise outcome
    return outcome
