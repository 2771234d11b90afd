import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastpihm as fp
from tests import twin


@given(st.floats(-800, 800), st.floats(0, 500))
def test_logistic_matches_its_formula(a, b):
    loads = np.array([0, 1, 2, 30, 10**7])
    expected = twin.logistic(a, b)(loads)
    np.testing.assert_allclose(fp.Logistic(a, b)(loads), expected, rtol=1e-9, atol=1e-300)


@pytest.mark.parametrize(
    "curve", [fp.Logistic.from_ld50(8, 3), fp.Linear(8), fp.Exponential(8), fp.Step(8)], ids=repr
)
def test_all_survive_no_load_and_half_the_ld50(curve):
    assert curve.ld50 == pytest.approx(8)
    assert (curve(0), curve(8)) == pytest.approx((1, 0.5))
    assert isinstance(curve(8), float)
    assert curve([[1, 2, 3]]).shape == (1, 3)


def test_linear_and_step_shapes():
    assert fp.Linear(4)([2, 8, 9]).tolist() == [0.75, 0, 0]
    assert fp.Step(4, share=0.2)([3, 4, 5]).tolist() == [1, 0.2, 0]


@given(mu=st.floats(0.1, 20), k=st.floats(0.5, 20), ld50=st.floats(1, 100))
def test_exponential_deaths_leave_a_negative_binomial_with_the_same_k(mu, k, ld50):
    loads, kept = np.arange(2000), 2 ** (-1 / ld50)
    survivors = fp.nbinom_pmf(loads, mu, k) * fp.Exponential(ld50)(loads)
    expected = fp.nbinom_pmf(loads, mu * kept / (1 + mu * (1 - kept) / k), k)
    np.testing.assert_allclose(survivors / survivors.sum(), expected, atol=1e-10)


def test_an_ld50_may_be_missing_or_out_of_range():
    assert math.isnan(fp.Logistic(1, 0).ld50)
    assert (fp.Logistic(1, 1e-9).ld50, fp.Logistic(-1, 1e-9).ld50) == (math.inf, 0)


@pytest.mark.parametrize(
    ("make", "arguments", "cause"),
    [
        (fp.Logistic, (1, -1), "b must"),
        (fp.Logistic, (math.nan, 1), "a must"),
        (fp.Logistic, (math.inf, 1), "a must"),
        (fp.Logistic, ("1", 1), "a must"),
        (fp.Logistic.from_ld50, (0, 1), "ld50 must"),
        (fp.Logistic.from_ld50, (5, 0), "b must"),
        (fp.Linear, (-1,), "ld50 must"),
        (fp.Exponential, (0,), "ld50 must"),
        (fp.Step, (5, 1.5), "share must"),
        (fp.Logistic(1, 1), ([1, -1],), "0 or more"),
        (fp.Linear(1), (math.nan,), "0 or more"),
    ],
)
def test_bad_values_are_refused(make, arguments, cause):
    with pytest.raises(fp.InputError, match=cause):
        make(*arguments)
