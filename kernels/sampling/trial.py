"""Simulated survival trials."""

from fastpihm.kernels.jit import Floats, kernel
from fastpihm.kernels.sampling.binomial import binomial
from fastpihm.kernels.sampling.random import Stream, seed_stream


@kernel
def draw_outcomes(
    stream: Stream, hosts: Floats, chances: Floats, streams: tuple[int, int], out: Floats
) -> None:
    """Fill each row with the survivors of each group.

    ``streams`` is a key, and the index of the first row's random stream.
    """
    for row in range(out.shape[0]):
        seed_stream(stream, streams[0], streams[1] + row)
        for group in range(hosts.size):
            out[row, group] = binomial(stream, hosts[group], chances[group])
