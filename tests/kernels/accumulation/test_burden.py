import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from fastpihm.kernels.accumulation.burden import burden_loglik, fill_burden_logpmf
from tests import burden_twin

SHAPES = (0.01, 0.7, 30.0, 1e4)


def log_uniform(low, high):
    return st.floats(math.log(low), math.log(high)).map(math.exp)


def logpmf(loads, mean, eta_d, eta_s):
    out = np.empty(len(loads))
    fill_burden_logpmf(np.array(loads, dtype=float), mean, eta_d, eta_s, out)
    return out


@pytest.mark.parametrize(
    ("eta_d", "eta_s"), list(itertools.combinations_with_replacement(SHAPES, 2))
)
@pytest.mark.parametrize("mean", [0.3, 2000.0])
def test_matches_mpmath_quadrature(mean, eta_d, eta_s):
    loads = [0, 1, 128, 5000]  # the first two come at the far end of the recurrence
    expected = [burden_twin.logpmf(x, mean, eta_d, eta_s) for x in loads]
    np.testing.assert_allclose(logpmf(loads, mean, eta_d, eta_s), expected, rtol=0, atol=1e-10)


@given(st.integers(0, 9000), log_uniform(0.01, 1e5), log_uniform(0.01, 1e4), log_uniform(0.01, 1e4))
def test_matches_mpmath_at_random_arguments(x, mean, eta_d, eta_s):
    expected = burden_twin.logpmf(x, mean, eta_d, eta_s)
    assert logpmf([x], mean, eta_d, eta_s)[0] == pytest.approx(expected, rel=0, abs=1e-9)


def test_matches_mpmath_at_the_highest_load():
    expected = burden_twin.logpmf(10**7, 3e6, 0.4, 2.0)
    assert logpmf([10**7], 3e6, 0.4, 2.0)[0] == pytest.approx(expected, rel=0, abs=1e-10)


@pytest.mark.parametrize(
    ("mean", "eta_d", "eta_s"),
    [(0.05, 0.01, 0.01), (5.0, 0.01, 1e4), (10.0, 1.5, 3.0), (3000.0, 1e4, 1e4), (900.0, 2.0, 9.0)],
)
def test_sums_to_one_with_the_right_mean_and_variance(mean, eta_d, eta_s):
    loads = np.arange(300_000.0)
    pmf = np.exp(logpmf(loads, mean, eta_d, eta_s))
    k = eta_d * eta_s / (eta_d + eta_s + 1)
    assert pmf.sum() == pytest.approx(1, abs=1e-11)
    assert pmf @ loads == pytest.approx(mean, rel=1e-9)
    assert pmf @ (loads - mean) ** 2 == pytest.approx(mean + mean**2 / k, rel=1e-8)


@pytest.mark.parametrize("large", [1e15, 1e24, math.inf])
def test_one_large_shape_gives_scipys_negative_binomial(large):
    loads = [0, 3, 40, 700]
    expected = stats.nbinom.logpmf(loads, 0.8, 0.8 / (0.8 + 12))
    np.testing.assert_allclose(logpmf(loads, 12.0, large, 0.8), expected, rtol=1e-11)


def test_two_infinite_shapes_give_scipys_poisson():
    loads = [0, 3, 40, 700]
    expected = stats.poisson.logpmf(loads, 12)
    np.testing.assert_allclose(logpmf(loads, 12.0, math.inf, math.inf), expected, rtol=1e-12)


@given(log_uniform(1e-48, 1e48), log_uniform(1e-12, 1e12), log_uniform(1e-12, 1e12))
def test_is_finite_wherever_a_chain_can_go(mean, eta_d, eta_s):
    logs = logpmf([0, 1, 90, 10**4, 10**7], mean, eta_d, eta_s)
    assert np.isfinite(logs).all()
    assert np.exp(logs).sum() <= 1 + 1e-9


@given(
    st.sets(st.integers(0, 600), min_size=1).map(sorted),
    log_uniform(0.1, 1e3),
    log_uniform(0.01, 1e4),
    log_uniform(0.01, 1e4),
)
def test_a_tables_loglik_is_the_sum_over_lone_loads(loads, mean, eta_d, eta_s):
    hosts = np.arange(1.0, len(loads) + 1)
    expected = hosts @ [logpmf([x], mean, eta_s, eta_d)[0] for x in loads]
    found = burden_loglik(np.array(loads, float), hosts, mean, eta_d, eta_s, np.empty(len(loads)))
    assert found == pytest.approx(expected, rel=1e-10, abs=1e-10)
