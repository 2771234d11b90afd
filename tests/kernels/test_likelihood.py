import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastpihm.kernels import log_surviving_fraction, loglik_derivatives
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


@pytest.mark.parametrize(
    ("point", "terms"),
    [
        ((3.0, 0.8, 5.0, 2.5), 130),
        ((40.0, 0.3, 14.0, 4.6), 900),
        ((25.0, 60.0, 60.0, 18.0), 100),
        ((6.0, 2.0, -1.0, 0.0), 150),
        ((2.0, 1e4, 3.0, 1.0), 60),
    ],
)
def test_value_gradient_and_hessian_match_differences_in_mpmath(point, terms):
    loads, hosts = [0, 1, 2, 7, 15, 16, 17, 31, 40], [50, 21, 13, 8, 5, 3, 2, 1, 1]
    value, gradient, hessian = loglik_derivatives(
        np.array(loads, float), np.array(hosts, float), *point
    )
    with mpmath.workdps(50):
        step = mpmath.mpf("1e-15")

        def at(*moved):
            shifted = [x + step * moved.count(i) for i, x in enumerate(point)]
            return twin.exact_loglik(loads, hosts, *shifted, terms)

        centre, sides = at(), [at(i) for i in range(4)]
        assert value == pytest.approx(float(centre), rel=1e-10)
        for i in range(4):
            assert gradient[i] == pytest.approx(float((sides[i] - centre) / step), rel=1e-7, abs=0)
            for j in range(i + 1):
                bend = float((at(i, j) - sides[i] - sides[j] + centre) / step**2)
                assert hessian[i, j] == hessian[j, i] == pytest.approx(bend, rel=1e-6, abs=0)
