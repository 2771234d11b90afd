"""How often each test rejects when no host dies."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import fastpihm as fp
from bench.baselines.common import Loads
from bench.validation.common import ALPHA, Row, nbinom, repeat


def _rejections(options: dict[str, Any], loads: Loads, seed: int) -> tuple[bool, bool]:
    fit = fp.fit_likelihood(loads, **options)
    # With 99 replicates the test's level is exactly 5 in 100.
    return fit.pvalue < ALPHA, fit.calibrate(99, seed=seed, n_jobs=1).pvalue <= ALPHA


def false_positives() -> Iterator[Row]:
    """setting | test | chi-square | calibrated"""
    for hosts, mu, k, truncate in (538, 2.1, 1.4, 4), (446, 1.1, 1.3, 2), (300, 10, 1, 8):
        setting, draw = (
            f"{hosts} hosts, mu = {mu}, k = {k}",
            partial(nbinom, hosts=hosts, mu=mu, k=k),
        )
        for test, options in {
            "known": {"mu": mu, "k": k},
            "joint": {},
            f"two-stage, truncate = {truncate}": {"truncate": truncate},
        }.items():
            outcomes = repeat(partial(_rejections, options), draw, setting, 3000)
            chi2, calibrated = np.mean(outcomes, axis=0)
            yield [setting, test, f"{chi2:.1%}", f"{calibrated:.1%}"], 0.035 <= calibrated <= 0.065


PARTS = (false_positives,)
