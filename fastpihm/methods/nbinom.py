"""The negative binomial by maximum likelihood: the model with no deaths."""

import math
from dataclasses import dataclass

from fastpihm.methods.pooled import PooledLandscape
from fastpihm.methods.procedure import Procedure
from fastpihm.methods.results import short_repr
from fastpihm.model import checks
from fastpihm.model.counts import Data, fittable_counts


@dataclass(frozen=True, repr=False)
class NbinomFit:
    """A negative binomial with variance mu + mu**2/k. k = inf is the Poisson."""

    mu: float
    k: float
    loglik: float
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return short_repr(self, ("mu", "k", "loglik"))


def fit_nbinom(data: Data, *, mu: float | None = None, k: float | None = None) -> NbinomFit:
    """Fit a negative binomial to the whole sample, holding mu or k if it is given."""
    counts = fittable_counts(data)
    null = PooledLandscape(counts, Procedure("likelihood", math.nan, *given_population(mu, k))).null
    notes: tuple[str, ...] = ()
    if k is None and null.k == math.inf:
        notes = ("The sample is not over-dispersed, so k is infinite: the fit is a Poisson.",)
    # The sample's mean is the exact answer, whatever k is.
    return NbinomFit(counts.mean if mu is None else null.mu, null.k, null.loglik, notes)


def given_population(mu: float | None, k: float | None) -> tuple[float, float]:
    """mu and k as kernels take them: checked, and NaN where one is to be fitted."""
    return (
        math.nan if mu is None else checks.mean_load(mu),
        math.nan if k is None else checks.aggregation(k),
    )
