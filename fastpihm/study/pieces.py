"""The unit of work and of storage: a run of one cell's replicates, under every method."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastpihm.kernels.outcomes import FITTED
from fastpihm.study.methods import INTERVAL, METHODS, Columns, Draws, Method
from fastpihm.study.scenario import Cell
from fastpihm.study.settings import Settings
from fastpihm.study.simulation import draw_replicates
from fastpihm.study.user_methods import user_method

NO_CODE = -1
"""The curve or verdict of a fit that failed."""

# The type of each field that is not a float, and its value where there is no result.
_KINDS: dict[str, tuple[type, object]] = {
    "hosts": (np.int32, 0),
    "status": (np.int8, FITTED),
    "curve": (np.int8, NO_CODE),
    "verdict": (np.int8, NO_CODE),
    "error": (object, ""),
}
_FAILURE_FIELDS = ("status", "error")


@dataclass(frozen=True)
class Piece:
    """These replicates of this cell."""

    cell: Cell
    replicates: range


def column_name(method: str, field: str) -> str:
    """The column that holds one field of one method's fits."""
    return f"{method}:{field}"


def blank_columns(settings: Settings, replicates: int) -> Columns:
    """Room for a piece's results. Each column has a row for each arm."""
    fields = {"hosts": "hosts"} | {
        column_name(name, field): field
        for name in settings.methods
        for field in _kept_fields(name, settings)
    }
    shape = len(settings.arms), replicates
    return {name: blank_field(field, shape) for name, field in fields.items()}


def blank_field(field: str, shape: tuple[int, ...]) -> NDArray[Any]:
    """An array of the field's type that holds no result."""
    kind, blank = _KINDS.get(field, (np.float64, np.nan))
    return np.full(shape, blank, kind)


def compute(piece: Piece, settings: Settings) -> Columns:
    """Simulate and fit a piece. Every method sees the same samples."""
    columns = blank_columns(settings, len(piece.replicates))
    for arm, null in enumerate(settings.arms):
        done = 0
        for batch in draw_replicates(piece.cell, settings.seed, piece.replicates, null=null):
            rows = slice(done, done + len(batch))
            draws = Draws(batch, piece.replicates[rows], piece.cell, null, settings)
            columns["hosts"][arm, rows] = batch.sizes
            for name in settings.methods:
                fits = _method(name, settings).run(draws)
                fitted = fits["status"] == FITTED
                for field in fits.keys() & _kept_fields(name, settings):
                    place = columns[column_name(name, field)][arm, rows]
                    np.copyto(place, fits[field], "unsafe", field in _FAILURE_FIELDS or fitted)
            done = rows.stop
    return columns


def _method(name: str, settings: Settings) -> Method:
    return METHODS.get(name) or user_method(name, settings.functions[name])


def _kept_fields(name: str, settings: Settings) -> list[str]:
    with_interval = settings.intervals or name in settings.functions
    return [f for f in _method(name, settings).fields if with_interval or f not in INTERVAL]
