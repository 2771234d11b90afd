"""The likelihood's limits: no deaths, a step at the top load, and flat survival."""

import math

from fastpihm.kernels.jit import Record, spliced
from fastpihm.kernels.likelihood.lookup import CAPACITY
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
def _looked_up_share(problem: Record) -> float:
    """The share of hosts up to the top load, where the null model's lookup has it; or else 0."""
    surface = problem.surface
    if (
        unknowns(problem)
        or problem.profiled
        or surface.z.infected_only
        or surface.highest >= CAPACITY
    ):
        return 0.0
    below, share = (
        surface.lookup.cumulative[int(surface.top) - 1],
        surface.lookup.cumulative[int(surface.top)],
    )
    return float(share) if below > 1e-200 else 0.0


@spliced
def fit_edges(problem: Record, data: Data, infected_odds: float) -> None:
    """Fit the flat curve and the step, given the odds of infection under the null model."""
    surface, climb, flat, step = problem.surface, problem.climb, problem.flat, problem.step
    set_point(flat.point, problem.null.point, CERTAIN, 0.0)
    flat.height, flat.converged = problem.null.height, True
    if not surface.z.infected_only:  # among whom a flat curve changes nothing
        _thin(problem, data, flat, infected_odds, surface.survivors - surface.uninfected)

    set_point(step.point, problem.null.point, CERTAIN, STEP_B * surface.top)
    spared = _looked_up_share(problem)
    if spared:
        step.height, step.converged = (
            problem.null.height - surface.survivors * math.log(spared),
            True,
        )
        top_odds = spared / surface.lookup.cumulative[int(surface.top) - 1] - 1.0
    else:
        set_point(climb.trial, step.point, CERTAIN, step.point[B])
        ascend(problem, data, unknowns(problem), TOLERANCE, -math.inf)
        keep(step, climb)
        top_odds = exposed_odds(problem)
    _thin(problem, data, step, top_odds, surface.top_hosts)
