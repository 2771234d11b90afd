"""What commands print: results on standard output, everything else on standard error."""

import json
import math
import shlex
import sys
from collections.abc import Iterable, Mapping

import numpy as np

from fastpihm.model.errors import Message, Option

_SINGULAR = {"covariates": "covariate", "factors": "factor"}  # these flags are repeated instead


def worded(text: str, renamed: Mapping[str, str] | None = None) -> str:
    """A note or an error's message, with its options as the command line spells them."""

    def spell(option: Option) -> str:
        flag = "--" + {**_SINGULAR, **(renamed or {})}.get(option.name, option.name).replace(
            "_", "-"
        )
        is_bare = option.value is None or option.value is True
        return flag if is_bare else f"{flag} {shlex.quote(str(option.value))}"

    return text.worded(spell) if isinstance(text, Message) else text


def print_json(document: object) -> None:
    """Print strict JSON: NaN becomes null, and infinities the strings "inf" and "-inf"."""
    print(json.dumps(_strict(document), indent=2, allow_nan=False))


def print_warnings(notes: Iterable[str]) -> None:
    """Print each note on standard error."""
    for note in notes:
        print(f"warning: {worded(note)}", file=sys.stderr)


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
