"""The columns of a study's summary that can be drawn, with their Monte Carlo bands."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from fastpihm.kernels.jit import Floats
from fastpihm.study.cautions import rests_on_few
from fastpihm.study.summary import Z_95

if TYPE_CHECKING:
    import pandas as pd

RATES = {
    "type1": "False-positive rate",
    "power": "Power",
    "power_calibrated": "Calibrated power",
    "ld50_coverage": "Coverage of LD50",
    "verdict_mortality": "Verdict: mortality",
    "verdict_ambiguous": "Verdict: ambiguous",
    "verdict_false": "False verdict of mortality",
}
FALSE_RATES = ("type1", "verdict_false")
"""The rates that are measured on the samples with no deaths."""

_SYMBOLS = {"ld50": "LD50", "a": "a", "b": "b"}
MEASURES = (
    RATES
    | {f"{name}_bias": f"Relative bias of {symbol}" for name, symbol in _SYMBOLS.items()}
    | {f"{name}_cv": f"CV of {symbol} (%)" for name, symbol in _SYMBOLS.items()}
    | {f"{name}_rmse": f"RMSE of {symbol}" for name, symbol in _SYMBOLS.items()}
)
"""Each column's axis label."""


def on_few_fits(rows: "pd.DataFrame", measure: str) -> NDArray[np.bool_]:
    """Whether each row's value leaves out many fits, whose estimates were not finite."""
    if measure in RATES:
        return np.zeros(len(rows), bool)
    return rests_on_few(rows, measure.partition("_")[0]).to_numpy(bool)


def band(rows: "pd.DataFrame", measure: str) -> tuple[Floats, Floats]:
    """The bottom and top of a 95% Monte Carlo interval for each row."""
    values = rows[measure].to_numpy(float)
    reach = Z_95 * rows[f"{measure}_se"].to_numpy(float)
    if measure in RATES:
        # Wilson's interval, which keeps a width at 0 and 1.
        pull = Z_95**2 / rows["replicates"].to_numpy(float)
        centre, half = values + pull / 2, np.hypot(reach, pull / 2)
        return np.maximum(centre - half, 0) / (1 + pull), np.minimum(
            (centre + half) / (1 + pull), 1
        )
    if measure.endswith(("_cv", "_rmse")):
        factor = np.exp(np.divide(reach, values, out=np.zeros_like(reach), where=values > 0))
        return values / factor, values * factor
    return values - reach, values + reach
