"""A survival curve near the best, read straight off a sample whose mu and k are given.

Hosts observed over hosts expected is h/Z. The lowest loads give 1/Z, and the logits of what is left
lie on a line.
"""

import math

from fastpihm.kernels.jit import Floats, Record, helper
from fastpihm.kernels.likelihood.nbinom import HEAD, LOAD, LOG_LOAD, LOG_PMF, SPARE, WEIGHT
from fastpihm.kernels.numerics.elementary import exp, log
from fastpihm.kernels.numerics.line import NO_POINTS, add_point, fit_line

_UNHARMED = 0.08  # the share of hosts in the first class
_CLASS_SHARE = 0.45  # of the hosts that are left, in each later one
_FEWEST_HOSTS = 4.0


@helper
def guess_curve(surface: Record, table: Floats, centre: float) -> tuple[float, float]:
    """The level and b, or NaN where too few classes show deaths."""
    loads, hosts, chances = table[LOAD], table[WEIGHT], table[SPARE]
    for row in range(surface.size):
        chances[row] = exp(table[LOG_PMF, row])
    left, wanted, scale = surface.survivors, _UNHARMED * surface.survivors, math.nan
    observed = expected = logs = 0.0
    sums = NO_POINTS
    for row in range(surface.size):
        # A row stands for the unseen loads below it too.
        chance = chances[row] * (max(loads[row] - loads[row - 1], 0.0) if row >= HEAD else 1.0)
        observed += hosts[row]
        expected += chance
        logs += hosts[row] * table[LOG_LOAD, row]
        if observed < wanted:
            continue
        alive = scale * observed / expected
        if math.isnan(scale):
            scale = expected / observed
        elif 0.0 < alive < 1.0:
            weight = observed * (1.0 - alive) ** 2
            sums = add_point(sums, weight, centre - logs / observed, log(alive / (1.0 - alive)))
        left -= observed
        wanted = max(_CLASS_SHARE * left, _FEWEST_HOSTS)
        observed = expected = logs = 0.0
    distance, level, b = fit_line(sums)
    return level - b * distance, b
