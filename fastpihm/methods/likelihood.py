"""The likelihood method of Wilber, Weinstein & Briggs (2016)."""

import math
from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from fastpihm.kernels.jit import Floats, Record
from fastpihm.kernels.outcomes import FITTED
from fastpihm.methods import bootstrap
from fastpihm.methods.cautions import fit_notes, ridges
from fastpihm.methods.classes import crofton_edges
from fastpihm.methods.crofton import CroftonFit, fit_classes
from fastpihm.methods.intervals import PARAMETERS, Intervals
from fastpihm.methods.nbinom import given_population
from fastpihm.methods.optimizers import NEWTON, checked_optimizer
from fastpihm.methods.procedure import CURVES, Procedure
from fastpihm.methods.results import short_repr
from fastpihm.model import checks
from fastpihm.model.batch import Batch
from fastpihm.model.counts import Counts, Data, fittable_counts
from fastpihm.model.curves import Logistic, Step
from fastpihm.model.errors import InputError
from fastpihm.model.population import Population

ESTIMATES = ("mu", "k", "a", "b", "ld50", "mortality", "loglik", "null_loglik", "statistic")
PAPER_START = (10.0, 5.0)
"""The (a, b) from which the paper ran its one search."""

_VARIANTS = {
    (True, True): "joint",
    (True, False): "known-k",
    (False, True): "known-mu",
    (False, False): "known",
}


@dataclass(frozen=True, repr=False)
class LikelihoodFit:
    """The population before deaths, the survival curve, and the test against no deaths.

    ``curve`` says where the maximum lies: "smooth"; "step" (a = b = inf, and none survive above
    the top load); or "flat" (b = 0, which is excess zeros, with no LD50). ``mortality`` is the
    share of all hosts that died. ``pvalue`` is the paper's chi-square approximation; publish
    ``calibrate()``'s. ``at_limit`` names parameters that ran along a ridge with no end.
    ``variant`` is "joint", "known", "known-mu", "known-k" or "two-stage".
    """

    mu: float
    k: float
    a: float
    b: float
    ld50: float
    mortality: float
    loglik: float
    null_loglik: float
    statistic: float
    pvalue: float
    curve: str
    survival: Logistic | Step
    variant: str
    converged: bool
    at_limit: tuple[str, ...]
    notes: tuple[str, ...]
    crofton: CroftonFit | None
    data: Counts
    _procedure: Procedure = field(compare=False)

    def calibrate(
        self, replicates: int = 999, *, seed: checks.Seed = None, n_jobs: int = -1
    ) -> bootstrap.Calibration:
        """The p-value by parametric bootstrap, repeating Crofton's stage if there was one."""
        return bootstrap.calibrate(
            self._procedure, self.data, self.statistic, replicates, seed, n_jobs
        )

    def goodness_of_fit(
        self, replicates: int = 999, *, seed: checks.Seed = None, n_jobs: int = -1
    ) -> bootstrap.Calibration:
        """A bootstrap test of the fitted model itself, by Pearson's chi-square.

        A small p-value says that the model misses the data. It is NaN where the hosts are too
        few to fill two classes of five.
        """
        fitted = Population.of(self.mu, self.k, self.survival)
        return bootstrap.goodness_of_fit(
            self._procedure, self.data, fitted, replicates, seed, n_jobs
        )

    def confint(
        self, parameter: str = "ld50", level: float = 0.95, *, replicates: int = 999, seed: int = 0
    ) -> tuple[float, float]:
        """A profile-likelihood interval for "ld50", "a", "b", "mu", "k" or "mortality".

        An end that the data leave open is infinite or 0. A two-stage interval is widened to take
        in Crofton's stage, by a bootstrap of ``replicates`` samples.
        """
        name = checks.one_of("parameter", parameter, PARAMETERS)
        return intervals_of(self, level, replicates, seed).of(name)

    def survival_band(
        self, loads: ArrayLike, level: float = 0.95, *, replicates: int = 999, seed: int = 0
    ) -> tuple[Floats, Floats]:
        """The lower and upper limits of survival at each load, each as ``confint`` finds them."""
        whole = checks.whole_array("loads", loads, checks.MAX_LOAD)
        return intervals_of(self, level, replicates, seed).band(whole)

    def __repr__(self) -> str:
        return short_repr(self, ("curve", "ld50", "mortality", "mu", "k", "statistic", "pvalue"))


