"""Confidence intervals for a likelihood fit."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastpihm.kernels.jit import Floats, Record
from fastpihm.kernels.outcomes import FITTED, FLAT, STEP
from fastpihm.methods import bootstrap, profile
from fastpihm.methods.landscape import Landscape
from fastpihm.methods.procedure import Procedure, ran_away
from fastpihm.model.counts import Counts
from fastpihm.model.population import Population, stream_key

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
    """Profile intervals with mu and k ``held`` (or NaN), widened if the procedure has two stages.

    The widening takes in the percentile interval from resampling the hosts and repeating both
    stages. Resampling alone would not do: it can never show a load above the highest seen.
    """

    counts: Counts
    held: tuple[float, float]
    procedure: Procedure
    level: float
    replicates: int
    seed: int

    @cached_property
    def region(self) -> profile.Region:
        """The likelihood's confidence region."""
        return profile.Region(Landscape(self.counts, *self.held), self.level)

    def of(self, name: str) -> tuple[float, float]:
        """One parameter's interval."""
        kind, least, greatest = _QUANTITIES[name]
        held = {"mu": self.held[0], "k": self.held[1]}.get(name, math.nan)
        ends = (
            self.region.interval(kind(self.region.landscape)) if math.isnan(held) else (held, held)
        )
        if name == "mortality" and self.of("mu")[1] == math.inf:
            ends = ends[0], 1.0  # on the ridge, only the search's limit on mu spares any hosts
        if self.procedure.crofton_edges is None:
            return ends
        fits = self._resampled
        values = fits[name]
        if name == "ld50":  # a flat curve's LD50 has run off one way or the other
            values = np.where(fits["curve"] == FLAT, np.where(fits["a"] > 0, np.inf, 0.0), values)
        low, high = self._widened(ends, values, least, greatest)
        return low, math.inf if name == "mu" and ran_away(high, 0.5 * self.counts.mean) else high

    def band(self, loads: Floats) -> tuple[Floats, Floats]:
        """The interval for survival at each load."""
        ends = np.array([self._survival(load) if load else (1.0, 1.0) for load in loads.ravel()])
        low, high = ends.reshape(-1, 2).T
        return low.reshape(loads.shape), high.reshape(loads.shape)

    def _survival(self, load: float) -> tuple[float, float]:
        from scipy.special import expit

        low, high = expit(self.region.interval(profile.LogOdds(self.region.landscape, load)))
        if self.procedure.crofton_edges is None:
            return low, high
        fits = self._resampled
        stepped = np.where(load == fits["ld50"], fits["share"], load < fits["ld50"])
        with np.errstate(invalid="ignore"):  # a step's a and b are infinite
            smooth = expit(fits["a"] - fits["b"] * math.log(load))
        return self._widened(
            (low, high), np.where(fits["curve"] == STEP, stepped, smooth), 0.0, 1.0
        )

    @cached_property
    def _resampled(self) -> Record:
        population, key = Population.like(self.counts), stream_key(self.seed, "resample")
        return bootstrap.refit(self.procedure, population, self.counts.n, key, self.replicates, -1)

    def _widened(
        self, ends: tuple[float, float], values: Floats, least: float, greatest: float
    ) -> tuple[float, float]:
        # A resample that cannot be fitted might have lain beyond either end.
        fitted, tail = self._resampled["status"] == FITTED, (1 - self.level) / 2
        low = np.quantile(np.where(fitted, values, least), tail, method="lower")
        high = np.quantile(np.where(fitted, values, greatest), 1 - tail, method="higher")
        return min(float(ends[0]), float(low)), max(float(ends[1]), float(high))
