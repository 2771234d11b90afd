"""The likelihood's limits: no deaths, a step at the top load, and flat survival."""

import math

from fastpihm.kernels.jit import Floats, Record, spliced
from fastpihm.kernels.likelihood.nbinom import LOAD, LOG_PMF, WEIGHT, nbinom_logpmf
from fastpihm.kernels.numerics.newton import TOLERANCE
from fastpihm.kernels.search.coordinates import to_coordinates
from fastpihm.kernels.search.objective import LEVEL, NO_DEATHS, ascend, keep, place, unknowns

CERTAIN = 40.0
"""A level at which survival is 1 to rounding, and at whose negative it is 0."""

STEP_B = 4 * CERTAIN
"""A b of this many times the load makes the curve a step there, to rounding."""


@spliced
def fit_null(problem: Record, table: Floats) -> None:
    """Fit the negative binomial alone, from the moments."""
    surface, trial = problem.surface, problem.climb.trial
    mu = surface.mean if math.isnan(problem.mu) else problem.mu
    squares = 0.0
    for row in range(surface.size if unknowns(problem) else 0):
        squares += table[WEIGHT, row] * (table[LOAD, row] - mu) ** 2
    k = mu * mu / max(squares / surface.hosts - mu, 0.0)
    trial[0], trial[1] = to_coordinates(mu, k, surface.mean)
    trial[2], trial[3] = NO_DEATHS, 0.0
    ascend(problem, table, unknowns(problem), 1e-3 * TOLERANCE, -math.inf)
    keep(problem.null, problem.climb)


@spliced
def _thin(problem: Record, table: Floats, peak: Record, odds: float, hosts: float) -> None:
    """Let some of one class die, where it holds fewer hosts than its odds give it.

    With mu and k given this has a closed form, from which any other fit starts.
    """
    climb, others = problem.climb, problem.surface.hosts - hosts
    share = hosts / (max(others, 1e-7) * odds)  # with no others, the limit is share = 0
    if not share < 1.0:
        return
    peak.point[2] = math.log(share / (1.0 - share))
    if unknowns(problem) or odds > 1e4:
        place(climb.trial, peak.point, peak.point[2], peak.point[3])
        ascend(problem, table, unknowns(problem) | LEVEL, TOLERANCE, -math.inf)
        keep(peak, climb)
    else:
        thinning = math.log1p(share * odds) - math.log1p(odds)
        peak.height += hosts * math.log(share) - problem.surface.hosts * thinning


@spliced
def fit_edges(problem: Record, table: Floats) -> None:
    """Fit the flat curve and the step. The null model must have been fitted last."""
    surface, climb, flat = problem.surface, problem.climb, problem.flat
    place(flat.point, problem.null.point, CERTAIN, 0.0)
    flat.height, flat.converged = problem.null.height, True
    infected_odds = math.expm1(min(-table[LOG_PMF, 0], 600.0))
    _thin(problem, table, flat, infected_odds, surface.hosts - table[WEIGHT, 0])

    place(climb.trial, problem.null.point, CERTAIN, STEP_B * problem.top)
    ascend(problem, table, unknowns(problem), TOLERANCE, -math.inf)
    keep(problem.step, climb)
    log_share = nbinom_logpmf(problem.top, surface.mu, surface.k) - surface.z.value
    top_odds = 1.0 / math.expm1(max(-log_share, 1e-12))
    _thin(problem, table, problem.step, top_odds, problem.top_hosts)
