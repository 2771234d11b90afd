"""The logistic survival curve h = expit(eta), with eta = level - b (ln x - centre).

With centre = 0 the level is the paper's a. Searches move the centre into the data, where the
level and b are far less correlated.
"""

from fastpihm.kernels.elementary import exp, log_ratio
from fastpihm.kernels.jit import Floats, inlined, summing


@inlined
def logistic(eta: float) -> tuple[float, float, float]:
    """h, 1 - h, and exp(-|eta|), each to full relative precision."""
    small = exp(-abs(eta))
    larger = 1.0 / (1.0 + small)
    smaller = small * larger
    return (larger if eta > 0.0 else smaller), (smaller if eta > 0.0 else larger), small


@inlined
def log_logistic(eta: float, small: float) -> float:
    """ln h, given exp(-|eta|)."""
    return min(eta, 0.0) - log_ratio(1.0 + small, small)


@summing
def add_log_survival(
    logs: Floats,
    weights: Floats,
    curve: tuple[float, float, float],
    gradient: Floats,
    hessian: Floats,
) -> float:
    """The weighted sum of ln h. Its derivatives in (level, b) go in places 2 and 3."""
    level, b, centre = curve
    total = dead = dead_1 = spread = spread_1 = spread_2 = 0.0
    for i in range(logs.size):
        distance = centre - logs[i]
        eta = level + b * distance
        alive, dying, small = logistic(eta)
        total += weights[i] * log_logistic(eta, small)
        deaths = weights[i] * dying
        dead += deaths
        dead_1 += deaths * distance
        variance = deaths * alive
        spread += variance
        spread_1 += variance * distance
        spread_2 += variance * distance * distance
    gradient[2] += dead
    gradient[3] += dead_1
    hessian[2, 2] -= spread
    hessian[3, 2] -= spread_1
    hessian[3, 3] -= spread_2
    return total
