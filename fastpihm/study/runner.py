"""Running a study."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fastpihm.kernels.jit import Floats
from fastpihm.methods.progress import progress_bar
from fastpihm.model import checks
from fastpihm.study.design import checked_design
from fastpihm.study.folder import as_folder, claim, write_summary
from fastpihm.study.gridfile import read_grid_file
from fastpihm.study.pieces import Piece
from fastpihm.study.presets import PRESETS, preset
from fastpihm.study.result import Study
from fastpihm.study.scenario import Scenario
from fastpihm.study.store import MemoryStore, Store
from fastpihm.study.workers import compute_all


def run_study(
    cells: Scenario | Iterable[Scenario] | str | os.PathLike[str],
    *,
    methods: str | Iterable[str] | None = None,
    replicates: int | None = None,
    null: bool | None = None,
    alpha: float | None = None,
    truncate: int | None = None,
    optimizer: str | None = None,
    seed: checks.Seed = None,
    n_jobs: int = -1,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Study:
    """Simulate each cell many times, and fit every method to each sample.

    A replicate depends only on the seed, its cell's values and its number. An option left as None
    comes from the preset or grid file, if that sets it, and otherwise has the default below.

    Args:
        cells: Scenarios; a preset ("detection", "estimation", "joint"); or a grid file's path.
        methods: By default "likelihood-known" and "adjei-known". The others are
            "likelihood-known-k", "likelihood-joint", "likelihood-crofton" and "adjei-crofton".
        replicates: Samples for each cell; 150.
        null: Whether to test as many samples with no deaths, for false positives; True.
        alpha: The level of the tests; 0.05.
        truncate: For the Crofton methods, the highest load at which no host is taken to die.
        optimizer: "newton", or one of SciPy's, as in ``fit_likelihood``.
        seed: By default the one stored in ``out``, or else a fresh one: see ``Study.seed``.
        n_jobs: Workers; -1 is every core. ``joblib.parallel_config`` can change their kind.
        out: A folder for results as they finish, which keeps memory flat. The same call resumes
            it, and one with more cells or replicates extends it.
        progress: Whether to show a bar, if standard error is a terminal.
    """
    given = {
        "methods": methods,
        "replicates": replicates,
        "null": null,
        "alpha": alpha,
        "truncate": truncate,
        "optimizer": optimizer,
        "seed": seed,
    }
    label, arguments = expand(cells)
    arguments |= {name: value for name, value in given.items() if value is not None}
    design, n_jobs = checked_design(**arguments), checks.jobs(n_jobs)
    if out is None:
        return _complete(MemoryStore(design), n_jobs, label, progress)
    with claim(as_folder(out), design, any_seed="seed" not in arguments) as store:
        study = _complete(store, n_jobs, label, progress)
        write_summary(study, store.folder)
    return study


def expand(cells: object) -> tuple[str, dict[str, Any]]:
    """A name for the study, and the arguments that its cells, preset or file stand for."""
    if not isinstance(cells, str | os.PathLike):
        return "study", {"cells": cells}
    path = Path(cells).expanduser()
    if isinstance(cells, str) and (cells in PRESETS or not (path.suffix or path.is_file())):
        return cells, preset(cells)
    return path.stem, read_grid_file(path)


def _complete(store: Store, n_jobs: int, label: str, progress: bool) -> Study:
    total = len(store.design.cells) * store.design.replicates
    remaining = sum(len(piece.replicates) for piece in store.missing())
    if not remaining:
        return Study(store)
    with progress_bar(label, total, total - remaining, wanted=progress) as advance:

        def keep(piece: Piece, values: Floats) -> None:
            store.write(piece, values)
            advance(len(piece.replicates))

        compute_all(store.missing(), store.design.settings, n_jobs, keep)
    return Study(store)
