import pytest

from bench import global_search
from fastpihm.study.presets import paper_cells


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
