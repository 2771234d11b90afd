import math

import numba
import numpy as np
import pytest

import fastpihm as fp
from fastpihm import kernels

LOADS, HOSTS = np.arange(5.0), np.array([161.0, 111.0, 67.0, 40.0, 9.0])
ARGUMENTS = {
    "adjei_glm": (LOADS + 1, HOSTS + 20, HOSTS),
    "crofton_chi2": (np.arange(6.0), HOSTS, 2.0, 1.0),
    "fit_likelihood": (LOADS, HOSTS, 2.0, 1.0),
    "log_surviving_fraction": (10.0, 1.0, 10.0, 5.0),
    "loglik_derivatives": (LOADS, HOSTS, 2.0, 1.0, 5.0, 3.0),
    "nbinom_logpmf": (30.0, 10.0, 1.0),
    "nbinom_pmf": (3.0, 10.0, 1.0),
    "simulate_survivors": (500, 10.0, 1.0, 10.0, 5.0, 1),
}


@pytest.mark.parametrize("name", kernels.__all__)
def test_gives_the_same_answer_inside_a_users_jitted_function(name):
    kernel = getattr(kernels, name)

    @numba.njit(nogil=True)
    def users_function(arguments):
        return kernel(*arguments)

    np.testing.assert_equal(users_function(ARGUMENTS[name]), kernel(*ARGUMENTS[name]))


@pytest.mark.parametrize("given", [{}, {"k": 1.0}, {"mu": 2.0, "k": 1.0}])
def test_the_fitting_kernel_matches_the_library(given):
    fit = fp.fit_likelihood(fp.Counts(LOADS, HOSTS), **given)
    found = kernels.fit_likelihood(LOADS, HOSTS, *(given.get(x, math.nan) for x in ("mu", "k")))
    assert found == pytest.approx((fit.mu, fit.k, fit.a, fit.b, fit.ld50, fit.statistic))


@pytest.mark.parametrize("rows", [0, 1])
def test_the_fitting_kernel_gives_nan_without_two_loads(rows):
    assert np.isnan(kernels.fit_likelihood(LOADS[:rows], HOSTS[:rows], 2.0, 1.0)).all()
