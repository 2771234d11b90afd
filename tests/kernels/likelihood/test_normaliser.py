import math

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastpihm.kernels import log_surviving_fraction
from fastpihm.kernels.jit import new_record
from fastpihm.kernels.likelihood.nbinom import POISSON_K
from fastpihm.kernels.likelihood.normaliser import NORMALISER, normalise, normalise_by_rule
from tests import twin


def log_uniform(low, high):
    return st.floats(math.log(low), math.log(high)).map(math.exp)


@pytest.mark.parametrize("k", [0.01, 0.3, 1.0, 40.0, 1e6, math.inf])
@pytest.mark.parametrize("mu", [0.01, 1.0, 17.0, 300.0, 1e4])
def test_normaliser_matches_a_plain_sum(mu, k):
    curves = [(3, 5.0), (0.05, 30.0), (1, 500.0), (2.7, 500.0)]
    if mu / k < 1e5:  # longer tails take the plain sum seconds; see the next test
        curves += [(1, 0.1), (0.5, 1.15), (0.3, 2.5)]
    for ld50_in_means, b in curves:
        a = b * math.log(ld50_in_means * mu)
        expected = twin.log_z(mu, k, a, b)
        assert log_surviving_fraction(mu, k, a, b) == pytest.approx(expected, abs=1e-9), b


def test_normaliser_matches_a_plain_sum_over_the_longest_tail():
    arguments = (1e4, 0.01, 8.0, 1.0)
    assert log_surviving_fraction(*arguments) == pytest.approx(twin.log_z(*arguments), abs=1e-9)


@given(log_uniform(0.01, 1e3), log_uniform(0.1, 1e8), log_uniform(0.3, 3e3), log_uniform(0.01, 500))
def test_normaliser_matches_a_plain_sum_anywhere(mu, k, ld50, b):
    arguments = (mu, k, b * math.log(ld50), b)
    assert log_surviving_fraction(*arguments) == pytest.approx(twin.log_z(*arguments), abs=1e-9)


@given(log_uniform(0.01, 1e4), log_uniform(0.01, 1e12) | st.just(math.inf), st.floats(-30, 30))
def test_flat_survival_has_its_closed_form(mu, k, a):
    log_zero = twin.logpmf([0], mu, k)[0]
    expected = math.log(math.exp(log_zero) - math.expm1(log_zero) / (1 + math.exp(-a)))
    assert log_surviving_fraction(mu, k, a, 0.0) == pytest.approx(expected, abs=1e-9)


@numba.njit
def evaluated(z, by_rule, mu, k, a, b):
    """ln Z and its derivatives in the curve, or NaN where no standing rule serves."""
    if not by_rule:
        normalise(z, mu, k, (a, b, 0.0))
    elif not normalise_by_rule(z, mu, k, (a, b, 0.0)):
        return math.nan, math.nan, math.nan, math.nan
    return z.value, z.gradient[2], z.gradient[3], z.hessian[3, 3]


def test_standing_rules_agree_with_fresh_nodes_and_a_plain_sum():
    generator, z, served = np.random.default_rng(1), new_record(NORMALISER), 0
    for trial in range(5000):
        mu, k, share, b = np.exp(generator.uniform([-4.6, -4.6, -4, -3], [9.2, 12, 3, 3.3]))
        arguments = (mu, k if trial % 10 else POISSON_K, b * math.log(share * mu), b)
        found = evaluated(z, True, *arguments)
        if not math.isnan(found[0]):
            served += 1
            fresh = evaluated(z, False, *arguments)
            assert found[0] == pytest.approx(fresh[0], abs=2e-10), arguments
            assert found[1:] == pytest.approx(fresh[1:], abs=1e-6), arguments
            if trial % 50 == 1 and mu / k < 1e3:
                assert found[0] == pytest.approx(twin.log_z(*arguments), abs=2e-10)
    assert served > 3000


@pytest.mark.parametrize(
    "arguments", [(10.0, 1.0, 60.0, 30.0), (1e3, 50.0, 4.0, 2.0), (1e30, 0.5, 1e3, 20.0)]
)
def test_no_standing_rule_serves_a_step_a_massacre_or_an_endless_tail(arguments):
    assert math.isnan(evaluated(new_record(NORMALISER), True, *arguments)[0])


def test_a_standing_rule_does_not_depend_on_earlier_use():
    used, arguments = new_record(NORMALISER), (50.0, 0.5, 10.0, 2.8)
    for earlier in (50.0, 0.4, 10.0, 2.8), (49.0, 0.5, 10.0, 2.8), (50.0, 0.5, 20.0, 5.6):
        evaluated(used, True, *earlier)
        fresh = evaluated(new_record(NORMALISER), True, *arguments)
        assert evaluated(used, True, *arguments) == fresh
