"""Running a study."""

from collections.abc import Iterable

from fastpihm.kernels.jit import Floats
from fastpihm.model import checks
from fastpihm.study.design import checked_design
from fastpihm.study.pieces import Piece
from fastpihm.study.presets import preset
from fastpihm.study.progress import progress_bar
from fastpihm.study.result import Study
from fastpihm.study.scenario import Scenario
from fastpihm.study.store import MemoryStore, Store
from fastpihm.study.workers import compute_all


def run_study(
    cells: Scenario | Iterable[Scenario] | str,
    *,
    methods: str | Iterable[str] | None = None,
    replicates: int | None = None,
    null: bool | None = None,
    alpha: float | None = None,
    truncate: int | None = None,
    optimizer: str | None = None,
    seed: int | None = None,
    n_jobs: int = -1,
    progress: bool = False,
) -> Study:
    """Simulate each cell many times, and fit each sample with each method."""
    given = {
        "methods": methods,
        "replicates": replicates,
        "null": null,
        "alpha": alpha,
        "truncate": truncate,
        "optimizer": optimizer,
        "seed": seed,
    }
    arguments = preset(cells) if isinstance(cells, str) else {"cells": cells}
    arguments |= {name: value for name, value in given.items() if value is not None}
    store = MemoryStore(checked_design(**arguments))
    _fill(store, checks.jobs(n_jobs), "study", progress)
    return Study(store)


def _fill(store: Store, n_jobs: int, label: str, progress: bool) -> None:
    total = len(store.design.cells) * store.design.replicates
    with progress_bar(label, total, wanted=progress) as advance:

        def keep(piece: Piece, values: Floats) -> None:
            store.write(piece, values)
            advance(len(piece.replicates))

        compute_all(store.missing(), store.design.settings, n_jobs, keep)
