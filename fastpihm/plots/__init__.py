"""Figures fit to print. Each function takes and returns matplotlib axes or a figure."""

from fastpihm.plots.study import plot_measure, plot_study
from fastpihm.plots.survival import plot_survival

__all__ = ["plot_measure", "plot_study", "plot_survival"]
