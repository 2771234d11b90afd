"""Files that cannot be read, the limits on size, and the command line's options."""

import argparse
import gzip
import io
import subprocess
import sys

import openpyxl
import pytest

import fastpihm as fp
from fastpihm.cli.reading import add_reading_options, read_from_arguments
from fastpihm.readers import limits


def arguments(*words, groups=True):
    parser = argparse.ArgumentParser()
    add_reading_options(parser, groups=groups)
    return parser.parse_args(words)


@pytest.mark.parametrize("name", ["clean.csv", "packed.csv.gz", "workbook.xlsx"])
def test_standard_input(files, monkeypatch, name):
    content = io.BytesIO((files / "same" / name).read_bytes())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(content))
    reading = read_from_arguments("-", arguments("--column", "WORMS", groups=False))
    assert (reading.source, reading.column) == ("standard input", "worms")
    assert reading.groups[0].counts.n == 6


def test_options_reach_the_reader(saved, files):
    path = saved("site,sex,epg,hosts\na,f,,4\na,f,140,2\n")
    words = "--column epg --frequency hosts --by site --by sex --blank-is-zero --rounding"
    reading = read_from_arguments(str(path), arguments(*words.split(), "--divisor", "50"))
    (group,) = reading.groups
    assert (reading.by, group.label) == (("site", "sex"), "a, f")
    assert group.counts == fp.Counts([0, 3], [4, 2])
    roach = read_from_arguments(str(files / "sheets.xlsx"), arguments("--sheet", "Roach"))
    assert roach.groups[0].missing == 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no rows of data"),
        (b"host,worms\n", "no rows of data"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "neither text nor"),
        (b"\xff\xfea", "damaged UTF-16"),
        (gzip.compress(b"0\n1\n", mtime=0)[:-6], "gzip file is damaged"),
        (b"PK\x03\x04 cut short", "not an xlsx workbook"),
        (b"\xd0\xcf\x11\xe0", "old xls workbook"),
        (b"1" * 200_000, "A cell holds more than"),
        (b"1," * 600_000, "A line is longer than"),
        (b"1," * 20_000, "16,384 columns"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable_content(saved, content, message):
    with pytest.raises(fp.InputError, match=message):
        fp.read_counts(saved(content))


def test_bad_paths(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(fp.InputError, match="cannot be opened"):
            fp.read_counts(path)
    with pytest.raises(fp.InputError, match="from_hosts"):
        fp.read_counts([0, 1, 2])


@pytest.mark.parametrize(("pack", "verb"), [(bytes, "holds"), (gzip.compress, "unpacks to")])
def test_limit_on_bytes(saved, monkeypatch, pack, verb):
    monkeypatch.setattr(limits, "MAX_BYTES", 1000)
    assert fp.read_counts(saved(pack(b"0\n" * 500))).n == 500
    with pytest.raises(fp.InputError, match=f"{verb} more than the limit of 1,000 bytes"):
        fp.read_counts(saved(pack(b"0\n" * 501)))


def test_limit_on_an_unpacked_workbook(files, monkeypatch):
    path = files / "sheets.xlsx"
    monkeypatch.setattr(limits, "MAX_BYTES", path.stat().st_size)
    with pytest.raises(fp.InputError, match="unpacks to more than the limit"):
        fp.read_counts(path)


def test_a_far_cell_cannot_blow_up_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD5000"] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(fp.InputError, match="30,000,000 cells"):
        fp.read_counts(tmp_path / "far.xlsx")


def test_short_rows_count_at_the_width_of_the_header(saved):
    with pytest.raises(fp.InputError, match="30,000,000 cells"):
        fp.read_counts(saved("worms" + ",x" * 999 + "\n" + "0,1\n" * 30_001), "worms")


def test_limit_on_groups(saved):
    path = saved("id,worms\n" + "".join(f"F{host},0\n" for host in range(10_001)))
    with pytest.raises(fp.InputError, match="limit of 10,000 groups"):
        fp.read_groups(path, by="id")


def test_importing_the_package_loads_no_parser():
    check = "import sys, fastpihm; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", check], capture_output=True, check=True).stdout
    assert not {b"pandas", b"openpyxl", b"charset_normalizer"} & set(loaded.split())
