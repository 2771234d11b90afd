"""A two-sample test that gives the far tails classes of their own."""

import numpy as np
from scipy import stats

_TAILS = np.array([2e-4, 1e-3, 3e-3, 1e-2])
_LEVELS = np.concatenate([_TAILS, np.linspace(0.025, 0.975, 39), 1 - _TAILS])


def pvalue(first, second):
    """The chi-square p-value for two samples of whole numbers having one distribution."""
    pooled = np.concatenate([first, second])
    tops = np.unique([*np.quantile(pooled, _LEVELS, method="lower"), pooled.max()])
    table = [np.bincount(np.searchsorted(tops, x), minlength=tops.size) for x in (first, second)]
    return stats.chi2_contingency(table).pvalue
