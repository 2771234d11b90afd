"""Detect parasite-induced host mortality and estimate the lethal load."""

from fastpihm.methods.accumulation.fit import fit_accumulation
from fastpihm.methods.accumulation.result import AccumulationFit
from fastpihm.model.accumulation import (
    AccumulationSample,
    accumulation_logpmf,
    accumulation_pmf,
    simulate_accumulation,
)
from fastpihm.model.counts import Counts
from fastpihm.model.errors import InputError
from fastpihm.version import __version__

__all__ = [
    "AccumulationFit",
    "AccumulationSample",
    "Counts",
    "InputError",
    "__version__",
    "accumulation_logpmf",
    "accumulation_pmf",
    "fit_accumulation",
    "simulate_accumulation",
]
