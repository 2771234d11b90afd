"""The three simulation studies of Wilber, Weinstein & Briggs (2016)."""

from collections.abc import Iterable
from typing import Any

from fastpihm.model import checks
from fastpihm.model.curves import Logistic
from fastpihm.study.scenario import Scenario, grid

PRESETS = ("detection", "estimation", "joint")
STEEPNESS = {5.0: "gradual", 10.0: "moderate", 20.0: "steep"}
"""The paper's name for each value of a."""

_SLOPES = {10: (2.5, 5, 10), 50: (1.4, 2.8, 5.6), 100: (1.15, 2.3, 4.6)}
_AGGREGATIONS = (0.1, 0.5, 1)


def paper_curves(mu: int) -> list[Logistic]:
    """The gradual, moderate and steep curves for a mean load of 10, 50 or 100."""
    return [Logistic(a, b) for a, b in zip(STEEPNESS, _SLOPES[mu], strict=True)]


def paper_cells(n_pre: int | Iterable[int]) -> list[Scenario]:
    """The paper's 27 scenarios, at each of these sizes."""
    return [
        cell
        for mu in _SLOPES
        for cell in grid(n_pre=n_pre, mu=mu, k=_AGGREGATIONS, survival=paper_curves(mu))
    ]


def preset(name: str) -> dict[str, Any]:
    """The arguments of ``run_study`` that a preset stands for."""
    match checks.one_of("preset", name, PRESETS):
        case "detection":
            return {"cells": paper_cells([50, 100, 200, 300, 400, 500])}
        case "estimation":
            return {"cells": paper_cells([300, 500, 1000, 2000, 5000, 7500, 10000]), "null": False}
        case _:
            sizes = [63, 97, 151, 233, 359, 555, 858, 1325, 2047, 3162]
            return {
                "cells": grid(n_pre=sizes, mu=10, k=1, survival=paper_curves(10)),
                "methods": ["likelihood-joint"],
                "replicates": 500,
            }
