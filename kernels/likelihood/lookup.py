"""ln g and its running sum at each load, for a mu and k that many samples share."""

import numpy as np

from fastpihm.kernels.jit import Floats, Record, helper
from fastpihm.kernels.likelihood.nbinom import (
    HEAD,
    LOAD,
    LOG_PMF,
    fill_head,
    tail_logpmf,
    tail_offset,
)
from fastpihm.kernels.numerics.elementary import exp, log, padded

CAPACITY = 4000

LOOKUP = np.dtype(
    [
        ("mu", "f8"),  # which must start as 0
        ("k", "f8"),
        ("size", "i8"),
        ("log_pmf", "f8", CAPACITY),
        ("cumulative", "f8", CAPACITY),
    ],
    align=True,
)


@helper
def _extend(lookup: Record, mu: float, k: float, size: int) -> None:
    if mu != lookup.mu or k != lookup.k:
        lookup.mu, lookup.k, lookup.size = mu, k, 0
        fill_head(lookup.log_pmf[:], mu, k)
    if size <= lookup.size:
        return
    offset = tail_offset(mu, k)
    for x in range(max(lookup.size, HEAD), size):
        lookup.log_pmf[x] = tail_logpmf(float(x), log(float(x)), mu, k, offset)
    total = lookup.cumulative[lookup.size - 1] if lookup.size else 0.0
    for x in range(lookup.size, size):
        total += exp(lookup.log_pmf[x])
        lookup.cumulative[x] = total
    lookup.size = size


@helper
def look_up(
    lookup: Record, table: Floats, rows: int, population: tuple[float, float], top: float
) -> None:
    """Fill LOG_PMF, as ``tabulate_pmf`` does, for a table whose top load is under CAPACITY."""
    _extend(lookup, population[0], population[1], padded(max(int(top), HEAD) + 1))
    for row in range(rows):
        table[LOG_PMF, row] = lookup.log_pmf[np.uint64(np.int64(table[LOAD, row]))]
