"""What mortality a sample like this one could have shown."""

import math
from typing import NamedTuple

import numpy as np

from fastpihm.analysis.evidence import Evidence
from fastpihm.methods.bootstrap import null_population, refit, successful
from fastpihm.methods.likelihood import procedure_of
from fastpihm.model.curves import Logistic
from fastpihm.model.distributions import nbinom_pmf, surviving_fraction
from fastpihm.model.population import Population, stream_key

STEEP_B = 10.0
WANTED_POWER = 0.8

_SHARES = (1e-7, 1e-6, 1e-5, 1e-4, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5)
_FEWEST_DEATHS = 2  # no test could notice fewer
_REPLICATES = 200


class Detectable(NamedTuple):
    """A steep survival curve, the share of hosts that it kills, and the power to detect it."""

    ld50: float
    mortality: float
    power: float


def mildest_detectable(evidence: Evidence) -> Detectable:
    """The mildest steep mortality that has the wanted power or, failing that, the most power.

    It acts on the negative binomial of the null model, and leaves as many hosts as were sampled.
    """
    fit, procedure = evidence.fit, procedure_of(evidence.fit)
    mu, k = null_population(procedure, fit.data)
    nulls = evidence.test.null_statistics
    critical = np.quantile(np.nan_to_num(nulls), 1 - evidence.alpha, method="higher")
    most = 0.75 * (1 - nbinom_pmf(0, mu, k))  # some infected hosts must be left to fit
    shares = [share for share in _SHARES if _FEWEST_DEATHS / fit.data.n <= share < most]
    tried = []
    for share in shares or [min(most, _SHARES[-1])]:
        curve = _curve_killing(share, mu, k)
        population, key = Population.of(mu, k, curve), stream_key(evidence.seed, "power", share)
        fits = refit(procedure, population, fit.data.n, key, _REPLICATES, evidence.n_jobs)
        power = float((successful(fits, "statistic") > critical).mean())
        tried.append(Detectable(curve.ld50, share, power))
        if power >= WANTED_POWER:
            break
    return max(tried, key=lambda trial: trial.power)


def _curve_killing(share: float, mu: float, k: float) -> Logistic:
    from scipy.optimize import brentq

    def excess(log_ld50: float) -> float:
        return 1 - surviving_fraction(mu, k, STEEP_B * log_ld50, STEEP_B) - share

    return Logistic.from_ld50(math.exp(brentq(excess, -2.0, 100.0, xtol=1e-6)), STEEP_B)
