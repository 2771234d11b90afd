import numpy as np
import pytest

import fastpihm as fp
from fastpihm.model.population import Population
from tests import homogeneity, twin


def one_per_host(batches):
    return np.concatenate([np.repeat(batch.loads, batch.hosts.astype(int)) for batch in batches])


@pytest.mark.parametrize("survival", [fp.Logistic(5, 1.15), fp.Linear(40), fp.Step(30)], ids=repr)
@pytest.mark.parametrize("n_pre", [20, 10_000])
def test_thinned_draws_match_host_by_host_simulation(survival, n_pre):
    hosts = 200_000
    batches = Population.of(100, 0.1, survival).draw(n_pre, 1, range(hosts // n_pre), thin=True)
    drawn = one_per_host(batches)
    plain = twin.survivors(np.random.default_rng(1), hosts, 100, 0.1, survival)
    assert homogeneity.pvalue(drawn, plain) > 1e-4
    assert drawn.size == pytest.approx(plain.size, abs=4 * np.sqrt(hosts / 2))


def test_resamples_hold_only_the_samples_loads_in_its_proportions():
    counts = fp.Counts([0, 1, 5, 150_000], [70, 20, 9, 1])
    drawn = one_per_host(Population.like(counts).draw(100, 1, range(2000)))
    plain = np.random.default_rng(1).choice(np.repeat(counts.loads, counts.hosts), 200_000)
    assert (drawn.size, set(drawn)) == (200_000, set(counts.loads))
    assert homogeneity.pvalue(drawn, plain) > 1e-4


def test_a_replicate_does_not_depend_on_the_others_drawn():
    population = Population.of(10, 1)
    together = one_per_host(population.draw(50, 1, range(1500)))
    alone = one_per_host(population.draw(50, 1, range(1499, 1500)))
    assert alone.tolist() == together[-50:].tolist() != together[:50].tolist()
