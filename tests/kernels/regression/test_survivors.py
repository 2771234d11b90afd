import itertools
import math

import numpy as np
import pytest
from scipy import stats

from fastpihm.kernels.jit import new_record
from fastpihm.kernels.likelihood.normaliser import NORMALISER
from fastpihm.kernels.regression import survivors
from tests import twin

MU, K = np.array([0.5, 30.0, 400.0]), np.array([1.0, 0.7, math.inf])
A, B = 15.0, 3.0
MODEL = (MU, K, (A, B, 0.0))
LOADS = np.arange(3000)


def chances(pattern):
    weights = np.exp(twin.logpmf(LOADS, MU[pattern], K[pattern]) + twin.log_survival(LOADS, A, B))
    return weights / weights.sum()


def draw(hosts, first, replicates):
    loads, counts = np.empty((2, replicates, int(hosts.sum())))
    bounds = np.empty((replicates, hosts.size + 1), np.int64)
    streams = np.empty((replicates, 4), np.uint64), 7, first
    survivors.draw_tables(new_record(NORMALISER), MODEL, hosts, streams, (loads, counts, bounds))
    return [
        [np.repeat(x[start:end], n[start:end].astype(int)) for start, end in itertools.pairwise(b)]
        for x, n, b in zip(loads, counts, bounds, strict=True)
    ]


def test_moments_and_quantiles_are_the_twins():
    moments, quantiles, at = np.empty((3, 3)), np.empty((3, 2)), np.array([0.0, 45.0, 390.0])
    survivors.fill_moments(new_record(NORMALISER), MODEL, moments)
    survivors.fill_quantiles(new_record(NORMALISER), MODEL, at, quantiles)
    for p, x in enumerate(at.astype(int)):
        mean = chances(p) @ LOADS
        expected = twin.log_z(MU[p], K[p], A, B), mean, chances(p) @ (LOADS - mean) ** 2
        assert moments[p] == pytest.approx(expected, rel=1e-7, abs=1e-12)
        assert quantiles[p] == pytest.approx([chances(p)[:x].sum(), chances(p)[x]], rel=1e-7)


@pytest.mark.parametrize(("hosts", "replicates"), [(20_000, 1), (1, 3000)])
def test_draws_follow_each_patterns_survivors(hosts, replicates):
    samples = draw(np.full(3, float(hosts)), 0, replicates)
    for p in range(3):
        loads = np.concatenate([sample[p] for sample in samples]).astype(int)
        jitter = np.random.default_rng(p).random(loads.size) * chances(p)[loads]
        assert loads.size == hosts * replicates
        assert stats.kstest(chances(p).cumsum()[loads] - jitter, "uniform").pvalue > 0.002


def test_a_replicate_does_not_depend_on_those_drawn_with_it():
    hosts = np.array([5.0, 1.0, 9.0])
    np.testing.assert_equal(draw(hosts, 0, 4)[3], draw(hosts, 3, 1)[0])
