"""Binomial draws whose cost does not grow with the number of trials."""

import math

from fastpihm.kernels.jit import helper, inlined
from fastpihm.kernels.numerics.stirling import SERIES_FROM, series
from fastpihm.kernels.sampling.random import Stream, uniform

_REJECTION_FROM = 10.0  # the least mean for which the rejection method's hat holds


@inlined
def _log_factorial_ratio(top: float, bottom: float) -> float:
    """ln(top! / bottom!), without the cancellation of two huge terms."""
    if min(top, bottom) < SERIES_FROM:
        return math.lgamma(top + 1.0) - math.lgamma(bottom + 1.0)
    return (
        (top + 0.5) * math.log(top / bottom)
        + (top - bottom) * (math.log(bottom) - 1.0)
        + (series(1.0 / top) - series(1.0 / bottom))
    )


@inlined
def _by_inversion(stream: Stream, trials: float, chance: float) -> float:
    odds = chance / (1.0 - chance)
    count, term, left = 0.0, math.exp(trials * math.log1p(-chance)), uniform(stream)
    while left > term > 0.0 and count < trials:
        left -= term
        count += 1.0
        term *= odds * (trials - count + 1.0) / count
    return count


@inlined
def _by_rejection(stream: Stream, trials: float, chance: float) -> float:
    """Hoermann's (1993) transformed rejection with squeeze, for a chance of at most a half."""
    spread = math.sqrt(trials * chance * (1.0 - chance))
    width = 1.15 + 2.53 * spread
    tails = -0.0873 + 0.0248 * width + 0.01 * chance
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        margin = 0.5 - abs(u)
        position = (2.0 * tails / margin + width) * u + trials * chance + 0.5
        count = float(math.floor(position))
        if margin >= 0.07 and v * width <= 0.92 * width - 4.2:
            return count
        if not 0.0 <= count <= trials:
            continue
        hat = v * (2.83 + 5.1 / width) * spread / (tails / (margin * margin) + width)
        mode, odds = float(math.floor((trials + 1.0) * chance)), chance / (1.0 - chance)
        if abs(count - mode) <= 20.0:  # a short product is quicker than logarithms
            above = below = 1.0
            step = min(count, mode)
            while step < max(count, mode):
                above *= (trials - step) * odds
                step += 1.0
                below *= step
            if hat * below <= above if count > mode else hat * above <= below:
                return count
        elif math.log(hat) <= (
            _log_factorial_ratio(mode, count)
            + _log_factorial_ratio(trials - mode, trials - count)
            + (count - mode) * math.log(odds)
        ):
            return count


@helper
def binomial(stream: Stream, trials: float, chance: float) -> float:
    """The number of successes, as a float."""
    rarer = max(min(chance, 1.0 - chance), 0.0)
    if trials * rarer < _REJECTION_FROM:
        count = _by_inversion(stream, trials, rarer)
    else:
        count = _by_rejection(stream, trials, rarer)
    return count if chance <= 0.5 else trials - count
