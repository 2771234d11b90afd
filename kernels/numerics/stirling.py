"""What Stirling's formula leaves out of ln Gamma, and its derivatives.

remainder(z) = ln Gamma(z) - (z - 1/2) ln z + z - ln(2 pi)/2. Working with it, not with
ln Gamma, keeps large terms from cancelling.
"""

import math

from fastpihm.kernels.jit import helper, inlined

SERIES_FROM = 16
"""From here on, the series are exact to rounding."""

HALF_LOG_TAU = 0.5 * math.log(math.tau)


@inlined
def series(inverse: float) -> float:
    """The remainder at z = 1/inverse."""
    w = inverse * inverse
    return inverse * (1 / 12 - w * (1 / 360 - w * (1 / 1260 - w * (1 / 1680 - w * (1 / 1188)))))


@inlined
def series_slope(inverse: float) -> float:
    """The remainder's first derivative at z = 1/inverse."""
    w = inverse * inverse
    return -w * (1 / 12 - w * (1 / 120 - w * (1 / 252 - w * (1 / 240 - w * (1 / 132)))))


@inlined
def series_curvature(inverse: float) -> float:
    """The remainder's second derivative at z = 1/inverse."""
    w = inverse * inverse
    return inverse * w * (1 / 6 - w * (1 / 30 - w * (1 / 42 - w * (1 / 30 - w * (5 / 66)))))


@helper
def remainder(z: float) -> float:
    """The remainder at any z > 0."""
    if z >= SERIES_FROM:
        return series(1.0 / z)
    return math.lgamma(z) - (z - 0.5) * math.log(z) + z - HALF_LOG_TAU


@helper
def remainder_derivatives(z: float) -> tuple[float, float]:
    """The remainder's first and second derivatives at any z > 0."""
    if z >= SERIES_FROM:
        return series_slope(1.0 / z), series_curvature(1.0 / z)
    near, far = 1.0 / z, 1.0 / (z + SERIES_FROM)
    slope = series_slope(far) - math.log(z * far) + 0.5 * (near - far)
    curvature = series_curvature(far) + (far - near) * (1.0 + 0.5 * (far + near))
    for step in range(SERIES_FROM):  # the recurrences of digamma and trigamma
        inverse = 1.0 / (z + step)
        slope -= inverse
        curvature += inverse * inverse
    return slope, curvature
