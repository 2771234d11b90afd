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
from fastpihm.kernels.numerics.newton import SIZE, TOLERANCE
from fastpihm.kernels.search.coordinates import to_coordinates
from fastpihm.kernels.search.objective import ROUGH, Data, ascend, set_point, unknowns

_MOST_PULLS = 3


@helper
def _start_at(problem: Record, constraint: Record) -> None:
    trial = problem.climb.trial
    trial[MU], trial[K] = to_coordinates(constraint.mu, constraint.k, problem.surface.mean)
    trial[LEVEL], trial[B], problem.centre = constraint.level, constraint.b, constraint.centre


@helper
def _start_near_winner(problem: Record, constraint: Record, centre: float) -> None:
    """Take from the best model, whose curve has this centre, all that the constraint leaves."""
    _start_at(problem, constraint)
    for i in range(SIZE):
        if not constraint.held >> i & 1:
            problem.climb.trial[i] = problem.winner.point[i]
    if not constraint.held & FREE_LEVEL:
        problem.centre = centre


@helper
def _ascend_surviving(
    problem: Record, data: Data, free: int, log_z: float, tolerance: float
) -> None:
    """Climb among models with this ln Z, by the method of multipliers."""
    climb, surface = problem.climb, problem.surface
    # The spring is ten times stiffer than the likelihood can be in this direction.
    stiffness = problem.stiffness = 10.0 * (1.0 / log_z**2 - surface.hosts / math.expm1(log_z))
    pull = miss = 0.0
    for _ in range(_MOST_PULLS):
        problem.target = log_z - pull / stiffness
        ascend(problem, data, free, tolerance, -math.inf)
        # A climb takes its last step on trust, so ln Z there is still to be worked out.
        set_point(climb.trial, climb.point, climb.point[LEVEL], climb.point[B])
        ascend(problem, data, 0, tolerance, -math.inf)
        pull, miss = stiffness * (surface.z.value - problem.target), log_z - surface.z.value
        if stiffness * miss**2 < tolerance:
            break
    problem.stiffness = 0.0
    climb.height += pull**2 / (2.0 * stiffness) + pull * miss - stiffness * miss**2 / 2.0


@helper
def _ascend_held(problem: Record, data: Data, constraint: Record, tolerance: float) -> None:
    # Far below the LD50 of a steep curve, the level passes the wall though many hosts die.
    problem.climb.upper[LEVEL] = math.inf if constraint.held == FREE_LEVEL else NO_DEATHS
    free = (unknowns(problem) | FREE_CURVE) & ~constraint.held
    if math.isnan(constraint.log_z):
        ascend(problem, data, free, tolerance, -math.inf)
    else:
        _ascend_surviving(problem, data, free, constraint.log_z, tolerance)


@helper
def climb_constrained(problem: Record, data: Data, constraint: Record) -> None:
    """Climb from the constraint's model to the nearest peak that meets the constraint."""
    _start_at(problem, constraint)
    _ascend_held(problem, data, constraint, TOLERANCE)


@helper
def write_constrained(problem: Record, data: Data, fit: Record) -> None:
    """After a search, write the greatest log-likelihood under each of the problem's constraints.

    Only a large loss matters, so only a large one is checked from a second start.
    """
    climb, centre = problem.climb, problem.centre
    for i in range(problem.constraint_count):
        constraint = problem.constraints[i]
        _start_at(problem, constraint)
        _ascend_held(problem, data, constraint, ROUGH)
        fit.constrained[i] = climb.height
        if not climb.height > fit.loglik - constraint.slack:
            _start_near_winner(problem, constraint, centre)
            _ascend_held(problem, data, constraint, ROUGH)
            if climb.height > fit.constrained[i]:
                fit.constrained[i] = climb.height
