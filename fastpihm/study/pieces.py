"""The unit of work and of storage: a run of one cell's replicates, under every method."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fastpihm.kernels.jit import Floats, Record
from fastpihm.kernels.outcomes import FITTED
from fastpihm.methods.optimizers import NEWTON
from fastpihm.model.curves import Logistic
from fastpihm.study.design import Settings
from fastpihm.study.scenario import Scenario
from fastpihm.study.simulation import draw_replicates

FIELDS = ("hosts", "status", "curve", "statistic", "a", "b", "ld50", "mu", "k")
"""What is kept of each fit, in stored order."""

_RESULTS = FIELDS.index("curve")  # from here on, a failed fit has NaN
_LONGEST = 4096
_TARGET_MICROSECONDS = 40_000  # far above a piece's overhead, and far below a user's patience
# Rough microseconds a fit: a fixed part, and a part for each distinct load.
_COSTS = {
    "likelihood-known": (20, 0.1),
    "likelihood-known-k": (80, 0.5),
    "likelihood-joint": (120, 0.6),
    "likelihood-crofton": (60, 0.3),
    "adjei-known": (4, 0.05),
    "adjei-crofton": (20, 0.05),
}
_SCIPY_SLOWDOWN = 300


@dataclass(frozen=True)
class Piece:
    """These replicates of this cell."""

    cell: Scenario
    replicates: range


def piece_length(cell: Scenario, settings: Settings) -> int:
    """How many replicates to compute at a time: a power of two, the same on any machine."""
    cost = sum(
        _COSTS[method][0] + _COSTS[method][1] * _distinct_loads(cell, null)
        for method in settings.methods
        for null in settings.arms
    )
    cost *= 1 if settings.optimizer == NEWTON else _SCIPY_SLOWDOWN
    return min(1 << max(round(math.log2(_TARGET_MICROSECONDS / cost)), 0), _LONGEST)


def _distinct_loads(cell: Scenario, null: bool) -> float:
    """How many a sample has, to within a factor of a few."""
    spread = math.sqrt(cell.mu) + cell.mu / math.sqrt(cell.k)
    distinct, curve = min(cell.n_pre, math.log1p(cell.n_pre) * spread / 2), cell.survival
    if null or math.isnan(curve.ld50):
        return distinct
    reach = math.pow(cell.n_pre, 1 / (2 + curve.b)) / 2 if isinstance(curve, Logistic) else 1
    return min(distinct, curve.ld50 * max(reach, 2))


def split(cell: Scenario, replicates: int, length: int) -> Iterator[Piece]:
    """A cell's replicates in pieces of this length, of which the last may fall short."""
    for first in range(0, replicates, length):
        yield Piece(cell, range(first, min(first + length, replicates)))


def piece_shape(settings: Settings) -> tuple[int, int, int]:
    """The numbers of arms, methods and fields. A piece's last axis is its replicates."""
    return len(settings.arms), len(settings.methods), len(FIELDS)


def compute(piece: Piece, settings: Settings) -> Floats:
    """Simulate and fit a piece. Every method sees the same samples."""
    values = np.full((*piece_shape(settings), len(piece.replicates)), np.nan)
    procedures = [settings.procedure(method, piece.cell) for method in settings.methods]
    for null, arm in zip(settings.arms, values, strict=True):
        done = 0
        for batch in draw_replicates(piece.cell, settings.seed, piece.replicates, null=null):
            window = arm[:, :, done : done + len(batch)]
            window[:, FIELDS.index("hosts")] = batch.sizes
            for procedure, fields in zip(procedures, window, strict=True):
                _record(procedure.run(batch), fields)
            done += len(batch)
    return values


def _record(fits: Record, fields: Floats) -> None:
    for row, name in enumerate(FIELDS):
        if name in fits.dtype.fields:
            fields[row] = fits[name]
    fields[_RESULTS:, fits["status"] != FITTED] = np.nan
