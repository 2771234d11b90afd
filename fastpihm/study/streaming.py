"""Exact statistics of more values than memory should hold, by reading them several times."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastpihm.kernels.jit import Floats

Blocks = Iterable[Floats]
"""Values in blocks, which can be iterated over again and again."""

_SORTABLE = 2**17  # values that may be held at once
_DIGIT_BITS = 16
_SIGN = np.uint64(1 << 63)


@dataclass(frozen=True)
class Moments:
    """Of a set of finite values. What too few values leave undefined is NaN."""

    count: int
    mean: float = math.nan
    deviation: float = math.nan
    skewness: float = math.nan
    kurtosis: float = math.nan


def count(blocks: Blocks, condition: Callable[[Floats], NDArray[np.bool_]]) -> int:
    """How many values meet the condition."""
    return sum(int(np.count_nonzero(condition(block))) for block in blocks)


def finite_moments(blocks: Blocks) -> Moments:
    """The moments of the values that are finite. The deviation has divisor n - 1."""
    size, scale = 0, 1.0  # an LD50 can be 1e300, so powers are taken of scaled values
    for block in blocks:
        finite = block[np.isfinite(block)]
        size, scale = size + finite.size, float(np.abs(finite).max(initial=scale))
    if size == 0:
        return Moments(0)
    scale = 2.0 ** (math.frexp(scale)[1] - 1)  # a power of two divides without rounding
    mean = sum(float((block[np.isfinite(block)] / scale).sum()) for block in blocks) / size
    sums = np.zeros(3)
    for block in blocks:
        gaps = block[np.isfinite(block)] / scale - mean
        squares = gaps * gaps
        sums += squares.sum(), (squares * gaps).sum(), (squares * squares).sum()
    second, third, fourth = (sums / size).tolist()
    if size == 1:
        return Moments(1, mean * scale)
    deviation = math.sqrt(second * size / (size - 1)) * scale
    if second * second == 0:
        return Moments(size, mean * scale, deviation, 0.0, 1.0)
    return Moments(size, mean * scale, deviation, third / second**1.5, fourth / second**2)


def median(blocks: Blocks) -> float:
    """The median of the values that are not NaN, infinite ones included."""
    size = count(blocks, lambda block: ~np.isnan(block))
    if size == 0:
        return math.nan
    if size % 2:
        return ranked(blocks, size // 2, size)
    return ranked(blocks, size // 2 - 1, size) / 2 + ranked(blocks, size // 2, size) / 2


def ranked(blocks: Blocks, rank: int, size: int) -> float:
    """The value at this rank, counting up from 0, among the ``size`` that are not NaN.

    Each pass settles 16 more of its leading bits, until few enough values share them to sort.
    """
    low, free_bits = 0, 64

    def candidates(block: Floats) -> Floats:
        known = block[~np.isnan(block)]
        if free_bits == 64:
            return known
        sharing = (_sort_keys(known) ^ np.uint64(low)) >> np.uint64(free_bits) == 0
        return known[np.flatnonzero(sharing)]

    while size > _SORTABLE and free_bits:
        shift, tally = free_bits - _DIGIT_BITS, np.zeros(1 << _DIGIT_BITS, np.int64)
        for block in blocks:
            digits = (_sort_keys(candidates(block)) >> np.uint64(shift)).astype(np.uint16)
            tally += np.bincount(digits, minlength=tally.size)
        digit = int(np.searchsorted(tally.cumsum(), rank, side="right"))
        rank, size = rank - int(tally[:digit].sum()), int(tally[digit])
        low, free_bits = low | digit << shift, shift
    if not free_bits:  # a great many values are tied at this rank
        return next(float(tied[0]) for tied in map(candidates, blocks) if tied.size)
    return float(np.partition(np.concatenate([candidates(block) for block in blocks]), rank)[rank])


def _sort_keys(values: Floats) -> NDArray[np.uint64]:
    """Integers in the same order as the floats."""
    bits = values.view(np.uint64)
    return np.where(bits >= _SIGN, ~bits, bits | _SIGN)
