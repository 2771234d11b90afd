"""What commands print: results on standard output, everything else on standard error."""

import json
import math
import sys
from collections.abc import Iterable, Mapping

import numpy as np


def print_json(document: object) -> None:
    """Print strict JSON: NaN becomes null, and infinities the strings "inf" and "-inf"."""
    print(json.dumps(_strict(document), indent=2, allow_nan=False))


def print_warnings(notes: Iterable[str]) -> None:
    """Print each note on standard error."""
    for note in notes:
        print(f"warning: {note}", file=sys.stderr)


def _strict(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return _strict(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
