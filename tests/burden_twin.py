"""The burden probability by 30-digit mpmath quadrature, sharing no code with the kernel.

It mixes over susceptibility whatever the shapes, on Gauss-Legendre panels, with no recurrence.
"""

import math

import mpmath


def logpmf(x, mean, eta_d, eta_s):
    with mpmath.workdps(30):
        x, mean, a, b = (mpmath.mpf(float(value)) for value in (x, mean, eta_d, eta_s))
        odds = mean / a
        constant = mpmath.loggamma(x + a) - mpmath.loggamma(a) - mpmath.loggamma(x + 1)
        constant += x * mpmath.log(odds) + b * mpmath.log(b) - mpmath.loggamma(b)

        def log_integrand(t):
            s = mpmath.exp(t)
            return (x + b) * t - (x + a) * mpmath.log1p(odds * s) - b * s

        peak = _argmax(log_integrand)
        top = log_integrand(peak)
        edges = sorted(
            {peak, *_edges(log_integrand, peak, -1), *_edges(log_integrand, peak, 1)},
        )
        area = mpmath.quad(
            lambda t: mpmath.exp(log_integrand(t) - top),
            edges,
            method="gauss-legendre",
            maxdegree=3,
        )
        return float(constant + top + mpmath.log(area))


def _argmax(concave, low=-80.0, high=80.0):
    while high - low > 1e-4:
        first, second = low + (high - low) * 0.45, low + (high - low) * 0.55
        low, high = (first, high) if concave(first) < concave(second) else (low, second)
    return low


def _edges(log_integrand, peak, direction):
    """Panel edges that widen away from the peak, but stay narrow where the integrand bends."""
    edge, width, floor = peak, 0.01, log_integrand(peak) - 40
    while (here := log_integrand(edge)) > floor:
        width *= 3
        while True:
            end = log_integrand(edge + direction * width)
            bend = log_integrand(edge + direction * width / 2) - (here + end) / 2
            if here - end < 20 and (width < 3 or bend < 1e-3 * math.exp(-min(width, 20))):
                break
            width /= 2
        edge += direction * width
        yield edge
