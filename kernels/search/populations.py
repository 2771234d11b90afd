"""Starts for the peaks that lie in other populations.

Heavy mortality in a quite different population can give the same survivors, on ridges that the
profile of b never meets. They are sought by rough climbs on the sketch, from a few guesses. Those
were picked greedily from a thousand, for the peaks that each reaches beyond the others.
"""

import math

import numpy as np

from fastpihm.kernels.jit import Floats, Record, helper, spliced
from fastpihm.kernels.likelihood.parameters import (
    FREE_CURVE,
    FREE_K,
    FREE_LEVEL,
    FREE_MU,
    LEVEL,
    MU,
    B,
    K,
)
from fastpihm.kernels.search.coordinates import to_coordinates
from fastpihm.kernels.search.objective import (
    ROUGH,
    Data,
    add_peak,
    add_start,
    ascend,
    population,
    set_point,
    unknowns,
)

_NULL, _FLAT, _STEP = range(3)
_ALL_BUT_B = FREE_MU | FREE_K | FREE_LEVEL
_CROSSING = -5.0  # a climb past the sketch's steepest curve is bound for the step, above this level

# A model, and multiples of its mu and k; the LD50, as a multiple of the mean intensity; b; and the
# coordinates that move while the rest wait, lest a far start slide to an edge.
USUAL_GUESSES = np.array(
    [
        (_NULL, 1.5, 1.5, 1.0, 1.5, 0),
        (_FLAT, 1.5, 1.5, 0.3, 0.8, 0),
        (_FLAT, 3.0, 10.0, 0.05, 1.5, 0),
        (_NULL, 1.0, 1.0, 2.5, 3.0, _ALL_BUT_B),
        (_NULL, 10.0, 1.0, 0.3, 1.5, 0),
        (_NULL, 1.5, 4.0, 2.5, 1.5, _ALL_BUT_B),
        (_STEP, 1.0, 1.0, 2.0, 12.0, FREE_LEVEL),
    ]
)
FURTHER_GUESSES = np.array(
    [
        (_NULL, 2.5, 100.0, 2.5, 1.5, _ALL_BUT_B),
        (_FLAT, 100.0, 100.0, 0.3, 3.0, _ALL_BUT_B),
        (_FLAT, 1.0, 3.0, 0.3, 4.0, _ALL_BUT_B),
        (_NULL, 1.5, 0.1, 2.0, 3.0, FREE_CURVE),
        (_NULL, 4.0, 1.0, 1.0, 3.0, FREE_CURVE),
        (_STEP, 1.0, 1.0, 2.5, 25.0, FREE_CURVE),
        (_NULL, 1.1, 1.0, 1.0, 8.0, _ALL_BUT_B),
        (_STEP, 1.0, 0.2, 2.0, 12.0, FREE_CURVE),
        (_NULL, 1.5, 7.0, 1.0, 3.0, FREE_CURVE),
    ]
)


@helper
def _explore(problem: Record, data: Data, first_free: int, rival: float) -> None:
    """Climb on the sketch from the trial point, and queue where that ends."""
    climb, free = problem.climb, unknowns(problem) | FREE_CURVE
    problem.sketched = True
    climb.upper[B] = min(problem.sketch.steepest, 6.0 * problem.surface.top)
    if first_free:
        ascend(problem, data, first_free & free, 30 * ROUGH, -math.inf)
        set_point(climb.trial, climb.point, climb.point[LEVEL], climb.point[B])
    ascend(problem, data, free, 0.15 * ROUGH, rival)
    if climb.point[B] < climb.upper[B]:
        add_peak(problem)
    elif climb.point[LEVEL] < _CROSSING:
        add_start(problem, climb.point, math.inf)
    problem.sketched, climb.upper[B] = False, math.inf


@spliced
def refine_starts(problem: Record, data: Data) -> None:
    """Bring the starts in the queue nearer to their peaks, where the sketch holds."""
    queued, problem.start_count = problem.start_count, problem.taken
    for i in range(problem.taken, queued):
        start = problem.starts[i]
        set_point(problem.climb.trial, start.point, start.point[LEVEL], start.point[B])
        if start.point[B] < 0.3 * min(problem.sketch.steepest, 6.0 * problem.surface.top):
            _explore(problem, data, 0, problem.best)
        else:
            add_start(problem, start.point, start.height)


@helper
def try_guesses(problem: Record, data: Data, guesses: Floats, patient: bool) -> None:
    """Queue the peaks that these guesses lead to. Unless patient, give up on unpromising climbs."""
    surface, trial = problem.surface, problem.climb.trial
    for model, more_mu, more_k, ld50, b, first_free in guesses:
        base = problem.null if model == _NULL else problem.flat if model == _FLAT else problem.step
        mu, k = population(problem, base.point)
        k = min(k, max(surface.intensity / 3.0, 3.0))  # near the Poisson, a multiple is no change
        trial[MU], trial[K] = to_coordinates(more_mu * mu, more_k * k, surface.mean)
        trial[LEVEL], trial[B] = b * math.log(ld50 * surface.intensity / surface.top), b
        _explore(problem, data, int(first_free), -math.inf if patient else problem.best)
