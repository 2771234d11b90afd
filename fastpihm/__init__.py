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
from fastpihm.model.errors import InputError, InputWarning
from fastpihm.readers.functions import read_counts, read_groups
from fastpihm.version import __version__

__all__ = [
    "AccumulationFit",
    "AccumulationSample",
    "Counts",
    "InputError",
    "InputWarning",
    "__version__",
    "accumulation_logpmf",
    "accumulation_pmf",
    "fit_accumulation",
    "read_counts",
    "read_groups",
    "simulate_accumulation",
]
