"""A safeguarded Newton ascent in a box, in up to four coordinates.

The caller evaluates its own objective, since Numba cannot cache a function that takes another:

    begin(climb, free, tolerance)
    while True:
        ...  # at climb.trial, fill climb.value, .gradient and the lower triangle of .hessian
        if not advance(climb):
            break
"""

import math

import numpy as np

from fastpihm.kernels.jit import Record, helper

SIZE = 4
TOLERANCE = 1e-6
"""A climb ends when the next step promises less. It takes that step, on trust."""

CLIMB = np.dtype(
    [
        ("trial", "f8", SIZE),  # where the objective is wanted
        ("value", "f8"),
        ("gradient", "f8", SIZE),
        ("hessian", "f8", (SIZE, SIZE)),
        ("lower", "f8", SIZE),
        ("upper", "f8", SIZE),
        ("noise", "f8"),  # differences in value under this mean nothing
        ("rival", "f8"),  # the further under this value a climb is, the sooner it may end
        ("point", "f8", SIZE),  # the best so far
        ("height", "f8"),
        ("converged", "?"),
        ("concave", "?"),
        ("free", "i8"),  # one bit for each coordinate that may move
        ("tolerance", "f8"),
        ("step", "f8", SIZE),
        ("promise", "f8"),  # the slope along the whole step: twice the gain, on a quadratic
        ("fraction", "f8"),  # how much of the step is being tried
        ("radius", "f8"),
        ("steps", "i8"),
        ("evaluations", "i8"),  # over all climbs, until the caller resets it
        ("factor", "f8", (SIZE, SIZE)),
    ],
    align=True,
)

_MAX_STEPS = 400
_HOPELESS = 0.2


@helper
def begin(climb: Record, free: int, tolerance: float) -> None:
    """Start a climb at ``climb.trial``, moved into the box."""
    for i in range(SIZE):
        climb.trial[i] = min(max(climb.trial[i], climb.lower[i]), climb.upper[i])
    climb.free, climb.tolerance = free, tolerance
    climb.rival, climb.radius, climb.steps, climb.converged = -math.inf, 1.0, 0, False


@helper
def clear(out: Record) -> None:
    """Zero a value, its gradient and its Hessian."""
    out.value = 0.0
    for i in range(SIZE):
        out.gradient[i] = 0.0
        for j in range(SIZE):
            out.hessian[i, j] = 0.0


@helper
def _solve(climb: Record, free: int) -> float:
    """Newton's step in the free coordinates, by LDL' with each pivot made positive."""
    factor, step = climb.factor, climb.step
    climb.concave = True
    promise = 0.0
    for i in range(SIZE):
        step[i] = 0.0
        if not free >> i & 1:
            continue
        pivot, slope = -climb.hessian[i, i], climb.gradient[i]
        for j in range(i):
            if free >> j & 1:
                entry = -climb.hessian[i, j]
                for m in range(j):
                    if free >> m & 1:
                        entry -= factor[m, i] * factor[j, m]
                factor[j, i], factor[i, j] = entry, entry * factor[j, j]
                pivot -= entry * factor[i, j]
                slope -= entry * step[j]
        climb.concave &= pivot > 0.0
        factor[i, i] = 1.0 / max(abs(pivot), 1e-13 * abs(climb.hessian[i, i]), 1e-100)
        step[i] = slope * factor[i, i]
        promise += slope * step[i]
    for i in range(SIZE - 1, 0, -1):
        for j in range(i):
            if free >> i & free >> j & 1:
                step[j] -= factor[i, j] * step[i]
    return promise


@helper
def set_step(climb: Record, free: int) -> float:
    """Set the step from ``climb.point``, holding coordinates that press on the box."""
    on_lower = on_upper = 0
    for i in range(SIZE):
        on_lower |= (climb.point[i] <= climb.lower[i]) << i
        on_upper |= (climb.point[i] >= climb.upper[i]) << i
        if (on_lower if climb.gradient[i] < 0.0 else on_upper) >> i & 1:
            free &= ~(1 << i)
    while True:
        promise = _solve(climb, free)
        blocked = 0
        for i in range(SIZE):
            blocked |= (on_lower if climb.step[i] < 0.0 else on_upper) & free & 1 << i
        if not blocked:
            return promise
        free &= ~(blocked & -blocked)


@helper
def step_length(climb: Record) -> float:
    """The step's length, where 1 is as far as a quadratic is ever trusted."""
    length = 0.0
    for i in range(SIZE):
        length = max(length, abs(climb.step[i]) / (2.0 + 0.5 * abs(climb.point[i])))
    return length


@helper
def _propose(climb: Record, fraction: float) -> None:
    """Try this much of the step, or as much as stays in the box."""
    for i in range(SIZE):
        room = (climb.upper[i] if climb.step[i] > 0.0 else climb.lower[i]) - climb.point[i]
        if fraction * abs(climb.step[i]) > abs(room):
            fraction = (1.0 + 1e-9) * room / climb.step[i]  # so as to land on the wall itself
    climb.fraction = fraction
    for i in range(SIZE):
        moved = climb.point[i] + fraction * climb.step[i]
        climb.trial[i] = min(max(moved, climb.lower[i]), climb.upper[i])


@helper
def _accept(climb: Record, height: float) -> None:
    for i in range(SIZE):
        climb.point[i] = climb.trial[i]
    climb.height = height


@helper
def advance(climb: Record) -> bool:
    """Take in the objective at the trial point. True if it is wanted at a new one."""
    climb.evaluations += 1
    climb.steps += 1
    gain, expected = climb.value - climb.height, climb.fraction * climb.promise
    if climb.steps == 1 or gain > 1e-4 * expected or abs(gain) + expected < climb.noise:
        if climb.steps > 1 and gain > 0.25 * expected:
            climb.radius = min(2.5 * climb.radius, 1.0)
        _accept(climb, climb.value)
        climb.promise = set_step(climb, climb.free)
        if not math.isfinite(climb.value + climb.promise):
            return False
        _propose(climb, min(1.0, climb.radius / step_length(climb)))
        if climb.promise < max(climb.tolerance, _HOPELESS * (climb.rival - climb.height)):
            if climb.concave and climb.fraction == 1.0:
                _accept(climb, climb.height + 0.5 * climb.promise)
            climb.converged = True
            return False
    elif expected < 1e-3 * climb.tolerance:
        climb.converged = climb.promise < 100.0 * max(climb.tolerance, climb.noise)
        return False
    else:
        # Go to the top of the parabola through both ends, within limits.
        shrink = 0.5 * expected / (expected - gain)
        _propose(climb, climb.fraction * (min(shrink, 0.5) if shrink > 0.15 else 0.15))
        climb.radius = climb.fraction * step_length(climb)
    return bool(climb.steps < _MAX_STEPS)
