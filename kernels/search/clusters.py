"""Starts for samples whose infected hosts stand apart from the low loads, or are very few.

Where a population's g still rises steeply, a curve that falls as steeply leaves a cluster of
survivors; and a second one at the LD50 or at zero, which the level can be set to match.
"""

import math

import numpy as np

from fastpihm.kernels.jit import Floats, Record, helper, spliced
from fastpihm.kernels.likelihood.nbinom import LOAD, SURVIVORS, nbinom_logpmf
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
    add_peak,
    ascend,
    population,
    set_point,
    unknowns,
)

_AT_LOWEST, _AT_GAP, _MATCH_LOWEST, _MATCH_CLUSTER = range(4)

# Whether the upper cluster is the loads above the widest gap, or all the infected; mu and k, as
# multiples of its mean; how the level is set; and the coordinates that move first.
_GUESSES = np.array(
    [
        (0, 2.5, 3.0, _MATCH_LOWEST, 0),
        (0, 1.35, 0.1, _MATCH_CLUSTER, 0),
        (0, 2.5, 3.0, _AT_GAP, 0),
        (1, 7.4, 0.1, _MATCH_LOWEST, FREE_LEVEL),
        (0, 7.4, 1.0, _AT_LOWEST, 0),
        (0, 7.4, 0.1, _AT_GAP, 0),
        (0, 2.5, 1e9, _AT_GAP, FREE_MU | FREE_K),
        (1, 7.4, 1.0, _MATCH_CLUSTER, FREE_MU | FREE_K),
        (0, 1.8, 0.5, _AT_GAP, FREE_LEVEL),
    ]
)
_DISTINCT_CURVES = 5  # with mu and k given, later guesses repeat these


@helper
def _split(surface: Record, table: Floats) -> tuple[float, float, float, float]:
    """The lowest infected load, and about the widest gap: its foot, the means below and above."""
    hosts, parasites, last, widest = surface.uninfected, 0.0, 0.0, 0.0
    lowest, foot, below, above = surface.top, 0.0, 0.0, surface.intensity
    for row in range(surface.size):
        load, here = table[LOAD, row], table[SURVIVORS, row]
        if here > 0.0:
            if hosts > 0.0 and math.sqrt(load) - math.sqrt(last) > widest:
                widest, foot, below = math.sqrt(load) - math.sqrt(last), last, parasites / hosts
                total = surface.intensity * (surface.survivors - surface.uninfected)
                above = (total - parasites) / (surface.survivors - hosts)
            lowest, last = min(lowest, load), load
            hosts, parasites = hosts + here, parasites + here * load
    return lowest, foot, below, above


@helper
def _explore(problem: Record, table: Floats, level: float, b: float, first_free: int) -> None:
    """Climb from this curve at the trial point's mu and k, and queue where that ends."""
    climb, free = problem.climb, unknowns(problem) | FREE_CURVE
    set_point(climb.trial, climb.trial, level, b)
    if first_free & free:
        ascend(problem, table, first_free & free, 30 * ROUGH, -math.inf)
        set_point(climb.trial, climb.point, climb.point[LEVEL], climb.point[B])
    ascend(problem, table, free, 0.05 * ROUGH, -math.inf)
    add_peak(problem)


@spliced
def _try_ld50s(problem: Record, table: Floats, x: float) -> None:
    """With mu and k given, try LD50s under a cluster at x, each leaving as many hosts as x."""
    ld50, log_g = 1.0, nbinom_logpmf(x, problem.mu, problem.k)
    while ld50 < 0.9 * x:
        b = (log_g - nbinom_logpmf(np.floor(ld50), problem.mu, problem.k)) / math.log(x / ld50)
        _explore(problem, table, b * math.log(ld50 / problem.surface.top), max(b, 0.0), 0)
        ld50 *= 1.3
    _explore(problem, table, 0.5 * x * math.log(x / problem.surface.top), 0.5 * x, 0)


@helper
def try_clusters(problem: Record, table: Floats) -> None:
    """Queue the peaks that the guesses lead to."""
    surface, trial = problem.surface, problem.climb.trial
    lowest, foot, below, above = _split(surface, table)
    for guess in range(len(_GUESSES) if unknowns(problem) else _DISTINCT_CURVES):
        above_gap, more_mu, more_k, rule, first_free = _GUESSES[guess]
        x = np.rint(above if above_gap else surface.intensity)
        trial[MU], trial[K] = to_coordinates(more_mu * x, more_k * x, surface.mean)
        mu, k = population(problem, trial)
        log_g = nbinom_logpmf(x, mu, k)
        b = 1.0 + x * (nbinom_logpmf(x + 1.0, mu, k) - log_g)
        if b < 1.0:  # g falls there already
            continue
        if rule <= _AT_GAP:
            level = b * math.log((lowest if rule == _AT_LOWEST else max(foot, 1.0)) / surface.top)
        else:
            low = np.rint(below) if rule == _MATCH_CLUSTER else lowest * (not surface.uninfected)
            level = nbinom_logpmf(low, mu, k) - log_g + b * math.log(x / surface.top) - 1.0
        _explore(problem, table, level, b, int(first_free))
        if above_gap and not unknowns(problem):
            _try_ld50s(problem, table, x)
