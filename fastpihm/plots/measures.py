"""The columns of a study's summary that can be drawn, with their Monte Carlo bands."""

from typing import TYPE_CHECKING

import numpy as np

from fastpihm.kernels.jit import Floats

if TYPE_CHECKING:
    import pandas as pd

RATES = {
    "type1": "False-positive rate",
    "power": "Power",
    "power_calibrated": "Calibrated power",
}
_SYMBOLS = {"ld50": "LD50", "a": "a", "b": "b"}
MEASURES = (
    RATES
    | {f"{name}_bias": f"Relative bias of {symbol}" for name, symbol in _SYMBOLS.items()}
    | {f"{name}_cv": f"CV of {symbol} (%)" for name, symbol in _SYMBOLS.items()}
)
"""Each column's axis label."""

_Z_95 = 1.96


def band(rows: "pd.DataFrame", measure: str) -> tuple[Floats, Floats]:
    """The bottom and top of a 95% Monte Carlo interval for each row."""
    values = rows[measure].to_numpy(float)
    reach = _Z_95 * rows[f"{measure}_se"].to_numpy(float)
    if measure in RATES:
        # Wilson's interval, which keeps a width at 0 and 1.
        pull = _Z_95**2 / rows["replicates"].to_numpy(float)
        centre, half = values + pull / 2, np.hypot(reach, pull / 2)
        return np.maximum(centre - half, 0) / (1 + pull), np.minimum(
            (centre + half) / (1 + pull), 1
        )
    if measure.endswith("_cv"):
        factor = np.exp(np.divide(reach, values, out=np.zeros_like(reach), where=values > 0))
        return values / factor, values * factor
    return values - reach, values + reach
