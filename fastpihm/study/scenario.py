"""The cells of a study: hosts and how they die, in our model or by the user's own generator."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, asdict, dataclass, field
from typing import Any, get_args

import numpy as np

from fastpihm.model import checks
from fastpihm.model.counts import Data
from fastpihm.model.curves import Exponential, Linear, Logistic, Step
from fastpihm.model.errors import InputError

Curve = Logistic | Linear | Exponential | Step
SHAPES: dict[str, type[Curve]] = {shape.__name__.lower(): shape for shape in get_args(Curve)}
CUSTOM = "custom"
"""The shape of a ``Custom`` scenario, in tables and folders."""

_TRUTHS: dict[str, Callable[[object], float]] = {
    "n_pre": lambda value: checks.whole("n_pre", value, 1, checks.MAX_HOSTS),
    "mu": checks.mean_load,
    "k": checks.aggregation,
    "a": lambda value: checks.finite("a", value) + 0.0,
    "b": lambda value: checks.finite("b", value) + 0.0,
    "ld50": lambda value: checks.positive("ld50", value),
}
_NEGLIGIBLE_CHANCE = 1e-6  # that any host of a sample is past the highest supported load
_MAX_CELLS = 10**6


@dataclass(frozen=True)
class Scenario:
    """``n_pre`` hosts with negative binomial loads, each of which survives by ``survival``.

    ``mu`` is the mean load before any deaths, and ``k`` the aggregation; inf is the Poisson.
    """

    n_pre: int
    mu: float
    k: float
    survival: Curve

    def __post_init__(self) -> None:
        for name in "n_pre", "mu", "k":
            object.__setattr__(self, name, _TRUTHS[name](getattr(self, name)))
        if type(self.survival) not in SHAPES.values():
            raise InputError(
                "survival must be a curve, like Logistic(10, 5), Linear(7) or Step(7), "
                f"not {self.survival!r:.60}."
            )
        if self.n_pre * _tail_bound(checks.MAX_LOAD, self.mu, self.k) > _NEGLIGIBLE_CHANCE:
            raise InputError(
                f"With mu={self.mu:g} and k={self.k:g}, some of {self.n_pre:,} hosts could carry "
                f"more than the limit of {checks.MAX_LOAD:,} parasites. Lower mu, or raise k."
            )


@dataclass(frozen=True, repr=False)
class Custom:
    """A scenario of your own: ``generator(rng, deaths)`` returns one sample's loads, or ``Counts``.

    ``deaths`` is False for the samples that give false positives. Draw only from ``rng``, a NumPy
    generator that belongs to the replicate. Give what you know of the truth: bias and coverage
    need ``ld50``, ``a`` or ``b``, and the "known" methods need ``mu``, ``k`` or ``n_pre``.
    """

    name: str
    generator: Callable[[np.random.Generator, bool], Data] = field(compare=False)
    _: KW_ONLY
    n_pre: int | None = None
    mu: float | None = None
    k: float | None = None
    a: float | None = None
    b: float | None = None
    ld50: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name or not self.name.isprintable():
            raise InputError(f"name must be a line of text, like 'patchy', not {self.name!r:.60}.")
        if not callable(self.generator):
            raise InputError(
                f"generator must be a function of (rng, deaths), not {self.generator!r:.60}."
            )
        for name, value in _given_truths(self).items():
            object.__setattr__(self, name, _TRUTHS[name](value))

    def __repr__(self) -> str:
        truths = "".join(f", {name}={value!r}" for name, value in _given_truths(self).items())
        return f"Custom({self.name!r}{truths})"


Cell = Scenario | Custom


def grid(
    *,
    n_pre: int | Iterable[int],
    mu: float | Iterable[float],
    k: float | Iterable[float],
    survival: Curve | Iterable[Curve],
) -> list[Scenario]:
    """A scenario for every combination. Each argument is a list, or one value.

    ``n_pre`` varies fastest, then ``survival``, ``k`` and ``mu``.
    """
    named = {"mu": mu, "k": k, "survival": survival, "n_pre": n_pre}
    axes = [listed(name, values) for name, values in named.items()]
    if (size := math.prod(map(len, axes))) > _MAX_CELLS:
        raise InputError(f"The grid has {size:,} cells. Give at most {_MAX_CELLS:,}.")
    return [Scenario(**dict(zip(named, row, strict=True))) for row in itertools.product(*axes)]


def listed(name: str, values: object) -> list[Any]:
    """One value or several, as a list that is not empty."""
    if isinstance(values, str | Mapping) or getattr(values, "ndim", None) == 0:
        return [values]
    items = list(values) if isinstance(values, Iterable) else [values]
    if not items:
        raise InputError(f"{name} is empty. Give at least one value.")
    return items


def shape_of(curve: Curve) -> str:
    """The curve's key in ``SHAPES``."""
    return type(curve).__name__.lower()


def defining_values(cell: Cell) -> dict[str, Any]:
    """The plain values that tell this cell from any other."""
    if isinstance(cell, Custom):
        return {"name": cell.name, "shape": CUSTOM} | _given_truths(cell)
    # Adding zero turns -0.0 into 0.0, so that equal cells have equal text.
    parameters = {name: value + 0.0 for name, value in asdict(cell.survival).items()}
    population = {"n_pre": cell.n_pre, "mu": cell.mu, "k": cell.k}
    return population | {"shape": shape_of(cell.survival)} | parameters


def true_values(cell: Cell) -> dict[str, Any]:
    """The columns that describe a cell in a table, with NaN for what it does not have."""
    values = defining_values(cell)
    values |= {"scenario": cell.name} if isinstance(cell, Custom) else {"ld50": cell.survival.ld50}
    names = "n_pre", "mu", "k", "shape", "a", "b", "ld50", "scenario"
    return {name: values.get(name, math.nan) for name in names}


def _given_truths(cell: Custom) -> dict[str, float]:
    return {name: value for name in _TRUTHS if (value := getattr(cell, name)) is not None}


def _tail_bound(load: float, mu: float, k: float) -> float:
    """Chernoff's upper bound on the chance of this load or more."""
    if load <= mu:
        return 1.0
    spread = load - mu if math.isinf(k) else (k + load) * math.log1p((load - mu) / (k + mu))
    return math.exp(min(spread - load * math.log(load / mu), 0.0))
