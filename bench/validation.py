"""False positives, coverage and verdicts by simulation: ``python -m bench.validation``.

Samples are drawn host by host with NumPy, not by fastpihm's simulator. Name some parts to run only
those, without saving. The whole takes about twenty minutes on two cores.
"""

import sys
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from joblib import Parallel, delayed

import fastpihm as fp
from bench.baselines.common import Cell, Loads, draw_hosts
from bench.record import print_table, save
from fastpihm.analysis.evidence import Evidence
from fastpihm.model.population import stream_key

ALPHA = 0.05
Draw = Callable[[np.random.Generator], Loads]
Row = tuple[list[str], bool]  # the cells, and whether the target is met


def repeat(trial: Callable[[Loads, int], Any], draw: Draw, name: str, samples: int) -> list[Any]:
    """The trial's outcome on each of many samples, whose seeds depend on the name."""
    seeds = [stream_key(1, name, number) for number in range(samples)]
    return Parallel(-1)(
        delayed(lambda seed: trial(draw(np.random.default_rng(seed)), seed))(seed) for seed in seeds
    )


def nbinom(generator: np.random.Generator, hosts: int, mu: float = 10, k: float = 1) -> Loads:
    """Loads with no deaths."""
    return generator.negative_binomial(k, k / (k + mu), hosts)


def _rejections(options: dict[str, Any], loads: Loads, seed: int) -> tuple[bool, bool]:
    fit = fp.fit_likelihood(loads, **options)
    # With 99 replicates the test's level is exactly 5 in 100.
    return fit.pvalue < ALPHA, fit.calibrate(99, seed=seed, n_jobs=1).pvalue <= ALPHA


def false_positives() -> Iterator[Row]:
    """setting | test | chi-square | calibrated"""
    for hosts, mu, k, truncate in (538, 2.1, 1.4, 4), (446, 1.1, 1.3, 2), (300, 10, 1, 8):
        setting, draw = (
            f"{hosts} hosts, mu = {mu}, k = {k}",
            partial(nbinom, hosts=hosts, mu=mu, k=k),
        )
        for test, options in {
            "known": {"mu": mu, "k": k},
            "joint": {},
            f"two-stage, truncate = {truncate}": {"truncate": truncate},
        }.items():
            outcomes = repeat(partial(_rejections, options), draw, setting, 3000)
            chi2, calibrated = np.mean(outcomes, axis=0)
            yield [setting, test, f"{chi2:.1%}", f"{calibrated:.1%}"], 0.035 <= calibrated <= 0.065


def _interval(options: dict[str, Any], loads: Loads, seed: int) -> tuple[float, float]:
    return fp.fit_likelihood(loads, **options).confint("ld50", replicates=199, seed=seed)


def coverage() -> Iterator[Row]:
    """curve | fit | samples | cover the LD50 | median width | have an open end"""
    for curve, a, b in ("moderate", 10, 5), ("steep", 20, 10):
        draw, truth = partial(draw_hosts, cell=Cell(1000, 10, 1, a, b)), np.exp(a / b)
        for fit, options, samples, least in (
            ("known", {"mu": 10, "k": 1}, 2000, 0.92),
            ("joint", {}, 2000, 0.92),
            ("two-stage, truncate = 4", {"truncate": 4}, 500, 0),
        ):
            low, high = np.transpose(repeat(partial(_interval, options), draw, curve, samples))
            covered, unbounded = (low <= truth) & (truth <= high), (low == 0) | np.isinf(high)
            cells = [
                f"{covered.mean():.1%}",
                f"{np.median(high - low):.2f}",
                f"{unbounded.mean():.1%}",
            ]
            yield [curve, fit, f"{samples:,}", *cells], covered.mean() >= least


def _verdict(loads: Loads, seed: int) -> str:
    """That of ``analyze``, without its intervals."""
    return Evidence(fp.fit_likelihood(loads), ALPHA, 199, seed, n_jobs=1).verdict


