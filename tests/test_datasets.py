import pytest

import fastpihm as fp
from tests import references


def test_the_data_sets_are_the_published_counts():
    published = references.table("classic_counts").groupby("dataset", sort=False)
    expected = {name: fp.Counts(rows["load"], rows["hosts"]) for name, rows in published}
    assert {name: fp.datasets.load(name) for name in fp.datasets.names()} == expected


def test_each_is_credited_to_those_who_counted_it():
    for name in fp.datasets.names():
        assert ("Crofton (1971)" if "crofton" in name else "Adjei") in fp.datasets.credit(name)


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(fp.InputError, match="Did you mean 'tumbil_male'"):
        fp.datasets.load("tumbil male")
