"""Detect parasite-induced host mortality and estimate the lethal load."""

from fastpihm import datasets
from fastpihm.model.counts import Counts
from fastpihm.model.curves import Linear, Logistic, Step
from fastpihm.model.distributions import (
    loglik,
    nbinom_logpmf,
    nbinom_pmf,
    surviving_fraction,
    survivor_logpmf,
    survivor_pmf,
)
from fastpihm.model.errors import InputError
from fastpihm.version import __version__

__all__ = [
    "Counts",
    "InputError",
    "Linear",
    "Logistic",
    "Step",
    "__version__",
    "datasets",
    "loglik",
    "nbinom_logpmf",
    "nbinom_pmf",
    "surviving_fraction",
    "survivor_logpmf",
    "survivor_pmf",
]
