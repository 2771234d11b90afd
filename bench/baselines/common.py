"""What the baselines do alike: draw hosts one by one, and fit Adjei's GLM."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, log_expit

Floats = NDArray[np.float64]
Loads = NDArray[np.int64]


class Cell(NamedTuple):
    """A scenario."""

    n_pre: int
    mu: float
    k: float
    a: float
    b: float


class Fit(NamedTuple):
    """A survival curve, and the test statistic."""

    a: float
    b: float
    statistic: float


def draw_hosts(generator: np.random.Generator, cell: Cell, *, deaths: bool = True) -> Loads:
    """Each sampled host's load."""
    loads = generator.negative_binomial(cell.k, cell.k / (cell.k + cell.mu), cell.n_pre)
    if not deaths:
        return loads
    survival = expit(cell.a - cell.b * np.log(np.maximum(loads, 1)))
    return loads[(loads == 0) | (generator.random(cell.n_pre) < survival)]


def fit_adjei(observed: Loads, expected: Floats) -> Fit:
    """Iteratively reweighted least squares, given the hosts at loads 0, 1, 2, ..."""
    trials = np.rint(expected[1:])
    (kept,) = np.nonzero(trials)
    trials, alive = trials[kept], np.minimum(observed[1:][kept], trials[kept])
    if kept.size < 2 or not 0 < alive.sum() < trials.sum():
        return Fit(math.nan, math.nan, math.nan)
    design = np.column_stack([np.ones(kept.size), -np.log(kept + 1)])
    eta, curve = np.log((alive + 0.5) / (trials - alive + 0.5)), np.zeros(2)
    for _ in range(25):
        chance = expit(eta)
        weights = trials * chance * (1 - chance)
        information = design.T @ (design * weights[:, None]) + 1e-12 * np.eye(2)
        last, curve = (
            curve,
            np.linalg.solve(information, design.T @ (weights * eta + alive - trials * chance)),
        )
        eta = design @ curve
        if np.abs(curve - last).max() < 1e-6:
            break
    dead, share = trials - alive, alive.sum() / trials.sum()
    fitted = alive @ log_expit(eta) + dead @ log_expit(-eta)
    null = alive.sum() * math.log(share) + dead.sum() * math.log1p(-share)
    return Fit(*curve, 2 * (fitted - null))
