"""The rule that turns tests and rivals into a verdict."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal

from fastpihm.analysis.rivals import ACCUMULATION, MORTALITY, NBINOM, compare_rivals
from fastpihm.methods.bootstrap import Calibration
from fastpihm.methods.cautions import NEARLY_ALL
from fastpihm.methods.likelihood import LikelihoodFit

if TYPE_CHECKING:
    import pandas as pd

Verdict = Literal["mortality", "ambiguous", "no_evidence"]

_AS_GOOD = 2.0  # in AIC, by the usual convention


@dataclass(frozen=True)
class Evidence:
    """What bears on one fit. Each part is worked out when it is first needed."""

    fit: LikelihoodFit
    alpha: float
    replicates: int
    seed: int
    n_jobs: int

    @cached_property
    def test(self) -> Calibration:
        """The test against no deaths."""
        return self.fit.calibrate(self.replicates, seed=self.seed, n_jobs=self.n_jobs)

    @cached_property
    def goodness_of_fit(self) -> Calibration:
        """The test of the mortality model itself."""
        return self.fit.goodness_of_fit(self.replicates, seed=self.seed, n_jobs=self.n_jobs)

    @cached_property
    def rivals(self) -> "pd.DataFrame":
        """The mortality model beside those with no deaths."""
        return compare_rivals(self.fit)

    @property
    def closest_rival(self) -> tuple[str, float]:
        """The best model with no deaths, and how far it trails in AIC."""
        gaps = self.rivals["delta_aic"].drop(MORTALITY)
        return str(gaps.idxmin()), float(gaps.min())

    @property
    def plainly_misses(self) -> bool:
        """Whether the model fails its goodness-of-fit test at a fifth of alpha, or the least p."""
        test = self.goodness_of_fit
        # A right model fails by chance, so a veto at alpha itself would cost that much power.
        return test.pvalue <= max(self.alpha / 5, 1 / (test.replicates - test.failed + 1))

    @cached_property
    def doubts(self) -> tuple[str, ...]:
        """Why a significant test would not show mortality, each as a clause."""
        (rival, gap), aic = self.closest_rival, self.rivals["aic"]
        standing = f"better, by {-gap:.1f} AIC" if gap < 0 else f"within {gap:.1f} AIC"
        reasons = {
            "the best curve is flat, which is excess zeros": self.fit.curve == "flat",
            "the tail is heavier than the negative binomial's, as when sites or years are pooled": (
                aic[ACCUMULATION] < aic[NBINOM]
            ),
            f"the {rival} model, with no deaths, fits {standing}": gap <= _AS_GOOD,
            f"the fit runs along a ridge that leaves {' and '.join(self.fit.at_limit)} unbounded": (
                bool(self.fit.at_limit)
            ),
            f"the mortality model itself misses the data (p = {self.goodness_of_fit.pvalue:.2g})": (
                self.plainly_misses
            ),
            f"the fit has over {NEARLY_ALL:.0%} of hosts die": (
                self.fit.mortality > NEARLY_ALL and not self.fit.at_limit
            ),
            "the search did not converge": not self.fit.converged,
        }
        return tuple(reason for reason, holds in reasons.items() if holds)

    @property
    def verdict(self) -> Verdict:
        """Mortality, if the calibrated test is significant and nothing casts doubt on it."""
        if not self.test.pvalue <= self.alpha:
            return "no_evidence"
        return "ambiguous" if self.doubts else "mortality"
