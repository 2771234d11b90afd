"""Random streams that cost nanoseconds to start, so every replicate can have its own.

The generator is Blackman and Vigna's xoshiro256++, seeded through SplitMix64.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from fastpihm.kernels.jit import helper, inlined, kernel

Stream: TypeAlias = NDArray[np.uint64]
State: TypeAlias = tuple[np.uint64, np.uint64, np.uint64, np.uint64]

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_MIX_SECOND = np.uint64(0x94D049BB133111EB)


def new_stream() -> Stream:
    """Room for one generator's state. Seed it with ``seed_stream``; keep it to one thread."""
    return np.zeros(4, dtype=np.uint64)


@helper
def _mix(word: np.uint64) -> np.uint64:
    word = (word ^ (word >> np.uint64(30))) * _MIX_FIRST
    word = (word ^ (word >> np.uint64(27))) * _MIX_SECOND
    return word ^ (word >> np.uint64(31))


@kernel
def seed_stream(stream: Stream, key: int, index: int) -> None:
    """Start the stream that belongs to this key and index, whatever was drawn before."""
    word = _mix(_mix(np.uint64(key) + _GOLDEN) + np.uint64(index))
    for position in range(4):
        word += _GOLDEN
        stream[position] = _mix(word)


@inlined
def advance_state(state: State) -> tuple[float, State]:
    """``uniform`` on a copy of a stream, which a hot loop can keep in registers."""
    s0, s1, s2, s3 = state
    total = s0 + s3
    word = ((total << np.uint64(23)) | (total >> np.uint64(41))) + s0
    s2 ^= s0
    s3 ^= s1
    rotated = (s3 << np.uint64(45)) | (s3 >> np.uint64(19))
    state = (s0 ^ s3, s1 ^ s2, s2 ^ (s1 << np.uint64(17)), rotated)
    return (float(np.int64(word >> np.uint64(12))) + 0.5) * 2.0**-52, state


@inlined
def uniform(stream: Stream) -> float:
    """A uniform draw from the open interval (0, 1)."""
    draw, state = advance_state((stream[0], stream[1], stream[2], stream[3]))
    stream[0], stream[1], stream[2], stream[3] = state
    return draw


@helper
def normal(stream: Stream) -> float:
    """A standard normal draw, by the Box-Muller transform."""
    return math.sqrt(-2.0 * math.log(uniform(stream))) * math.cos(math.tau * uniform(stream))
