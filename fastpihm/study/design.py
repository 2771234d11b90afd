"""Everything that decides a study's numbers, checked once."""

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np

from fastpihm.methods.classes import crofton_edges
from fastpihm.methods.optimizers import NEWTON, checked_optimizer
from fastpihm.methods.procedure import Procedure
from fastpihm.model import checks
from fastpihm.model.errors import InputError
from fastpihm.study.scenario import Scenario, listed

METHODS = (
    "likelihood-known",
    "likelihood-known-k",
    "likelihood-joint",
    "likelihood-crofton",
    "adjei-known",
    "adjei-crofton",
)
_MAX_REPLICATES = 10**9


@dataclass(frozen=True)
class Settings:
    """What is done to each replicate of any cell."""

    methods: tuple[str, ...]
    null: bool
    truncate: int | None
    optimizer: str
    seed: int

    @property
    def arms(self) -> tuple[bool, ...]:
        """For each kind of sample that is drawn, whether it is the one with no deaths."""
        return (False, True) if self.null else (False,)

    def procedure(self, method: str, cell: Scenario) -> Procedure:
        """The method, told as much about the cell as its name says."""
        optimizer = self.optimizer
        edges = crofton_edges(self.truncate) if method.endswith("crofton") else None
        match method:
            case "likelihood-known":
                return Procedure("likelihood", mu=cell.mu, k=cell.k, optimizer=optimizer)
            case "likelihood-known-k":
                return Procedure("likelihood", k=cell.k, optimizer=optimizer)
            case "likelihood-joint" | "likelihood-crofton":
                return Procedure("likelihood", crofton_edges=edges, optimizer=optimizer)
            case "adjei-known":
                return Procedure("adjei", n_pre=cell.n_pre, mu=cell.mu, k=cell.k)
            case _:
                return Procedure("adjei", crofton_edges=edges, optimizer=optimizer)


@dataclass(frozen=True)
class Design:
    """A whole study, before any of it is computed."""

    cells: tuple[Scenario, ...]
    replicates: int
    alpha: float
    settings: Settings


def checked_design(
    cells: object,
    methods: object = ("likelihood-known", "adjei-known"),
    replicates: object = 150,
    null: object = True,
    alpha: object = 0.05,
    truncate: object = None,
    optimizer: object = NEWTON,
    seed: object = None,
) -> Design:
    """The design that these arguments of ``run_study`` describe."""
    scenarios = checked_cells(cells)
    names = tuple(checks.one_of("method", name, METHODS) for name in listed("methods", methods))
    _refuse_repeats(names)
    if not isinstance(null, bool | np.bool_):
        raise InputError(f"null must be true or false, not {null!r:.60}.")
    return Design(
        scenarios,
        checks.whole("replicates", replicates, 1, _MAX_REPLICATES),
        checks.proportion("alpha", alpha),
        Settings(
            names,
            bool(null),
            _checked_truncate(truncate, names),
            checked_optimizer(optimizer),
            checks.seed(seed),
        ),
    )


def checked_cells(cells: object) -> tuple[Scenario, ...]:
    """One scenario or several, all different."""
    scenarios = tuple(listed("cells", cells))
    for cell in scenarios:
        if not isinstance(cell, Scenario):
            raise InputError(f"cells must be Scenarios, as grid() makes, not {cell!r:.60}.")
    _refuse_repeats(scenarios)
    return scenarios


def _refuse_repeats(items: Iterable[Hashable]) -> None:
    ((item, count),) = Counter(items).most_common(1)
    if count > 1:
        raise InputError(f"{item!r} is listed {count} times. List it once.")


def _checked_truncate(truncate: object, methods: tuple[str, ...]) -> int | None:
    users = [method for method in methods if method.endswith("crofton")]
    if users and truncate is None:
        raise InputError(
            f"{users[0]} needs truncate: the highest load at which no host is taken to die."
        )
    if truncate is None:
        return None
    if not users:
        raise InputError(
            f"truncate={truncate!r} is only for likelihood-crofton and adjei-crofton. "
            "Add one of them to the methods, or leave truncate out."
        )
    crofton_edges(truncate)
    return checks.whole("truncate", truncate, 2)
