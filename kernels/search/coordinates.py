"""The coordinates in which mu and k are searched.

Each is ln(1 + scale/value): logarithmic where the value is small, and linear in its reciprocal
where it is large. A ridge towards mu = inf or k = inf then ends at a wall that Newton's method
reaches in a step or two, and the Poisson is the point 0.
"""

import math

from fastpihm.kernels.jit import Record, helper, inlined
from fastpihm.kernels.numerics.newton import SIZE

MU_LIMIT = 1000.0
"""mu is searched up to this many times the sample's mean."""

_MU_SCALE = 4.0  # in sample means
_FARTHEST = 40.0
_NEAR_POISSON = 1e-5  # nearer to 0 than this, derivatives in k would be lost to rounding


@inlined
def _k_scale(mean: float) -> float:
    return max(mean, 1.0)


@inlined
def _near_poisson(climb: Record) -> float:
    """How near the Poisson to evaluate. What counts is k/mu, and mu may be far above the mean."""
    return float(_NEAR_POISSON * min(climb.trial[0], 1.0))


@helper
def set_walls(climb: Record) -> None:
    """Bound the first two coordinates."""
    climb.lower[0], climb.lower[1] = math.log1p(_MU_SCALE / MU_LIMIT), 0.0
    climb.upper[0] = climb.upper[1] = _FARTHEST


@helper
def to_coordinates(mu: float, k: float, mean: float) -> tuple[float, float]:
    """Where mu and k lie, for a sample with this mean."""
    return math.log1p(_MU_SCALE * mean / mu), math.log1p(_k_scale(mean) / k)


@helper
def from_coordinates(first: float, second: float, mean: float) -> tuple[float, float]:
    """mu and k at these coordinates."""
    k = _k_scale(mean) / math.expm1(second) if second else math.inf
    return _MU_SCALE * mean / math.expm1(first), k


@helper
def trial_values(climb: Record, mean: float) -> tuple[float, float]:
    """The mu and finite k at which to evaluate the trial point, before ``change_variables``."""
    return from_coordinates(climb.trial[0], max(climb.trial[1], _near_poisson(climb)), mean)


@helper
def change_variables(climb: Record, mu: float, k: float, mean: float, k_varies: bool) -> None:
    """Turn derivatives in mu and k into derivatives in the coordinates."""
    for i in range(2):
        value = k if i else mu
        ratio = value / (_k_scale(mean) if i else _MU_SCALE * mean)
        rate = -value * (1.0 + ratio)
        climb.gradient[i] *= rate
        for j in range(SIZE):
            climb.hessian[max(i, j), min(i, j)] *= rate
        climb.hessian[i, i] = climb.hessian[i, i] * rate - climb.gradient[i] * (1.0 + 2.0 * ratio)
    if k_varies and climb.trial[1] < _near_poisson(climb):  # the last stretch is straight
        climb.value += climb.gradient[1] * (climb.trial[1] - _near_poisson(climb))
