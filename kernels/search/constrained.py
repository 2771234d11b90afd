"""The likelihood's maximum with one quantity held, for its likelihood-ratio statistic."""

import math

from fastpihm.kernels.jit import Record, helper
from fastpihm.kernels.likelihood.parameters import (
    FREE_CURVE,
    FREE_LEVEL,
    LEVEL,
    MU,
    NO_DEATHS,
    B,
    K,
)
from fastpihm.kernels.numerics.newton import TOLERANCE
from fastpihm.kernels.search.coordinates import to_coordinates
from fastpihm.kernels.search.objective import Data, ascend, unknowns


@helper
def climb_constrained(problem: Record, data: Data, constraint: Record) -> None:
    """Climb from the constraint's model, with its held coordinates left as they start."""
    climb, trial = problem.climb, problem.climb.trial
    trial[MU], trial[K] = to_coordinates(constraint.mu, constraint.k, problem.surface.mean)
    trial[LEVEL], trial[B], problem.centre = constraint.level, constraint.b, constraint.centre
    # Far below the LD50 of a steep curve, the level passes the wall though many hosts die.
    climb.upper[LEVEL] = math.inf if constraint.held == FREE_LEVEL else NO_DEATHS
    ascend(problem, data, (unknowns(problem) | FREE_CURVE) & ~constraint.held, TOLERANCE, -math.inf)


@helper
def write_constrained(problem: Record, data: Data, fit: Record) -> None:
    """After a search, write the greatest log-likelihood under each of the problem's constraints."""
    for i in range(problem.constraint_count):
        climb_constrained(problem, data, problem.constraints[i])
        fit.constrained[i] = problem.climb.height
