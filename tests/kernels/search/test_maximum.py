import itertools
import math

import pytest

import fastpihm as fp
from bench import global_search
from fastpihm.study.presets import paper_cells
from tests import samples


@pytest.mark.parametrize(
    ("method", "cells"),
    [
        (global_search.KNOWN, paper_cells([50, 500])[:18]),
        (global_search.JOINT, paper_cells(200)[3:9]),
    ],
    ids=["known", "joint"],
)
def test_a_slow_search_finds_the_maximum_that_a_study_records(method, cells):
    cells = [cell for cell in cells if cell.k > 0.1]  # plain sums are slow on long tails
    fits = global_search.compare(cells, method, replicates=1, random_starts=4)
    assert len(fits) == 2 * len(cells)
    assert fits["failure"].isna().all()
    assert (fits["lead"] <= global_search.MARGINS[method]).all()
    assert fits["lead"].median() == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("given", [("mu", "k"), ("mu",), ("k",), ()], ids=str)
def test_no_fit_is_below_the_truth_far_from_the_papers_grid(given):
    """Heavy mortality, or a k so high that no host is uninfected, can hide the peak."""
    for mu, k, share, b in itertools.product(
        [1.5, 10, 500], [1, 10, 30], [0.5, 1, 1.7], [4, 8, 16]
    ):
        truth, curve = {"mu": mu, "k": k}, fp.Logistic.from_ld50(max(share * mu, 2), b)
        for n_pre in 3000, 30_000:
            counts = fp.simulate(fp.Scenario(n_pre, mu, k, curve), seed=1).after
            fit = fp.fit_likelihood(counts, **{name: truth[name] for name in given})
            assert fit.loglik > fp.loglik(counts, mu, k, curve.a, b) - 1e-3, (n_pre, mu, k, curve)


def test_a_few_near_impossible_zeros_do_not_end_the_search_early():
    survivors = samples.simulated(600, 200, 25, 12 * math.log(200), 12)
    counts = fp.Counts([0, *survivors.loads], [6, *survivors.hosts])
    starts = [(a, b) for a in (-40, -10, 10, 40) for b in (1, 4, 12)]
    local = max(fp.fit_likelihood(counts, mu=200, k=25, start=start).loglik for start in starts)
    assert fp.fit_likelihood(counts, mu=200, k=25).loglik > local - 1e-3
