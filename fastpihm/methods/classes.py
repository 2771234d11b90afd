"""Classes of loads for Crofton's and Adjei's methods, from what the user asked for."""

import numpy as np
from numpy.typing import ArrayLike

from fastpihm.model import checks
from fastpihm.model.errors import InputError

MAX_CLASSES = 100_000


def crofton_edges(truncate: object, bins: ArrayLike | None = None) -> tuple[int, ...]:
    """The edges of Crofton's classes: one for each load up to ``truncate``, or the bins."""
    if (truncate is None) == (bins is None):
        raise InputError(
            "Crofton's method needs one of truncate (the highest load at which no host dies) "
            f"and bins, {'and got neither' if bins is None else 'not both'}."
        )
    if bins is not None:
        return bin_edges(bins, least=3)
    top = checks.whole("truncate", truncate, 0)
    if top < 2:
        raise InputError(
            f"truncate={top} leaves too few classes: Crofton's method needs three to fit its "
            "three parameters. Give truncate=2 or more."
        )
    if top >= MAX_CLASSES:
        raise InputError(f"truncate={top:,} makes more than {MAX_CLASSES:,} classes. Give bins.")
    return tuple(range(top + 2))


def bin_edges(bins: ArrayLike, least: int) -> tuple[int, ...]:
    """The edges of at least this many bins, each [low, high)."""
    edges = checks.whole_array("bins", bins, checks.MAX_LOAD + 1)
    if edges.ndim != 1 or (np.diff(edges) <= 0).any():
        raise InputError(f"bins must be rising edges, like [0, 1, 3, 8], not {bins!r:.60}.")
    if edges.size <= least:
        raise InputError(
            f"bins has {edges.size} edges, which make too few classes. "
            f"Give at least {least + 1} edges, for {least} classes."
        )
    if edges.size > MAX_CLASSES:
        raise InputError(f"bins makes more than {MAX_CLASSES:,} classes. Give wider bins.")
    return tuple(int(edge) for edge in edges)
