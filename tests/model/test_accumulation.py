import math

import numpy as np
import pytest
from scipy import stats

import fastpihm as fp
from tests import burden_twin

TRUTH = (1.5, 4.0, 3.0, 0.6)


def test_a_number_gives_a_float():
    expected = burden_twin.logpmf(7, math.prod(TRUTH), 1.5, 3.0)
    log, probability = fp.accumulation_logpmf(7, *TRUTH), fp.accumulation_pmf(7, *TRUTH)
    assert type(log) is type(probability) is float
    assert (log, probability) == pytest.approx((expected, math.exp(expected)), rel=1e-11)


def test_an_array_keeps_its_shape_and_order():
    loads = [[900, 0, 3], [3, 41, 1]]
    expected = [[fp.accumulation_pmf(x, *TRUTH) for x in row] for row in loads]
    np.testing.assert_allclose(fp.accumulation_pmf(loads, *TRUTH), expected, rtol=1e-11)
    assert fp.accumulation_pmf([], *TRUTH).shape == (0,)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((-1, *TRUTH), "-1 at position 0 is negative"),
        ((1.5, *TRUTH), "not a whole number"),
        ((1, 0, 4, 3, 1), "eta_d must be above 0"),
        ((1, 1, 4, math.inf, 1), "eta_s must be finite"),
        ((1, 1, "4", 3, 1), "nu_d must be a number"),
        ((1, 1e6, 1e6, 1e6, 1), "The mean burden"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(fp.InputError, match=message):
        fp.accumulation_pmf(*arguments)


def test_simulated_surveys_follow_the_model():
    sample = fp.simulate_accumulation(*TRUTH, hosts=50_000, sites=20_000, cells=3, seed=1)
    for values, pmf in (
        (sample.burdens, fp.accumulation_pmf(np.arange(40), *TRUTH)),
        (sample.drag_counts, stats.nbinom.pmf(np.arange(20), 1.5 / 3, 1 / (1 + 4))),
    ):
        observed = np.bincount(np.minimum(values, pmf.size))
        assert stats.chisquare(observed, values.size * np.append(pmf, 1 - pmf.sum())).pvalue > 0.01
    assert stats.kstest(sample.densities, stats.gamma(1.5, scale=4).cdf).pvalue > 0.01


def test_the_recorded_seed_repeats_a_simulation():
    first = fp.simulate_accumulation(*TRUTH, hosts=50)
    again = fp.simulate_accumulation(*TRUTH, hosts=50, seed=first.seed)
    np.testing.assert_array_equal(first.burdens, again.burdens)
    assert repr(first) == f"AccumulationSample(hosts=50, sites=0, seed={first.seed})"


def test_simulated_densities_never_underflow_to_zero():
    assert fp.simulate_accumulation(0.001, 1, 1, 1, hosts=1, sites=99, seed=1).densities.min() > 0


def test_a_simulation_needs_hosts():
    with pytest.raises(fp.InputError, match="hosts must be at least 1"):
        fp.simulate_accumulation(*TRUTH, hosts=0)
