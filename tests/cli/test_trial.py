import json
from pathlib import Path

import pytest

from fastpihm.cli import main
from tests.samples import simulated

TRIALS = str(Path(__file__).parents[1] / "reference" / "trials.csv")
GROUPS = ["--load", "dose", "--alive", "alive", "--dead", "dead"]
QUICK = ["--seed", "1", "--replicates", "99"]


def run(capsys, *words):
    status = main(["trial", *map(str, words), *QUICK])
    return status, *capsys.readouterr()


def field_file(folder, counts):
    path = folder / "<b>pond.csv"
    path.write_text("\n".join(["cysts", *map(str, counts.loads.repeat(counts.hosts)), "NA"]))
    return path


def test_a_row_for_each_dose(capsys):
    status, out, err = run(capsys, TRIALS, *GROUPS, "--where", "host=Bufo")
    assert status == 0
    assert "Verdict: mortality" in out
    assert "is at least 33" in " ".join(out.split())
    assert "warning: The LD50 lies outside the doses" in err


def test_a_row_for_each_host_keeps_fractional_doses_and_reports_blanks(capsys, tmp_path):
    fates = {"0": 9, "0,25": 8, "0,5": 4, "1": 1}
    rows = [
        f"{dose};{'Yes' if i < alive else 'no'}" for dose, alive in fates.items() for i in range(10)
    ]
    (path := tmp_path / "hosts.csv").write_text("\n".join(["dose;lived", *rows, "1;"]))
    _, out, err = run(capsys, path, "--load", "dose", "--survived", "lived", "--json")
    result = json.loads(out)
    assert (result["hosts"], result["verdict"]) == (40, "mortality")
    assert 0.25 < result["estimates"]["ld50"]["estimate"] < 0.75
    assert result["estimates"]["ld50"]["bounded"]
    assert "row 42" in err


def test_field_counts_give_the_share_lost_and_a_page(capsys, tmp_path):
    field, page = field_file(tmp_path, simulated(300, 25, 1, 5.1, 1.4)), tmp_path / "trial.html"
    options = "--where", "host=Pseudacris", "--field", field, "--report", page
    status, out, _ = run(capsys, TRIALS, *GROUPS, *options)
    assert status == 0
    assert "If wild hosts die as these did" in " ".join(out.split())
    html = page.read_text(encoding="utf-8")
    assert "Share of wild hosts lost" in html
    assert "&lt;b&gt;pond.csv" in html
    assert "<b>" not in html


def test_a_field_that_disagrees_gets_no_share_lost(capsys, tmp_path):
    field = field_file(tmp_path, simulated(700, 10, 1, 20, 10))
    _, out, _ = run(
        capsys, TRIALS, *GROUPS, "--where", "host=Pseudacris", "--field", field, "--json"
    )
    result = json.loads(out)
    assert "cannot say how many" in result["explanation"]
    assert not result["field"]["estimates"]["mortality"]["supported"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (GROUPS[:4], "Give both --alive and --dead"),
        ([*GROUPS, "--where", "dose=16"], "only one dose"),
        ([*GROUPS, "--where", "host=Rana"], "Choose from"),
        (["--load", "dose", "--survived", "dead"], "Row 2 of 'dead': '4' is not a fate"),
        (["--load", "host", *GROUPS[2:]], "is not a number"),
        (["--load", "dead", *GROUPS[2:]], "named twice"),
        ([*GROUPS, "--field-column", "cysts"], "needs --field"),
        ([*GROUPS, "--field", TRIALS], "--field-column"),
        ([*GROUPS, "--report", TRIALS], "would overwrite"),
        ([*GROUPS, "--alpha", "0.001"], "no p-value can reach"),
    ],
)
def test_bad_input_gets_one_message(capsys, options, message):
    status, out, err = run(capsys, TRIALS, *options)
    assert (status, out) == (2, "")
    assert message in err
