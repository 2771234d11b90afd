"""The likelihood method of Wilber, Weinstein & Briggs (2016)."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from fastpihm.kernels.jit import Floats, Record
from fastpihm.kernels.outcomes import FITTED
from fastpihm.methods import bootstrap
from fastpihm.methods.classes import crofton_edges
from fastpihm.methods.crofton import CroftonFit, fit_classes
from fastpihm.methods.intervals import PARAMETERS, Intervals
from fastpihm.methods.nbinom import given_population
from fastpihm.methods.optimizers import NEWTON, checked_optimizer
from fastpihm.methods.procedure import CURVES, Procedure, ran_away
from fastpihm.methods.results import short_repr
from fastpihm.model import checks
from fastpihm.model.batch import Batch
from fastpihm.model.counts import Counts, Data, fittable_counts
from fastpihm.model.curves import Logistic, Step
from fastpihm.model.errors import InputError
from fastpihm.model.population import Population

ESTIMATES = ("mu", "k", "a", "b", "ld50", "mortality", "loglik", "null_loglik", "statistic")

_VARIANTS = {
    (True, True): "joint",
    (True, False): "known-k",
    (False, True): "known-mu",
    (False, False): "known",
}
_RUNAWAY_A = -8.0  # under this, only uninfected hosts can hold a in place
_FEW_INFECTED = 10
_RIDGES = {
    "mu": "mu ran to the limit of the search, along a ridge on which ever more hosts die. "
    "The data do not fix mu or the mortality, and may not fix the LD50.",
    "k": "k ran to infinity: the fit takes the hosts before deaths to be Poisson.",
    "a": "With no uninfected hosts to compare with, a runs to minus infinity. "
    "The data do not fix the LD50 or the mortality.",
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
        self, replicates: int = 999, *, seed: int | None = None, n_jobs: int = -1
    ) -> bootstrap.Calibration:
        """The p-value by parametric bootstrap, repeating Crofton's stage if there was one."""
        return bootstrap.calibrate(
            self._procedure, self.data, self.statistic, replicates, seed, n_jobs
        )

    def goodness_of_fit(
        self, replicates: int = 999, *, seed: int | None = None, n_jobs: int = -1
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
    stage = None
    if truncate is not None or bins is not None:
        if mu is not None or k is not None:
            raise InputError(
                "Give mu and k, or truncate or bins, not both: Crofton's method fits mu and k."
            )
        stage = fit_classes(counts, crofton_edges(truncate, bins), optimizer)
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
        notes=_notes(fit, procedure, counts, stage, at_limit),
        crofton=stage,
        data=counts,
        _procedure=procedure,
    )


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


def ridges(fits: Record, procedure: Procedure, batch: Batch) -> list[tuple[str, ...]]:
    """For each fit, the parameters that ran along a ridge with no end."""
    mu = ran_away(fits["mu"], batch.means) & math.isnan(procedure.mu)
    k = np.isinf(fits["k"]) & math.isnan(procedure.k)
    a = (fits["a"] < _RUNAWAY_A) & (np.append(batch.loads, 0)[batch.bounds[:-1]] > 0)
    names = [
        tuple(name for bit, name in enumerate(_RIDGES) if code >> bit & 1) for code in range(8)
    ]
    return [names[code] for code in (mu + 2 * k + 4 * a).tolist()]


def _notes(
    fit: Record,
    procedure: Procedure,
    counts: Counts,
    stage: CroftonFit | None,
    at_limit: tuple[str, ...],
) -> tuple[str, ...]:
    notes = list(stage.notes if stage else ())
    if stage:
        notes.append(
            "Do not trust a two-stage fit's chi-square p-value: it finds mortality in about a "
            "third of samples that have none. Use the bootstrap's, from calibrate()."
        )
    curve = CURVES[int(fit["curve"])]
    if curve == "step":
        notes.append(
            f"The best curve is a step at the highest load seen ({counts.max:,}), so a and b are "
            "infinite and the LD50 rests on that one load. Samples with no deaths often end so."
        )
    elif curve == "flat":
        notes.append(
            "The best curve is flat (b = 0): infected hosts are short whatever their load. That is "
            "excess zeros, not dose-dependent death, and there is no LD50."
        )
    elif not 1 <= fit["ld50"] <= counts.max + 1:
        notes.append(
            f"The LD50 lies outside the loads seen (1 to {counts.max:,}): it is extrapolated."
        )
    notes += [_RIDGES[name] for name in at_limit if not stage or name == "a"]
    if (infected := int(counts.hosts[counts.loads > 0].sum())) < _FEW_INFECTED:
        notes.append(
            f"Infected hosts number only {infected}: too few to tell one curve from another."
        )
    if not math.isnan(procedure.start[0]):
        notes.append("This is one local search, and may be a lower peak than the global maximum.")
    if fit["status"] != FITTED:
        notes.append("The search did not converge, so the estimates may be short of the maximum.")
    return tuple(notes)
