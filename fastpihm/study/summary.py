"""What a cell's replicates say about a method: error rates, power, bias and precision."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastpihm.kernels.jit import Floats
from fastpihm.kernels.outcomes import FITTED, STEP
from fastpihm.methods.procedure import Procedure
from fastpihm.study.pieces import FIELDS, Piece
from fastpihm.study.scenario import Scenario, true_values
from fastpihm.study.store import Column, Store
from fastpihm.study.streaming import Blocks, count, finite_moments, median, ranked

ESTIMATES = ("ld50", "a", "b")

_BLOCK = 2**16  # a multiple of any piece's length, so sums do not depend on how work was split


@dataclass(frozen=True)
class _StoredColumn:
    store: Store
    pieces: list[Piece]
    column: Column

    def __iter__(self) -> Iterator[Floats]:
        for _, block in itertools.groupby(self.pieces, lambda p: p.replicates.start // _BLOCK):
            yield np.concatenate([self.store.read_column(piece, self.column) for piece in block])


def summary_rows(store: Store, alpha: float) -> Iterator[dict[str, Any]]:
    """A row for each cell and method, in the design's order."""
    for position, cell in enumerate(store.design.cells):
        for method in store.design.settings.methods:
            yield summary_row(store, cell, method, alpha) | {"cell": position}


def summary_row(store: Store, cell: Scenario, method: str, alpha: float) -> dict[str, Any]:
    """One method in one cell. A failed fit counts as a test that found nothing."""
    settings, pieces = store.design.settings, store.held(cell)
    procedure, truth = settings.procedure(method, cell), true_values(cell)
    size = sum(len(piece.replicates) for piece in pieces)
    null_size = size if settings.null else 0

    def column(field: str, *, null: bool = False) -> Blocks:
        if null and not settings.null:
            return []
        position = (int(null), settings.methods.index(method), FIELDS.index(field))
        blocks = _StoredColumn(store, pieces, position)
        return list(blocks) if size <= _BLOCK else blocks

    statistics, null_statistics = column("statistic"), column("statistic", null=True)
    type1 = _share(_rejections(procedure, null_statistics, alpha), null_size)
    power = _share(_rejections(procedure, statistics, alpha), size)
    calibrated, calibrated_se = _calibrated_power(statistics, null_statistics, null_size, alpha)
    steps = count(column("curve"), lambda curves: curves == STEP)
    row = truth | {
        "method": method,
        "replicates": size,
        "failed": count(column("status"), lambda status: status != FITTED),
        "failed_null": count(column("status", null=True), lambda status: status != FITTED),
        "survivors": _share(sum(float(hosts.sum()) for hosts in column("hosts")), size),
        "type1": type1,
        "power": power,
        "power_calibrated": calibrated,
        "step_share": _share(steps, size) if procedure.test == "likelihood" else math.nan,
        "type1_se": _standard_error(type1, null_size),
        "power_se": _standard_error(power, size),
        "power_calibrated_se": calibrated_se,
    }
    for name in ESTIMATES:
        accuracy = _accuracy(column(name), truth[name])
        row |= {f"{name}_{measure}": value for measure, value in accuracy.items()}
    return row


def _share(part: float, whole: float) -> float:
    return part / whole if whole else math.nan


def _standard_error(rate: float, size: int) -> float:
    return math.sqrt(_share(rate * (1 - rate), size))


def _rejections(procedure: Procedure, statistics: Blocks, alpha: float) -> int:
    return count(statistics, lambda block: procedure.pvalues(block) < alpha)


def _calibrated_power(
    statistics: Blocks, null_statistics: Blocks, size: int, alpha: float
) -> tuple[float, float]:
    """The power, and its error, of the Monte Carlo test against the cell's own null samples."""
    # p = (1 + nulls at least as large) / (1 + size) is at most alpha above this place from the top.
    place = math.floor(round(alpha * (size + 1), 9))
    if place == 0:
        return math.nan, math.nan
    fitted = count(null_statistics, lambda block: ~np.isnan(block))

    def power_above(place: int) -> float:
        critical = ranked(null_statistics, fitted - place, fitted) if place <= fitted else 0.0
        return count(statistics, lambda block: block > critical) / size

    # The critical value is itself an estimate: its place is uncertain by a binomial deviation.
    deviation = math.sqrt(size * alpha * (1 - alpha))
    strict, lax = max(place - math.ceil(2 * deviation), 1), place + math.ceil(2 * deviation)
    from_critical = deviation * (power_above(lax) - power_above(strict)) / (lax - strict)
    power = power_above(place)
    return power, math.hypot(_standard_error(power, size), from_critical)


def _accuracy(estimates: Blocks, truth: float) -> dict[str, float]:
    """Relative bias and percentage CV over finite estimates, as in Walther & Moore (2005)."""
    moments = finite_moments(estimates)
    ratio = _share(moments.deviation, moments.mean)
    # The delta method, which unlike normal theory allows for these estimates' heavy tails.
    spread = ratio * ratio - ratio * moments.skewness + (moments.kurtosis - 1) / 4
    cv, root = 100 * abs(ratio), math.sqrt(moments.count)
    return {
        "bias": _share(moments.mean - truth, truth),
        "cv": cv,
        "median": median(estimates),
        "finite": moments.count,
        "bias_se": _share(moments.deviation, root * abs(truth)),
        "cv_se": _share(cv * math.sqrt(max(spread, 0.0)), root),
    }
