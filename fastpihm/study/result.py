"""A study's results."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING

from fastpihm.model import checks
from fastpihm.model.counts import Counts
from fastpihm.model.errors import InputError
from fastpihm.study.scenario import Scenario
from fastpihm.study.simulation import draw_replicates
from fastpihm.study.store import Store
from fastpihm.study.tables import replicate_table, summary_table

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What ``run_study`` and ``load_study`` return."""

    _store: Store

    @property
    def cells(self) -> tuple[Scenario, ...]:
        """The scenarios. A table's ``cell`` column is a position among them."""
        return self._store.design.cells

    @property
    def methods(self) -> tuple[str, ...]:
        """The methods that were fitted to each sample."""
        return self._store.design.settings.methods

    @property
    def alpha(self) -> float:
        """The level of the tests."""
        return self._store.design.alpha

    @property
    def seed(self) -> int:
        """The seed that gives these numbers again."""
        return self._store.design.settings.seed

    @property
    def notes(self) -> tuple[str, ...]:
        """What to distrust."""
        return (*self._store.notes, *failure_notes(self._summary))

    def summary(self, *, alpha: float | None = None) -> "pd.DataFrame":
        """A row for each cell and method, with tests at the study's level or at ``alpha``.

        Rates are shares of all replicates: a failed fit counts as a test that found nothing.
        Bias is relative, and the CV a percentage; both are over finite estimates.
        """
        if alpha is None:
            return self._summary.copy()
        return summary_table(self._store, checks.proportion("alpha", alpha))

    def replicates(self, cell: Scenario | int | None = None) -> "pd.DataFrame":
        """A row for each fit, failed ones included: of one cell, or of all if memory allows."""
        positions = list(range(len(self.cells))) if cell is None else [self._position(cell)]
        return replicate_table(self._store, positions)

    def sample(self, cell: Scenario | int, replicate: int, *, null: bool = False) -> Counts:
        """Draw again the sample that was fitted in one replicate, counting from 0."""
        scenario = self.cells[self._position(cell)]
        number = checks.whole("replicate", replicate, 0, self._store.design.replicates - 1)
        (batch,) = draw_replicates(scenario, self.seed, range(number, number + 1), null=null)
        if not batch.loads.size:
            raise InputError(f"No host survived in replicate {number}, so it has no sample.")
        return Counts(*batch.table(0))

    def __repr__(self) -> str:
        return (
            f"Study(cells={len(self.cells)}, methods={list(self.methods)}, "
            f"replicates={self._store.design.replicates}, seed={self.seed})"
        )

    @functools.cached_property
    def _summary(self) -> "pd.DataFrame":
        return summary_table(self._store, self.alpha)

    def _position(self, cell: Scenario | int) -> int:
        if not isinstance(cell, Scenario):
            return checks.whole("cell", cell, 0, len(self.cells) - 1)
        if cell not in self.cells:
            raise InputError(f"{cell} is not in this study. Give one of its .cells.")
        return self.cells.index(cell)


def failure_notes(summary: "pd.DataFrame") -> list[str]:
    """A sentence for each method that failed on any sample."""
    totals = summary.groupby("method", sort=False)[["replicates", "failed", "failed_null"]].sum()
    return [
        f"{method} failed on {failed:,} of {replicates:,} samples of survivors"
        + (f", and on {failed_null:,} with no deaths" if failed_null else "")
        + ". A failed fit counts as a test that found nothing."
        for method, replicates, failed, failed_null in totals.itertuples()
        if failed or failed_null
    ]
