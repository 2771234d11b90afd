"""A quick Pearson test of the model last evaluated, on classes made of its own nodes."""

import math

from fastpihm.kernels.jit import Floats, Record, helper
from fastpihm.kernels.nbinom import HEAD, LOAD, WEIGHT
from fastpihm.kernels.quadrature import POINTS

_LEAST_EXPECTED = 8.0


@helper
def fits_well(surface: Record, table: Floats) -> bool:
    """Whether chi-square is within four standard deviations of its mean."""
    nodes, scale = surface.nodes, surface.hosts / surface.total_mass
    chi2 = classes = observed = expected = 0.0
    left_observed = left_expected = surface.hosts
    node, row = 0, HEAD
    while node < surface.node_count:
        if node < HEAD:
            observed += table[WEIGHT, node]
            expected += scale * surface.mass[node]
            node += 1
        else:
            end = 0.5 * (nodes[LOAD, node] + nodes[LOAD, node + POINTS - 1])
            for point in range(node, node + POINTS):
                expected += scale * surface.mass[point]
                end += 0.5 * nodes[WEIGHT, point]
            node += POINTS
            while row < surface.size and table[LOAD, row] < end:
                observed += table[WEIGHT, row]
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
    return bool(chi2 < classes + 4.0 * math.sqrt(2.0 * classes))
