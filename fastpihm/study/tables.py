"""A study's pieces as data frames."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastpihm.kernels.jit import Floats
from fastpihm.methods.procedure import CURVES, FAILURES
from fastpihm.study.pieces import FIELDS, piece_shape
from fastpihm.study.scenario import true_values
from fastpihm.study.store import Store
from fastpihm.study.summary import summary_rows

if TYPE_CHECKING:
    import pandas as pd


def summary_table(store: Store, alpha: float) -> "pd.DataFrame":
    """A row for each cell and method."""
    import pandas as pd

    return pd.DataFrame(list(summary_rows(store, alpha)))


def replicate_table(store: Store, positions: list[int]) -> "pd.DataFrame":
    """A row for each fit in these cells: by cell, arm, method and replicate."""
    import pandas as pd

    parts = [_cell_columns(store, position) for position in positions]
    columns = {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}
    table = pd.DataFrame([true_values(cell) for cell in store.design.cells])
    table = table.take(columns["cell"]).reset_index(drop=True)
    table["method"] = np.array(store.design.settings.methods, object)[columns["method"]]
    table["null"] = columns["arm"].astype(bool)
    table["replicate"] = columns["replicate"]
    table["hosts"] = columns["hosts"].astype(np.int64)
    table["failure"] = _names(columns["status"], FAILURES)
    table["curve"] = _names(columns["curve"], CURVES)
    table["statistic"], table["pvalue"] = columns["statistic"], columns["pvalue"]
    for name in ("ld50", "a", "b", "mu", "k"):
        table[f"{name}_estimate"] = columns[name]
    table["cell"] = columns["cell"]
    return table


def _cell_columns(store: Store, position: int) -> dict[str, Any]:
    cell, settings = store.design.cells[position], store.design.settings
    pieces = store.held(cell)
    # An unfinished study may hold nothing of this cell.
    values = np.concatenate([np.empty((*piece_shape(settings), 0)), *map(store.read, pieces)], -1)
    numbers = [np.arange(piece.replicates.start, piece.replicates.stop) for piece in pieces]
    fields = dict(zip(FIELDS, np.moveaxis(values, 2, 0), strict=True))
    arms, methods, replicates = np.indices(fields["status"].shape)
    pvalues = np.empty(arms.shape)
    for arm, method in np.ndindex(arms.shape[:2]):
        procedure = settings.procedure(settings.methods[method], cell)
        pvalues[arm, method] = procedure.pvalues(fields["statistic"][arm, method])
    columns = fields | {
        "cell": np.full(arms.shape, position),
        "arm": arms,
        "method": methods,
        "replicate": np.concatenate([np.arange(0), *numbers])[replicates],
        "pvalue": pvalues,
    }
    return {name: column.ravel() for name, column in columns.items()}


def _names(codes: Floats, names: dict[int, str]) -> Any:
    """Each code's name, or missing; of one type whichever names occur."""
    import pandas as pd

    positions = np.full(codes.size, -1, np.int8)
    for position, code in enumerate(names):
        positions[codes == code] = position
    return pd.Categorical.from_codes(positions, pd.Index(names.values()))
