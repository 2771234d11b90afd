"""Exact statistics of more values than memory should hold, by reading them several times."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastpihm.kernels.jit import Floats

Blocks = Iterable[Floats]
"""Values in blocks, which can be iterated over again and again."""

_BLOCK = 2**15


@dataclass(frozen=True)
class Moments:
    """Of a set of finite values. What too few values leave undefined is NaN."""

    count: int
    mean: float = math.nan
    deviation: float = math.nan
    skewness: float = math.nan
    kurtosis: float = math.nan


def equal_blocks(parts: Iterable[Floats]) -> Iterator[Floats]:
    """The values in blocks of one size, so that sums do not depend on how they were parted."""
    pending, size = [], 0
    for part in parts:
        pending.append(part)
        size += part.size
        if size >= _BLOCK:
            values, size = np.concatenate(pending), size % _BLOCK
            yield from values[: values.size - size].reshape(-1, _BLOCK)
            pending = [values[values.size - size :]]
    if size:
        yield np.concatenate(pending)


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
    lower, upper = ranked(blocks, [(size - 1) // 2, size // 2], size)
    return lower if size % 2 else lower / 2 + upper / 2


def ranked(blocks: Blocks, ranks: Sequence[int], size: int) -> list[float]:
    """The values at these neighbouring ranks, from 0 up, among the ``size`` that are not NaN.

    As in Floyd and Rivest's selection, a sample brackets the ranks, and only the few values
    within the bracket are held and ordered.
    """
    stride = round(size ** (1 / 3))
    sample = np.concatenate([block[::stride].copy() for block in blocks])
    fence = np.concatenate([[-np.inf], np.sort(sample[~np.isnan(sample)]), [np.inf]])
    margin = 2 * math.sqrt(fence.size)  # four standard errors of a place in the sample
    while True:
        low = fence[max(int(min(ranks) / size * fence.size - margin), 0)]
        high = fence[min(int(max(ranks) / size * fence.size + margin), fence.size - 1)]
        if values := _ranked_within(blocks, ranks, low, high):
            return values
        margin *= 4


def _ranked_within(
    blocks: Blocks, ranks: Sequence[int], low: float, high: float
) -> list[float] | None:
    """None unless all lie from low to high. Ties at the ends may be many, so are only counted."""
    below = at_low = within = 0
    parts = []
    for block in blocks:
        near = block[(block >= low) & (block <= high)]
        below += int(np.count_nonzero(block < low))
        at_low += int(np.count_nonzero(near == low))
        within += near.size
        parts.append(near[(near > low) & (near < high)])
    if min(ranks) < below or max(ranks) >= below + within:
        return None
    values = np.concatenate([[low], *parts, [high]])
    places = np.clip(np.array(ranks) - below - at_low + 1, 0, values.size - 1)
    return [float(value) for value in np.partition(values, places)[places]]
