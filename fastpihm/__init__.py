"""Detect parasite-induced host mortality and estimate the lethal load."""

from fastpihm.model.counts import Counts
from fastpihm.model.errors import InputError, InputWarning
from fastpihm.readers.functions import read_counts, read_groups
from fastpihm.version import __version__

__all__ = [
    "Counts",
    "InputError",
    "InputWarning",
    "__version__",
    "read_counts",
    "read_groups",
]
