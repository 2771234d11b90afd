"""Each way of searching that the optimiser comparison runs, and how a run is timed."""

import itertools
import math
import time
from typing import NamedTuple

import numpy as np

from fastpihm.kernels.classical import crofton
from fastpihm.kernels.jit import Floats, Record
from fastpihm.kernels.outcomes import FITTED, NOT_CONVERGED
from fastpihm.methods.likelihood import PAPER_START
from fastpihm.methods.optimizers import OPTIMIZERS
from fastpihm.methods.procedure import Procedure, run_crofton
from fastpihm.model.batch import Batch

OBJECTIVES = ("known", "joint", "crofton")
SEARCHES = ("single", "global")

_LEAST_SECONDS = 0.005  # a shorter run is repeated, or cold caches would be most of its time


class Course(NamedTuple):
    """Samples to fit, with the mu and k of the known objective and Crofton's classes."""

    batch: Batch
    mu: float
    k: float
    edges: tuple[int, ...]


class Contender(NamedTuple):
    """One optimiser on one objective, from a single start or with the global search."""

    objective: str
    search: str
    optimizer: str


class Lap(NamedTuple):
    """What a contender made of a course: totals, and a height for each sample that can be fitted.

    A height is a log-likelihood, or minus a chi-square; -inf where the search gave no number.
    """

    heights: Floats
    seconds: float
    evaluations: int
    failed: int


CONTENDERS = tuple(
    itertools.starmap(Contender, itertools.product(OBJECTIVES, SEARCHES, OPTIMIZERS))
)


def run_lap(contender: Contender, course: Course) -> Lap:
    """Fit the course's samples against the clock."""
    if contender.objective == "known" and math.isnan(course.mu):
        return Lap(np.empty(0), 0.0, 0, 0)
    began, runs, elapsed = time.perf_counter(), 0, 0.0
    while elapsed < _LEAST_SECONDS:
        fits = _fit(contender, course)
        runs, elapsed = runs + 1, time.perf_counter() - began
    # Any other status is the sample's doing, and the same for every optimiser.
    fits = fits[np.isin(fits["status"], (FITTED, NOT_CONVERGED))]
    heights = -fits["chi2"] if contender.objective == "crofton" else fits["loglik"]
    return Lap(
        np.where(np.isfinite(heights), heights, -np.inf),
        elapsed / runs if fits.size else 0.0,
        int(fits["evaluations"].sum()),
        int((fits["status"] != FITTED).sum()),
    )


def _fit(contender: Contender, course: Course) -> Record:
    objective, search, optimizer = contender
    if objective == "crofton":
        starts = 1 if search == "single" else crofton.STARTS
        return run_crofton(course.batch, course.edges, optimizer, starts)
    mu, k = (course.mu, course.k) if objective == "known" else (math.nan, math.nan)
    start = PAPER_START if search == "single" else (math.nan, math.nan)
    return Procedure("likelihood", mu=mu, k=k, start=start, optimizer=optimizer).run(course.batch)
