"""Many samples in three arrays, so that a kernel can work through them without Python."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastpihm.kernels.jit import Floats, Integers, Samples
from fastpihm.model.counts import Counts


@dataclass(frozen=True, eq=False)
class Batch:
    """Frequency tables end to end. Sample i is rows bounds[i] to bounds[i + 1], and may be empty."""

    loads: Floats
    hosts: Floats
    bounds: Integers

    @classmethod
    def of(cls, samples: Sequence[Counts]) -> "Batch":
        """These samples, in order."""
        return cls(
            np.concatenate([counts.loads for counts in samples], dtype=np.float64),
            np.concatenate([counts.hosts for counts in samples], dtype=np.float64),
            np.cumsum([0, *(counts.loads.size for counts in samples)], dtype=np.int64),
        )

    def __len__(self) -> int:
        return self.bounds.size - 1

    def table(self, index: int) -> tuple[Floats, Floats]:
        """One sample's loads and hosts."""
        rows = slice(self.bounds[index], self.bounds[index + 1])
        return self.loads[rows], self.hosts[rows]

    def part(self, first: int, end: int) -> "Batch":
        """Samples from first up to end, sharing this batch's memory."""
        bounds = self.bounds[first : end + 1]
        rows = slice(bounds[0], bounds[-1])
        return Batch(self.loads[rows], self.hosts[rows], bounds - bounds[0])

    @property
    def arrays(self) -> Samples:
        """The batch as kernels take it."""
        return self.loads, self.hosts, self.bounds

    @property
    def distinct(self) -> Integers:
        """The number of distinct loads in each sample."""
        return self.bounds[1:] - self.bounds[:-1]

    @property
    def sizes(self) -> Floats:
        """The number of hosts in each sample."""
        sizes, filled = np.zeros(len(self)), self.distinct > 0
        sizes[filled] = np.add.reduceat(self.hosts, self.bounds[:-1][filled])
        return sizes
