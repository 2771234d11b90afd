import io
import math

import pandas as pd
import pytest
from matplotlib.figure import Figure

import fastpihm as fp
from fastpihm.plots import plot_optimizers

TABLE = pd.DataFrame(
    [
        ("joint", "single", "newton", 10, 0.001, 20, 0.7, 3.0, 0),
        ("joint", "single", "Powell", 10, 0.1, 900, 0.5, math.inf, 2),
        ("joint", "global", "Powell", 10, 0.2, 2000, 0.9, 0.5, 1),
        ("joint", "global", "newton", 10, 0.004, 150, 1.0, 0.0, 0),
        ("crofton", "global", "newton", 0, *[math.nan] * 4, 0),
    ],
    columns=[
        *("objective", "search", "optimizer", "samples", "seconds", "evaluations"),
        *("reached_best", "worst_shortfall", "failed"),
    ],
)


def test_each_measure_is_drawn_beside_its_optimizer():
    figure = Figure()
    assert plot_optimizers(TABLE, figure=figure) is figure
    figure.savefig(io.BytesIO(), format="raw")
    names = [label.get_text() for label in figure.axes[0].get_yticklabels()]
    expected = [(4, 200), (150, 2000), (100, 90), (0.01, 0.5), (0, 10)]
    for axes, (newton, powell) in zip(figure.axes, expected, strict=True):
        _, marks = axes.get_lines()
        drawn = {names[round(place)]: value for value, place in marks.get_xydata()}
        assert drawn == pytest.approx({"newton": newton, "Powell": powell})
        low, high = axes.get_xlim()
        assert all(low < value < high for value in drawn.values())


@pytest.mark.parametrize("table", [None, TABLE.drop(columns="seconds"), TABLE.tail(1)])
def test_anything_else_is_refused(table):
    with pytest.raises(fp.InputError, match="compare_optimizers"):
        plot_optimizers(table, figure=Figure())
