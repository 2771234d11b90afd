"""What to distrust in a study's summary."""

from typing import TYPE_CHECKING

from fastpihm.study.summary import ESTIMATES

if TYPE_CHECKING:
    import pandas as pd

FEW_FINITE = 0.75
"""Where fewer of a cell's fits give a finite estimate, its bias, CV and RMSE can mislead."""
FEW_FINITE_LEGEND = f"Rests on under {FEW_FINITE:.0%} of fits"


def summary_notes(summary: "pd.DataFrame") -> list[str]:
    """For each method: its failures, and the measures that rest on few of its fits."""
    by_method = [(str(method), rows) for method, rows in summary.groupby("method", sort=False)]
    failures = [_failure_note(method, rows) for method, rows in by_method]
    shortfalls = [_few_finite_note(method, rows) for method, rows in by_method]
    return [note for note in failures + shortfalls if note]


def rests_on_few(rows: "pd.DataFrame", estimate: str) -> "pd.Series[bool]":
    """Whether each row's bias, CV and RMSE of this estimate leave out too many fits."""
    finite = rows[f"{estimate}_finite"]
    return (finite > 0) & (finite < FEW_FINITE * rows["replicates"])


def _failure_note(method: str, rows: "pd.DataFrame") -> str | None:
    replicates, failed, failed_null = rows[["replicates", "failed", "failed_null"]].sum()
    if not (failed or failed_null):
        return None
    errors = rows["error"].dropna()
    return (
        f"{method} failed on {failed:,} of {replicates:,} samples of survivors"
        + (f", and on {failed_null:,} with no deaths" if failed_null else "")
        + ". A failed fit counts as a test that found nothing."
        + (f" The first error was {errors.iloc[0]!r}." if len(errors) else "")
    )


def _few_finite_note(method: str, rows: "pd.DataFrame") -> str | None:
    clauses = []
    for name in ESTIMATES:
        if len(few := rows[rests_on_few(rows, name)]):
            least = (few[f"{name}_finite"] / few["replicates"]).min()
            clauses.append(f"{name} in {len(few):,} of {len(rows):,} cells (as few as {least:.0%})")
    if not clauses:
        return None
    return (
        f"Under {FEW_FINITE:.0%} of {method}'s fits gave a finite estimate of "
        f"{'; '.join(clauses)}. Bias, CV and RMSE leave out the rest, so they can look small "
        "there: use the medians."
    )
