"""Frequency tables from one load per host."""

import numpy as np

from fastpihm.kernels.jit import Floats, Integers, Samples, kernel


@kernel
def tally_samples(values: Floats, ends: Integers, tallies: Floats, out: Samples) -> int:
    """Tally samples laid end to end, as far as the first that holds anything but a load.

    ``tallies`` is all zeros, with a place for every load allowed. Returns how many were done.
    """
    loads, hosts, bounds = out
    first = row = bounds[0] = 0
    for sample in range(ends.size):
        top = 0.0
        for value in values[first : ends[sample]]:
            if not (0.0 <= value < tallies.size and value == np.floor(value)):
                return sample
            tallies[np.uint64(value)] += 1.0
            top = max(top, value)
        for load in range(int(top) + 1):
            loads[row], hosts[row] = load, tallies[load]  # kept only if the row moves on
            row += tallies[load] > 0.0
            tallies[load] = 0.0
        first, bounds[sample + 1] = ends[sample], row
    return ends.size
