"""Adjei's method: a binomial GLM of hosts observed out of hosts expected, on ln load."""

import math

import numpy as np

from fastpihm.kernels.classes import tally_classes
from fastpihm.kernels.crofton import Classes
from fastpihm.kernels.elementary import exp, log, padded
from fastpihm.kernels.jit import Floats, Record, Samples, allocating, helper, kernel, summing
from fastpihm.kernels.nbinom import (
    HEAD,
    LOAD,
    LOG_LOAD,
    LOG_PMF,
    POISSON_K,
    WEIGHT,
    start_table,
    tabulate_logs,
    tabulate_pmf,
)
from fastpihm.kernels.newton import CLIMB, TOLERANCE, advance, begin
from fastpihm.kernels.outcomes import FITTED, NOT_CONVERGED, SEPARATED, TOO_FEW_CLASSES
from fastpihm.kernels.survival import add_log_survival

ADJEI_FIT = np.dtype(
    [*((name, "f8") for name in ("a", "b", "ld50", "statistic")), ("status", "i8")]
)

_SCRATCH = np.dtype([("climb", CLIMB), ("fit", ADJEI_FIT)], align=True)
_TRIALS, _SUCCESSES = LOG_PMF + 1, LOG_PMF + 2  # the derivatives' rows are free for these


@helper
def _obstacle(trials: Floats, successes: Floats) -> int:
    """Why the classes, in order of load, have no finite fit; or FITTED."""
    first_alive = first_dead = trials.size
    last_alive = last_dead = -1
    classes = 0
    for i in range(trials.size):
        alive, dead = successes[i] > 0.0, successes[i] < trials[i]
        classes += trials[i] > 0.0
        first_alive = min(first_alive, i if alive else trials.size)
        first_dead = min(first_dead, i if dead else trials.size)
        last_alive, last_dead = (
            max(last_alive, i if alive else -1),
            max(last_dead, i if dead else -1),
        )
    if classes < 2:
        return TOO_FEW_CLASSES
    return SEPARATED if last_alive <= first_dead or last_dead <= first_alive else FITTED


@summing
def _start(logs: Floats, trials: Floats, successes: Floats) -> tuple[float, float, float]:
    """(level, b, centre) by weighted least squares on the empirical logits."""
    w = wx = wy = wxx = wxy = 0.0
    for i in range(logs.size):
        alive, dead = successes[i] + 0.5, trials[i] - successes[i] + 0.5
        weight, logit = trials[i] * alive * dead / (alive + dead) ** 2, log(alive / dead)
        w += weight
        wx += weight * logs[i]
        wy += weight * logit
        wxx += weight * logs[i] * logs[i]
        wxy += weight * logs[i] * logit
    centre = wx / w
    return wy / w, (centre * wy - wxy) / (wxx - centre * wx), centre


@summing
def _totals(logs: Floats, trials: Floats, successes: Floats) -> tuple[float, float, float]:
    """Successes, failures, and the failures' sum of ln load."""
    alive = dead = dead_logs = 0.0
    for i in range(logs.size):
        alive += successes[i]
        dead += trials[i] - successes[i]
        dead_logs += (trials[i] - successes[i]) * logs[i]
    return alive, dead, dead_logs


@helper
def _regress(climb: Record, logs: Floats, trials: Floats, successes: Floats, fit: Record) -> None:
    fit.status = _obstacle(trials, successes)
    if fit.status != FITTED:
        return
    alive, dead, dead_logs = _totals(logs, trials, successes)
    for i in range(2, 4):
        climb.lower[i], climb.upper[i] = -math.inf, math.inf
    climb.trial[2], climb.trial[3], centre = _start(logs, trials, successes)
    climb.noise = 1e-14 * (alive + dead)
    dead_distance = dead * centre - dead_logs
    begin(climb, 0b1100, TOLERANCE)
    while True:
        # ln(1 - h) = ln h - eta, so the failures add only a linear term.
        level, b = climb.trial[2], climb.trial[3]
        climb.gradient[2], climb.gradient[3] = -dead, -dead_distance
        climb.hessian[2, 2] = climb.hessian[3, 2] = climb.hessian[3, 3] = 0.0
        survival = add_log_survival(logs, trials, (level, b, centre), climb.gradient, climb.hessian)
        climb.value = survival - level * dead - b * dead_distance
        if not advance(climb):
            break
    null = -alive * math.log1p(dead / alive) - dead * math.log1p(alive / dead)
    fit.a, fit.b = climb.point[2] + climb.point[3] * centre, climb.point[3]
    fit.ld50 = math.exp(fit.a / fit.b) if fit.b > 0.0 else math.nan
    fit.statistic = 2.0 * max(climb.height - null, 0.0)
    fit.status = FITTED if climb.converged else NOT_CONVERGED


@allocating
def adjei_glm(loads: Floats, trials: Floats, successes: Floats) -> tuple[float, float, float]:
    """a, b and the drop in deviance, for ascending loads above 0; NaN where no fit exists."""
    scratch, logs = np.zeros(1, _SCRATCH), np.empty(loads.size)
    for i in range(loads.size):
        logs[i] = math.log(loads[i])
    _regress(scratch[0].climb, logs, trials, successes, scratch[0].fit)
    fit = scratch["fit"]
    if fit["status"][0] != FITTED:
        return math.nan, math.nan, math.nan
    return fit["a"][0], fit["b"][0], fit["statistic"][0]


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
    climb: Record, table: Floats, samples: Samples, populations: Floats, fits: Record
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
    trials, successes = table[_TRIALS], table[_SUCCESSES]
    for i in range(fits.size):
        if fits[i].status != FITTED:
            continue
        end = int(min(loads[bounds[i + 1] - 1] + 1.0, capacity))
        end = min(end, reach if shared else _expect(table, max(end, HEAD), populations[i]))
        size = padded(end)
        for x in range(size):
            trials[x], successes[x] = table[WEIGHT, x] if x < end else 0.0, 0.0
        for row in range(bounds[i], bounds[i + 1]):
            if loads[row] >= end:
                break
            successes[int(loads[row])] = min(hosts[row], trials[int(loads[row])])
        _regress(climb, table[LOG_LOAD, :size], trials[:size], successes[:size], fits[i])


@allocating
def fit_binned_samples(
    climb: Record, classes: Classes, samples: Samples, populations: Floats, fits: Record
) -> None:
    """As ``fit_samples``, for classes that start above 0."""
    loads, hosts, bounds = samples
    edges, table, rows, successes = classes
    logs, trials = np.empty(successes.size), np.empty(successes.size)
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
        _regress(climb, logs, trials, successes, fits[i])
