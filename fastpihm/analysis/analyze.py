"""The whole analysis of one sample."""

import math
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from fastpihm.analysis.classical import compare_methods
from fastpihm.analysis.description import describe
from fastpihm.analysis.evidence import Evidence
from fastpihm.analysis.explanation import explain, notes_on
from fastpihm.analysis.result import Analysis
from fastpihm.methods.bootstrap import MAX_REPLICATES
from fastpihm.methods.designs import check_design
from fastpihm.methods.likelihood import fit_likelihood, stage_edges
from fastpihm.methods.nbinom import given_population
from fastpihm.model import checks
from fastpihm.model.counts import Data
from fastpihm.model.errors import InputError


def analyze(
    data: Data,
    *,
    mu: float | None = None,
    k: float | None = None,
    infected_only: bool = False,
    before: Data | None = None,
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
        mu: The mean load before any deaths, if it is known exactly. An estimate from another
            sample is not, and gives false positives: give that sample as ``before``.
        k: The aggregation before any deaths, likewise. By default both are fitted.
        infected_only: Set the uninfected hosts aside, for a sample that lacks them or in which
            some hosts were never exposed.
        before: Loads from before the deaths, or from a class of hosts that is spared.
        truncate: The highest load at which no host is taken to die. It adds Crofton's, Adjei's
            and the two-stage method side by side, and does not change the verdict.
        bins: Instead of ``truncate``, the edges of those methods' classes.
        alpha: The level of the tests. Intervals are at 1 - alpha.
        replicates: Samples in each bootstrap.
        seed: By default a fresh one, which the result records.
        n_jobs: Threads for the bootstraps; -1 is every core.
    """
    model: dict[str, Any] = {"mu": mu, "k": k, "infected_only": infected_only, "before": before}
    check_options(**model, truncate=truncate, bins=bins, alpha=alpha, replicates=replicates)
    fit = fit_likelihood(data, **model)
    evidence = Evidence(fit, float(alpha), replicates, checks.seed(seed), n_jobs)
    analysis = conclude(evidence)
    if truncate is None and bins is None:
        return analysis
    try:
        methods, notes = compare_methods(evidence, truncate, bins)
    except InputError as error:  # this sample's classes, since the options have passed
        methods, notes = None, (f"The three methods could not be run. {error}",)
    return replace(analysis, methods=methods, notes=analysis.notes + notes)


def conclude(evidence: Evidence) -> Analysis:
    """The verdict on a fit of any design, with all that bears on it."""
    import pandas as pd

    # Run in full first, so that the verdict does not try their first replicates alone.
    test, goodness_of_fit = evidence.test, evidence.goodness_of_fit
    estimates = pd.DataFrame(
        evidence.estimates.values(), columns=["parameter", "estimate", "low", "high"]
    )
    design, level = evidence.design, 1 - evidence.alpha
    return Analysis(
        verdict=evidence.verdict,
        explanation=explain(evidence),
        description=describe(design.counts, level),
        fit=evidence.fit,
        calibration=test,
        goodness_of_fit=goodness_of_fit,
        estimates=estimates.set_index("parameter"),
        rivals=design.rivals.table(),
        methods=None,
        alpha=evidence.alpha,
        seed=evidence.seed,
        notes=tuple(notes_on(evidence)),
        doubts=evidence.doubts if evidence.verdict == "ambiguous" else (),
        at_risk=design.at_risk,
        before=describe(design.earlier, level) if design.earlier else None,
        without_zeros=conclude(evidence.without_zeros) if evidence.without_zeros else None,
    )


def check_options(
    *,
    mu: float | None,
    k: float | None,
    truncate: int | None,
    bins: ArrayLike | None,
    alpha: float,
    replicates: int,
    infected_only: bool = False,
    before: Data | None = None,
) -> None:
    """Refuse options with which no sample could be analysed."""
    check_design(infected_only, before, mu=mu, k=k, truncate=truncate, bins=bins)
    given_population(mu, k)
    stage_edges(mu, k, truncate, bins)
    fewest = math.ceil(1 / checks.proportion("alpha", alpha)) - 1
    if checks.whole("replicates", replicates, 1, MAX_REPLICATES) < fewest:
        raise InputError(
            f"With {replicates:,} replicates no p-value can reach alpha={alpha:g}. "
            f"Give at least {fewest:,}."
        )
