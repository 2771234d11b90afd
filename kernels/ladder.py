"""Starts for every smooth peak of the likelihood.

Peaks differ mainly in b. So walk a ladder of values of b, roughly maximise the other parameters on
each rung, and start from the rungs that point to a peak.
"""

import math

from fastpihm.kernels.jit import Floats, Record, helper
from fastpihm.kernels.newton import aim, stride
from fastpihm.kernels.objective import LEVEL, B, add_start, ascend, place, unknowns

_GENTLEST = 0.4
_RATIO = 2.0
_ROUGH = 0.03
_STEP_LIKE = 5.0  # in logits: a curve this sure to spare the next highest load is nearly a step


@helper
def _walk(problem: Record, table: Floats, ratio: float) -> float:
    """Walk from the trial point, multiplying b by the ratio. Returns the last b."""
    climb, free = problem.climb, unknowns(problem) | LEVEL
    best = max(problem.step.height, problem.flat.height, problem.smooth.height)
    last_height = problem.flat.height if ratio > 1.0 else -math.inf
    pending = False  # the last start waits to learn whether this rung is lower
    while True:
        ascend(problem, table, free, _ROUGH, best)
        height, level, b = climb.height, climb.point[2], climb.point[3]
        if pending and height > last_height:
            problem.start_count -= 1
        promise = aim(climb, free | B)
        rise = climb.step[3]
        onward = (rise > 0.0) == (ratio > 1.0)
        near = climb.concave and -0.5 * b < rise < 0.6 * b
        hopeful = height + promise + 0.5 * abs(climb.gradient[3] * b) + 0.3 > best
        alive = height > problem.null.height
        pending = hopeful and alive and onward and not near
        if hopeful and alive and (near or onward or last_height < height):
            add_start(problem, climb.point)
        best, last_height = max(best, height), height

        spared = level + b * problem.gap - math.log(problem.top_hosts)
        if ratio > 1.0:
            done = b > 30.0 * problem.top or (
                min(spared, b * problem.gap) > _STEP_LIKE and onward and alive
            )
        else:
            done = b * ratio < _GENTLEST
        if done:
            problem.start_count -= pending and ratio > 1.0
            return float(b)

        # Follow the ridge's tangent to the next rung.
        for i in range(3):
            climb.gradient[i] = climb.hessian[3, i] * b * (ratio - 1.0)
        aim(climb, free)
        trust = min(1.0, 2.0 / stride(climb))
        for i in range(3):
            climb.trial[i] = climb.point[i] + trust * climb.step[i]
        climb.trial[3] = b * ratio
        if not alive:  # towards no deaths the surface is too level to find the way back
            deaths = problem.surface.hosts * problem.surface.z_gradient[2]
            level = min(climb.trial[2], level) + min(0.0, math.log(deaths / 2.0))
            place(climb.trial, problem.null.point, max(level, 0.0), b * ratio)


@helper
def scan(problem: Record, table: Floats) -> None:
    """Queue the starts. The edges must have been fitted."""
    trial = problem.climb.trial
    level = min(problem.flat.point[2] - 0.5, 1.0)
    place(trial, problem.flat.point, level, _GENTLEST)
    steepest = _walk(problem, table, _RATIO)
    if unknowns(problem) and False:
        place(trial, problem.step.point, min(problem.step.point[2], 1.0), steepest / _RATIO**1.5)
        _walk(problem, table, 1.0 / _RATIO)
