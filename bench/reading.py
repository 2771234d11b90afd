"""Time the readers beside ``pandas.read_csv`` on the same files: ``python -m bench.reading``."""

import statistics
import tempfile
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fastpihm as fp
from bench.record import in_turns, save

SIZES = (100_000, 1_000_000)
REPEATS = 3


@dataclass(frozen=True)
class Case:
    """A way to save the sheet, and what each reader must be told about it."""

    name: str
    column: str = "worms"
    columns: tuple[str, ...] = ("host", "site", "sex", "length")
    form: dict[str, str] = field(default_factory=dict)
    line_end: str = "\n"
    suffix: str = ".csv"
    by: str | None = None
    host: str | None = None


CASES = (
    Case("five columns"),
    Case("five columns, in groups", by="site"),
    Case("with missing values", column="cysts"),
    Case("semicolons, CRLF", form={"sep": ";", "decimal": ","}, line_end="\r\n"),
    Case("gzip", suffix=".csv.gz"),
    Case("one column", columns=()),
    Case("long format, four rows a host", columns=("fish", "site"), host="fish"),
    Case("fractional loads, rounded", column="copies"),
)


def dissection_sheet(rows: int) -> pd.DataFrame:
    """Simulated hosts, with three kinds of load."""
    generator = np.random.default_rng(1)
    worms = generator.negative_binomial(0.7, 0.05, rows)
    return pd.DataFrame(
        {
            "host": np.arange(1, rows + 1),
            "fish": np.arange(rows) // 4,
            "site": generator.choice([f"lake {letter}" for letter in "ABCDEFGH"], rows),
            "sex": generator.choice(["f", "m"], rows),
            "length": generator.normal(30, 4, rows).round(1),
            "worms": worms,
            "cysts": pd.Series(worms, dtype="Int64").mask(generator.random(rows) < 0.05),
            "copies": generator.gamma(0.5, 2000, rows).round(4),
        }
    )


def measure(case: Case, sheet: pd.DataFrame, folder: Path) -> dict[str, list[float]]:
    """Seconds for each reader, taken in turns so that both meet the same load on the machine."""
    path = folder / f"hosts{case.suffix}"
    writing: dict[str, Any] = {"na_rep": "NA", "lineterminator": case.line_end, **case.form}
    sheet[[*case.columns, case.column]].to_csv(path, index=False, **writing)
    reading: dict[str, Any] = case.form

    def ours() -> list[fp.Counts]:
        if case.by:
            return list(fp.read_groups(path, case.column, by=case.by).values())
        return [fp.read_counts(path, case.column, host=case.host, rounding=case.column == "copies")]

    def theirs() -> pd.DataFrame:
        return pd.read_csv(path, **reading)

    samples, loads = ours(), np.floor(theirs()[case.column].dropna() + 0.5)
    assert sum(counts.n for counts in samples) == loads.size // (4 if case.host else 1)
    assert sum(counts.loads @ counts.hosts for counts in samples) == loads.sum()
    return in_turns(REPEATS, fastpihm=ours, pandas=theirs)


def main() -> None:
    """Print the medians and how they grow, and keep every timing."""
    warnings.simplefilter("ignore", fp.InputWarning)
    sheets = {rows: dissection_sheet(rows) for rows in SIZES}
    timings = {}
    print(f"| {SIZES[1]:,} rows | fastpihm, s | pandas, s | over {SIZES[0]:,} rows |")
    print("|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for case in CASES:
            timings[case.name] = {rows: measure(case, sheets[rows], Path(folder)) for rows in SIZES}
            small, large = timings[case.name].values()
            ours, theirs, fewer = map(
                statistics.median, (large["fastpihm"], large["pandas"], small["fastpihm"])
            )
            print(f"| {case.name} | {ours:.2f} | {theirs:.2f} | {ours / fewer:.1f} |", flush=True)
    save("reading", timings)


if __name__ == "__main__":
    main()
