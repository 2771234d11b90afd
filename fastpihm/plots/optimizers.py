"""The optimiser comparison."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fastpihm.comparison.compare import REACHED
from fastpihm.model.errors import InputError
from fastpihm.plots import style

if TYPE_CHECKING:
    import pandas as pd

_OBJECTIVES = {"known": "μ and k known", "joint": "Joint", "crofton": "Crofton"}
_MEASURES = {
    "seconds": "Time per fit (ms)",
    "evaluations": "Evaluations per fit",
    "reached_best": "Reached best (%)",
    "worst_shortfall": "Worst shortfall",
    "failed": "Failed (%)",
}
_SEARCHES: dict[str, dict[str, Any]] = {
    "single": {"label": "Single start", "color": style.VERMILION, "marker": "s", "mfc": "white"},
    "global": {"label": "Global search", "color": style.BLUE, "marker": "o"},
}
_NUDGE = 0.16  # keeps a row's two marks apart where they tie


def plot_optimizers(table: "pd.DataFrame", *, figure: Figure | None = None) -> Figure:
    """A panel for each objective and measure in the table from ``compare_optimizers``.

    Shortfalls too small to count are drawn at 0.01.
    """
    rows = _checked_rows(table)
    objectives = list(dict.fromkeys(rows["objective"]))
    optimizers = list(dict.fromkeys(rows["optimizer"]))
    figure = style.figure_or_new(figure, 9.0, 0.9 + len(objectives) * (0.2 + len(optimizers) / 4))
    panels = figure.subplots(
        len(objectives), len(_MEASURES), sharex="col", sharey=True, squeeze=False
    )
    for line, objective in zip(panels, objectives, strict=True):
        for axes, measure in zip(line, _MEASURES, strict=True):
            _draw_marks(axes, rows[rows["objective"] == objective], measure, optimizers)
        line[0].set_ylabel(_OBJECTIVES[objective], fontweight="bold")
    for axes, measure in zip(panels[-1], _MEASURES, strict=True):
        _set_scale(axes, measure, rows)
    panels[0, 0].set_yticks(range(len(optimizers)), optimizers)
    panels[0, 0].set_ylim(len(optimizers) - 0.5, -0.5)
    place: Any = "outside lower center" if figure.get_constrained_layout() else "lower center"
    figure.legend(handles=panels[0, 0].get_lines(), loc=place, ncols=2, frameon=False)
    return figure


def _checked_rows(table: "pd.DataFrame") -> "pd.DataFrame":
    """The rows that have samples, in the units that are drawn."""
    needed = {"objective", "search", "optimizer", "samples", *_MEASURES}
    if not needed <= set(getattr(table, "columns", ())) or not table["samples"].any():
        raise InputError("table must be rows from compare_optimizers, with all their columns.")
    rows = table[table["samples"] > 0]
    return rows.assign(
        seconds=1000 * rows["seconds"],
        reached_best=100 * rows["reached_best"],
        worst_shortfall=rows["worst_shortfall"].clip(lower=REACHED),
        failed=100 * rows["failed"] / rows["samples"],
    )


def _draw_marks(axes: Axes, rows: "pd.DataFrame", measure: str, optimizers: list[str]) -> None:
    style.tidy(axes).tick_params(labelsize="small")
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x", color=style.LIGHT_GREY, linewidth=0.5)
    for place in range(0, len(optimizers), 2):
        axes.axhspan(place - 0.5, place + 0.5, color="black", alpha=0.05, linewidth=0)
    for nudge, (search, look) in zip((-_NUDGE, _NUDGE), _SEARCHES.items(), strict=True):
        part = rows[rows["search"] == search]
        places = [optimizers.index(name) + nudge for name in part["optimizer"]]
        axes.plot(part[measure], places, linestyle="none", markersize=4.5, **look)


def _set_scale(axes: Axes, measure: str, rows: "pd.DataFrame") -> None:
    values = rows[measure].to_numpy(float)
    axes.set_xlabel(_MEASURES[measure])
    if measure == "reached_best":
        axes.set_xlim(-7, 107)
    elif measure == "failed":
        top = max(values.max(), 1)
        axes.set_xlim(-0.07 * top, 1.07 * top)
    else:
        shown = values[np.isfinite(values) & (values > 0)]
        low, high = np.log10([shown.min(), shown.max()]) if shown.size else (0, 1)
        margin = 0.15 + 0.04 * (high - low)
        axes.set_xscale("log")
        axes.set_xlim(10 ** (np.floor(low) - margin), 10 ** (max(high, np.floor(low) + 1) + margin))
        powers = np.arange(np.floor(low), high + 1, np.ceil((high - low + 0.5) / 4))
        axes.xaxis.set_major_locator(ticker.FixedLocator((10**powers).tolist()))
        floor = REACHED if measure == "worst_shortfall" else 0
        axes.xaxis.set_major_formatter(lambda x, _: f"≤{floor:g}" if x <= floor else f"{x:,g}")
        axes.xaxis.set_minor_locator(ticker.NullLocator())
