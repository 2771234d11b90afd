"""The likelihood's limits: no deaths, a step at the top load, and flat survival."""

import math

from fastpihm.kernels.jit import Record, spliced
from fastpihm.kernels.likelihood.parameters import FREE_LEVEL, LEVEL, NO_DEATHS, B
from fastpihm.kernels.numerics.newton import TOLERANCE
from fastpihm.kernels.search.objective import Data, ascend, keep, set_point, unknowns

CERTAIN = 40.0
"""A level at which survival is 1 to rounding, and at whose negative it is 0."""

STEP_B = 4 * CERTAIN
"""A b of this many times the load makes the curve a step there, to rounding."""


@spliced
def fit_null(problem: Record, data: Data) -> None:
    """Fit the model with no deaths, from the trial point's mu and k."""
    climb = problem.climb
    set_point(climb.trial, climb.trial, NO_DEATHS, 0.0)
    ascend(problem, data, unknowns(problem), 1e-3 * TOLERANCE, -math.inf)
    keep(problem.null, climb)


@spliced
def exposed_odds(problem: Record) -> float:
    """After an evaluation at the level CERTAIN, the odds that a survivor has that level."""
    share = min(problem.surface.z.gradient[LEVEL] * math.exp(CERTAIN), 1.0 - 1e-12)
    return float(share / (1.0 - share))


@spliced
def _thin(problem: Record, data: Data, peak: Record, odds: float, hosts: float) -> None:
    """Let some of one class die, where it holds fewer hosts than its odds give it.

    With nothing else to fit this has a closed form, from which any other fit starts.
    """
    climb, others = problem.climb, problem.surface.survivors - hosts
    share = hosts / (max(others, 1e-7) * odds)  # with no others, the limit is share = 0
    if not share < 1.0:
        return
    peak.point[LEVEL] = math.log(share / (1.0 - share))
    if unknowns(problem) or problem.profiled or odds > 1e4:
        set_point(climb.trial, peak.point, peak.point[LEVEL], peak.point[B])
        ascend(problem, data, unknowns(problem) | FREE_LEVEL, TOLERANCE, -math.inf)
        keep(peak, climb)
    else:
        thinning = math.log1p(share * odds) - math.log1p(odds)
        peak.height += hosts * math.log(share) - problem.surface.survivors * thinning


@spliced
def fit_edges(problem: Record, data: Data, infected_odds: float) -> None:
    """Fit the flat curve and the step, given the odds of infection under the null model."""
    surface, climb, flat = problem.surface, problem.climb, problem.flat
    set_point(flat.point, problem.null.point, CERTAIN, 0.0)
    flat.height, flat.converged = problem.null.height, True
    if not surface.z.infected_only:  # among whom a flat curve changes nothing
        _thin(problem, data, flat, infected_odds, surface.survivors - surface.uninfected)

    set_point(climb.trial, problem.null.point, CERTAIN, STEP_B * surface.top)
    ascend(problem, data, unknowns(problem), TOLERANCE, -math.inf)
    keep(problem.step, climb)
    _thin(problem, data, problem.step, exposed_odds(problem), surface.top_hosts)
