import numpy as np
import pytest

import fastpihm as fp
from fastpihm.model import checks

CELL = fp.Scenario(mu=10, k=1, n_pre=300, survival=fp.Logistic(10, 5))


@pytest.mark.parametrize("seed", [0, np.uint64(2**64 - 1), 2**128 + 1, 10**400, 7.0], ids=type)
def test_a_whole_number_of_any_size_is_recorded_as_it_is(seed):
    recorded = fp.simulate(CELL, seed=seed).seed
    assert (recorded, type(recorded)) == (int(seed), int)


@pytest.mark.parametrize("source", [np.random.SeedSequence, np.random.default_rng, np.random.PCG64])
def test_numpys_seeds_record_a_short_whole_number_that_repeats_the_result(source):
    first = fp.simulate(CELL, seed=source(1))
    assert fp.simulate(CELL, seed=first.seed) == fp.simulate(CELL, seed=source(1)) == first
    assert fp.simulate(CELL, seed=source(2)).before != first.before
    assert int(float(f"{first.seed:.15g}")) == first.seed


def test_a_generator_advances_and_a_seed_sequence_does_not():
    generator, sequence = np.random.default_rng(1), np.random.SeedSequence(1)
    assert checks.seed(generator) != checks.seed(generator)
    assert checks.seed(sequence) == checks.seed(sequence)
    assert len({checks.seed(child) for child in sequence.spawn(3)}) == 3


@pytest.mark.parametrize(
    ("seed", "cause"),
    [(-1, "at least 0"), (1.5, "whole number"), ("1", "Generator"), (True, "Generator")],
)
def test_other_seeds_are_refused(seed, cause):
    with pytest.raises(fp.InputError, match=f"seed must be .*{cause}"):
        checks.seed(seed)
