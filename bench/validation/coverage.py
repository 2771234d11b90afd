"""How often intervals hold the truth."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import fastpihm as fp
from bench.baselines.common import Cell, Loads, draw_hosts
from bench.validation.common import Row, repeat


def _interval(options: dict[str, Any], loads: Loads, seed: int) -> tuple[float, float]:
    return fp.fit_likelihood(loads, **options).confint("ld50", replicates=199, seed=seed)


def coverage() -> Iterator[Row]:
    """curve | fit | samples | cover the LD50 | median width | have an open end"""
    for curve, a, b in ("moderate", 10, 5), ("steep", 20, 10):
        draw, truth = partial(draw_hosts, cell=Cell(1000, 10, 1, a, b)), np.exp(a / b)
        for fit, options, samples, least in (
            ("known", {"mu": 10, "k": 1}, 2000, 0.92),
            ("joint", {}, 2000, 0.92),
            ("two-stage, truncate = 4", {"truncate": 4}, 500, 0),
        ):
            low, high = np.transpose(repeat(partial(_interval, options), draw, curve, samples))
            covered, unbounded = (low <= truth) & (truth <= high), (low == 0) | np.isinf(high)
            cells = [
                f"{covered.mean():.1%}",
                f"{np.median(high - low):.2f}",
                f"{unbounded.mean():.1%}",
            ]
            yield [curve, fit, f"{samples:,}", *cells], covered.mean() >= least


PARTS = (coverage,)
