import numba
import numpy as np

from fastpihm.kernels.numerics.elementary import exp, log, log1p_unit, log_ratio

ULPS = 4 * np.finfo(float).eps


@numba.njit
def compiled(exponents, positives, excesses):
    out = np.empty((3, exponents.size))
    for i in range(exponents.size):
        out[0, i] = exp(exponents[i])
        out[1, i] = log(positives[i])
        out[2, i] = log_ratio(1 + excesses[i], excesses[i])
    return out


def exp_of(x):
    return compiled(x, np.ones(x.size), np.zeros(x.size))[0]


def test_exp_is_right_to_a_few_last_places():
    x = np.concatenate([np.linspace(-708, 708, 100_001), np.linspace(-1, 1, 10_001)])
    np.testing.assert_allclose(exp_of(x), np.exp(x), rtol=ULPS)


def test_exp_is_zero_under_the_normal_range():
    assert exp_of(np.array([-709.0, -750, -1e5, -1e300, -np.inf])).tolist() == [0] * 5


def test_log_is_right_to_a_few_last_places():
    x = np.concatenate([np.geomspace(1e-307, 1e308, 100_001), np.linspace(0.5, 2, 30_001)])
    zeros = np.zeros(x.size)
    np.testing.assert_allclose(compiled(zeros, x, zeros)[1], np.log(x), rtol=ULPS)


def test_log1p_is_right_to_a_few_last_places_from_0_to_1():
    x = np.concatenate([np.geomspace(1e-300, 1, 1001), np.linspace(0, 1, 5001)])
    np.testing.assert_allclose([log1p_unit(value) for value in x], np.log1p(x), rtol=ULPS)


def test_log_ratio_keeps_its_digits_near_one():
    sizes = np.geomspace(1e-300, 0.999, 20_001)
    x = np.concatenate([sizes, -sizes, 1 / sizes])
    found = compiled(np.zeros(x.size), np.ones(x.size), x)[2]
    np.testing.assert_allclose(found, np.log1p(x), rtol=ULPS)
