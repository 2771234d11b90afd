"""Classes of loads, each [edges[i], edges[i + 1]): their hosts, and nodes that sum g over them."""

import math

import numpy as np

from fastpihm.kernels.jit import Floats, Integers, allocating, helper
from fastpihm.kernels.likelihood.nbinom import (
    HEAD,
    LOAD,
    TABLE_FIELDS,
    WEIGHT,
    start_table,
    tabulate_logs,
)
from fastpihm.kernels.likelihood.quadrature import POINTS, add_panel, panel_width


@helper
def _width(x: float, end: float) -> float:
    """A panel narrow enough for any g that puts hosts there, the Poisson included."""
    if x < HEAD or end - x < POINTS:
        return 1.0
    return panel_width(min(end - x, x / 8.0, 2.0 * math.sqrt(x)))


@allocating
def lay_out_classes(edges: Floats) -> tuple[Floats, Integers]:
    """A table of nodes, and the row at which each class starts, then the end."""
    rows = np.empty(edges.size, np.int64)
    table = np.empty((TABLE_FIELDS, 0))
    for writing in (False, True):  # the first pass only counts
        row = int(min(edges[0], HEAD))
        for i in range(edges.size - 1):
            rows[i], x = row, edges[i]
            while x < edges[i + 1]:
                width = _width(x, edges[i + 1])
                if writing and width > 1.0:
                    add_panel(table, row, x, width)
                elif writing:
                    table[LOAD, row], table[WEIGHT, row] = x, 1.0
                row += POINTS if width > 1.0 else 1
                x += width
        rows[-1] = row
        if not writing:
            table = np.empty((TABLE_FIELDS, max(row, HEAD)))
    start_table(table, 1.0)
    tabulate_logs(table, table.shape[1])
    return table, rows


@helper
def tally_classes(loads: Floats, hosts: Floats, edges: Floats, out: Floats) -> int:
    """Write the hosts in each class. Returns how many classes have any."""
    row = occupied = 0
    for i in range(edges.size - 1):
        out[i] = 0.0
        while row < loads.size and loads[row] < edges[i + 1]:
            out[i] += hosts[row] if loads[row] >= edges[i] else 0.0
            row += 1
        occupied += out[i] > 0.0
    return occupied
