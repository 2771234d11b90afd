import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from fastpihm.study import streaming

VALUES = st.lists(st.floats() | st.sampled_from([7.5, 7.500000001, math.inf]), max_size=40)


@given(values=VALUES, copies=st.integers(1, 300), blocks=st.integers(1, 5), data=st.data())
def test_any_rank_matches_a_sort(values, copies, blocks, data):
    array = np.tile([*values, 1.0], copies)
    ordered = np.sort(array[~np.isnan(array)])
    ranks = data.draw(st.lists(st.integers(0, ordered.size - 1), min_size=1, max_size=2))
    assert streaming.ranked(np.array_split(array, blocks), ranks, ordered.size) == [*ordered[ranks]]


def test_a_sample_that_misleads_only_costs_more_passes():
    values = np.random.default_rng(1).normal(size=30**3)
    values[::30] += 100
    assert streaming.median([values]) == np.median(values)


@pytest.mark.parametrize("size", [1, 2, 400_000, 400_001])
def test_median_matches_numpy(size):
    values = np.random.default_rng(1).normal(7.4, 0.01, size)
    assert streaming.median(np.array_split(np.append(values, np.nan), 7)) == np.median(values)


@pytest.mark.parametrize("scale", [1.0, 1e300])
def test_moments_match_scipy_and_do_not_overflow(scale):
    values = np.random.default_rng(1).lognormal(size=1000)
    moments = streaming.finite_moments([values[:9] * scale, values[9:] * scale, np.array([np.inf])])
    assert moments.count == 1000
    assert moments.mean == pytest.approx(values.mean() * scale, rel=1e-12)
    assert moments.deviation == pytest.approx(values.std(ddof=1) * scale, rel=1e-12)
    assert moments.skewness == pytest.approx(stats.skew(values), rel=1e-12)
    assert moments.kurtosis == pytest.approx(stats.kurtosis(values, fisher=False), rel=1e-12)


def test_too_few_values_give_nan():
    assert math.isnan(streaming.median([np.array([np.nan])]))
    assert math.isnan(streaming.finite_moments([]).mean)
    assert math.isnan(streaming.finite_moments([np.ones(1)]).deviation)
    assert streaming.finite_moments([np.ones(2)]).deviation == 0
