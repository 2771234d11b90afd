"""The survivors' log-likelihood, with exact gradient and Hessian.

Derivatives are in (mu, k, level, b). Only the Hessian's lower triangle is written.
"""

import math

import numpy as np

from fastpihm.kernels.jit import Floats, Record, allocating, helper, spliced, summing
from fastpihm.kernels.likelihood.nbinom import (
    HEAD,
    K_CURVATURE,
    K_SLOPE,
    LOAD,
    LOG_LOAD,
    LOG_PMF,
    POISSON_K,
    SPARE,
    TABLE_FIELDS,
    WEIGHT,
    mean_derivatives,
    start_table,
    tabulate_derivatives,
    tabulate_logs,
    tabulate_pmf,
)
from fastpihm.kernels.likelihood.normaliser import (
    NORMALISER,
    add_population_derivatives,
    normalise,
    normalise_by_rule,
)
from fastpihm.kernels.likelihood.survival import Curve, add_log_survival
from fastpihm.kernels.numerics.elementary import padded
from fastpihm.kernels.numerics.newton import CLIMB, SIZE

SURFACE = np.dtype(
    [
        ("z", NORMALISER),
        ("size", "i8"),  # of the sample's table
        ("hosts", "f8"),
        ("mean", "f8"),
        ("mu", "f8"),  # what the sample's table was last tabulated for
        ("k", "f8"),
        ("nbinom_loglik", "f8"),
    ],
    align=True,
)
"""One sample's likelihood surface: what is known of the sample, and scratch space."""

_SCRATCH = np.dtype([("surface", SURFACE), ("out", CLIMB)], align=True)

TABLE_MARGIN = HEAD + 8
"""A sample's table needs this many more columns than the sample has distinct loads."""


@helper
def set_sample(surface: Record, table: Floats, loads: Floats, hosts: Floats) -> None:
    """Lay out a frequency table, whose loads ascend, with hosts as the weights."""
    start_table(table, 0.0)
    size, total, parasites = HEAD, 0.0, 0.0
    for i in range(loads.size):
        row = int(loads[i]) if loads[i] < HEAD else size
        size += loads[i] >= HEAD
        table[LOAD, row], table[WEIGHT, row] = loads[i], hosts[i]
        total += hosts[i]
        parasites += hosts[i] * loads[i]
    for row in range(size, padded(size)):
        table[LOAD, row], table[WEIGHT, row] = HEAD, 0.0
    surface.size, surface.hosts, surface.mean = padded(size), total, parasites / total
    surface.mu = math.nan
    tabulate_logs(table, surface.size)


@summing
def _weighted_sum(table: Floats, size: int, field: int) -> float:
    weights, values = table[WEIGHT], table[field]
    total = 0.0
    for i in range(size):
        total += weights[i] * values[i]
    return total


@helper
def nbinom_part(
    surface: Record, table: Floats, mu: float, k: float, out: Record, full: bool
) -> None:
    """Start ``out.value``, ``.gradient`` and ``.hessian`` with the sample's sum of ln g.

    Derivatives in mu and k are left out unless ``full``.
    """
    if mu != surface.mu or k != surface.k:
        tabulate_pmf(table, surface.size, mu, k)
        surface.mu, surface.k = mu, k
        surface.nbinom_loglik = _weighted_sum(table, surface.size, LOG_PMF)
    out.value = surface.nbinom_loglik
    for i in range(SIZE):
        out.gradient[i] = 0.0
        for j in range(SIZE):
            out.hessian[i, j] = 0.0
    if full:
        tabulate_derivatives(table, surface.size, mu, k)
        slope, curvature, mixed = mean_derivatives((surface.mean - mu) / (mu + k), mu, k)
        out.gradient[0] = surface.hosts * slope
        out.gradient[1] = _weighted_sum(table, surface.size, K_SLOPE)
        out.hessian[0, 0], out.hessian[1, 0] = surface.hosts * curvature, surface.hosts * mixed
        out.hessian[1, 1] = _weighted_sum(table, surface.size, K_CURVATURE)


@spliced
def add_survival_part(
    surface: Record, table: Floats, curve: Curve, out: Record, full: bool
) -> None:
    """Add the sample's sum of ln h - ln Z to what ``nbinom_part`` began."""
    z, mu, k = surface.z, surface.mu, surface.k
    if full or not normalise_by_rule(z, mu, k, curve):
        normalise(z, mu, k, curve)
    if full:
        add_population_derivatives(z, mu, k, surface.mean, curve[2])
    # Uninfected hosts always survive. Hiding them keeps the loop a whole number of vectors.
    uninfected, table[WEIGHT, 0] = table[WEIGHT, 0], 0.0
    add_log_survival(table[LOG_LOAD, : surface.size], table[WEIGHT], curve, table[SPARE], out)
    table[WEIGHT, 0] = uninfected

    out.value -= surface.hosts * z.value
    first = 0 if full else 2
    for i in range(first, SIZE):
        out.gradient[i] -= surface.hosts * z.gradient[i]
        for j in range(first, i + 1):
            out.hessian[i, j] -= surface.hosts * z.hessian[i, j]


@allocating
def loglik_derivatives(
    loads: Floats, hosts: Floats, mu: float, k: float, a: float, b: float
) -> tuple[float, Floats, Floats]:
    """A frequency table's log-likelihood, with its gradient and Hessian in (mu, k, a, b).

    Loads ascend, without repeats.
    """
    scratch = np.empty(1, _SCRATCH)
    surface, out = scratch[0].surface, scratch[0].out
    table = np.empty((TABLE_FIELDS, loads.size + TABLE_MARGIN))
    set_sample(surface, table, loads, hosts)
    nbinom_part(surface, table, float(mu), min(k, POISSON_K), out, True)
    add_survival_part(surface, table, (float(a), float(b), 0.0), out, True)
    gradient, hessian = np.empty(SIZE), np.empty((SIZE, SIZE))
    for i in range(SIZE):
        gradient[i] = out.gradient[i]
        for j in range(i + 1):
            hessian[i, j] = hessian[j, i] = out.hessian[i, j]
    return scratch["out"]["value"][0], gradient, hessian
