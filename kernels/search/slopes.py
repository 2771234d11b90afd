"""Starts for the smooth peaks of the likelihood.

With mu and k given, peaks differ in b. So walk a ladder of values of b, roughly maximise the other
parameters on each rung, and start from the rungs that point to a peak. With mu or k free, heavy
mortality in a quite different population can give the same survivors, on ridges that the ladder
never meets. Those are sought from a few seeds.
"""

import math

from fastpihm.kernels.jit import Floats, Record, helper, spliced
from fastpihm.kernels.likelihood.nbinom import WEIGHT
from fastpihm.kernels.numerics.newton import aim, stride
from fastpihm.kernels.search.coordinates import to_coordinates
from fastpihm.kernels.search.objective import LEVEL, B, K, add_start, ascend, place, unknowns

_FIRST_RUNG, _SECOND_RUNG, _RATIO = 0.12, 0.45, 2.0
_ROUGH = 0.02
_MARGIN = 0.3  # how far a rough height may be short of its peak
_FAR_BELOW, _STEEP = 30.0, 5.0  # a steep rung this low, falling to a step as low, ends the ladder
_STEP_LIKE = 5.0  # in logits: a curve this sure to spare the next highest load is nearly a step

# Multiples of the null model's mu and k, the LD50 as a multiple of the infected hosts' mean load,
# and b. Picked greedily, from a grid of 192, to reach the peaks that the ladder alone missed.
_SEEDS = (
    (2.5, 100.0, 2.5, 1.5),
    (2.5, 1.0, 0.3, 1.5),
    (100.0, 100.0, 0.3, 3.0),
    (1.0, 1.0, 2.5, 1.5),
    (1.0, 3.0, 0.3, 4.0),
)
# Heavy mortality can leave the null model no guide to k. These are k itself, then mu and the LD50
# as multiples of the infected hosts' mean load.
_POPULATIONS = ((0.3, 1.5, 2.0), (1.5, 1.5, 2.0), (4.0, 4.0, 1.0), (20.0, 1.5, 1.0))


@helper
def _next_rung(problem: Record, table: Floats, b: float) -> None:
    """Set the trial point for this b, along the tangent to the ridge just climbed."""
    climb = problem.climb
    for i in range(3):
        climb.gradient[i] = climb.hessian[3, i] * (b - climb.point[3])
    aim(climb, unknowns(problem) | LEVEL)
    trust = min(1.0, 2.0 / stride(climb))
    for i in range(3):
        climb.trial[i] = climb.point[i] + trust * climb.step[i]
    climb.trial[3] = b
    if table[WEIGHT, 0] == 0.0:
        # With no uninfected hosts the surface is level towards all dying, so let some live.
        climb.trial[2] = max(climb.trial[2], b * math.log(problem.surface.mean / problem.top) - 2.0)
    if not climb.height > problem.null.height:
        # Towards no deaths the surface is too level to find the way back, so keep a few.
        deaths = problem.surface.hosts * problem.surface.z.gradient[2]
        level = min(climb.trial[2], climb.point[2]) + min(0.0, math.log(deaths / 2.0))
        place(climb.trial, problem.null.point, max(level, 0.0), b)


@spliced
def _walk(problem: Record, table: Floats, best: float) -> float:
    """Queue the ladder's starts. Takes and returns the greatest height seen."""
    climb, free = problem.climb, unknowns(problem) | LEVEL
    place(climb.trial, problem.flat.point, min(problem.flat.point[2] - 0.3, 1.5), _FIRST_RUNG)
    last_height = -math.inf
    pending = False  # the last start stands only if the rung that it points to is lower
    while True:
        ascend(problem, table, free, _ROUGH, best)
        height, level, b = climb.height, climb.point[2], climb.point[3]
        problem.start_count -= pending and height > last_height
        promise = aim(climb, free | B)
        rising = climb.step[3] > 0.0
        near = climb.concave and -0.5 * b < climb.step[3] < 0.6 * b
        hopeful = height > problem.null.height and (
            height + promise + 0.5 * abs(climb.gradient[3] * b) + _MARGIN + problem.depth > best
        )
        if hopeful and (near or rising or last_height < height):
            add_start(problem, climb.point)
        pending = hopeful and rising and not near
        best, last_height = max(best, height), height

        spared = min(level - math.log(problem.top_hosts), 0.0) + b * problem.gap
        if b > 30.0 * problem.top or (
            spared > _STEP_LIKE and rising and height > problem.null.height
        ):
            problem.start_count -= pending  # it points to the step
            return best
        far_below = max(height, problem.step.height) + _FAR_BELOW + problem.depth < best
        if far_below and b > _STEEP and not rising:
            return best
        _next_rung(problem, table, max(b * _RATIO, _SECOND_RUNG))


@spliced
def _grow(problem: Record, table: Floats, first_free: int, best: float) -> float:
    """Climb roughly from the trial point, and queue its end if near the greatest height."""
    climb = problem.climb
    # Some coordinates wait, or a start this far off would slide to an edge.
    ascend(problem, table, first_free, 30 * _ROUGH, -math.inf)
    place(climb.trial, climb.point, climb.point[2], climb.point[3])
    ascend(problem, table, unknowns(problem) | LEVEL | B, 0.1 * _ROUGH, -math.inf)
    if climb.height + _MARGIN + problem.depth > best and climb.height > problem.null.height:
        add_start(problem, climb.point)
        return float(max(best, climb.height))
    return best


@spliced
def _sow(problem: Record, table: Floats, best: float) -> None:
    """Queue the starts that the seeds lead to."""
    surface, trial, null = problem.surface, problem.climb.trial, problem.null.point
    intensity = surface.mean * surface.hosts / (surface.hosts - table[WEIGHT, 0])
    for more_mu, more_k, ld50, b in _SEEDS:
        trial[0] = math.log1p(math.expm1(null[0]) / more_mu)
        trial[1] = math.log1p(math.expm1(null[1]) / more_k)
        trial[2], trial[3] = b * math.log(ld50 * intensity / problem.top), b
        best = _grow(problem, table, unknowns(problem) | LEVEL, best)
    if unknowns(problem) & K:
        for k, more_mu, ld50 in _POPULATIONS:
            trial[0], trial[1] = to_coordinates(more_mu * intensity, k, surface.mean)
            trial[2], trial[3] = 3.0 * math.log(ld50 * intensity / problem.top), 3.0
            best = _grow(problem, table, LEVEL | B, best)


@spliced
def scan(problem: Record, table: Floats) -> None:
    """Queue the starts. The edges must have been fitted."""
    best = max(problem.step.height, problem.flat.height, problem.smooth.height)
    best = _walk(problem, table, best)
    if unknowns(problem):
        _sow(problem, table, best)
