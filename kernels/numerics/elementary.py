"""exp and log as branch-free polynomials, so that loops over them use packed instructions.

Only IEEE arithmetic and bit moves are used, so they hold on any CPU, to a few units in the
last place.
"""

import math

import numpy as np

from fastpihm.kernels.jit import inlined

LANES = 8
"""Hot loops run over a multiple of this many rows, which leaves no scalar remainder."""

_LN2_HIGH = 0.6931471803691238  # ends in 21 zero bits, so whole multiples of it are exact
_LN2_LOW = 1.9082149292705877e-10
_LN2 = math.log(2)
_LOG2_E = 1 / _LN2
_ROOT_TWO_LESS_ONE = math.sqrt(2) - 1
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP_RANGE = 708.0


@inlined
def padded(rows: int) -> int:
    """The least multiple of LANES that holds this many rows."""
    return (rows + LANES - 1) // LANES * LANES


@inlined
def exp(x: float) -> float:
    """e**x for x up to 708. Results below the normal range are 0."""
    shifted = x * _LOG2_E + _ROUNDER
    twos = shifted - _ROUNDER
    r = x - twos * _LN2_HIGH - twos * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (1 / 2 + r * (1 / 6)) + r2 * (1 / 24 + r * (1 / 120))
    middle = (1 / 720 + r * (1 / 5040)) + r2 * (1 / 40320 + r * (1 / 362880))
    high = (1 / 3628800 + r * (1 / 39916800)) + r2 * (1 / 479001600)
    series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))
    scale = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    return 0.0 if x < -_EXP_RANGE else series * scale


@inlined
def _atanh_rest(s: float) -> float:
    """2 atanh(s) - 2 s, for |s| up to 0.172."""
    s2 = s * s
    s4 = s2 * s2
    s8 = s4 * s4
    low = (2 / 3 + s2 * (2 / 5)) + s4 * (2 / 7 + s2 * (2 / 9))
    high = (2 / 11 + s2 * (2 / 13)) + s4 * (2 / 15 + s2 * (2 / 17))
    return s * s2 * (low + s8 * (high + s8 * (2 / 19)))


@inlined
def log(x: float) -> float:
    """ln x for a positive, finite x in the normal range."""
    bits = np.float64(x).view(np.int64)
    biased = (bits - _ROOT_HALF_BITS + (1023 << 52)) >> 52 & 0x7FF
    mantissa = np.int64(bits - ((biased - 1023) << 52)).view(np.float64)
    twos = np.int64(biased + _ROUNDER_BITS).view(np.float64) - (_ROUNDER + 1023)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    result: float = twos * _LN2_HIGH + (2.0 * s + (_atanh_rest(s) + twos * _LN2_LOW))
    return result


@inlined
def log1p_unit(x: float) -> float:
    """ln(1 + x) for x from 0 to 1."""
    halved = x > _ROOT_TWO_LESS_ONE
    s = (x - 1.0 if halved else x) / (x + (3.0 if halved else 2.0))
    return (2.0 * s + (_LN2 if halved else 0.0)) + _atanh_rest(s)


@inlined
def log_ratio(ratio: float, excess: float) -> float:
    """ln(ratio), given excess = ratio - 1 computed apart, so no digits are lost near 1."""
    rounded = 1.0 + excess
    near_one = abs(excess) < 0.5
    lost = (excess - (rounded - 1.0)) * (1.0 - excess)
    return log(rounded if near_one else ratio) + (lost if near_one else 0.0)
