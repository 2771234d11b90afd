"""The survivors' log-likelihood and its normaliser, with exact gradient and Hessian.

Derivatives are in (mu, k, level, b). Only the Hessian's lower triangle is written.
"""

import math

import numpy as np

from fastpihm.kernels.elementary import exp, padded
from fastpihm.kernels.jit import Floats, Record, allocating, helper, summing
from fastpihm.kernels.nbinom import (
    HEAD,
    K_CURVATURE,
    K_SLOPE,
    LOAD,
    LOG_LOAD,
    LOG_PMF,
    POISSON_K,
    TABLE_FIELDS,
    WEIGHT,
    mean_derivatives,
    start_table,
    tabulate_derivatives,
    tabulate_logs,
    tabulate_pmf,
)
from fastpihm.kernels.newton import CLIMB, SIZE
from fastpihm.kernels.quadrature import MAX_NODES, lay_out
from fastpihm.kernels.survival import add_log_survival, logistic

SURFACE = np.dtype(
    [
        ("nodes", "f8", (TABLE_FIELDS, MAX_NODES)),
        ("mass", "f8", MAX_NODES),  # each node's term in Z, up to a common factor
        ("dying", "f8", MAX_NODES),  # 1 - h at each node
        ("node_count", "i8"),
        ("total_mass", "f8"),
        ("log_z", "f8"),
        ("z_gradient", "f8", SIZE),  # of ln Z
        ("z_hessian", "f8", (SIZE, SIZE)),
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
    start_table(surface.nodes, 1.0)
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


@summing
def _sum_survivors(surface: Record, curve: tuple[float, float, float], shift: float) -> None:
    """ln Z and its derivatives in the curve's parameters."""
    level, b, centre = curve
    nodes = surface.nodes
    total = dead = dead_1 = bend = bend_1 = bend_2 = 0.0
    for i in range(surface.node_count):
        distance = centre - nodes[LOG_LOAD, i]
        eta = level + b * distance if i > 0 else math.inf
        alive, dying, _ = logistic(eta)
        # h joins g inside the exponential, where neither can underflow alone.
        scaled = exp(nodes[LOG_PMF, i] + min(eta, 0.0) - shift)
        mass = nodes[WEIGHT, i] * scaled * max(alive, dying)
        surface.mass[i], surface.dying[i] = mass, dying
        total += mass
        dead += mass * dying
        dead_1 += mass * dying * distance
        bent = mass * dying * (dying - alive)
        bend += bent
        bend_1 += bent * distance
        bend_2 += bent * distance * distance
    surface.total_mass, surface.log_z = total, shift + math.log(total)
    gradient, hessian, per_total = surface.z_gradient, surface.z_hessian, 1.0 / total
    gradient[2], gradient[3] = dead * per_total, dead_1 * per_total
    hessian[2, 2] = bend * per_total - gradient[2] * gradient[2]
    hessian[3, 2] = bend_1 * per_total - gradient[3] * gradient[2]
    hessian[3, 3] = bend_2 * per_total - gradient[3] * gradient[3]


@summing
def _sum_population(surface: Record, mu: float, k: float, centre: float) -> None:
    """The derivatives of ln Z that involve mu or k: means and covariances over survivors."""
    nodes, per_total = surface.nodes, 1.0 / surface.total_mass
    x = s = c = xx = xs = ss = xd = xd_1 = sd = sd_1 = 0.0  # x: load, s: k slope, d: dying
    for i in range(surface.node_count):
        share, load, slope = (
            surface.mass[i] * per_total,
            nodes[LOAD, i] - surface.mean,
            nodes[K_SLOPE, i],
        )
        deaths = share * surface.dying[i]
        deaths_1 = deaths * (centre - nodes[LOG_LOAD, i])
        x += share * load
        s += share * slope
        c += share * nodes[K_CURVATURE, i]
        xx += share * load * load
        xs += share * load * slope
        ss += share * slope * slope
        xd += deaths * load
        xd_1 += deaths_1 * load
        sd += deaths * slope
        sd_1 += deaths_1 * slope
    gradient, hessian = surface.z_gradient, surface.z_hessian
    mu_slope, mu_curvature, mixed = mean_derivatives((x + surface.mean - mu) / (mu + k), mu, k)
    per_load = k / (mu * (mu + k))
    gradient[0], gradient[1] = mu_slope, s
    hessian[0, 0] = mu_curvature + per_load * per_load * (xx - x * x)
    hessian[1, 0] = mixed + per_load * (xs - x * s)
    hessian[1, 1] = c + ss - s * s
    hessian[2, 0] = per_load * (xd - x * gradient[2])
    hessian[3, 0] = per_load * (xd_1 - x * gradient[3])
    hessian[2, 1] = sd - s * gradient[2]
    hessian[3, 1] = sd_1 - s * gradient[3]


@helper
def normalise(surface: Record, mu: float, k: float, curve: tuple[float, float, float]) -> None:
    """Set ``surface.log_z``, for finite k and a curve given as (level, b, centre)."""
    level, b, centre = curve
    nodes = surface.nodes
    surface.node_count, shift = lay_out(nodes, mu, k, level + b * centre, b)
    tabulate_logs(nodes, surface.node_count)
    tabulate_pmf(nodes, surface.node_count, mu, k)
    for x in range(1, HEAD):
        eta = level + b * (centre - nodes[LOG_LOAD, x])
        shift = max(shift, nodes[LOG_PMF, x] + min(eta, 0.0))
    _sum_survivors(surface, curve, shift)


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


@helper
def add_survival_part(
    surface: Record, table: Floats, curve: tuple[float, float, float], out: Record, full: bool
) -> None:
    """Add the sample's sum of ln h - ln Z to what ``nbinom_part`` began."""
    mu, k = surface.mu, surface.k
    normalise(surface, mu, k, curve)
    if full:
        tabulate_derivatives(surface.nodes, surface.node_count, mu, k)
        _sum_population(surface, mu, k, curve[2])
    # Uninfected hosts always survive. Hiding them keeps the loop a whole number of vectors.
    uninfected, table[WEIGHT, 0] = table[WEIGHT, 0], 0.0
    logs = table[LOG_LOAD, : surface.size]
    out.value += add_log_survival(logs, table[WEIGHT], curve, out.gradient, out.hessian)
    table[WEIGHT, 0] = uninfected

    out.value -= surface.hosts * surface.log_z
    first = 0 if full else 2
    for i in range(first, SIZE):
        out.gradient[i] -= surface.hosts * surface.z_gradient[i]
        for j in range(first, i + 1):
            out.hessian[i, j] -= surface.hosts * surface.z_hessian[i, j]


@allocating
def log_surviving_fraction(mu: float, k: float, a: float, b: float) -> float:
    """ln Z: the log of the share of hosts that survive."""
    surfaces = np.empty(1, SURFACE)
    start_table(surfaces[0].nodes, 1.0)
    normalise(surfaces[0], float(mu), min(k, POISSON_K), (float(a), float(b), 0.0))
    return float(min(surfaces["log_z"][0], 0.0))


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
