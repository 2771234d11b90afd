import json
import shlex

import pandas as pd
import pytest

import fastpihm as fp
from fastpihm.cli import accumulation, build_parser, main
from tests.accumulation_surveys import BURDENS, DENSITIES, QUICK, REFERENCE

COMMAND = [
    "accumulation",
    str(REFERENCE / "accumulation_burdens.csv"),
    *(f"--{name}={value}" for name, value in QUICK.items()),
]
WITH_DENSITIES = [*COMMAND, "--densities", str(REFERENCE / "accumulation_densities.csv")]


@pytest.fixture
def drags(tmp_path):
    path = tmp_path / "drags.csv"
    path.write_text("\ufeffsite,larvae\n1,0\n2,14\n3,NA\n4,3\n5,0\n6,8\n", encoding="utf-8")
    return [str(path), "--exposure-column", "larvae"]


def test_prints_a_table_and_the_exposure_share(capsys):
    assert main(WITH_DENSITIES) == 0
    printed = capsys.readouterr()
    share = fp.fit_accumulation(BURDENS, DENSITIES, **QUICK).summary().q50["exposure_share"]
    assert printed.out.startswith("150 hosts and 60 densities; half-cauchy prior")
    assert f"Exposure alone would give {share:.0%}" in printed.out
    assert printed.err == ""


def test_json_matches_the_function_with_the_same_options(capsys):
    options = ["--scale", "15", "--range", "nu_d", "1", "5", "--chains", "2", "--json"]
    assert main([*WITH_DENSITIES, *options]) == 0
    printed = capsys.readouterr()
    document = json.loads(printed.out, parse_constant=pytest.fail)
    fit = fp.fit_accumulation(
        BURDENS, DENSITIES, scale=15, ranges={"nu_d": (1, 5)}, chains=2, **QUICK
    )
    assert document["summary"] == fit.summary().to_dict(orient="index")
    assert document["notes"] == list(fit.notes)
    assert "warning: The posterior of nu_d presses" in printed.err


def test_drag_counts_write_draws_and_plots(drags, tmp_path, capsys):
    out = tmp_path / "new" / "folder"
    assert main([*COMMAND, "--drag-counts", *drags, "--cells", "2", "--out", str(out)]) == 0
    printed = capsys.readouterr()
    assert "5 drag counts" in printed.out
    assert "drags.csv: " in printed.err  # the missing count
    draws, summary = pd.read_csv(out / "draws.csv"), pd.read_csv(out / "summary.csv", index_col=0)
    assert draws.groupby("chain").size().tolist() == [QUICK["draws"]] * 4
    assert draws[summary.index].median().tolist() == pytest.approx(summary.q50.tolist())
    for suffix in "png", "pdf":
        plotted = {path.stem for path in out.glob(f"*.{suffix}")}
        assert plotted == {"traces", "posteriors", "predictions"}


def test_a_zero_density_points_to_drag_counts(drags, capsys):
    assert main([*COMMAND, "--densities", *drags]) == 2
    assert "--drag-counts" in capsys.readouterr().err


def test_a_range_needs_numbers(capsys):
    assert main([*WITH_DENSITIES, "--range", "nu_d", "low", "5"]) == 2
    assert "--range nu_d low 5 needs" in capsys.readouterr().err


def test_the_examples_in_the_help_parse():
    examples = accumulation.__doc__.partition("examples:\n")[2].replace("\\\n", "").splitlines()
    parsed = [build_parser().parse_args(shlex.split(line)[1:]) for line in examples]
    assert [arguments.run for arguments in parsed] == [accumulation.run] * 3


def test_errors_name_the_exposure_files_own_option_and_spare_a_study(tmp_path, capsys):
    hosts, sites = tmp_path / "hosts.csv", tmp_path / "sites.csv"
    hosts.write_text("ticks\n0\n3\n7\n")
    sites.write_text("larvae,nymphs,adults\n4,1,2\n9,3,1\n2,2,5\n")
    words = ["accumulation", str(hosts), "--densities", str(sites)]
    assert main(words) == 2
    assert "Choose one with --exposure-column." in capsys.readouterr().err
    (tmp_path / "study.json").touch()
    assert main([*words, "--out", str(tmp_path)]) == 2
    assert "holds a study" in capsys.readouterr().err
