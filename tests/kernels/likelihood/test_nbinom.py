import math

import mpmath
import numpy as np
import pytest
from scipy import stats

from fastpihm.kernels import nbinom_logpmf, nbinom_pmf
from tests import references, twin


@pytest.mark.parametrize("row", references.rows("nbinom_logpmf"), ids=str)
def test_matches_the_reference(row):
    found = nbinom_logpmf(float(row.x), row.mu, row.k)
    assert found == pytest.approx(row.logpmf, rel=1e-9, abs=0)


@pytest.mark.parametrize("k", [1e-30, 1e-8, 0.1, 1.0, 15.9, 16.0, 1e3, 1e9, 1e17, 1e50, math.inf])
@pytest.mark.parametrize("mu", [1e-30, 1e-6, 0.5, 16.0, 1234.5, 1e7, 1e12])
def test_matches_mpmath_over_every_allowed_value(mu, k):
    loads = [0.0, 1.0, 2.0, 15.0, 16.0, 17.0, 100.0, 1234.0, 150_000.0, 1e7]
    with mpmath.workdps(90):
        expected = [float(twin.exact_logpmf(x, mu, k)) for x in loads]
    np.testing.assert_allclose([nbinom_logpmf(x, mu, k) for x in loads], expected, rtol=1e-9)


def test_pmf_matches_scipy():
    found = [nbinom_pmf(float(x), 10.0, 0.5) for x in range(200)]
    np.testing.assert_allclose(found, stats.nbinom.pmf(range(200), 0.5, 0.5 / 10.5), rtol=1e-11)
