"""The log-likelihood as a search sees it, and one local climb on it."""

import math

import numpy as np

from fastpihm.kernels.jit import Floats, Record, helper, kernel
from fastpihm.kernels.likelihood.nbinom import POISSON_K
from fastpihm.kernels.likelihood.surface import SURFACE, add_survival_part, nbinom_part
from fastpihm.kernels.numerics.newton import CLIMB, SIZE, advance, begin
from fastpihm.kernels.search.coordinates import change_variables, trial_values

MU, K, LEVEL, B = 1, 2, 4, 8
"""The bits that free each coordinate."""

NO_DEATHS = 1e4
"""The wall on the level. There, every host survives."""

MAX_STARTS = 64
_PEAK = np.dtype([("point", "f8", SIZE), ("height", "f8"), ("converged", "?")], align=True)

PROBLEM = np.dtype(
    [
        ("surface", SURFACE),
        ("climb", CLIMB),
        ("mu", "f8"),  # as given, or NaN to fit it
        ("k", "f8"),
        ("centre", "f8"),
        ("stiffness", "f8"),  # of a spring that pulls ln Z to the target, to profile mortality
        ("target", "f8"),
        ("depth", "f8"),  # peaks this far under the highest are wanted too
        ("describe", "?"),  # whether to work out each fit's mortality and misfit
        ("top", "f8"),  # the highest load
        ("top_hosts", "f8"),
        ("gap", "f8"),  # from the next highest load, in logs
        ("null", _PEAK),  # the best of each kind so far
        ("step", _PEAK),
        ("flat", _PEAK),
        ("smooth", _PEAK),
        ("starts", "f8", (MAX_STARTS, SIZE)),
        ("start_count", "i8"),
        ("taken", "i8"),
        ("scanned", "?"),
        ("local", "?"),
    ],
    align=True,
)
"""One sample's fit in progress. Points are (mu, k, level, b), the first two as coordinates."""


@helper
def unknowns(problem: Record) -> int:
    """The bits of whichever of mu and k are fitted."""
    return MU * math.isnan(problem.mu) + K * math.isnan(problem.k)


@helper
def place(point: Floats, population: Floats, level: float, b: float) -> None:
    """Set a point to this curve, with another point's mu and k."""
    point[0], point[1], point[2], point[3] = population[0], population[1], level, b


@helper
def keep(peak: Record, climb: Record) -> None:
    """Record where a climb ended."""
    place(peak.point, climb.point, climb.point[2], climb.point[3])
    peak.height, peak.converged = climb.height, climb.converged


@helper
def add_start(problem: Record, point: Floats) -> None:
    """Queue a point to climb from."""
    if problem.start_count < MAX_STARTS:
        place(problem.starts[problem.start_count], point, point[2], point[3])
        problem.start_count += 1


@kernel
def evaluate(problem: Record, table: Floats) -> None:
    """Fill in the value and derivatives at the climb's trial point."""
    surface, climb = problem.surface, problem.climb
    free = unknowns(problem)
    mu, k = problem.mu, min(problem.k, POISSON_K)
    if free:
        trial_mu, trial_k = trial_values(climb, surface.mean)
        mu, k = trial_mu if free & MU else mu, trial_k if free & K else k
    nbinom_part(surface, table, mu, k, climb, free > 0)
    if climb.trial[2] != NO_DEATHS:  # a profile may hold the level beyond the wall
        curve = (climb.trial[2], climb.trial[3], problem.centre)
        add_survival_part(surface, table, curve, climb, free > 0)
    if problem.stiffness:
        stretch = surface.z.value - problem.target
        climb.value -= 0.5 * problem.stiffness * stretch * stretch
        for i in range(SIZE):
            climb.gradient[i] -= problem.stiffness * stretch * surface.z.gradient[i]
            for j in range(i + 1):
                climb.hessian[i, j] -= problem.stiffness * (
                    stretch * surface.z.hessian[i, j]
                    + surface.z.gradient[i] * surface.z.gradient[j]
                )
    if free:
        change_variables(climb, mu, k, surface.mean, free & K > 0)


@kernel
def ascend(problem: Record, table: Floats, free: int, tolerance: float, rival: float) -> None:
    """Climb from the trial point to the nearest peak in the free coordinates."""
    begin(problem.climb, free, tolerance)
    problem.climb.rival = rival
    evaluate(problem, table)
    while advance(problem.climb):
        evaluate(problem, table)
