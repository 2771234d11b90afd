import math

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastpihm as fp

LOADS = [3, 0, 1, 0]


@pytest.mark.parametrize(
    "form",
    [
        tuple,
        lambda x: np.array(x, np.uint8),
        lambda x: np.array(x, np.float32),
        lambda x: np.array(x, object),
        lambda x: pd.Series(x, index=[9, 8, 7, 6]),
        lambda x: pd.Series(x, dtype="Int64"),
        pl.Series,
        np.ma.array,
    ],
)
def test_every_form_of_loads_gives_one_table(form):
    assert fp.Counts.from_hosts(form(LOADS)) == fp.Counts([0, 1, 3], [2, 1, 1])


def test_a_table_is_sorted_merged_and_cleared_of_empty_rows():
    counts = fp.Counts([5, 0, 5, 9], [1, 7, 2, 0])
    assert (counts.loads.tolist(), counts.hosts.tolist()) == ([0, 5], [7, 3])
    assert counts != fp.Counts([0, 5], [7, 4])
    assert hash(counts) == hash(fp.Counts([0, 5], [7, 3]))
    assert repr(counts) == "Counts(n=10, mean=1.5, max=5)"


def test_a_table_cannot_be_changed():
    with pytest.raises(ValueError, match="read-only"):
        fp.Counts.from_hosts(LOADS).hosts[0] = 9


@given(st.lists(st.integers(0, 10**7), min_size=2))
def test_summaries_match_numpy(loads):
    counts = fp.Counts.from_hosts(loads)
    assert np.repeat(counts.loads, counts.hosts).tolist() == sorted(loads)
    assert (counts.n, counts.max) == (len(loads), max(loads))
    assert (counts.mean, counts.variance) == pytest.approx((np.mean(loads), np.var(loads, ddof=1)))


def test_the_greatest_load_and_tally_do_not_overflow():
    counts = fp.Counts([0, 10**7], [1, 10**9 - 1])
    assert (counts.n, counts.mean) == (10**9, 10**7 - 0.01)


@pytest.mark.parametrize(
    ("loads", "cause"),
    [
        ([], "no hosts"),
        ([1, -2], "-2 at position 1 is negative"),
        ([1, 2.5], "2.5 at position 1 is not a whole number"),
        ([1, math.nan], "position 1 is missing"),
        ([1, None], "position 1 is missing"),
        (pd.Series([1, None], dtype="Int64"), "position 1 is missing"),
        (pl.Series([1, None]), "position 1 is missing"),
        (np.ma.array([1, 2], mask=[0, 1]), "position 1 is missing"),
        ([1, 10**7 + 1], "above the limit"),
        ([1, math.inf], "above the limit"),
        ([1, 10**400], "too large"),
        (["1", "2"], "must be numbers"),
        ([True, False], "must be numbers"),
        ([1j, 2], "must be numbers"),
        (np.array([1, 2], "datetime64[ns]"), "must be numbers"),
        (np.array([1, 2], "timedelta64[ns]"), "must be numbers"),
        ({0: 5, 1: 2}, "must be numbers"),
        ([[1, 2], [3, 4]], "one list"),
        ([[1, 2], [3]], "nested"),
        (7, "one list"),
    ],
)
def test_bad_loads_are_refused_with_their_cause(loads, cause):
    with pytest.raises(fp.InputError, match=cause):
        fp.Counts.from_hosts(loads)


@pytest.mark.parametrize(
    ("hosts", "cause"),
    [
        ([0, 0], "no hosts"),
        ([1], "2 loads but 1 host"),
        ([1, -1], "negative"),
        ([1, 0.5], "not a whole number"),
        ([10**9, 1], "above the limit"),
        ([10**9 + 1, 0], "above the limit"),
    ],
)
def test_bad_tallies_are_refused_with_their_cause(hosts, cause):
    with pytest.raises(fp.InputError, match=cause):
        fp.Counts([0, 1], hosts)


@pytest.mark.parametrize(
    "tally",
    [
        lambda loads: loads.value_counts(),
        lambda loads: loads.value_counts().sort_index(),
        lambda loads: loads.rename("worms").value_counts(sort=False),
        lambda loads: loads.to_frame("worms").groupby("worms").size(),
    ],
)
@pytest.mark.parametrize("loads", [[0, 0, 0, 0, 1, 1, 5], [0] * 5 + [1] * 9 + [2] * 4 + [3, 4, 9]])
def test_a_tally_from_pandas_is_not_taken_for_loads(tally, loads):
    series = tally(pd.Series(loads))
    with pytest.raises(fp.InputError, match=r"Counts\(series.index, series\)"):
        fp.fit_likelihood(series)
    assert fp.Counts(series.index, series) == fp.Counts.from_hosts(loads)


def test_a_column_called_count_is_still_loads():
    table = pd.DataFrame({"fish": [1, 2, 3, 4, 5], "count": [4, 1, 0, 9, 2]})
    infected = table[table["count"] > 0]
    for loads in table["count"], infected["count"], infected.groupby("fish")["count"].sum():
        assert fp.Counts.from_hosts(loads).n == len(loads)
