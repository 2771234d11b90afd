"""Generated files. The profile in ``tests/conftest.py`` fixes the seed."""

import csv
import io
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastpihm as fp
from fastpihm.readers.reading import read_file

FILES = [
    path.read_bytes()
    for path in sorted((Path(__file__).parent / "files").rglob("*"))
    if path.is_file()
]
PIECES = [
    *("worms", "site", "hosts", "Total", "NA", "é", "0", "1", "12", "2.5", "1,234", "-1", "1e308"),
    *(",", ";", "\t", " ", '"', "\n", "\n", "\n", "\r", "\r\n", "\xa0", "\ufeff", "\x0c", "\x1f"),
]

jumbles = st.lists(st.sampled_from(PIECES), max_size=40).map("".join).map(str.encode)
options = st.fixed_dictionaries(
    {},
    optional={
        "column": st.just("worms"),
        "frequency": st.just("hosts"),
        "by": st.just(["site"]),
        "blank_is_zero": st.booleans(),
        "rounding": st.booleans(),
        "divisor": st.sampled_from([50, 1e-300]),
    },
)


@st.composite
def damaged_files(draw):
    content = draw(st.sampled_from(FILES))
    start = draw(st.integers(0, len(content)))
    end = start + draw(st.integers(0, 10))
    return content[:start] + draw(jumbles | st.binary(max_size=4)) + content[end:]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("generated") / "hosts"


@settings(max_examples=600)
@given(content=st.binary() | jumbles | damaged_files(), options=options)
def test_any_file_gives_counts_or_an_input_error(path, content, options):
    path.write_bytes(content)
    with suppress(fp.InputError):
        groups = read_file(path, **options).groups
        assert any(group.counts for group in groups)
        assert all((group.counts is None) != (group.problem is None) for group in groups)


@settings(max_examples=150)
@given(
    hosts=st.lists(
        st.tuples(st.sampled_from(["a", "lake 2", "é, x; y"]), st.none() | st.integers(0, 5000)),
        max_size=12,
    ),
    delimiter=st.sampled_from(",;\t"),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from([[], [["Perch, May 2021"], []], [["Year", 2021]]]),
    blank=st.sampled_from(["", "NA", "?"]),
)
def test_every_host_is_counted_or_reported(
    path, hosts, delimiter, line_end, encoding, title, blank
):
    hosts = [("a", 0), *hosts]
    rows = [(site, blank if load is None else load) for site, load in hosts]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=line_end)
    writer.writerows([*title, ("site", "worms"), *rows])
    path.write_bytes(text.getvalue().encode(encoding))
    known = [load for _, load in hosts if load is not None]
    (group,) = read_file(path, "worms").groups
    assert (group.counts, group.missing) == (fp.Counts.from_hosts(known), len(hosts) - len(known))