HARMLESS: dict[str, Callable[[np.random.Generator, int], Loads]] = {
    "negative binomial, mu = 10, k = 1": nbinom,
    "the same with 30% extra zeros": lambda g, n: nbinom(g, n) * (g.random(n) >= 0.3),
    "Poisson-lognormal, log-mean 1.5, sd 1": lambda g, n: g.poisson(g.lognormal(1.5, 1, n)),
    "two pooled, k = 1, means 3 and 15": lambda g, n: np.append(
        nbinom(g, n // 2, mu=3), nbinom(g, n // 2, mu=15)
    ),
}
# No deaths, but loads that were not written down as they were.
MISRECORDED: dict[str, Callable[[np.random.Generator, int], Loads]] = {
    "capped: mu = 20, k = 0.7, at most 100": lambda g, n: np.minimum(nbinom(g, n, 20, 0.7), 100),
    "capped: mu = 3, k = 1, at most 10": lambda g, n: np.minimum(nbinom(g, n, 3), 10),
    "heaped: mu = 20, k = 0.7, to tens above 20": lambda g, n: np.where(
        (loads := nbinom(g, n, 20, 0.7)) > 20, loads.round(-1), loads
    ),
    "heaped: mu = 10, k = 1, to fives above 5": lambda g, n: np.where(
        (loads := nbinom(g, n)) > 5, (loads + 2) // 5 * 5, loads
    ),
    "diluted: mu = 10, k = 1, times 50": lambda g, n: 50 * nbinom(g, n),
    "diluted: mu = 3, k = 1, times 2": lambda g, n: 2 * nbinom(g, n, 3),
}
# No deaths either, but a light tail, which counts cannot tell from deaths.
DECEPTIVE: dict[str, Callable[[np.random.Generator, int], Loads]] = {
    "crowding: parasites beyond 15 a host mostly fail": lambda g, n: (
        np.minimum(loads := nbinom(g, n), 15) + g.binomial(np.maximum(loads - 15, 0), 0.2)
    ),
    "exposure spread evenly from 0 to 20": lambda g, n: g.poisson(g.uniform(0, 20, n)),
}


def verdicts() -> Iterator[Row]:
    """hosts drawn from | hosts | mortality | ambiguous | no evidence"""

    def row(name: str, hosts: int, draw: Draw, samples: int, least: float, most: float) -> Row:
        tally = Counter(repeat(_verdict, draw, f"{name} {hosts}", samples))
        shares = [tally[verdict] / samples for verdict in ("mortality", "ambiguous", "no_evidence")]
        cells = [name, f"{hosts:,}", *(f"{share:.1%}" for share in shares)]
        return cells, least <= shares[0] <= most

    for curve, a, b, least in ("steep", 20, 10, 0.8), ("moderate", 10, 5, 0):
        draw = partial(draw_hosts, cell=Cell(1000, 10, 1, a, b))
        yield row(f"{curve} mortality, (a, b) = ({a}, {b})", 1000, draw, 500, least, 1)
    for families, sizes, most in (
        (HARMLESS, (200, 2000), 0.1),
        (MISRECORDED, (600,), 0.05),
        (DECEPTIVE, (2000,), 1),
    ):
        for name, family in families.items():
            for hosts in sizes:
                yield row(name, hosts, lambda g, f=family, n=hosts: f(g, n), 500, 0, most)


def main(names: list[str]) -> int:
    """Print each part's table, whose header is its docstring. Returns 1 if a target was missed."""
    fp.fit_likelihood(fp.datasets.load("crofton_1"), truncate=4).calibrate(1)  # compiles once
    tables, missed = {}, []
    for part in false_positives, coverage, verdicts:
        if part.__name__ in names or not names:
            header, rows = str(part.__doc__).split(" | "), list(part())
            print_table(header, (cells for cells, _ in rows))
            tables[part.__name__] = [dict(zip(header, cells, strict=True)) for cells, _ in rows]
            missed += [cells for cells, met in rows if not met]
    if not names:
        save("validation", tables)
    for cells in missed:
        print("Missed its target:", *cells)
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
