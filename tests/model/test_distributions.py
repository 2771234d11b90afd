import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastpihm as fp
from tests import references, twin

MODEL = (10.0, 0.5, 6.0, 2.5)


@pytest.mark.parametrize("row", references.rows("nbinom_logpmf"), ids=str)
def test_nbinom_matches_the_reference(row):
    assert fp.nbinom_logpmf(row.x, row.mu, row.k) == pytest.approx(row.logpmf, rel=1e-9, abs=0)


def test_each_function_matches_the_twin_and_keeps_the_shape_of_x():
    x = np.array([[40, 0, 16], [15, 300, 1]]).T
    before = twin.logpmf(x, *MODEL[:2])
    after = before + twin.log_survival(x, *MODEL[2:]) - twin.log_z(*MODEL)
    for function, arguments, expected in (
        (fp.nbinom_logpmf, MODEL[:2], before),
        (fp.nbinom_pmf, MODEL[:2], np.exp(before)),
        (fp.survivor_logpmf, MODEL, after),
        (fp.survivor_pmf, MODEL, np.exp(after)),
    ):
        found = function(x, *arguments)
        assert found == pytest.approx(expected, rel=1e-9, abs=0)
        assert found.dtype == expected.dtype
        assert isinstance(function(3, *arguments), float)
        assert function([], *arguments).size == 0
    assert fp.surviving_fraction(*MODEL) == pytest.approx(math.exp(twin.log_z(*MODEL)), rel=1e-9)
    assert fp.loglik(x.ravel(), *MODEL) == pytest.approx(after.sum(), rel=1e-9)


@given(st.floats(0.01, 50), st.floats(0.3, 1e6), st.floats(-50, 200), st.floats(0, 500))
def test_survivors_chances_sum_to_one(mu, k, a, b):
    assert fp.survivor_pmf(np.arange(8000), mu, k, a, b).sum() == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("k", [1e-30, 1e-5, 1, 1e15, math.inf])
@pytest.mark.parametrize("mu", [1e-30, 1, 1e7, 1e12])
def test_extreme_parameters_give_a_share_between_the_uninfected_and_all(mu, k):
    assert fp.surviving_fraction(mu, k, 1e12, 0) == pytest.approx(1, abs=1e-9)
    for a, b in [(-1e12, 0), (0, 1e12), (1e12, 1e12), (5, 1e-9), (8000, 500)]:
        assert fp.nbinom_pmf(0, mu, k) * (1 - 1e-9) <= fp.surviving_fraction(mu, k, a, b) <= 1
        assert -math.inf < fp.loglik([0, 1, 10**7], mu, k, a, b) < 0


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"x": -1}, "negative"),
        ({"x": 0.5}, "whole"),
        ({"x": 10**7 + 1}, "limit"),
        ({"mu": 0}, "mu must"),
        ({"mu": math.inf}, "mu must"),
        ({"mu": [1, -2]}, "mu must be above 0, not -2"),
        ({"k": [1, math.nan]}, "k must be a number"),
        ({"a": [1, 1e13]}, "a must"),
        ({"b": ["1"]}, "b must be numbers"),
        ({"x": [1, 2, 3], "b": [1, 2]}, r"broadcast together: x \(3,\), b \(2,\)"),
        ({"k": 0}, "k must"),
        ({"k": math.nan}, "k must"),
        ({"a": math.nan}, "a must"),
        ({"b": -1}, "b must"),
    ],
)
def test_bad_arguments_are_refused(change, cause):
    with pytest.raises(fp.InputError, match=cause):
        fp.survivor_pmf(**{"x": 1, "mu": 2, "k": 1, "a": 5, "b": 2} | change)
