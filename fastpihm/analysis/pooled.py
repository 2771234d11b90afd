"""The design of the paper: one sample of survivors, taken to be from one population."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastpihm.analysis import recording
from fastpihm.analysis.design import Design
from fastpihm.analysis.detectable import mildest_detectable
from fastpihm.analysis.estimates import Estimate
from fastpihm.analysis.rivals import Model, Rivals
from fastpihm.methods.accumulation.burden_fit import fit_burden_distribution
from fastpihm.methods.bootstrap import Calibration
from fastpihm.methods.fitted import intervals_of
from fastpihm.methods.intervals import PARAMETERS
from fastpihm.methods.likelihood import LikelihoodFit, fit_likelihood
from fastpihm.methods.nbinom import fit_nbinom
from fastpihm.methods.pooled import PooledLandscape
from fastpihm.model.counts import Counts
from fastpihm.model.errors import InputError
from fastpihm.model.population import Population

_NBINOM = "negative binomial"
_ZERO_INFLATED = "zero-inflated negative binomial"
_ACCUMULATION = "accumulation"
_GIVEN = {"known": ("mu", "k"), "known-mu": ("mu",), "known-k": ("k",)}
_INFECTED_ONLY = (
    "If only infected hosts were recorded, use infected_only=True (on the command line, "
    "--infected-only)."
)


@dataclass(frozen=True)
class Pooled(Design):
    """Survivors alone, with mu and k fitted or given."""

    fit: LikelihoodFit

    other_causes = f"differences among hosts in size or age, {Design.other_causes}"

    @property
    def counts(self) -> Counts:
        return self.fit.data

    @property
    def null_model(self) -> str:
        return "the negative binomial given" if self._given else "a negative binomial"

    @cached_property
    def rivals(self) -> Rivals:
        """A rival fits all its parameters, even where the mortality model was given mu or k."""
        landscape = PooledLandscape(self.counts)
        harmless = {
            _NBINOM: Model(2, landscape.null.loglik),
            # Thinning all infected hosts alike gives the same distributions as adding zeros.
            _ZERO_INFLATED: Model(3, landscape.flat.loglik),
            _ACCUMULATION: Model(3, fit_burden_distribution(self.counts).loglik),
        }
        return Rivals(self._mortality, harmless)

    def estimates(self, level: float) -> dict[str, Estimate]:
        intervals = intervals_of(self.fit, level)
        return {
            name: Estimate(name, getattr(self.fit, name), *intervals.of(name))
            for name in PARAMETERS
        }

    def doubts(self) -> Iterator[str]:
        yield from self._flaws
        if self.rivals.harmless[_ACCUMULATION].aic < self.rivals.harmless[_NBINOM].aic:
            cause = ", as when sites or years are pooled" if self._pooling_suspected else ""
            yield f"the tail is heavier than the negative binomial's{cause}"

    def notes(self, misfits: bool) -> Iterator[str]:
        if misfits and self._pooling_suspected:
            yield "A poor fit often means that different kinds of host were pooled."
        if recording.missing_zeros(self.counts) or (misfits and self.counts.loads[0] > 0):
            yield f"No host is uninfected, so zeros seem to be missing. {_INFECTED_ONLY}"
        elif misfits and self._flaws:
            yield f"Check how the loads were recorded: {'; '.join(self._flaws)}."

    def neighbours(self) -> Iterator[tuple[str, LikelihoodFit]]:
        loads, hosts = self.counts.loads.tolist(), self.counts.hosts.tolist()
        top, beyond = loads[-1], self._next_load()
        changes = {
            f"with one more host at a load of {beyond:,}": ([*loads, beyond], [*hosts, 1]),
            f"with one host fewer at a load of {top:,}": (loads, [*hosts[:-1], hosts[-1] - 1]),
        }
        mu, k = self._given.get("mu"), self._given.get("k")
        for change, table in changes.items():
            with contextlib.suppress(InputError):  # past a limit, or with nothing left to fit
                yield change, fit_likelihood(Counts(*table), mu=mu, k=k)

    def reach(self, test: Calibration, alpha: float, n_jobs: int) -> str:
        return mildest_detectable(self.fit, test, alpha, n_jobs).sentence(self.counts.n)

    @property
    def _given(self) -> dict[str, float]:
        return {name: getattr(self.fit, name) for name in _GIVEN.get(self.fit.variant, ())}

    @property
    def _mortality(self) -> Model:
        return Model(4 - len(self._given), self.fit.loglik)

    @cached_property
    def _flaws(self) -> tuple[str, ...]:
        signs = (
            recording.missing_zeros(self.counts),
            # Rounding piles hosts on every round load, the highest among them.
            recording.rounding(self.counts) or recording.cap(self.counts, self._mortality),
        )
        return tuple(filter(None, signs))

    @property
    def _pooling_suspected(self) -> bool:
        """Whether nothing plainer would account for a poor fit."""
        return bool(self.counts.loads[0] == 0) and not self._flaws

    def _next_load(self) -> int:
        """The median of the loads that a negative binomial puts above the highest seen."""
        null, top = fit_nbinom(self.counts), self.counts.max
        population = Population.of(null.mu, null.k)
        above = population.edges[:-1] > top
        if not above.any():
            return top + 1
        tail = population.chances[above].cumsum()
        return int(population.edges[:-1][above][np.searchsorted(tail, tail[-1] / 2)])
