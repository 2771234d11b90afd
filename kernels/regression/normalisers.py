"""ln Z for many hosts at once, with its derivatives in (ln mu, ln k, level, b).

Hosts that share their dispersion's covariates lie on one line in (ln mu, ln k), along which ln Z
is smooth. So it is worked out at evenly spaced nodes, as they are needed, and interpolated.
"""

import math
from typing import TypeAlias

import numpy as np

from fastpihm.kernels.jit import Floats, Record, helper, inlined, summing
from fastpihm.kernels.likelihood.normaliser import add_population_derivatives, normalise
from fastpihm.kernels.likelihood.parameters import LEVEL, MU, K
from fastpihm.kernels.likelihood.survival import Curve
from fastpihm.kernels.numerics.newton import SIZE

VALUE, GRADIENT, HESSIAN, SLOTS = 0, 1, 1 + SIZE, 16
"""A function is packed as its value, its gradient and its Hessian's lower triangle."""

MAX_NODES = 1024

Line: TypeAlias = tuple[float, float, float]
"""mu and k at a shift of 0, and the rise in ln k for each unit that ln mu is shifted."""

_STENCIL = 8
_SPACING = 0.3  # as a share of the span of ln mu over which hosts cross the LD50
_DIFFERENCE = np.array([(-1.0) ** j * math.comb(_STENCIL - 1, j) for j in range(_STENCIL)])
_DIVISORS = -_DIFFERENCE / math.factorial(_STENCIL - 1)  # of Lagrange's polynomials
_ROUGHEST = 3e-3  # a greater highest difference could mean an error above 2e-6
LOG_RANGE = 30.0
"""No host's ln mu or ln k is shifted further than this."""


@inlined
def slot(i: int, j: int) -> int:
    """Where the second derivative in parameters i >= j is packed."""
    return HESSIAN + i * (i + 1) // 2 + j


@helper
def pack(z: Record, mu: float, k: float, out: Floats) -> None:
    """Pack a value and derivatives, changing mu and k for their logarithms."""
    scales = (mu, k, 1.0, 1.0)
    out[VALUE] = z.value
    for i in range(SIZE):
        out[GRADIENT + i] = z.gradient[i] * scales[i]
        for j in range(i + 1):
            out[slot(i, j)] = z.hessian[i, j] * scales[i] * scales[j]
    for i in range(LEVEL):
        out[slot(i, i)] += out[GRADIENT + i]


@helper
def _exact(z: Record, line: Line, shift: float, curve: Curve, out: Floats) -> None:
    mu = line[MU] * math.exp(shift)
    k = line[K] * math.exp(min(max(line[2] * shift, -LOG_RANGE), LOG_RANGE))
    normalise(z, mu, k, curve)
    add_population_derivatives(z, mu, k, k, (min(mu, math.exp(curve[2])), curve[2]))
    pack(z, mu, k, out)


@summing
def _interpolate(nodes: Floats, first: int, place: float, out: Floats) -> bool:
    """Lagrange's polynomial through the stencil. False where ln Z is too rough for that."""
    a, b, c, d = place, place - 1.0, place - 2.0, place - 3.0
    e, f, g, h = place - 4.0, place - 5.0, place - 6.0, place - 7.0
    low, high = a * b * c * d, e * f * g * h
    products = (
        *(b * c * d * high, a * c * d * high, a * b * d * high, a * b * c * high),
        *(f * g * h * low, e * g * h * low, e * f * h * low, e * f * g * low),
    )
    stencil, difference = nodes[first : first + _STENCIL], 0.0
    for i in range(out.size):
        total = 0.0
        for j in range(_STENCIL):
            total += products[j] * _DIVISORS[j] * stencil[j, i]
        out[i] = total
    for j in range(_STENCIL):
        difference += _DIFFERENCE[j] * stencil[j, VALUE]
    return abs(difference) < _ROUGHEST


@helper
def fill_normalisers(
    z: Record, line: Line, shifts: Floats, curve: Curve, nodes: Floats, out: Floats
) -> None:
    """Pack ln Z for each of these shifts along the line. ``nodes`` is scratch space."""
    level, b, centre = curve
    per_ld50 = math.exp(-min(max(centre + level / (b + 1e-9), 0.0), LOG_RANGE))
    spacing = _SPACING * math.sqrt(min(1.0 / line[K] + per_ld50 + 3.0 / (b * b), 1.0))
    least = greatest = shifts[0]
    for shift in shifts:
        least, greatest = min(least, shift), max(greatest, shift)
    origin = least - (_STENCIL // 2 - 1) * spacing
    needed = (greatest - least) / spacing + _STENCIL + 1.0
    worthwhile = needed < min(shifts.size, MAX_NODES)
    for node in range(int(needed) if worthwhile else 0):
        nodes[node, VALUE] = math.nan
    for i in range(shifts.size):
        if worthwhile:
            first = int((shifts[i] - least) / spacing)
            for node in range(first, first + _STENCIL):
                if math.isnan(nodes[node, VALUE]):
                    _exact(z, line, origin + node * spacing, curve, nodes[node])
            if _interpolate(nodes, first, (shifts[i] - origin) / spacing - first, out[i]):
                continue
        _exact(z, line, shifts[i], curve, out[i])
