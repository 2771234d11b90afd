"""Compare the compiled Newton search with SciPy's optimisers on the same samples.

  fastpihm optimizers --plot optimizers.png
  fastpihm optimizers --n-pre 10000 --mu 50 --k 0.5 --ld50 35 --b 3 --replicates 20
  fastpihm optimizers detection --seed 1 --json
  fastpihm optimizers crofton_1 --mu 4.6 --k 0.74
  fastpihm optimizers fish.csv --column worms --by site

With no source, the samples are simulated: by default 1,000 hosts with mu = 10 and k = 1,
under the paper's gradual, moderate and steep survival curves.
"""

import argparse
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fastpihm import datasets
from fastpihm.cli.curves import add_curve_options, curve_entry
from fastpihm.cli.output import print_json, print_warnings
from fastpihm.cli.reading import add_reading_options, read_from_arguments
from fastpihm.comparison.compare import compare_optimizers
from fastpihm.model import checks
from fastpihm.model.counts import Counts, fittable_counts
from fastpihm.model.errors import InputError
from fastpihm.readers.loads import about
from fastpihm.study.gridfile import curve_from
from fastpihm.study.presets import PRESETS, paper_curves
from fastpihm.study.scenario import Scenario, grid

if TYPE_CHECKING:
    import pandas as pd

_POPULATION = {"n_pre": 1000, "mu": 10, "k": 1}
_PLOT_SUFFIXES = (".png", ".pdf", ".svg")


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's arguments."""
    add = parser.add_argument
    add("source", nargs="?", help="a preset, a .toml grid, a data set's name, or a file of counts")
    add("--truncate", type=int, default=4, metavar="LOAD", help="Crofton's top load (default: 4)")
    add("--plot", type=Path, metavar="FILE", help=f"draw it too: {', '.join(_PLOT_SUFFIXES)}")
    add("--json", action="store_true", help="print the table as JSON")
    group = parser.add_argument_group("simulated samples")
    add = group.add_argument
    add("--n-pre", type=float, metavar="N", help="hosts before any deaths")
    add("--mu", type=float, help="their mean load; with data, the known one (default: Crofton's)")
    add("--k", type=float, help="their aggregation; with data, likewise")
    add_curve_options(group)
    add("--replicates", type=float, metavar="N", help="for each scenario (default: 50 or fewer)")
    add("--seed", type=int, help="default: a fresh one")
    add_reading_options(parser)


def run(arguments: argparse.Namespace) -> None:
    """Compare, print the table, and draw it if asked."""
    if arguments.plot is not None:
        _check_plot_path(arguments.plot)
    names = ["replicates", "seed", "truncate"]
    if arguments.source is None:
        cells: Any = _scenarios(arguments)
    else:
        cells, names = _source(arguments), [*names, "mu", "k"]
    table = compare_optimizers(cells, progress=True, **{n: getattr(arguments, n) for n in names})
    if arguments.json:
        print_json({"seed": table.attrs["seed"], "comparison": table.to_dict("records")})
    else:
        _print_table(table)
    print_warnings(_left_out(table))
    if arguments.plot is not None:
        from fastpihm.plots import plot_optimizers, style

        style.save_as(plot_optimizers(table), arguments.plot)


def _check_plot_path(path: Path) -> None:
    """Now, not after a minute's work."""
    checks.one_of("plot format", path.suffix.lower(), _PLOT_SUFFIXES)
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent} for the plot. Make it first.")


def _scenarios(arguments: argparse.Namespace) -> list[Scenario]:
    given = {name: value for name in _POPULATION if (value := getattr(arguments, name)) is not None}
    entry = curve_entry(arguments)
    return grid(**_POPULATION | given, survival=curve_from(entry) if entry else paper_curves(10))


def _source(arguments: argparse.Namespace) -> str | Counts | dict[str, Counts]:
    source: str = arguments.source
    if stray := [*curve_entry(arguments), *(["n-pre"] if arguments.n_pre is not None else [])]:
        raise InputError(f"--{stray[0]} describes a scenario, but so does {source}. Give one.")
    if source in PRESETS or source.lower().endswith(".toml"):
        return source
    if source in datasets.names():
        return datasets.load(source)
    if source != "-" and not (Path(source).suffix or Path(source).exists()):
        checks.one_of("preset or data set", source, [*PRESETS, *datasets.names()])
    return _read_samples(source, arguments)


def _read_samples(source: str, arguments: argparse.Namespace) -> dict[str, Counts]:
    reading = read_from_arguments(source, arguments)
    samples, problems = {}, []
    for group in reading.groups:
        try:
            if group.counts is None:
                raise InputError(str(group.problem))
            samples[repr((group.column, *group.key))] = fittable_counts(group.counts)
        except InputError as error:
            problems.append(about(group, str(error)))
    if not samples:
        raise InputError(problems[0])
    print_warnings([*reading.all_notes, *(f"{problem} It is left out." for problem in problems)])
    return samples


def _print_table(table: "pd.DataFrame") -> None:
    if table.attrs["seed"] is not None:
        print(f"seed {table.attrs['seed']}")
    shown = table[table["samples"] > 0].rename(columns={"seconds": "milliseconds"})
    formats: Any = {
        "milliseconds": lambda seconds: f"{1000 * seconds:,.3f}",
        "evaluations": "{:,.1f}".format,
        "reached_best": "{:.1%}".format,
        "worst_shortfall": lambda gap: f"{gap:.3g}" if math.isfinite(gap) else "no value",
    }
    print(shown.to_string(index=False, formatters=formats))


def _left_out(table: "pd.DataFrame") -> list[str]:
    samples = table.groupby("objective", sort=False)["samples"].first()
    return [
        f"The {objective} objective has {count:,} of {samples['joint']:,} samples. Crofton's "
        "method could not fit the rest: it needs hosts in three classes up to --truncate."
        for objective, count in samples.items()
        if count < samples["joint"]
    ]
