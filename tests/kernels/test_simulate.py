import math

import numpy as np
import pytest
from scipy import stats

from fastpihm.kernels import simulate_survivors
from tests import homogeneity, twin

POPULATIONS = [
    (10.0, 1.0, 10.0, 5.0),
    (100.0, 0.1, 5.0, 1.15),
    (100.0, 0.1, math.inf, 1.0),
    (0.05, 0.5, 0.0, 0.0),
    (300.0, math.inf, 114.0, 20.0),
    (2e4, 0.5, 22.0, 2.0),
]


@pytest.mark.parametrize(("mu", "k", "a", "b"), POPULATIONS)
@pytest.mark.parametrize(("n_pre", "samples"), [(300_000, 1), (3000, 60)])
def test_loads_match_host_by_host_simulation(mu, k, a, b, n_pre, samples):
    tables = [simulate_survivors(n_pre, mu, k, a, b, seed) for seed in range(samples)]
    drawn = np.concatenate([np.repeat(loads, hosts.astype(int)) for loads, hosts in tables])
    plain = twin.survivors(np.random.default_rng(1), n_pre * samples, mu, k, twin.logistic(a, b))
    assert homogeneity.pvalue(drawn, plain) > 1e-4
    for loads, hosts in tables:
        assert (np.diff(loads) > 0).all()
        assert (hosts > 0).all()


def test_the_number_of_survivors_is_binomial():
    arguments = (10.0, 1.0, 10.0, 5.0)
    sizes = [simulate_survivors(200, *arguments, seed)[1].sum() for seed in range(4000)]
    plain = np.random.default_rng(1).binomial(200, math.exp(twin.log_z(*arguments)), 4000)
    assert homogeneity.pvalue(sizes, plain) > 1e-4


def test_a_billion_hosts_follow_the_law_to_one_in_ten_million():
    loads, hosts = simulate_survivors(10**9, 10.0, 0.5, math.inf, 1.0, 1)
    law = stats.nbinom(0.5, 0.5 / 10.5)
    last = int(law.isf(1e-7))
    observed = np.bincount(np.minimum(loads, last).astype(int), hosts)
    expected = 1e9 * np.append(law.pmf(np.arange(last)), law.sf(last - 1))
    assert hosts.sum() == 1e9
    assert stats.chisquare(observed, expected).pvalue > 1e-4


def test_a_seed_fixes_the_sample():
    first, again, other = (simulate_survivors(500, 10.0, 1.0, 10.0, 5.0, s) for s in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_none_may_survive():
    loads, hosts = simulate_survivors(100, 1e4, math.inf, 0.0, 200.0, 1)
    assert loads.size == hosts.size == 0
