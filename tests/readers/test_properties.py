"""Generated files. The profile in ``tests/conftest.py`` fixes the seed."""

import csv
import io
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastpihm as fp
from fastpihm.readers.reading import read_file

FILES = [
    path.read_bytes()
    for path in sorted((Path(__file__).parent / "files").rglob("*"))
    if path.is_file() and path.suffix not in (".xls", ".xlsx")  # each would start a process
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
        "host": st.just("site"),
        "where": st.just({"site": "north"}),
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


@st.composite
def clean_sheets(draw):
    """A header and a row for each host, with the accidents of real labels, and the loads."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    n = draw(st.integers(3, 80))
    loads = random.negative_binomial(1, draw(st.sampled_from([0.7, 0.3, 0.05])), n).tolist()
    if draw(st.booleans()):  # a host may carry the sum, the number or the maximum by chance
        loads[-1] = draw(st.sampled_from([sum, len, max]))(loads[:-1])
    sites = sorted(
        random.choice(["north", "south", "Lake 2", "far end"], n, p=[0.5, 0.4, 0.07, 0.03])
    )
    form = draw(st.sampled_from(["{}", "F{}", "perch-{:03}", "2021/{}"]))
    columns = {
        "site": sites,
        "sex": random.choice(["f", "m", "", "juvenile"], n, p=[0.45, 0.45, 0.05, 0.05]),
        "length": [f"{size:.1f}" if size > 15 else "NA" for size in random.normal(20, 3, n)],
    }
    others = {
        name: columns[name]
        for name in draw(st.permutations(list(columns)))[: draw(st.integers(0, 3))]
    }
    table = {"fish": [form.format(host + 1) for host in range(n)], **others, "worms": loads}
    return [list(table), *zip(*table.values(), strict=True)], loads


def write(path, rows, delimiter=",", encoding="utf-8"):
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows(rows)


@settings(max_examples=200)
@given(sheet=clean_sheets())
def test_a_clean_sheet_never_loses_a_host(path, sheet):
    rows, loads = sheet
    write(path, rows)
    assert read_file(path, "worms").groups[0].counts == fp.Counts.from_hosts(loads)


@settings(max_examples=200)
@given(sheet=clean_sheets())
def test_without_identifiers_a_sheet_is_read_whole_or_refused(path, sheet):
    rows, loads = sheet
    write(path, [row[1:] for row in rows])
    try:
        outcome = read_file(path, "worms").groups[0].counts
    except fp.InputError as error:
        outcome = "looks like a summary" in str(error)
    assert outcome in (True, fp.Counts.from_hosts(loads))


@settings(max_examples=100)
@given(
    records=st.lists(
        st.tuples(st.integers(1, 8), st.sampled_from(["gut", "gill"]), st.integers(0, 40)),
        max_size=25,
    ),
    delimiter=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from([[], [["Perch, May 2021"], []]]),
    case=st.sampled_from([str, str.upper]),
    gap=st.integers(2, 20),
)
def test_long_format_is_the_same_however_it_is_saved(
    path, records, delimiter, encoding, title, case, gap
):
    records = [(1, "gut", 0), *records]
    rows = [("hôte", "organ", "worms"), *((f"f{host}", *rest) for host, *rest in records)]
    rows = [[case(str(cell)) for cell in row] for row in rows]
    write(path, [*title, *rows[:gap], ["", "", ""], *rows[gap:]], delimiter, encoding)
    loads = Counter()
    for host, organ, count in records:
        loads[host] += count * (organ == "gut")
    (group,) = read_file(path, "worms", host="hôte", only={"organ": "gut"}).groups
    assert group.counts == fp.Counts.from_hosts(list(loads.values()))


@settings(max_examples=12)
@given(name=st.sampled_from(["perch.xls", "sheets.xlsx"]), start=st.integers(8, 5000))
def test_a_damaged_workbook_gives_counts_or_an_input_error(path, name, start):
    content = (Path(__file__).parent / "files" / name).read_bytes()
    path.write_bytes(content[:start] + b"\xff" * 8 + content[start + 8 :])
    with suppress(fp.InputError):
        assert read_file(path, "worms").groups[0].counts.n <= 12
