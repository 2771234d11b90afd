"""Find how many hosts it takes to detect mortality with a wanted power.

  fastpihm sample-size --mu 10 --k 1 --a 10 --b 5
  fastpihm sample-size --mu 50 --k 0.5 --ld50 35 --b 3 --power 0.9 --seed 1
  fastpihm sample-size --mu 10 --k 1 --shape linear --ld50 7 --limit 5000

By default the test is the joint one at a calibrated critical value, as in a field study.
"""

import argparse
import dataclasses
import math

from fastpihm.cli.curves import add_curve_options, curve_entry
from fastpihm.cli.output import print_json, print_warnings
from fastpihm.study.design import METHODS
from fastpihm.study.gridfile import curve_from
from fastpihm.study.planning import SampleSize, sample_size

_OPTIONS = ("power", "alpha", "method", "truncate", "limit", "replicates", "seed")


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's arguments."""
    group = parser.add_argument_group("the hosts, and how they die")
    add = group.add_argument
    add("--mu", type=float, required=True, help="the mean load before any deaths")
    add("--k", type=float, required=True, help="the aggregation before any deaths")
    add_curve_options(group)
    add = parser.add_argument_group("the test").add_argument
    add("--power", type=float, help="the wanted power (default: 0.8)")
    add("--alpha", type=float, help="the level (default: 0.05)")
    add("--method", help=f"one of {', '.join(METHODS)} (default: likelihood-joint)")
    add("--uncalibrated", action="store_true", help="use the chi-square critical value")
    add("--truncate", type=int, metavar="LOAD", help="the Crofton methods' highest safe load")
    add = parser.add_argument_group("the search").add_argument
    add("--limit", type=float, metavar="N", help="the largest n_pre to try (default: 100000)")
    add("--replicates", type=float, metavar="N", help="samples at each size (default: 2000)")
    add("--seed", type=int, help="default: a fresh one")
    add("--jobs", type=int, default=-1, metavar="N", help="workers (default: every core)")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def run(arguments: argparse.Namespace) -> None:
    """Search, and print the size."""
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    size = sample_size(
        mu=arguments.mu,
        k=arguments.k,
        survival=curve_from(curve_entry(arguments)),
        calibrated=not arguments.uncalibrated,
        n_jobs=arguments.jobs,
        progress=True,
        **{name: given[name] for name in _OPTIONS if name in given},
    )
    if arguments.json:
        print_json(dataclasses.asdict(size))
    else:
        _print_size(size)


def _print_size(size: SampleSize) -> None:
    cautions = size.notes
    if size.survivors is None or size.n_pre_interval is None:
        shortfall, cautions = size.notes[0], size.notes[1:]
        print(shortfall)
    else:
        low, high = size.n_pre_interval
        top = "beyond the limit" if high is None else f"{high:,}"
        print(f"Collect {math.ceil(size.survivors):,} surviving hosts.")
        print(f"n_pre  {size.n_pre:,} before deaths (95% Monte Carlo interval {low:,} to {top})")
        print(f"power  {size.power:.3f} (standard error {size.power_se:.3f})")
    print(f"seed   {size.seed}")
    print_warnings(cautions)
