import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastpihm as fp
from fastpihm.analysis.many import analyze_many, enough_replicates, holm


@given(st.lists(st.floats(0, 1), min_size=1, max_size=12))
def test_holm_follows_its_definition(pvalues):
    ranked = sorted(pvalues)
    steps = [(len(ranked) - rank) * pvalue for rank, pvalue in enumerate(ranked)]
    expected = [min(1, max(steps[: ranked.index(pvalue) + 1])) for pvalue in pvalues]
    np.testing.assert_allclose(holm([math.nan, *pvalues]), [math.nan, *expected], atol=1e-13)


@given(st.integers(19, 2000), st.integers(1, 300), st.sampled_from([0.1, 0.05, 0.01]))
def test_the_least_pvalue_can_always_survive(replicates, tests, alpha):
    used = enough_replicates(replicates, tests, alpha)
    assert used >= replicates
    assert holm([1 / (used + 1)] + [1] * (tests - 1))[0] <= alpha


def test_each_row_is_its_samples_analysis_and_a_sparse_one_stops_nothing():
    samples = {name: fp.datasets.load(name) for name in ("crofton_1", "crofton_6")}
    table = analyze_many(samples | {"none": [0, 0, 0]}, replicates=19, seed=1)
    alone = [fp.analyze(sample, replicates=79, seed=1) for sample in samples.values()]
    assert table["verdict"].tolist()[:2] == [analysis.verdict for analysis in alone]
    np.testing.assert_allclose(table["pvalue_adjusted"], holm([x.pvalue for x in alone] + [np.nan]))
    assert table["survives_adjustment"].tolist() == [True, False, False]
    assert "All loads are zero" in table.loc["none", "problem"]
    assert "used 79 bootstrap samples" in table.attrs["notes"][-1]


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [([0, 1, 2], {}, "must be a dict"), ({}, {}, "at least one"), ({1: [0]}, {"mu": -1}, "mu")],
)
def test_bad_arguments_are_refused(samples, options, message):
    with pytest.raises(fp.InputError, match=message):
        analyze_many(samples, **options)


def test_estimates_that_cannot_be_quoted_are_marked():
    samples = {name: fp.datasets.load(name) for name in ("crofton_1", "crofton_6")}
    table = analyze_many(samples, replicates=39, seed=1)
    assert table.ld50_caution.tolist() == ["", "unsupported, unbounded"]
