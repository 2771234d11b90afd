import numpy as np
import pandas as pd

from fastpihm.cli import main
from fastpihm.plots import style
from tests import references


def test_table_1_the_simulations_and_the_figures_are_written(tmp_path, capsys, monkeypatch):
    saved = []  # rendering is slow, and tested with the figures
    monkeypatch.setattr(style, "save", lambda _, stem: saved.append(stem))
    assert main(["paper", "--out", str(tmp_path), "--replicates", "20"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "5.34 (p = 0.069)" in printed
    assert "a step, 7.02 (p = 0.030)" in printed
    assert len(saved) == 12
    cells = [len(pd.read_csv(tmp_path / f"{n}.csv")) for n in ("detection", "estimation", "joint")]
    assert cells == [27 * 6 * 2, 27 * 7 * 2, 30]

    table, reference = pd.read_csv(tmp_path / "table1.csv"), references.table("table1")
    computed = ["n_pre", "mu", "k", "statistic", "ld50", "adjei_statistic", "adjei_ld50"]
    np.testing.assert_allclose(
        table[computed].where(reference[computed].notna()), reference[computed], rtol=1e-3
    )
    np.testing.assert_array_equal(table["paper_ld50"], reference["paper_likelihood_ld50"])
    np.testing.assert_array_equal(table["adjei_paper_ld50"], reference["paper_adjei_ld50"])
    calibrated = table.set_index("dataset")["pvalue"]
    assert calibrated["crofton_1"] < 0.02
    assert calibrated["tumbil_female"] > 0.2
