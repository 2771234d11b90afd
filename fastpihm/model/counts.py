"""A sample of hosts as a frequency table."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fastpihm.kernels.jit import Floats, Integers
from fastpihm.model import checks
from fastpihm.model.errors import InputError


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Counts:
    """How many hosts carried each load.

    ``loads`` ascends and ``hosts`` matches it. Repeated loads are added together, and loads
    that no host carried are left out. Loads go up to 10**7, and hosts to 10**9 in all.
    """

    loads: Integers
    hosts: Integers

    def __init__(self, loads: ArrayLike, hosts: ArrayLike) -> None:
        load_column = _column("loads", loads, checks.MAX_LOAD)
        host_column = _column("hosts", hosts, checks.MAX_HOSTS)
        if load_column.size != host_column.size:
            raise InputError(
                f"There are {load_column.size} loads but {host_column.size} host numbers. "
                "Give one number of hosts for each load."
            )
        total = host_column.sum()
        if total == 0:
            raise InputError("There are no hosts. Give the load of at least one host.")
        if total > checks.MAX_HOSTS:
            raise InputError(
                f"The table holds {total:,.0f} hosts, above the limit of {checks.MAX_HOSTS:,}. "
                "Check that the host numbers are counts."
            )
        occupied = host_column > 0
        distinct, index = np.unique(load_column[occupied], return_inverse=True)
        for name, column in (
            ("loads", distinct),
            ("hosts", np.bincount(index, host_column[occupied])),
        ):
            frozen = column.astype(np.int64)
            frozen.flags.writeable = False
            object.__setattr__(self, name, frozen)

    @classmethod
    def from_hosts(cls, loads: ArrayLike) -> "Counts":
        """Tally one load per host, uninfected hosts included."""
        if _is_tally(loads):
            raise InputError(
                "This series looks like a tally from value_counts, with the loads in its index. "
                "Give Counts(series.index, series). If it does hold a load for each host, give "
                "series.to_numpy()."
            )
        return cls(*np.unique(_column("loads", loads, checks.MAX_LOAD), return_counts=True))

    @property
    def n(self) -> int:
        """The number of hosts."""
        return int(self.hosts.sum())

    @property
    def mean(self) -> float:
        """The mean load, over infected and uninfected hosts."""
        return int(self.loads @ self.hosts) / self.n

    @property
    def variance(self) -> float:
        """The sample variance of the loads, with divisor n - 1; 0 for a single host."""
        return float((self.loads - self.mean) ** 2 @ self.hosts) / max(self.n - 1, 1)

    @property
    def max(self) -> int:
        """The highest load."""
        return int(self.loads[-1])

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Counts):
            return NotImplemented
        return np.array_equal(self.loads, other.loads) and np.array_equal(self.hosts, other.hosts)

    def __hash__(self) -> int:
        return hash((self.loads.tobytes(), self.hosts.tobytes()))

    def __repr__(self) -> str:
        return f"Counts(n={self.n}, mean={self.mean:.4g}, max={self.max})"


Data: TypeAlias = Counts | ArrayLike
"""A frequency table, or one load per host."""


def as_counts(data: Data) -> Counts:
    """The data as a frequency table."""
    if isinstance(data, Counts):
        return data
    if isinstance(data, str | os.PathLike):
        raise InputError(
            f"{data!r:.60} is a name, not a sample. Give read_counts(path) or datasets.load(name)."
        )
    if isinstance(data, Mapping) or hasattr(data, "columns"):
        raise InputError(
            "This takes one sample, not a table or a dict. Choose one column or group; give a "
            "tally as Counts(loads, hosts); or use fit_many."
        )
    return Counts.from_hosts(data)


def fittable_counts(data: Data) -> Counts:
    """The data as a frequency table with enough variety to fit a distribution to."""
    counts = as_counts(data)
    if counts.max == 0:
        raise InputError(
            "All loads are zero, so there is nothing to fit. The sample needs infected hosts."
        )
    if counts.loads.size == 1:
        raise InputError(
            f"There is only one distinct load ({counts.max:,}), so there is nothing to fit. "
            "The sample needs hosts with different loads."
        )
    return counts


def kernel_table(counts: Counts) -> tuple[Floats, Floats]:
    """Loads and hosts as the float arrays that kernels take."""
    return counts.loads.astype(np.float64), counts.hosts.astype(np.float64)


def _is_tally(data: Any) -> bool:
    """Whether the data is a pandas series of numbers of hosts, indexed by load."""
    index: Any = getattr(data, "index", None)
    if not hasattr(index, "is_unique") or np.ndim(data) != 1 or len(data) < 2:
        return False
    loads, hosts = np.asarray(index), np.asarray(data)
    is_numeric = loads.dtype.kind in "iuf" and hosts.dtype.kind in "iu"
    if not (is_numeric and index.is_unique and hosts.min() > 0):
        return False
    if index.name is not None and data.name in ("count", None) and 0 in loads:
        return True  # row numbers have no name, and hosts' own numbers start at 1
    if data.name != "count" or type(index).__name__ == "RangeIndex":
        return False
    # It comes sorted by frequency. If sorted again by load, its frequencies still fall away.
    low, high = np.array_split(hosts[np.argsort(loads)], 2)
    falls_away = 0 in loads and low.mean() > 2 * high.mean() and np.median(high) <= 2 * high.min()
    return bool((hosts[:-1] >= hosts[1:]).all() or falls_away)


def _column(name: str, values: ArrayLike, high: int) -> Floats:
    return checks.flat(name, checks.whole_array(name, values, high))
