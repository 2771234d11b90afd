"""Random samples from a scenario."""

import functools
from collections.abc import Iterator, Sized
from dataclasses import dataclass

import numpy as np

from fastpihm.model import checks
from fastpihm.model.batch import Batch
from fastpihm.model.counts import Counts, as_counts
from fastpihm.model.errors import InputError
from fastpihm.model.population import Population, stream_key
from fastpihm.study.scenario import Cell, Custom, Scenario, defining_values

# Neighbouring pieces of a study, and cells that differ only in n_pre, share a population.
_population = functools.lru_cache(maxsize=8)(Population.of)
_CUSTOM_BATCH = 256  # samples from a user's generator that are held and fitted at once


@dataclass(frozen=True)
class Simulation:
    """The same hosts ``before`` and ``after`` the deaths, and the seed that gives them again."""

    before: Counts
    after: Counts
    seed: int


def simulate(cell: Scenario, *, seed: checks.Seed = None) -> Simulation:
    """Draw a scenario's hosts, and let each survive or die by its load."""
    if not isinstance(cell, Scenario):
        raise InputError(f"cell must be one Scenario, not {cell!r:.60}.")
    seed = checks.seed(seed)
    key = stream_key(seed, *defining_values(cell).values(), "simulate")
    (batch,) = _population(cell.mu, cell.k, None).draw(cell.n_pre, key, range(1))
    before = Counts(*batch.table(0))
    alive = np.random.default_rng(key).binomial(before.hosts, cell.survival(before.loads))
    if not alive.any():
        raise InputError(
            f"None of the {cell.n_pre:,} hosts survived {cell.survival}, so there is no sample. "
            "Raise n_pre or the LD50."
        )
    return Simulation(before, Counts(before.loads, alive), seed)


def draw_replicates(cell: Cell, seed: int, replicates: range, *, null: bool) -> Iterator[Batch]:
    """A study's samples: of survivors or, under the null, of ``n_pre`` hosts with no deaths.

    Each depends only on the seed, the cell's values and its own number.
    """
    key = stream_key(seed, *defining_values(cell).values(), "null" if null else "survivors")
    if isinstance(cell, Custom):
        runs = (replicates[i : i + _CUSTOM_BATCH] for i in range(0, len(replicates), _CUSTOM_BATCH))
        return (Batch.of([_generate(cell, key, number, null) for number in run]) for run in runs)
    population = _population(cell.mu, cell.k, None if null else cell.survival)
    return population.draw(cell.n_pre, key, replicates, thin=True)


def draw_earlier(cell: Cell, seed: int, replicates: range, hosts: int, *, null: bool) -> Batch:
    """For each of those replicates, this many other hosts from before the deaths."""
    key = stream_key(seed, *defining_values(cell).values(), null, "before")
    if isinstance(cell, Custom):
        return Batch.of([_generate_earlier(cell, key, number, hosts) for number in replicates])
    return Batch.joined(_population(cell.mu, cell.k, None).draw(hosts, key, replicates))


def _generate_earlier(cell: Custom, key: int, replicate: int, hosts: int) -> Counts:
    """Hosts taken at random from a sample that the user's generator gives with no deaths."""
    sample = _generate(cell, key, replicate, null=True)
    if sample is None or sample.n < hosts:
        raise InputError(
            f"before={hosts:,} is more hosts than the generator of {cell} gave in replicate "
            f"{replicate}, with deaths=False. Lower it, or have the generator give more."
        )
    chosen = np.random.default_rng([key, replicate, 1]).choice(sample.n, hosts, replace=False)
    return Counts.from_hosts(sample.loads[np.searchsorted(sample.hosts.cumsum(), chosen, "right")])


def _generate(cell: Custom, key: int, replicate: int, null: bool) -> Counts | None:
    """One sample from the user's generator, or None if it has no hosts."""
    try:
        sample = cell.generator(np.random.default_rng([key, replicate]), not null)
        return None if isinstance(sample, Sized) and len(sample) == 0 else as_counts(sample)
    except Exception as error:
        raise InputError(
            f"The generator of {cell} failed in replicate {replicate}, with deaths={not null}. "
            f"{type(error).__name__}: {error}"
        ) from error
