"""What the parts share. Samples are drawn host by host with NumPy, not by fastpihm's simulator."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from bench.baselines.common import Loads
from fastpihm.model.population import stream_key

ALPHA = 0.05
Draw = Callable[[np.random.Generator], Any]
Row = tuple[list[str], bool]  # the cells, and whether the target is met
Part = Callable[[], Iterator[Row]]  # its docstring is its table's header


def repeat(trial: Callable[[Any, int], Any], draw: Draw, name: str, samples: int) -> list[Any]:
    """The trial's outcome on each of many samples, whose seeds depend on the name."""
    seeds = [stream_key(1, name, number) for number in range(samples)]
    return Parallel(-1)(
        delayed(lambda seed: trial(draw(np.random.default_rng(seed)), seed))(seed) for seed in seeds
    )


def nbinom(generator: np.random.Generator, hosts: int, mu: float = 10, k: float = 1) -> Loads:
    """Loads with no deaths."""
    return generator.negative_binomial(k, k / (k + mu), hosts)
