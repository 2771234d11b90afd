import numpy as np
import pytest
from scipy import special, stats

import fastpihm as fp
from fastpihm.model.accumulation import burden_logpmf

RANGES = {"eta_d": (0.2, 12.0), "nu_d": (0.1, 8.0), "eta_s": (0.1, 20.0), "nu_s": (0.02, 6.0)}


def test_matches_importance_sampling_where_the_shapes_can_swap():
    """Two sites leave a peak on each side of eta_d = eta_s, so every kind of move is accepted."""
    burdens, densities = fp.Counts([0, 1, 3, 9, 25], [9, 4, 3, 2, 1]), np.array([2.0, 6.0])
    generator = np.random.default_rng(1)
    logs = np.array([generator.uniform(*np.log(ends), 100_000) for ends in RANGES.values()])
    logs = logs[:, np.abs(logs.sum(axis=0) - np.log(burdens.mean)) < 4]
    eta_d, nu_d, eta_s, _ = np.exp(logs)
    weights = logs.sum(axis=0) + stats.gamma.logpdf(densities[:, None], eta_d, scale=nu_d).sum(0)
    for row, point in enumerate(zip(np.exp(logs.sum(axis=0)), eta_d, eta_s, strict=True)):
        weights[row] += burden_logpmf(burdens.loads, *point) @ burdens.hosts
    weights = special.softmax(weights)

    fit = fp.fit_accumulation(burdens, densities, prior="uniform", ranges=RANGES, seed=1)
    for name, column in zip(RANGES, logs, strict=True):
        drawn, expected = np.log(fit.draws[name]), weights @ column
        variance = weights**2 @ (column - expected) ** 2 + drawn.var() / fit.ess[name]
        assert drawn.mean() == pytest.approx(expected, abs=4 * np.sqrt(variance))
