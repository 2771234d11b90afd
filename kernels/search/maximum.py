"""The global maximum of any likelihood: the best of both edges and every smooth peak.

A design supplies ``evaluate``. It opens a search with ``reset``, the edges and some starts, climbs
from each ``next_start``, and ends with ``write_best``.
"""

import math

import numpy as np

from fastpihm.kernels.jit import Record, helper
from fastpihm.kernels.likelihood.parameters import LEVEL, NO_DEATHS, B
from fastpihm.kernels.numerics.elementary import log
from fastpihm.kernels.numerics.newton import TOLERANCE
from fastpihm.kernels.outcomes import FITTED, FLAT, NOT_CONVERGED, SMOOTH, STEP
from fastpihm.kernels.search.coordinates import set_walls
from fastpihm.kernels.search.edges import CERTAIN
from fastpihm.kernels.search.objective import MAX_CONSTRAINTS, keep, population, set_point

LIKELIHOOD_FIT = np.dtype(
    [
        *((name, "f8") for name in ("mu", "k", "a", "b", "ld50", "statistic")),
        ("share", "f8"),  # that survives at the top load
        *((name, "f8") for name in ("loglik", "null_loglik", "null_k")),
        ("mortality", "f8"),
        ("misfit", "f8"),
        ("constrained", "f8", MAX_CONSTRAINTS),
        ("curve", "i8"),
        ("status", "i8"),
        ("evaluations", "i8"),
    ]
)

_TIE = 10 * TOLERANCE  # a smooth curve no better than this is on its way to an edge


@helper
def reset(problem: Record) -> None:
    """Forget the last search. The new sample must have been summarised."""
    climb = problem.climb
    set_walls(climb)
    climb.lower[LEVEL], climb.upper[LEVEL] = -math.inf, NO_DEATHS
    climb.lower[B], climb.upper[B] = 0.0, math.inf
    climb.noise, climb.evaluations = 1e-11 * problem.surface.hosts, 0
    problem.centre, problem.stiffness = log(problem.surface.top), 0.0
    problem.start_count, problem.taken, problem.climbing = 0, 0, False
    problem.best = problem.smooth.height = -math.inf
    problem.slack = problem.depth + 0.3 + 1e-5 * problem.surface.hosts
    problem.local, problem.sketched, problem.sketch.steepest = False, False, 0.0


@helper
def next_start(problem: Record) -> bool:
    """Take in the climb just ended, if any, and set the trial point for another, if one is due."""
    climb, smooth = problem.climb, problem.smooth
    if problem.climbing:
        keep(problem.starts[problem.taken - 1], climb)
        if climb.height > smooth.height or problem.local:
            keep(smooth, climb)
    found = max(problem.step.height, problem.flat.height, smooth.height)
    problem.best, problem.climbing = max(problem.best, found), False
    while problem.taken < problem.start_count and not problem.climbing:
        start = problem.starts[problem.taken]
        set_point(climb.trial, start.point, start.point[LEVEL], start.point[B])
        problem.climbing = start.height + problem.slack > found
        problem.taken += 1
    return bool(problem.climbing)


@helper
def write_best(problem: Record, fit: Record) -> None:
    """Write the best of what was found, and keep it as the winner."""
    smooth, step, flat, surface = problem.smooth, problem.step, problem.flat, problem.surface
    tie = _TIE + problem.climb.noise
    peak, fit.curve = (flat, FLAT) if flat.height > step.height + tie else (step, STEP)
    if problem.local:
        if abs(smooth.height - step.height) < 10.0 * tie and smooth.point[B] * surface.gap > 4.0:
            peak, fit.curve = step, STEP
        else:
            peak, fit.curve = smooth, SMOOTH if smooth.point[B] > 0.0 else FLAT
    elif smooth.height > peak.height + tie:
        peak, fit.curve = smooth, SMOOTH if smooth.point[B] > 0.0 else FLAT

    level, b = peak.point[LEVEL], peak.point[B]
    set_point(problem.winner.point, peak.point, level, b)
    problem.winner.height = peak.height
    fit.share = 1.0 if level >= CERTAIN else 1.0 / (1.0 + math.exp(-level))
    if fit.curve == STEP:
        fit.a = fit.b = math.inf
        fit.ld50 = surface.top + 0.5 * (fit.share == 1.0)
    else:
        fit.a, fit.b = level + b * problem.centre, b
        fit.ld50 = math.exp(fit.a / b) if fit.curve == SMOOTH else math.nan
    fit.mu, fit.k = population(problem, peak.point)
    fit.null_k = population(problem, problem.null.point)[1]
    fit.loglik, fit.null_loglik = peak.height, problem.null.height
    fit.statistic = 2.0 * max(fit.loglik - fit.null_loglik, 0.0)
    sound = peak.converged and problem.null.converged and math.isfinite(fit.loglik)
    fit.status, fit.evaluations = FITTED if sound else NOT_CONVERGED, problem.climb.evaluations
