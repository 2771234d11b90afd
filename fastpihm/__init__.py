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
from fastpihm.study.folder import load_study
from fastpihm.study.planning import SampleSize, sample_size
from fastpihm.study.result import Study
from fastpihm.study.runner import run_study
from fastpihm.study.scenario import Scenario, grid
from fastpihm.study.simulation import Simulation, simulate
from fastpihm.version import __version__

__all__ = [
    "Counts",
    "InputError",
    "Linear",
    "Logistic",
    "SampleSize",
    "Scenario",
    "Simulation",
    "Step",
    "Study",
    "__version__",
    "datasets",
    "grid",
    "load_study",
    "loglik",
    "nbinom_logpmf",
    "nbinom_pmf",
    "run_study",
    "sample_size",
    "simulate",
    "surviving_fraction",
    "survivor_logpmf",
    "survivor_pmf",
]
