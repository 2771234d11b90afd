"""A straight line by weighted least squares, one point at a time."""

import math
from typing import TypeAlias

from fastpihm.kernels.jit import inlined

Sums: TypeAlias = tuple[float, float, float, float, float]
"""Of the weight times 1, x, y, x x and x y."""

NO_POINTS = (0.0, 0.0, 0.0, 0.0, 0.0)


@inlined
def add_point(sums: Sums, weight: float, x: float, y: float) -> Sums:
    """The sums with one more point."""
    w, wx, wy, wxx, wxy = sums
    return w + weight, wx + weight * x, wy + weight * y, wxx + weight * x * x, wxy + weight * x * y


@inlined
def fit_line(sums: Sums) -> tuple[float, float, float]:
    """The mean x, the mean y and the slope, which is NaN unless x varies."""
    w, wx, wy, wxx, wxy = sums
    spread = w * wxx - wx * wx
    return wx / w, wy / w, (w * wxy - wx * wy) / spread if spread > 1e-9 * w * wxx else math.nan
