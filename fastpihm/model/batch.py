"""Many samples in three arrays, so that a kernel can work through them without Python."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from fastpihm.kernels.jit import Floats, Integers, Samples
from fastpihm.model.counts import Counts


@dataclass(frozen=True, eq=False)
class Batch:
    """Frequency tables end to end. Sample i is rows bounds[i] to bounds[i + 1], if any.

    ``before`` may hold, for each, a sample from before the deaths.
    """

    loads: Floats
    hosts: Floats
    bounds: Integers
    before: "Batch | None" = None

    @classmethod
    def of(
        cls, samples: Sequence[Counts | None], before: Sequence[Counts] | None = None
    ) -> "Batch":
        """These samples, in order. None is a sample of no hosts."""
        filled = [counts for counts in samples if counts is not None]
        rows = (0 if counts is None else counts.loads.size for counts in samples)
        return cls(
            np.concatenate([(), *(counts.loads for counts in filled)], dtype=np.float64),
            np.concatenate([(), *(counts.hosts for counts in filled)], dtype=np.float64),
            np.cumsum([0, *rows], dtype=np.int64),
            None if before is None else cls.of(before),
        )

    @classmethod
    def joined(cls, batches: Iterable["Batch"]) -> "Batch":
        """The samples of these batches, in order."""
        loads, hosts, rows = zip(*((b.loads, b.hosts, b.distinct) for b in batches), strict=True)
        bounds = np.append(0, np.concatenate(rows).cumsum())
        return cls(np.concatenate(loads), np.concatenate(hosts), bounds)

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
        before = self.before and self.before.part(first, end)
        return Batch(self.loads[rows], self.hosts[rows], bounds - bounds[0], before)

    def infected(self) -> "Batch":
        """The same samples without their uninfected hosts."""
        kept = self.loads > 0
        return Batch(self.loads[kept], self.hosts[kept], np.append(0, kept.cumsum())[self.bounds])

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
        return self._totals(self.hosts)

    @property
    def means(self) -> Floats:
        """The mean load of each sample; 0 where it has no hosts."""
        return self._totals(self.loads * self.hosts) / np.maximum(self.sizes, 1)

    def _totals(self, values: Floats) -> Floats:
        totals, filled = np.zeros(len(self)), self.distinct > 0
        totals[filled] = np.add.reduceat(values, self.bounds[:-1][filled])
        return totals
