"""Figures fit to print. Each function takes and returns matplotlib axes or a figure."""

__all__: list[str] = []
