"""The global maximum of the likelihood: the best of both edges and every smooth peak.

``fit_samples`` drives the search with Newton's method. Any other optimiser drives it the same way,
and so gets the same starts and edges.
"""

import math

import numpy as np

from fastpihm.kernels.jit import Floats, Record, Samples, helper, kernel
from fastpihm.kernels.likelihood.misfit import misfit
from fastpihm.kernels.likelihood.nbinom import POISSON_K, WEIGHT
from fastpihm.kernels.likelihood.normaliser import normalise
from fastpihm.kernels.likelihood.surface import set_sample
from fastpihm.kernels.numerics.elementary import log
from fastpihm.kernels.numerics.newton import TOLERANCE
from fastpihm.kernels.outcomes import FITTED, FLAT, NOT_CONVERGED, SMOOTH, STEP
from fastpihm.kernels.search.coordinates import from_coordinates, set_walls
from fastpihm.kernels.search.edges import CERTAIN, fit_edges, fit_null
from fastpihm.kernels.search.guess import guess_curve
from fastpihm.kernels.search.objective import (
    LEVEL,
    MU,
    NO_DEATHS,
    B,
    K,
    add_start,
    ascend,
    keep,
    place,
    unknowns,
)
from fastpihm.kernels.search.slopes import scan

LIKELIHOOD_FIT = np.dtype(
    [
        *((name, "f8") for name in ("mu", "k", "a", "b", "ld50", "statistic")),
        ("share", "f8"),  # that survives at the top load
        *((name, "f8") for name in ("loglik", "null_loglik", "null_k")),
        ("mortality", "f8"),
        ("misfit", "f8"),
        ("curve", "i8"),
        ("status", "i8"),
        ("evaluations", "i8"),
    ]
)

_TIE = 10 * TOLERANCE  # a smooth curve no better than this is on its way to an edge
_STRONG = 15.0  # a gain at an edge that makes a sharp smooth peak likely
_WELL_FITTED = 4.0
_SURPRISE = 3.0  # uninfected hosts, over the number expected
_SHARP = 0.15  # the standard error of ln b


@kernel
def open_search(
    problem: Record, table: Floats, loads: Floats, hosts: Floats, a: float, b: float
) -> None:
    """Fit the null model and the edges of a sample with two distinct loads or more.

    ``problem.mu`` and ``.k`` must be set. A start (a, b) asks for one local search; NaN for all.
    """
    climb = problem.climb
    set_sample(problem.surface, table, loads, hosts)
    top, below = loads[-1], loads[-2]
    problem.top, problem.top_hosts, problem.centre = top, hosts[-1], log(top)
    problem.gap = math.log(top / below if below else (top + 1.0) / top)
    set_walls(climb)
    climb.lower[2], climb.upper[2] = -math.inf, NO_DEATHS
    climb.lower[3], climb.upper[3] = 0.0, math.inf
    climb.noise, climb.evaluations = 1e-11 * problem.surface.hosts, 0
    problem.start_count, problem.taken, problem.stiffness = 0, 0, 0.0
    problem.smooth.height = -math.inf
    fit_null(problem, table)
    fit_edges(problem, table)

    problem.local = not math.isnan(a)
    problem.scanned = problem.local
    gain = max(problem.step.height, problem.flat.height) - problem.null.height
    if problem.local:
        place(climb.trial, problem.null.point, a - b * problem.centre, b)
        add_start(problem, climb.trial)
    elif gain > _STRONG and not unknowns(problem):
        level, b = guess_curve(problem.surface, table, problem.centre)
        if b > 0.0:
            place(climb.trial, problem.null.point, level, b)
            add_start(problem, climb.trial)


@helper
def _decisive(problem: Record, table: Floats) -> bool:
    """Whether the peak just climbed is so sharp, and fits so well, that the search can end."""
    surface, hessian, smooth = problem.surface, problem.climb.hessian, problem.smooth
    information = hessian[3, 2] ** 2 / hessian[2, 2] - hessian[3, 3]
    return bool(
        smooth.converged
        and smooth.height > max(problem.step.height, problem.flat.height) + _STRONG
        and information * (_SHARP * smooth.point[3]) ** 2 > 1.0
        and misfit(surface, table) < _WELL_FITTED
        # Chi-square pools rare classes, and would overlook near-impossible zeros.
        and table[WEIGHT, 0] * surface.z.total_mass <= _SURPRISE * surface.hosts * surface.z.mass[0]
    )


