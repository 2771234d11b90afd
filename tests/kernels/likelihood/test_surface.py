import mpmath
import numpy as np
import pytest

from fastpihm.kernels import loglik_derivatives
from tests import twin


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
