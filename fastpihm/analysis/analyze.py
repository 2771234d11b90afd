"""The whole analysis of one sample."""

import math
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from fastpihm.analysis.classical import compare_methods
from fastpihm.analysis.description import describe
from fastpihm.analysis.evidence import Evidence
from fastpihm.analysis.explanation import explain
from fastpihm.analysis.result import Analysis
from fastpihm.methods.bootstrap import MAX_REPLICATES
from fastpihm.methods.intervals import PARAMETERS
from fastpihm.methods.likelihood import LikelihoodFit, fit_likelihood, intervals_of, stage_edges
from fastpihm.methods.nbinom import given_population
from fastpihm.model import checks
from fastpihm.model.counts import Data
from fastpihm.model.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def analyze(
    data: Data,
    *,
    mu: float | None = None,
    k: float | None = None,
    truncate: int | None = None,
    bins: ArrayLike | None = None,
    alpha: float = 0.05,
    replicates: int = 999,
    seed: checks.Seed = None,
    n_jobs: int = -1,
) -> Analysis:
    """Describe a sample, test it for mortality, and weigh the rival explanations.

    Args:
        data: One load for each host, uninfected hosts included, or a ``Counts``.
        mu: The mean load before any deaths, if it is known. By default it is fitted.
        k: The aggregation before any deaths, likewise.
        truncate: The highest load at which no host is taken to die. It adds Crofton's, Adjei's
            and the two-stage method side by side, and does not change the verdict.
        bins: Instead of ``truncate``, the edges of those methods' classes.
        alpha: The level of the tests. Intervals are at 1 - alpha.
        replicates: Samples in each bootstrap.
        seed: By default a fresh one, which the result records.
        n_jobs: Threads for the bootstraps; -1 is every core.
    """
    check_options(mu=mu, k=k, truncate=truncate, bins=bins, alpha=alpha, replicates=replicates)
    fit = fit_likelihood(data, mu=mu, k=k)
    evidence = Evidence(fit, float(alpha), replicates, checks.seed(seed), n_jobs)
    methods, notes = None, _notes(evidence)
    if truncate is not None or bins is not None:
        try:
            methods, their_notes = compare_methods(evidence, truncate, bins)
        except InputError as error:  # this sample's classes, since the options have passed
            their_notes = (f"The three methods could not be run. {error}",)
        notes += their_notes
    return Analysis(
        verdict=evidence.verdict,
        explanation=explain(evidence),
        description=describe(fit.data, 1 - alpha),
        fit=fit,
        calibration=evidence.test,
        goodness_of_fit=evidence.goodness_of_fit,
        estimates=_estimates(fit, 1 - alpha),
        rivals=evidence.rivals,
        methods=methods,
        alpha=evidence.alpha,
        seed=evidence.seed,
        notes=notes,
    )


def check_options(
    *,
    mu: float | None,
    k: float | None,
    truncate: int | None,
    bins: ArrayLike | None,
    alpha: float,
    replicates: int,
) -> None:
    """Refuse options with which no sample could be analysed."""
    given_population(mu, k)
    stage_edges(mu, k, truncate, bins)
    fewest = math.ceil(1 / checks.proportion("alpha", alpha)) - 1
    if checks.whole("replicates", replicates, 1, MAX_REPLICATES) < fewest:
        raise InputError(
            f"With {replicates:,} replicates no p-value can reach alpha={alpha:g}. "
            f"Give at least {fewest:,}."
        )


def _estimates(fit: LikelihoodFit, level: float) -> "pd.DataFrame":
    import pandas as pd

    intervals = intervals_of(fit, level)
    rows = [(getattr(fit, name), *intervals.of(name)) for name in PARAMETERS]
    return pd.DataFrame(rows, pd.Index(PARAMETERS, name="parameter"), ["estimate", "low", "high"])


def _notes(evidence: Evidence) -> tuple[str, ...]:
    test = evidence.test
    notes = [*evidence.fit.notes, *test.notes]
    if evidence.verdict != "mortality":
        notes.insert(0, "Mortality was not shown, so do not report the LD50 or the share lost.")
    if abs(test.pvalue - evidence.alpha) < 2 * test.standard_error:
        notes.append(
            "The p-value is within Monte Carlo error of alpha, so another seed could change the "
            "verdict. Use more replicates."
        )
    if evidence.goodness_of_fit.pvalue <= evidence.alpha:
        notes.append(
            "The model fails its goodness-of-fit test, so the figures that rest on it are rough. "
            "Are different kinds of host pooled?"
        )
    if math.isnan(evidence.goodness_of_fit.pvalue):
        notes.append("The hosts fill too few classes to test the model's goodness of fit.")
    else:
        notes += [f"Goodness of fit: {note}" for note in evidence.goodness_of_fit.notes]
    return tuple(notes)
