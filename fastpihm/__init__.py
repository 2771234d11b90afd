"""Detect parasite-induced host mortality and estimate the lethal load."""

from fastpihm.model.counts import Counts
from fastpihm.model.errors import InputError
from fastpihm.version import __version__

__all__ = [
    "Counts",
    "InputError",
    "__version__",
]
