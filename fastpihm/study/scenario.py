"""The cells of a study: a host population, a survival curve and a number of hosts."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any, get_args

from fastpihm.model import checks
from fastpihm.model.curves import Exponential, Linear, Logistic, Step
from fastpihm.model.errors import InputError

Curve = Logistic | Linear | Exponential | Step
SHAPES: dict[str, type[Curve]] = {shape.__name__.lower(): shape for shape in get_args(Curve)}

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
        object.__setattr__(self, "n_pre", checks.whole("n_pre", self.n_pre, 1, checks.MAX_HOSTS))
        object.__setattr__(self, "mu", checks.mean_load(self.mu))
        object.__setattr__(self, "k", checks.aggregation(self.k))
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


def defining_values(cell: Scenario) -> dict[str, Any]:
    """The plain values that tell this cell from any other."""
    # Adding zero turns -0.0 into 0.0, so that equal cells have equal text.
    parameters = {name: value + 0.0 for name, value in asdict(cell.survival).items()}
    population = {"n_pre": cell.n_pre, "mu": cell.mu, "k": cell.k}
    return population | {"shape": shape_of(cell.survival)} | parameters


def true_values(cell: Scenario) -> dict[str, Any]:
    """The columns that describe a cell in a table. Only a logistic curve has an a and a b."""
    curve = cell.survival
    a, b = (curve.a, curve.b) if isinstance(curve, Logistic) else (math.nan, math.nan)
    population = {"n_pre": cell.n_pre, "mu": cell.mu, "k": cell.k}
    return population | {"shape": shape_of(curve), "a": a, "b": b, "ld50": curve.ld50}


def _tail_bound(load: float, mu: float, k: float) -> float:
    """Chernoff's upper bound on the chance of this load or more."""
    if load <= mu:
        return 1.0
    spread = load - mu if math.isinf(k) else (k + load) * math.log1p((load - mu) / (k + mu))
    return math.exp(min(spread - load * math.log(load / mu), 0.0))
