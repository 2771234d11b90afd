"""Detect parasite-induced host mortality and estimate the lethal load."""

from fastpihm import datasets
from fastpihm.analysis.analyze import analyze
from fastpihm.analysis.description import Description
from fastpihm.analysis.result import Analysis
from fastpihm.methods.accumulation.fit import fit_accumulation
from fastpihm.methods.accumulation.result import AccumulationFit
from fastpihm.methods.adjei import AdjeiFit, fit_adjei
from fastpihm.methods.bootstrap import Calibration
from fastpihm.methods.crofton import CroftonFit, fit_crofton
from fastpihm.methods.crofton_scan import CroftonScan, crofton_scan
from fastpihm.methods.likelihood import LikelihoodFit, fit_likelihood
from fastpihm.methods.many import fit_many
from fastpihm.methods.nbinom import NbinomFit, fit_nbinom
from fastpihm.model.accumulation import (
    AccumulationSample,
    accumulation_logpmf,
    accumulation_pmf,
    simulate_accumulation,
)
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
from fastpihm.model.errors import InputError, InputWarning
from fastpihm.readers.functions import read_counts, read_groups
from fastpihm.study.comparison import compare_optimizers
from fastpihm.study.folder import load_study
from fastpihm.study.planning import SampleSize, sample_size
from fastpihm.study.result import Study
from fastpihm.study.runner import run_study
from fastpihm.study.scenario import Scenario, grid
from fastpihm.study.simulation import Simulation, simulate
from fastpihm.version import __version__

__all__ = [
    "AccumulationFit",
    "AccumulationSample",
    "AdjeiFit",
    "Analysis",
    "Calibration",
    "Counts",
    "CroftonFit",
    "CroftonScan",
    "Description",
    "InputError",
    "InputWarning",
    "LikelihoodFit",
    "Linear",
    "Logistic",
    "NbinomFit",
    "SampleSize",
    "Scenario",
    "Simulation",
    "Step",
    "Study",
    "__version__",
    "accumulation_logpmf",
    "accumulation_pmf",
    "analyze",
    "compare_optimizers",
    "crofton_scan",
    "datasets",
    "fit_accumulation",
    "fit_adjei",
    "fit_crofton",
    "fit_likelihood",
    "fit_many",
    "fit_nbinom",
    "grid",
    "load_study",
    "loglik",
    "nbinom_logpmf",
    "nbinom_pmf",
    "read_counts",
    "read_groups",
    "run_study",
    "sample_size",
    "simulate",
    "simulate_accumulation",
    "surviving_fraction",
    "survivor_logpmf",
    "survivor_pmf",
]