@kernel
def next_start(problem: Record, table: Floats) -> bool:
    """Take in the climb just ended, if any, and set the trial point for another, if one is due."""
    if problem.taken and (problem.climb.height > problem.smooth.height or problem.local):
        keep(problem.smooth, problem.climb)
    if problem.taken == problem.start_count and not problem.scanned:
        problem.scanned = True
        if not (problem.taken and _decisive(problem, table)):
            scan(problem, table)
    if problem.taken == problem.start_count:
        return False
    start = problem.starts[problem.taken]
    place(problem.climb.trial, start, start[2], start[3])
    problem.taken += 1
    return True


@helper
def _population(problem: Record, peak: Record) -> tuple[float, float]:
    mu, k = from_coordinates(peak.point[0], peak.point[1], problem.surface.mean)
    return mu if unknowns(problem) & MU else problem.mu, k if unknowns(problem) & K else problem.k


@kernel
def close_search(problem: Record, table: Floats, fit: Record) -> None:
    """Write the best of what was found."""
    smooth, step, flat = problem.smooth, problem.step, problem.flat
    tie = _TIE + problem.climb.noise
    peak, fit.curve = (flat, FLAT) if flat.height > step.height + tie else (step, STEP)
    if problem.local:
        if abs(smooth.height - step.height) < 10.0 * tie and smooth.point[3] * problem.gap > 4.0:
            peak, fit.curve = step, STEP
        else:
            peak, fit.curve = smooth, SMOOTH if smooth.point[3] > 0.0 else FLAT
    elif smooth.height > peak.height + tie:
        peak, fit.curve = smooth, SMOOTH if smooth.point[3] > 0.0 else FLAT

    level, b = peak.point[2], peak.point[3]
    fit.share = 1.0 if level >= CERTAIN else 1.0 / (1.0 + math.exp(-level))
    if fit.curve == STEP:
        fit.a = fit.b = math.inf
        fit.ld50 = problem.top + 0.5 * (fit.share == 1.0)
    else:
        fit.a, fit.b = level + b * problem.centre, b
        fit.ld50 = math.exp(fit.a / b) if fit.curve == SMOOTH else math.nan
    fit.mu, fit.k = _population(problem, peak)
    fit.null_k = _population(problem, problem.null)[1]
    fit.loglik, fit.null_loglik = peak.height, problem.null.height
    fit.statistic = 2.0 * max(fit.loglik - fit.null_loglik, 0.0)
    if problem.describe:
        normalise(problem.surface.z, fit.mu, min(fit.k, POISSON_K), (level, b, problem.centre))
        fit.mortality = abs(math.expm1(min(problem.surface.z.value, 0.0)))
        fit.misfit = misfit(problem.surface, table)
    sound = peak.converged and problem.null.converged and math.isfinite(fit.loglik)
    fit.status, fit.evaluations = FITTED if sound else NOT_CONVERGED, problem.climb.evaluations


@kernel
def fit_samples(
    problem: Record,
    table: Floats,
    samples: Samples,
    populations: Floats,
    start: tuple[float, float],
    fits: Record,
) -> None:
    """Fit each sample whose status is still FITTED, given (n_pre, mu, k): a row each, or one."""
    loads, hosts, bounds = samples
    for i in range(fits.size):
        if fits[i].status != FITTED:
            continue
        population = populations[i % len(populations)]
        problem.mu, problem.k = population[1], population[2]
        first, end = bounds[i], bounds[i + 1]
        open_search(problem, table, loads[first:end], hosts[first:end], start[0], start[1])
        while next_start(problem, table):
            ascend(problem, table, unknowns(problem) | LEVEL | B, TOLERANCE, -math.inf)
        close_search(problem, table, fits[i])
