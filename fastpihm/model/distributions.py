"""The distribution of loads before any deaths, and among survivors."""

import math
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from fastpihm.kernels.jit import Floats
from fastpihm.kernels.likelihood.nbinom import fill_logpmf
from fastpihm.kernels.likelihood.normaliser import log_surviving_fraction
from fastpihm.model import checks
from fastpihm.model.counts import Data, as_counts
from fastpihm.model.curves import Logistic


@overload
def nbinom_logpmf(x: float, mu: float, k: float) -> float: ...
@overload
def nbinom_logpmf(x: ArrayLike, mu: float, k: float) -> Floats: ...
def nbinom_logpmf(x: ArrayLike, mu: float, k: float) -> float | Floats:
    """The log-probability of load x, for mean mu and variance mu + mu**2/k (k may be inf)."""
    return _scalar_or_array(_nbinom(x, mu, k))


@overload
def nbinom_pmf(x: float, mu: float, k: float) -> float: ...
@overload
def nbinom_pmf(x: ArrayLike, mu: float, k: float) -> Floats: ...
def nbinom_pmf(x: ArrayLike, mu: float, k: float) -> float | Floats:
    """The probability of load x, for mean mu and variance mu + mu**2/k (k may be inf)."""
    logs = _nbinom(x, mu, k)
    return _scalar_or_array(np.exp(logs, out=logs))


@overload
def survivor_logpmf(x: float, mu: float, k: float, a: float, b: float) -> float: ...
@overload
def survivor_logpmf(x: ArrayLike, mu: float, k: float, a: float, b: float) -> Floats: ...
def survivor_logpmf(x: ArrayLike, mu: float, k: float, a: float, b: float) -> float | Floats:
    """The log-probability of load x among hosts that survived ``Logistic(a, b)``."""
    before = _nbinom(x, mu, k)
    survival = Logistic(a, b).log(checks.numbers_array("x", x))
    return _scalar_or_array(before + survival - _log_z(mu, k, a, b))


@overload
def survivor_pmf(x: float, mu: float, k: float, a: float, b: float) -> float: ...
@overload
def survivor_pmf(x: ArrayLike, mu: float, k: float, a: float, b: float) -> Floats: ...
def survivor_pmf(x: ArrayLike, mu: float, k: float, a: float, b: float) -> float | Floats:
    """The probability of load x among hosts that survived ``Logistic(a, b)``."""
    return _scalar_or_array(np.exp(survivor_logpmf(x, mu, k, a, b)))


def surviving_fraction(mu: float, k: float, a: float, b: float) -> float:
    """The share of hosts that survive ``Logistic(a, b)``: the likelihood's normaliser."""
    return math.exp(_log_z(mu, k, a, b))


def loglik(data: Data, mu: float, k: float, a: float, b: float) -> float:
    """The log-likelihood of a sample of survivors."""
    counts = as_counts(data)
    return float(survivor_logpmf(counts.loads, mu, k, a, b) @ counts.hosts)


def unchecked_logpmf(loads: Floats, mu: float, k: float) -> Floats:
    """``nbinom_logpmf`` for the library's own use, on a flat array of loads of any size."""
    logs = np.empty(loads.size)
    fill_logpmf(loads, mu, k, logs)
    return logs


def _nbinom(x: ArrayLike, mu: float, k: float) -> Floats:
    mu, k = checks.mean_load(mu), checks.aggregation(k)
    loads = checks.whole_array("x", x, checks.MAX_LOAD)
    # One array type, so that the kernel compiles once.
    flat = np.require(loads.ravel(), requirements="W")
    return unchecked_logpmf(flat, mu, k).reshape(loads.shape)


def _log_z(mu: float, k: float, a: float, b: float) -> float:
    curve = Logistic(a, b)
    return log_surviving_fraction(checks.mean_load(mu), checks.aggregation(k), curve.a, curve.b)


def _scalar_or_array(values: Floats) -> float | Floats:
    return float(values) if values.ndim == 0 else values
