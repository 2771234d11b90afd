"""Pearson's chi-square for the model last evaluated.

The classes are its quadrature's: each load of the head, then each panel, merged until every class
expects five hosts.
"""

import math

from fastpihm.kernels.jit import Floats, Record, helper
from fastpihm.kernels.likelihood.nbinom import HEAD, LOAD, SURVIVORS, WEIGHT
from fastpihm.kernels.likelihood.quadrature import POINTS

_LEAST_EXPECTED = 5.0


@helper
def misfit(surface: Record, table: Floats) -> float:
    """Chi-square, in standard deviations above its mean. NaN if the hosts fill only one class."""
    z = surface.z
    nodes, scale = z.rules[z.rule], surface.survivors / z.total_mass
    chi2 = classes = expected = 0.0
    observed = surface.uninfected
    left_observed = left_expected = surface.survivors
    node, row = 0, HEAD
    while node < z.node_count:
        if node < HEAD:
            observed += table[SURVIVORS, node]
            expected += scale * z.mass[node]
            node += 1
        else:
            end = 0.5 * (nodes[LOAD, node] + nodes[LOAD, node + POINTS - 1])
            for point in range(node, node + POINTS):
                expected += scale * z.mass[point]
                end += 0.5 * nodes[WEIGHT, point]
            node += POINTS
            while row < surface.size and table[LOAD, row] < end:
                observed += table[SURVIVORS, row]
                row += 1
        if left_expected - expected < _LEAST_EXPECTED:
            break
        if expected >= _LEAST_EXPECTED:
            chi2 += (observed - expected) ** 2 / expected
            classes += 1.0
            left_observed -= observed
            left_expected -= expected
            observed = expected = 0.0
    chi2 += (left_observed - left_expected) ** 2 / left_expected
    return (chi2 - classes) / math.sqrt(2.0 * classes) if classes else math.nan
