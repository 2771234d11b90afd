"""Profile likelihoods by brute force: Nelder-Mead from several starts, on the twin's plain sums."""

import math

import numpy as np
from scipy import optimize, special

from tests import twin

DROP = 1.920729410347062  # half the 95% point of chi-square on 1 degree of freedom


def profile(counts, population, name, value, load=1):
    """The greatest log-likelihood with one quantity held.

    ``population`` holds whichever of mu and k are known. "logit" is the log-odds of surviving
    ``load``, and so is a where the load is 1.
    """
    known = population | ({name: value} if name in ("mu", "k") else {})
    log_top = math.log(counts.max)

    def loglik(free):
        mu, k = (known.get(x) or math.exp(min(free[x], 7)) for x in ("mu", "k"))
        log_ld50 = math.log(value) if name == "ld50" else free.get("log_ld50")
        b = value if name == "b" else math.exp(min(free.get("log_b", 0), 15))
        if name == "mortality":
            a = _a_that_kills(value, mu, k, b)
        elif name == "logit":
            b = value / (log_ld50 - math.log(load))
            a = b * log_ld50
        else:
            a = b * log_ld50
        if not b >= 0 or math.isnan(a):
            return -1e12
        return twin.loglik(counts.loads, counts.hosts, mu, k, a, b)

    fixed = {"ld50": "log_ld50", "mortality": "log_ld50", "b": "log_b", "logit": "log_b"}.get(name)
    names = [x for x in ("mu", "k", "log_ld50", "log_b") if x != fixed and x not in known]
    curves = [(log_top - 1, 1.0), (log_top + 0.001, 4.0), (math.log(load) + value / 5, 2.0)]
    starts = [
        {"mu": math.log(2 * counts.mean), "k": 0.1, "log_ld50": log_ld50, "log_b": log_b}
        for log_ld50, log_b in curves[: 3 if name == "logit" else 2]
    ]
    return twin.highest(
        lambda *x: loglik(dict(zip(names, x, strict=True))),
        [[start[x] for x in names] for start in starts],
    )


def _a_that_kills(mortality, mu, k, b):
    """NaN where there are too few infected hosts for so many deaths."""
    loads = np.arange(1, int(30 * (mu + mu / k)) + 30)
    chances, logs = np.exp(twin.logpmf(loads, mu, k)), np.log(loads)
    if chances.sum() <= mortality:
        return math.nan
    return optimize.brentq(
        lambda a: chances @ special.expit(b * logs - a) - mortality, -50, 50 + b * logs[-1]
    )
