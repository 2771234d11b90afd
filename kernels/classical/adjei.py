"""Adjei's method: a binomial GLM of hosts observed out of hosts expected, on ln load."""

import math

import numpy as np

from fastpihm.kernels.classical.classes import tally_classes
from fastpihm.kernels.classical.crofton import Classes
from fastpihm.kernels.classical.glm import SUCCESSES, TRIALS, regress
from fastpihm.kernels.jit import Floats, Record, Samples, allocating, helper, kernel
from fastpihm.kernels.likelihood.nbinom import (
    HEAD,
    LOAD,
    LOG_LOAD,
    LOG_PMF,
    POISSON_K,
    TABLE_FIELDS,
    WEIGHT,
    start_table,
    tabulate_logs,
    tabulate_pmf,
)
from fastpihm.kernels.numerics.elementary import exp, padded
from fastpihm.kernels.outcomes import FITTED


@helper
def _expect(table: Floats, size: int, population: Floats) -> int:
    """Write the trials at each load under size. Returns one more than the last load with any."""
    tabulate_pmf(table, size, population[1], min(population[2], POISSON_K))
    logpmf, trials, log_hosts = table[LOG_PMF], table[WEIGHT], math.log(population[0])
    for x in range(size):
        trials[x] = np.rint(exp(logpmf[x] + log_hosts))
    trials[0] = 0.0
    while size > 1 and trials[size - 1] == 0.0:
        size -= 1
    return size


@kernel
def fit_samples(
    work: Record, table: Floats, samples: Samples, populations: Floats, fits: Record
) -> None:
    """Fit each sample whose status is still FITTED, given (n_pre, mu, k): a row each, or one.

    Each load is a class. The table's length is a multiple of LANES, and at least HEAD. Loads past
    its end must have no trials.
    """
    loads, hosts, bounds = samples
    capacity = table.shape[1]
    for x in range(capacity):
        table[LOAD, x] = x
    start_table(table, 0.0)
    tabulate_logs(table, capacity)
    shared = len(populations) == 1  # so the trials need working out only once
    reach = _expect(table, capacity, populations[0]) if shared else 0
    trials, successes = table[TRIALS], table[SUCCESSES]
    for i in range(fits.size):
        if fits[i].status != FITTED:
            continue
        end = int(min(loads[bounds[i + 1] - 1] + 1.0, capacity))
        end = min(end, reach if shared else _expect(table, max(end, HEAD), populations[i]))
        size = padded(end)
        for x in range(size):
            expected = table[WEIGHT, x]
            trials[x], successes[x] = expected if x < end else 0.0, 0.0
        for row in range(np.uint64(bounds[i]), np.uint64(bounds[i + 1])):
            if loads[row] >= end:
                break
            load = np.uint64(np.int64(loads[row]))
            successes[load] = min(hosts[row], trials[load])
        regress(work, table, size, fits[i])


@allocating
def fit_binned_samples(
    work: Record, classes: Classes, samples: Samples, populations: Floats, fits: Record
) -> None:
    """As ``fit_samples``, for classes that start above 0."""
    loads, hosts, bounds = samples
    edges, table, rows, _ = classes
    binned = np.empty((TABLE_FIELDS, edges.size - 1))
    logs, trials, successes = binned[LOG_LOAD], binned[TRIALS], binned[SUCCESSES]
    for i in range(fits.size):
        if fits[i].status != FITTED:
            continue
        sample = slice(bounds[i], bounds[i + 1])
        tally_classes(loads[sample], hosts[sample], edges, successes)
        population = populations[i % len(populations)]
        tabulate_pmf(table, table.shape[1], population[1], min(population[2], POISSON_K))
        for j in range(successes.size):
            chance = 0.0
            for row in range(rows[j], rows[j + 1]):
                chance += table[WEIGHT, row] * math.exp(table[LOG_PMF, row])
            reached = edges[j] <= loads[bounds[i + 1] - 1]
            logs[j] = math.log(0.5 * (edges[j] + edges[j + 1] - 1.0))
            trials[j] = np.rint(population[0] * chance) if reached else 0.0
            successes[j] = min(successes[j], trials[j])
        regress(work, binned, successes.size, fits[i])