def procedure_of(fit: LikelihoodFit) -> Procedure:
    """How the fit was made, to repeat on other samples."""
    return fit._procedure


def intervals_of(
    fit: LikelihoodFit, level: float, replicates: int = 999, seed: int = 0
) -> Intervals:
    """The fit's intervals at this level, sharing their set-up."""
    procedure, level = fit._procedure, checks.proportion("level", level)
    held = (fit.mu, fit.k) if fit.crofton else (procedure.mu, procedure.k)
    return Intervals(fit.data, held, procedure, level, replicates, checks.seed(seed))


def fit_likelihood(
    data: Data,
    *,
    mu: float | None = None,
    k: float | None = None,
    truncate: int | None = None,
    bins: ArrayLike | None = None,
    start: tuple[float, float] | None = None,
    optimizer: str = NEWTON,
) -> LikelihoodFit:
    """Fit survival expit(a - b ln load), and the hosts' negative binomial before deaths.

    Give ``mu``, ``k`` or both if they are known. Give ``truncate`` or ``bins`` instead to take
    both from Crofton's method: the two-stage fit. The search is global, unless ``start`` gives
    the (a, b) for one local search. ``optimizer`` is "newton" (compiled), "Nelder-Mead",
    "Powell", "BFGS", "L-BFGS-B" or "trust-exact".
    """
    counts, optimizer = fittable_counts(data), checked_optimizer(optimizer)
    edges = stage_edges(mu, k, truncate, bins)
    stage = None if edges is None else fit_classes(counts, edges, optimizer)
    procedure = Procedure(
        "likelihood",
        math.nan,
        *given_population(mu, k),
        crofton_edges=stage.bins if stage else None,
        start=_checked_start(start),
        optimizer=optimizer,
    )
    if stage and not stage.converged:
        raise InputError("Crofton's search did not converge on these classes. Try others.")
    batch = Batch.of([counts])
    fits = procedure.run(batch, describe=True)
    fit = fits[0]
    curve = CURVES[int(fit["curve"])]
    (at_limit,) = ridges(fits, procedure, batch)
    return LikelihoodFit(
        **{name: float(fit[name]) for name in ESTIMATES},
        pvalue=float(procedure.pvalues(fits["statistic"])[0]),
        curve=curve,
        survival=_survival(fit, curve),
        variant="two-stage" if stage else _VARIANTS[mu is None, k is None],
        converged=bool(fit["status"] == FITTED),
        at_limit=at_limit,
        notes=fit_notes(fit, procedure, counts, stage, at_limit),
        crofton=stage,
        data=counts,
        _procedure=procedure,
    )


def stage_edges(
    mu: float | None, k: float | None, truncate: int | None, bins: ArrayLike | None
) -> tuple[int, ...] | None:
    """The classes of Crofton's stage, if these options ask for one."""
    if truncate is None and bins is None:
        return None
    if mu is not None or k is not None:
        raise InputError(
            "Give mu and k, or truncate or bins, not both: Crofton's method fits mu and k."
        )
    return crofton_edges(truncate, bins)


def _checked_start(start: object) -> tuple[float, float]:
    if start is None:
        return math.nan, math.nan
    pair = checks.numbers_array("start", start)
    if pair.shape != (2,):
        raise InputError(f"start must be a pair (a, b), like (10, 5), not {start!r:.60}.")
    return checks.within("start's a", pair[0], -1e3, 1e3), checks.within(
        "start's b", pair[1], 0, 1e3
    )


def _survival(fit: Record, curve: str) -> Logistic | Step:
    if curve != "step":
        return Logistic(fit["a"], fit["b"])
    return Step(fit["ld50"], fit["share"]) if fit["share"] < 1 else Step(fit["ld50"])
