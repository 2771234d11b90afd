"""A function of the user's, as one of a study's methods."""

import functools
import math
from collections.abc import Callable, Mapping

import numpy as np

from fastpihm.kernels.outcomes import FITTED, TOO_UNIFORM
from fastpihm.model import checks
from fastpihm.model.counts import Counts
from fastpihm.model.errors import InputError
from fastpihm.study.methods import INTERVAL, Columns, Draws, Method

RAISED = -1
"""The status of a sample on which the function failed. The ``error`` field then says how."""

_RESULTS = ("statistic", "pvalue", "a", "b", "ld50", "mu", "k", *INTERVAL)
_LONGEST_MESSAGE = 500


def user_method(name: str, function: Callable[..., object]) -> Method:
    """The method that calls this function on each sample's ``Counts``."""
    return Method(name, functools.partial(_fit, name, function), ("status", "error", *_RESULTS))


def name_of(function: Callable[..., object]) -> str:
    """What a study calls this function."""
    if isinstance(function, functools.partial) and not hasattr(function, "__name__"):
        return name_of(function.func)
    return str(getattr(function, "__name__", type(function).__name__))


def _describe(error: Exception) -> str:
    """An exception's type and message, as short text that can be stored."""
    text = f"{type(error).__name__}: {error}".removesuffix(": ")
    return text[:_LONGEST_MESSAGE].encode(errors="backslashreplace").decode()


def _fit(name: str, function: Callable[..., object], draws: Draws) -> Columns:
    status = np.where(draws.batch.distinct > 0, FITTED, TOO_UNIFORM)
    errors = np.full(status.size, "", object)
    values = np.full((status.size, len(_RESULTS)), np.nan)
    for row in np.flatnonzero(status == FITTED).tolist():
        try:
            result = function(Counts(*draws.batch.table(row)))
        except Exception as error:
            status[row], errors[row] = RAISED, _describe(error)
            continue
        try:
            values[row] = _checked(result)
        except InputError as error:
            where = f"replicate {draws.replicates[row]} of {draws.cell}"
            raise InputError(
                f"{name} gave a result that cannot be used, in {where}: {error}"
            ) from None
        if np.isnan(values[row]).all():
            status[row], errors[row] = RAISED, "the method gave no value"
    return {"status": status, "error": errors} | dict(zip(_RESULTS, values.T, strict=True))


def _checked(result: object) -> list[float]:
    if not isinstance(result, Mapping):
        raise InputError(f"It must be a dict of any of {', '.join(_RESULTS)}, not {result!r:.60}.")
    values = dict.fromkeys(_RESULTS, math.nan)
    for key, value in result.items():
        number = checks.numbers_array(checks.one_of("key", key, _RESULTS), value)
        if number.size != 1:
            raise InputError(f"{key} must be one number, not {number.size}.")
        values[key] = number.item()
    if not math.isnan(values["pvalue"]):
        checks.within("pvalue", values["pvalue"], 0, 1)
    return list(values.values())
