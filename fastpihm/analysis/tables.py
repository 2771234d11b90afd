"""An analysis as tables of text, which the terminal and the report both show."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from fastpihm.analysis.wording import figure, percent

if TYPE_CHECKING:
    import pandas as pd

    from fastpihm.analysis.result import Analysis

_WIDTH = 88
_PARAMETERS = {
    "ld50": "LD50",
    "mortality": "Share of hosts lost",
    "a": "a",
    "b": "b (steepness)",
    "mu": "mu (mean load before deaths)",
    "k": "k (aggregation before deaths)",
}
_METHOD_ROWS = {"n_pre": "Hosts before deaths"} | _PARAMETERS
_TEST_ROWS = {"statistic": "Statistic", "chi2_pvalue": "Chi-square p", "pvalue": "Bootstrap p"}


class Table(NamedTuple):
    """Rows of cells, under a header whose first cell is the title."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def __str__(self) -> str:
        lines = [self.header, *([f"  {name}", *cells] for name, *cells in self.rows)]
        first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
        return "\n".join(
            "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]).rstrip()
            for name, *cells in lines
        )


def verdict_words(analysis: Analysis) -> str:
    """The verdict, for a sentence."""
    return analysis.verdict.replace("_", " ")


def as_text(analysis: Analysis) -> str:
    """The verdict and every table."""
    verdict = f"Verdict: {verdict_words(analysis)}\n{textwrap.fill(analysis.explanation, _WIDTH)}"
    return "\n\n".join([verdict, *map(str, tables_of(analysis))])


def tables_of(analysis: Analysis) -> Iterator[Table]:
    """The description, estimates, tests, rivals and, if asked for, the three methods."""
    interval = f"{100 * (1 - analysis.alpha):g}% interval"
    yield _description(analysis, interval)
    fit, estimates = analysis.fit, analysis.to_dict()["estimates"]
    yield Table(
        [f"Estimates ({fit.variant} fit, {fit.curve} curve)", "estimate", interval],
        [[label, *_estimate(**estimates[name])] for name, label in _PARAMETERS.items()],
    )
    yield _tests(analysis)
    yield Table(
        ["Rival models", "parameters", "log-likelihood", "AIC", "behind mortality"],
        [
            [str(model).capitalize(), str(parameters), f"{loglik:.2f}", f"{aic:.1f}", f"{gap:z.1f}"]
            for model, parameters, loglik, aic, gap in analysis.rivals.itertuples()
        ],
    )
    if analysis.methods is not None:
        yield _methods(analysis.methods)


def _estimate(estimate: float, low: float, high: float) -> list[str]:
    return [figure(estimate), "given" if low == high else f"{figure(low)} to {figure(high)}"]


def _description(analysis: Analysis, interval: str) -> Table:
    sample = analysis.description
    prevalences = f"{percent(sample.prevalence_low)} to {percent(sample.prevalence_high)}"
    rows = [
        ["Hosts", f"{sample.hosts:,}", ""],
        ["Infected", f"{sample.infected:,}", ""],
        ["Prevalence", percent(sample.prevalence), prevalences],
        ["Mean abundance", figure(sample.mean_abundance), ""],
        ["Mean intensity", figure(sample.mean_intensity), ""],
        ["Highest load", f"{sample.max_load:,}", ""],
        ["Variance / mean", figure(sample.variance_to_mean), ""],
        ["k", figure(sample.k), ""],
        ["Poulin's D", figure(sample.poulin_d, 3), ""],
    ]
    return Table(["Sample", "value", interval], rows)


def _tests(analysis: Analysis) -> Table:
    test, fit = analysis.calibration, analysis.fit
    bootstraps = {"Against no deaths": test, "Goodness of fit": analysis.goodness_of_fit}
    rows = [
        [name, figure(result.pvalue, 3), figure(result.standard_error, 1)]
        for name, result in bootstraps.items()
    ]
    rows.insert(1, [f"The same by chi-square ({fit.statistic:.2f})", figure(fit.pvalue, 3), ""])
    title = f"Tests ({test.replicates:,} bootstrap samples, seed {analysis.seed})"
    return Table([title, "p", "Monte Carlo error"], rows)


def _methods(methods: pd.DataFrame) -> Table:
    return Table(
        ["The three methods", "Crofton", "Adjei", "two-stage likelihood"],
        [
            [label, *map(figure, methods[name])]
            for name, label in (_METHOD_ROWS | _TEST_ROWS).items()
        ],
    )
