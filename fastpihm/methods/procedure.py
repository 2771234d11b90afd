"""A method with all its settings, applied to a batch of samples.

Single fits, ``fit_many``, bootstraps and studies all come through here, so they run the same
kernels.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from fastpihm.kernels import outcomes
from fastpihm.kernels.classical import adjei, crofton
from fastpihm.kernels.classical.classes import lay_out_classes
from fastpihm.kernels.classical.glm import GLM, GLM_FIT
from fastpihm.kernels.jit import Floats, Record, new_record
from fastpihm.kernels.likelihood.nbinom import HEAD, TABLE_FIELDS
from fastpihm.kernels.likelihood.surface import TABLE_MARGIN
from fastpihm.kernels.numerics.elementary import padded
from fastpihm.kernels.search.coordinates import MU_LIMIT
from fastpihm.kernels.search.maximum import LIKELIHOOD_FIT
from fastpihm.kernels.search.objective import PROBLEM
from fastpihm.methods.optimizers import NEWTON, fit_crofton_samples, fit_likelihood_samples
from fastpihm.model.batch import Batch

CURVES = {outcomes.SMOOTH: "smooth", outcomes.STEP: "step", outcomes.FLAT: "flat"}
FAILURES = {
    outcomes.NOT_CONVERGED: "the search did not converge",
    outcomes.TOO_UNIFORM: "fewer than two distinct loads",
    outcomes.TOO_FEW_CLASSES: "too few classes",
    outcomes.SEPARATED: "perfect separation",
}


@dataclass(frozen=True)
class Procedure:
    """What to fit. NaN is a value to be estimated; Crofton's stage, if any, estimates all three."""

    test: Literal["likelihood", "adjei"]
    n_pre: float = math.nan
    mu: float = math.nan
    k: float = math.nan
    crofton_edges: tuple[int, ...] | None = None
    adjei_edges: tuple[int, ...] | None = None
    start: tuple[float, float] = (math.nan, math.nan)
    optimizer: str = NEWTON

    def run(self, batch: Batch, *, describe: bool = False, stage: Record = None) -> Record:
        """A ``LIKELIHOOD_FIT`` or ``GLM_FIT`` for each sample; see ``status`` for failures.

        A likelihood fit's mortality and misfit are worked out only if asked to describe it.
        ``stage`` gives each sample a ``CROFTON_FIT`` that was made on another sample.
        """
        fits = blank_fits(LIKELIHOOD_FIT if self.test == "likelihood" else GLM_FIT, batch)
        populations = np.array([[self.n_pre, self.mu, self.k]])
        if self.crofton_edges is not None:
            stage = run_crofton(batch, self.crofton_edges, self.optimizer)
        if stage is not None:
            fits["status"] = np.maximum(fits["status"], stage["status"])
            populations = np.column_stack([stage["n_pre"], stage["mu"], stage["k"]])
        if not (fits["status"] == outcomes.FITTED).any():
            return fits
        if self.test == "likelihood":
            problem, table = likelihood_workspace(batch)
            problem["describe"] = describe
            fit_likelihood_samples(
                self.optimizer, problem, table, batch.arrays, populations, self.start, fits
            )
        elif self.adjei_edges is None:
            table = _adjei_table(batch, populations)
            adjei.fit_samples(new_record(GLM), table, batch.arrays, populations, fits)
        else:
            classes = _classes(self.adjei_edges)
            adjei.fit_binned_samples(new_record(GLM), classes, batch.arrays, populations, fits)
        return fits

    def pvalues(self, statistics: Floats) -> Floats:
        """The chi-square p-values: on 2 degrees of freedom, or on 1 for Adjei's test."""
        if self.test == "likelihood":
            return np.exp(-0.5 * statistics)
        return np.array([math.erfc(root) for root in np.sqrt(0.5 * statistics).tolist()])


def run_crofton(
    batch: Batch, edges: tuple[int, ...], optimizer: str = NEWTON, starts: int = crofton.STARTS
) -> Record:
    """A ``CROFTON_FIT`` for each sample."""
    fits, work = blank_fits(crofton.CROFTON_FIT, batch), new_record(crofton.CROFTON)
    fit_crofton_samples(optimizer, work, _classes(edges), batch.arrays, starts, fits)
    return fits


def ran_away(mu: float | Floats, mean: float | Floats) -> NDArray[np.bool_]:
    """Whether a fitted mu stands at the limit of its search, for a sample with this mean."""
    return np.asarray(mu > 0.99 * MU_LIMIT * mean)


def likelihood_workspace(batch: Batch) -> tuple[Record, Floats]:
    """Scratch space for a likelihood search on any sample of the batch."""
    return new_record(PROBLEM), np.empty(
        (TABLE_FIELDS, padded(batch.distinct.max() + TABLE_MARGIN))
    )


def blank_fits(dtype: np.dtype[np.void], batch: Batch) -> Record:
    """A record of NaN for each sample, with those that cannot be fitted already marked."""
    blank = tuple(math.nan if dtype[name].kind == "f" else 0 for name in dtype.names or ())
    fits = np.array([blank], dtype).repeat(len(batch))
    fits["status"] = np.where(batch.distinct < 2, outcomes.TOO_UNIFORM, outcomes.FITTED)
    return fits


def _classes(edges: tuple[int, ...]) -> crofton.Classes:
    array = np.array(edges, dtype=np.float64)
    return (array, *lay_out_classes(array), np.empty(array.size - 1))


def _adjei_table(batch: Batch, populations: Floats) -> Floats:
    # Past its mode g falls, so no load more than 2 n_pre beyond mu expects half a host.
    reach = np.nanmax(populations[:, 1] + 2 * populations[:, 0])
    return np.empty((TABLE_FIELDS, padded(int(min(batch.loads.max(), reach)) + HEAD)))
