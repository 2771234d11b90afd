"""The regression's likelihood host by host, from the naive twin. It uses nothing of fastpihm's."""

import numpy as np

from tests import twin


def loglik(loads, mu, k, a, b, infected_only=False):
    total = 0.0
    for x, mean, shape in zip(loads, mu, np.broadcast_to(k, len(loads)), strict=True):
        log_z = twin.log_z(mean, shape, a, b)
        if infected_only:
            log_z += np.log(-np.expm1(twin.logpmf([0], mean, shape)[0] - log_z))
        total += twin.logpmf([x], mean, shape)[0] + twin.log_survival(x, a, b) - log_z
    return float(total)


def hosts(seed, n, mean=5.0, k=1.5, a=12.0, b=5.0, sites=3):
    """Survivors whose loads grow with their size, and differ by site."""
    generator = np.random.default_rng(seed)
    size, site = generator.normal(size=n), generator.integers(sites, size=n)
    mu = mean * np.exp(0.6 * size + 0.4 * np.cos(site))
    loads = generator.poisson(generator.gamma(k, mu / k))
    alive = generator.random(n) < twin.logistic(a, b)(loads)
    return {"worms": loads[alive], "size": size[alive], "site": site[alive].astype(str)}
