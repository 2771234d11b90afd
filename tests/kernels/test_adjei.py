import numpy as np
import pytest
from scipy.special import expit

from fastpihm.kernels import adjei_glm
from tests import twin


@pytest.mark.parametrize(("a", "b"), [(5, 2.5), (9, 4), (0.3, 0), (-2, -1)])
@pytest.mark.parametrize("most_trials", [12, 1000, 10**7])
def test_matches_reweighted_least_squares(a, b, most_trials):
    generator = np.random.default_rng(1)
    loads = np.arange(1.0, 28.0)
    trials = generator.integers(1, most_trials, loads.size)
    successes = generator.binomial(trials, expit(a - b * np.log(loads)))
    found = adjei_glm(loads, trials.astype(float), successes.astype(float))
    assert found == pytest.approx(twin.glm(loads, trials, successes), rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(
    ("trials", "successes"),
    [
        ([5, 5, 5], [5, 5, 5]),
        ([5, 5, 5], [0, 0, 0]),
        ([5, 5, 5], [5, 5, 0]),
        ([5, 5, 5], [5, 2, 0]),
        ([5, 5, 5], [0, 2, 5]),
        ([0, 5, 0], [0, 2, 0]),
    ],
)
def test_has_no_fit_to_separated_or_single_classes(trials, successes):
    found = adjei_glm(np.arange(1.0, 4.0), np.array(trials, float), np.array(successes, float))
    assert np.isnan(found).all()
