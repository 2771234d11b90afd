import math
from functools import partial

import numpy as np
import pandas as pd
import pytest

import fastpihm as fp

X = np.array([0, 3, 40, 300])
POPULATION = [0.5, 10], [0.3, math.inf]
MODEL = *POPULATION, [6, -1], [2.5, 0]
ACCUMULATION = [1.5, 0.2], [4, 1], [3, 50], [0.6, 0.1]
FUNCTIONS = {
    "nbinom_logpmf": (fp.nbinom_logpmf, (X, *POPULATION)),
    "nbinom_pmf": (fp.nbinom_pmf, (X, *POPULATION)),
    "survivor_logpmf": (fp.survivor_logpmf, (X, *MODEL)),
    "survivor_pmf": (fp.survivor_pmf, (X, *MODEL)),
    "surviving_fraction": (fp.surviving_fraction, MODEL),
    "loglik": (partial(fp.loglik, X), MODEL),
    "accumulation_logpmf": (fp.accumulation_logpmf, (X, *ACCUMULATION)),
    "accumulation_pmf": (fp.accumulation_pmf, (X, *ACCUMULATION)),
}
each_function = pytest.mark.parametrize(("function", "axes"), FUNCTIONS.values(), ids=FUNCTIONS)


@each_function
def test_a_grid_gives_what_each_of_its_points_does(function, axes):
    grid = np.ix_(*axes)
    expected = np.vectorize(function)(*grid)
    found = function(*grid)
    assert found == pytest.approx(expected, rel=1e-9, abs=0)
    assert found.dtype == expected.dtype


@each_function
def test_any_one_argument_may_be_a_list_of_any_length(function, axes):
    point = [axis[0] for axis in axes]
    for position, value in enumerate(point):
        for given in np.array(value), [], [value], pd.Series([value, value]):
            found = function(*point[:position], given, *point[position + 1 :])
            assert np.shape(found) == np.shape(given)
            assert isinstance(found, float) == (np.ndim(given) == 0)
            np.testing.assert_allclose(found, function(*point), rtol=1e-9)


@each_function
def test_shapes_that_do_not_broadcast_are_named(function, axes):
    first, second, *rest = (axis[0] for axis in axes)
    with pytest.raises(fp.InputError, match=r"broadcast together: .*\(2,\).*\(3,\)"):
        function([first] * 2, [second] * 3, *rest)
