import math

import numpy as np
import pytest

from fastpihm.kernels import crofton_chi2
from tests import twin


@pytest.mark.parametrize(
    ("edges", "mu", "k"),
    [
        ([0, 1, 2, 3, 4], 4.6, 0.74),
        ([0, 1, 3, 8, 40], 10.0, 0.5),
        ([2, 15, 16, 17, 33], 12.0, 3.0),
        ([20, 100, 1000, 5001, 60_000], 2000.0, 0.2),
        ([0, 950, 1000, 1030, 5000], 1000.0, math.inf),
    ],
)
def test_is_the_least_plain_chi_square_over_n_pre(edges, mu, k):
    observed = np.array([161.0, 111.0, 0.0, 65.0])
    chi2, n_pre = crofton_chi2(np.array(edges, float), observed, mu, k)
    assert chi2 == pytest.approx(twin.crofton_chi2(edges, observed, n_pre, mu, k), rel=1e-9)
    for factor in (0.9999, 1.0001):
        assert twin.crofton_chi2(edges, observed, factor * n_pre, mu, k) > chi2


def test_expected_counts_fit_exactly():
    edges = np.array([0, 1, 2, 5, 30])
    observed = 700 * twin.class_chances(edges, 8.0, 0.6)
    assert crofton_chi2(edges.astype(float), observed, 8.0, 0.6) == pytest.approx(
        (0, 700), abs=1e-8
    )
