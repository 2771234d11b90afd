"""The accumulation model's posterior density, with every host's two gammas integrated out.

A position is (ln eta_d, ln mean density, ln mean burden, ln eta_s). The data fix the two means
almost apart from the shapes, and each prior bound is a plane.
"""

import math
from typing import NamedTuple

from fastpihm.kernels.accumulation.burden import burden_loglik
from fastpihm.kernels.jit import Floats, helper

DIMENSIONS = 4
LOG_ETA_D, LOG_DENSITY, LOG_BURDEN, LOG_ETA_S = range(DIMENSIONS)


class Posterior(NamedTuple):
    """The data and the prior. There are either drags or densities, and none of the other."""

    loads: Floats
    hosts: Floats
    drag_loads: Floats
    drags: Floats
    cells: float
    densities: float  # how many
    mean_density: float  # of either kind, per home range
    mean_log_density: float
    log_low: Floats  # bounds on eta_d, nu_d, eta_s and nu_s
    log_high: Floats
    cauchy_scale: float  # inf makes the prior on eta_s uniform


@helper
def log_posterior(posterior: Posterior, position: Floats, scratch: Floats) -> float:
    """ln of the density up to a constant. ``scratch`` is as long as the longer table."""
    log_nu_d = position[LOG_DENSITY] - position[LOG_ETA_D]
    log_nu_s = position[LOG_BURDEN] - position[LOG_DENSITY] - position[LOG_ETA_S]
    logs = (position[LOG_ETA_D], log_nu_d, position[LOG_ETA_S], log_nu_s)
    total = 0.0
    for index in range(DIMENSIONS):
        if not posterior.log_low[index] <= logs[index] <= posterior.log_high[index]:
            return -math.inf
        total += logs[index]  # the Jacobian of a prior that is flat before taking logs

    eta_d, eta_s = math.exp(position[LOG_ETA_D]), math.exp(position[LOG_ETA_S])
    total -= math.log1p((eta_s / posterior.cauchy_scale) ** 2)
    total += posterior.densities * (
        eta_d * (posterior.mean_log_density - log_nu_d)
        - posterior.mean_density * math.exp(-log_nu_d)
        - math.lgamma(eta_d)
    )
    drag_mean, drag_k = math.exp(position[LOG_DENSITY]) / posterior.cells, eta_d / posterior.cells
    total += burden_loglik(
        posterior.drag_loads, posterior.drags, drag_mean, drag_k, math.inf, scratch
    )
    mean = math.exp(position[LOG_BURDEN])
    total += burden_loglik(posterior.loads, posterior.hosts, mean, eta_d, eta_s, scratch)
    return float(total)
