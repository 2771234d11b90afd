"""Figures fit to print. Each function takes and returns matplotlib axes or a figure."""

from fastpihm.plots.accumulation import (
    accumulation_posteriors,
    accumulation_predictions,
    accumulation_traces,
)

__all__ = [
    "accumulation_posteriors",
    "accumulation_predictions",
    "accumulation_traces",
]
