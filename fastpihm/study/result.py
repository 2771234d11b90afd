"""A study's results."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fastpihm.model import checks
from fastpihm.model.counts import Counts
from fastpihm.model.errors import InputError
from fastpihm.study.cautions import summary_notes
from fastpihm.study.scenario import Cell
from fastpihm.study.simulation import draw_replicates
from fastpihm.study.storage.store import Store
from fastpihm.study.summary import measure_all
from fastpihm.study.tables import replicate_table, summary_table

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What ``run_study`` and ``load_study`` return."""

    _store: Store
    _measures: list[dict[str, Any]] | None = None  # the summary's, if they are already known

    @property
    def cells(self) -> tuple[Cell, ...]:
        """The scenarios. A table's ``cell`` column is a position among them."""
        return self._store.design.cells

    @property
    def methods(self) -> tuple[str, ...]:
        """The names of the methods that were fitted to each sample."""
        return self._store.design.settings.methods

    @property
    def alpha(self) -> float:
        """The level of the tests."""
        return self._store.design.settings.alpha

    @property
    def seed(self) -> int:
        """The seed that gives these numbers again."""
        return self._store.design.settings.seed

    @property
    def notes(self) -> tuple[str, ...]:
        """What to distrust."""
        return (*self._store.notes, *summary_notes(self._summary))

    def summary(self, *, alpha: float | None = None) -> "pd.DataFrame":
        """A row for each cell and method, with tests at the study's level or at ``alpha``.

        Rates are shares of all replicates: a failed fit counts as a test that found nothing, and
        as an interval that missed. Bias is relative, the CV a percentage and the RMSE in the
        estimate's own units; all three are over finite estimates. Verdicts are at the study's
        level, and NaN at any other.
        """
        if alpha is None:
            return self._summary.copy()
        return summary_table(
            self.cells, measure_all(self._store, checks.proportion("alpha", alpha))
        )

    def replicates(self, cell: Cell | int | None = None) -> "pd.DataFrame":
        """A row for each fit, failed ones included: of one cell, or of all if memory allows."""
        positions = list(range(len(self.cells))) if cell is None else [self._position(cell)]
        return replicate_table(self._store, positions)

    def sample(self, cell: Cell | int, replicate: int, *, null: bool = False) -> Counts:
        """Draw again the sample that was fitted in one replicate, counting from 0.

        A folder holds no code, so for a loaded study give the ``Custom`` cell with its generator.
        """
        position = self._position(cell)
        scenario = cell if isinstance(cell, Cell) else self.cells[position]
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
        return summary_table(self.cells, self._measures or measure_all(self._store))

    def _position(self, cell: Cell | int) -> int:
        if not isinstance(cell, Cell):
            return checks.whole("cell", cell, 0, len(self.cells) - 1)
        if cell not in self.cells:
            raise InputError(f"{cell} is not in this study. Give one of its .cells.")
        return self.cells.index(cell)
