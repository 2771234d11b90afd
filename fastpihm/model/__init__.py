"""Counts, survival curves and distributions: what every method stands on."""
