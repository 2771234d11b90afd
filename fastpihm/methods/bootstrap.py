"""The bootstrap: a whole procedure repeated on simulated samples, in compiled code."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from fastpihm.kernels.jit import Floats, Record
from fastpihm.kernels.outcomes import FITTED
from fastpihm.methods.nbinom import fit_nbinom
from fastpihm.methods.optimizers import NEWTON
from fastpihm.methods.parallel import chunks, thread_map
from fastpihm.methods.procedure import Procedure
from fastpihm.model import checks
from fastpihm.model.batch import Batch
from fastpihm.model.counts import Counts
from fastpihm.model.population import Population, stream_key

MAX_REPLICATES = 10**7
_CHUNK = 50
_TIE = 1e-6  # a replicate that repeats the sample must count as at least as large


@dataclass(frozen=True)
class Calibration:
    """A p-value by parametric bootstrap, with its Monte Carlo ``standard_error``.

    ``null_statistics`` has one value for each replicate: NaN for the ``failed`` ones, which the
    method could not fit. The p-value is taken among the rest, as the sample itself was fitted.
    """

    pvalue: float
    standard_error: float
    replicates: int
    failed: int
    seed: int
    null_statistics: Floats = field(repr=False, compare=False)
    notes: tuple[str, ...] = field(repr=False)

    @classmethod
    def of(cls, statistic: float, null_statistics: Floats, seed: int) -> "Calibration":
        """Rank a statistic among those of the replicates."""
        replicates, failed = null_statistics.size, int(np.isnan(null_statistics).sum())
        ranked = replicates - failed + 1
        pvalue = (1 + int((null_statistics >= statistic - _TIE).sum())) / ranked
        notes = []
        if math.isnan(statistic):
            pvalue = math.nan
            notes.append("The sample itself gave no statistic, so there is no p-value.")
        if failed:
            notes.append(
                f"{failed:,} of {replicates:,} bootstrap samples could not be fitted; "
                "the p-value is taken among the rest."
            )
        null_statistics.flags.writeable = False
        error = math.sqrt(pvalue * (1 - pvalue) / ranked)
        return cls(pvalue, error, replicates, failed, seed, null_statistics, tuple(notes))

    def __repr__(self) -> str:
        return (
            f"Calibration(pvalue={self.pvalue:.3g}, standard_error={self.standard_error:.2g}, "
            f"replicates={self.replicates}, failed={self.failed}, seed={self.seed})"
        )


def refit(
    procedure: Procedure, population: Population, hosts: int, key: int, replicates: int, n_jobs: int
) -> Record:
    """The procedure's fit to each of many samples from the population."""
    compiled = replace(procedure, optimizer=NEWTON)

    def work(chunk: range) -> Record:
        batches = population.draw(hosts, key, chunk)
        return np.concatenate([compiled.run(batch, describe=True) for batch in batches])

    count = checks.whole("replicates", replicates, 1, MAX_REPLICATES)
    return np.concatenate(thread_map(work, chunks(count, _CHUNK), n_jobs))


def successful(fits: Record, name: str) -> Floats:
    """One field of the fits, with NaN where a fit failed."""
    return np.where(fits["status"] == FITTED, fits[name], np.nan)


def null_population(procedure: Procedure, counts: Counts) -> tuple[float, float]:
    """mu and k with no deaths: as the procedure gives them, or else fitted to the whole sample."""
    mu, k = (None if math.isnan(value) else value for value in (procedure.mu, procedure.k))
    null = fit_nbinom(counts, mu=mu, k=k)
    return null.mu, null.k


def calibrate(
    procedure: Procedure,
    counts: Counts,
    statistic: float,
    replicates: int,
    seed: checks.Seed,
    n_jobs: int,
) -> Calibration:
    """Rank the statistic among those of samples of this size with no deaths."""
    seed = checks.seed(seed)
    population = Population.of(*null_population(procedure, counts))
    fits = refit(procedure, population, counts.n, stream_key(seed, "null"), replicates, n_jobs)
    return Calibration.of(statistic, successful(fits, "statistic"), seed)


def goodness_of_fit(
    procedure: Procedure,
    counts: Counts,
    fitted: Population,
    replicates: int,
    seed: checks.Seed,
    n_jobs: int,
) -> Calibration:
    """Rank the sample's misfit among those of samples from the model fitted to it."""
    seed = checks.seed(seed)
    misfit = float(procedure.run(Batch.of([counts]), describe=True)["misfit"][0])
    fits = refit(procedure, fitted, counts.n, stream_key(seed, "fitted"), replicates, n_jobs)
    return Calibration.of(misfit, successful(fits, "misfit"), seed)
