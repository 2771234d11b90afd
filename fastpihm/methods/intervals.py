"""Confidence intervals for a likelihood fit."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

from fastpihm.kernels.jit import Floats, Record
from fastpihm.kernels.outcomes import FITTED, FLAT, STEP
from fastpihm.methods import bootstrap, profile
from fastpihm.methods.landscape import Landscape
from fastpihm.methods.procedure import ran_away
from fastpihm.model.population import stream_key

# Each parameter's quantity, and the least and greatest value that it can take.
_QUANTITIES: dict[str, tuple[type[profile.Quantity], float, float]] = {
    "ld50": (profile.Ld50, 0.0, math.inf),
    "a": (profile.LogOdds, -math.inf, math.inf),
    "b": (profile.Steepness, 0.0, math.inf),
    "mu": (profile.Mean, 0.0, math.inf),
    "k": (profile.Aggregation, 0.0, math.inf),
    "mortality": (profile.Mortality, 0.0, 1.0),
}
PARAMETERS = tuple(_QUANTITIES)


@dataclass(frozen=True)
class Intervals:
    """Profile intervals on the likelihood that ``search`` gives, when told how deep to look."""

    search: Callable[[float], Landscape]
    level: float
    replicates: int
    seed: int

    @cached_property
    def region(self) -> profile.Region:
        """The likelihood's confidence region."""
        drop = NormalDist().inv_cdf(0.5 + self.level / 2) ** 2 / 2
        return profile.Region(self.search(drop), drop)

    def of(self, name: str) -> tuple[float, float]:
        """One parameter's interval."""
        landscape = self.region.landscape
        if not math.isnan(given := landscape.given.get(name, math.nan)):
            return given, given
        low, high = self.region.interval(_QUANTITIES[name][0](landscape))
        if name == "mortality" and self.of("mu")[1] == math.inf:
            high = 1.0  # the search stops at a limit on mu, but the deaths go on rising
        return low, high

    def band(self, loads: Floats) -> tuple[Floats, Floats]:
        """The interval for survival at each load."""
        ends = np.array([self._survival(load) if load else (1.0, 1.0) for load in loads.ravel()])
        low, high = ends.reshape(-1, 2).T
        return low.reshape(loads.shape), high.reshape(loads.shape)

    def _survival(self, load: float) -> tuple[float, float]:
        from scipy.special import expit

        low, high = expit(self.region.interval(profile.LogOdds(self.region.landscape, load)))
        return low, high


@dataclass(frozen=True)
class TwoStageIntervals(Intervals):
    """Widened to take in the percentile interval from resampling hosts and repeating both stages.

    Resampling alone would not do: it can never show a load above the highest seen.
    """

    resample: bootstrap.Refit

    def of(self, name: str) -> tuple[float, float]:
        fits, mean = self._resampled, self.region.landscape.counts.mean
        values = fits[name]
        if name == "ld50":  # a flat curve's LD50 has run off one way or the other
            values = np.where(fits["curve"] == FLAT, np.where(fits["a"] > 0, np.inf, 0.0), values)
        low, high = self._widened(super().of(name), values, *_QUANTITIES[name][1:])
        return low, math.inf if name == "mu" and ran_away(high, 0.5 * mean) else high

    def _survival(self, load: float) -> tuple[float, float]:
        from scipy.special import expit

        fits = self._resampled
        stepped = np.where(load == fits["ld50"], fits["share"], load < fits["ld50"])
        with np.errstate(invalid="ignore"):  # a step's a and b are infinite
            smooth = expit(fits["a"] - fits["b"] * math.log(load))
        chances = np.where(fits["curve"] == STEP, stepped, smooth)
        return self._widened(super()._survival(load), chances, 0.0, 1.0)

    @cached_property
    def _resampled(self) -> Record:
        return bootstrap.repeat(
            self.resample, stream_key(self.seed, "resample"), self.replicates, -1
        )

    def _widened(
        self, ends: tuple[float, float], values: Floats, least: float, greatest: float
    ) -> tuple[float, float]:
        # A resample that cannot be fitted might have lain beyond either end.
        fitted, tail = self._resampled["status"] == FITTED, (1 - self.level) / 2
        low = np.quantile(np.where(fitted, values, least), tail, method="lower")
        high = np.quantile(np.where(fitted, values, greatest), 1 - tail, method="higher")
        return min(float(ends[0]), float(low)), max(float(ends[1]), float(high))
