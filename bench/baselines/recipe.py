"""The paper's way on today's SciPy: per-host data, a 5,000-term sum, and Nelder-Mead."""

import math

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit
from scipy.stats import nbinom

from bench.baselines.common import Cell, Fit, Floats, Loads, fit_adjei

START = (10.0, 5.0)
_TERMS = np.arange(5000)


def _survivors(loads: Loads, mu: float, k: float, a: float, b: float) -> Floats:
    survival = np.where(loads == 0, 1.0, expit(a - b * np.log(np.maximum(loads, 1))))
    return survival * nbinom.pmf(loads, k, k / (k + mu))


def _cost(loads: Loads, mu: float, k: float, a: float, b: float) -> float:
    if mu <= 0 or k <= 0:
        return math.inf
    with np.errstate(all="ignore"):
        chances = _survivors(loads, mu, k, a, b) / _survivors(_TERMS, mu, k, a, b).sum()
        return float(np.nan_to_num(-np.log(chances).sum(), nan=1e300, posinf=1e300))


def fit_known(loads: Loads, cell: Cell) -> tuple[Fit, Fit]:
    """The likelihood fit with mu and k known, and Adjei's."""
    mu, k = cell.mu, cell.k
    best = minimize(lambda curve: _cost(loads, mu, k, *curve), START, method="Nelder-Mead")
    null = nbinom.logpmf(loads, k, k / (k + mu)).sum()
    observed = np.bincount(loads)
    expected = cell.n_pre * nbinom.pmf(np.arange(observed.size), k, k / (k + mu))
    return Fit(*best.x, 2 * (-best.fun - null)), fit_adjei(observed, expected)


def search_joint(loads: Loads) -> float:
    """The log-likelihood that one search over mu, k, a and b reaches, from the moments."""
    mean = loads.mean()
    k = mean**2 / max(loads.var() - mean, 0.1 * mean)
    return -minimize(lambda p: _cost(loads, *p), (mean, k, *START), method="Nelder-Mead").fun
