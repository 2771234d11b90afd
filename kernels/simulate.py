"""Frequency tables drawn directly, not host by host.

Loads are grouped into segments, which share out the hosts by successive binomial draws. A common
load is a segment to itself. The rest form runs, whose few hosts are placed by inverting ordered
uniform draws, so the table comes out sorted.
"""

import math
from typing import TypeAlias

import numpy as np

from fastpihm.kernels.binomial import binomial
from fastpihm.kernels.elementary import exp, log, padded
from fastpihm.kernels.jit import Floats, Integers, Samples, allocating, helper, inlined, kernel
from fastpihm.kernels.random import Stream, seed_stream, uniform

Plan: TypeAlias = tuple[Floats, Floats, Integers, Integers]
"""Edges of classes of loads, the chance above each edge, segments' first classes, and a guide."""

SCRATCH = 64
_RESOLUTION = 4096.0  # classes to the scale on which g changes
_COMMON = 12.0  # expected hosts, above which one binomial draw is quicker than placing each
_GUIDE_BITS = 44  # 256 entries for each halving of the chance above
_GUIDE_SIZE = 256 * 40
_ONE = int(np.float64(1.0).view(np.int64))


@inlined
def _guide_entry(chance_above: float) -> int:
    entry = int((_ONE - np.float64(chance_above).view(np.int64)) >> _GUIDE_BITS)
    return min(entry, _GUIDE_SIZE - 1)


@allocating
def class_edges(mu: float, k: float) -> Floats:
    """Classes that hold all but 1e-16 of hosts: single loads, except where g is nearly level."""
    deviation = math.sqrt(mu + mu * mu / k)
    scale, start = max(deviation, mu / k), mu - 12.0 * deviation
    end = mu + 10.0 * deviation * min(k, 1.0) + 40.0 * (1.0 + mu / k)
    edges = np.empty(0)
    for writing in (False, True):  # the first pass only counts
        x, count = 0.0, 0
        while x < end:
            if writing:
                edges[count] = x
            span = min(x, max(scale, start - x))
            x += np.floor(span / _RESOLUTION) if span >= 2 * _RESOLUTION else 1.0
            count += 1
        if not writing:
            edges = np.empty(count + 1)
            edges[count] = x
    return edges


@allocating
def plan_draws(edges: Floats, weights: Floats, hosts: float) -> Plan:
    """Prepare to draw about this many hosts from classes [edges[i], edges[i + 1]) so weighted.

    Loads within a class are equally likely.
    """
    classes = weights.size
    above = np.empty(classes + 1)
    above[classes] = 0.0
    for i in range(classes - 1, -1, -1):
        above[i] = above[i + 1] + weights[i]
    total = above[0]
    segments, guide = np.empty(classes + 1, np.int64), np.empty(_GUIDE_SIZE, np.int64)
    count, filled, after_common = 0, 0, True
    for i in range(classes):
        common = hosts * weights[i] >= _COMMON * total and edges[i + 1] - edges[i] == 1.0
        if common or after_common:
            segments[count] = i
            count += 1
        after_common = common
        above[i] /= total
        while filled <= _guide_entry(above[i + 1] / total):
            guide[filled] = i
            filled += 1
    segments[count] = classes
    return edges, above, segments[: count + 1], guide


@helper
def _place(
    stream: Stream, plan: Plan, segment: int, count: float, out: Samples, row: int, scratch: Floats
) -> int:
    """Spread hosts over a run of classes, writing from this row. Returns the next free row."""
    edges, above, segments, guide = plan
    loads, hosts, _ = out
    current, last = segments[segment], segments[segment + 1] - 1
    floor, span = above[last + 1], above[current] - above[last + 1]
    log_position, previous, tally = 0.0, -1.0, 0.0
    row -= 1
    while count > 0.0:
        # The largest of r uniforms is one uniform to the power 1/r; and so on down.
        batch = int(min(count, SCRATCH))
        for i in range(batch):
            scratch[i] = uniform(stream)
        for i in range(padded(batch)):
            scratch[i] = log(scratch[i] if i < batch else 1.0) / max(count - i, 1.0)
        for i in range(batch):
            log_position += scratch[i]
            scratch[i] = log_position
        for i in range(padded(batch)):
            scratch[i] = floor + span * exp(scratch[i])
        for i in range(batch):
            chance = scratch[i]
            current = min(max(current, guide[np.uint64(_guide_entry(chance))]), last)
            current += (above[np.uint64(current + 1)] >= chance) & (current < last)
            while above[np.uint64(current + 1)] >= chance and current < last:
                current += 1
            load, width = edges[current], edges[current + 1] - edges[current]
            if width > 1.0:
                depth = (above[current] - chance) / (above[current] - above[current + 1])
                load += np.floor(min(max(0.0, depth * width), width - 1.0))
            row += load != previous
            tally = 1.0 if load != previous else tally + 1.0
            loads[np.uint64(row)], hosts[np.uint64(row)], previous = load, tally, load
        count -= batch
    return row + 1


@kernel
def draw_samples(
    stream: Stream,
    plan: Plan,
    size: tuple[float, float],
    streams: tuple[int, int],
    out: Samples,
    scratch: Floats,
) -> int:
    """Fill ``out`` with samples, as far as there is room. Returns how many were drawn.

    ``size`` is the number of hosts and the chance that each survives to be sampled. ``streams``
    is a key, and the index of the first sample's random stream; each later sample takes the next.
    """
    edges, above, segments, _ = plan
    loads, hosts, bounds = out
    most_rows = min(size[0], edges[-1] - edges[0])
    row = bounds[0] = 0
    for sample in range(bounds.size - 1):
        if row + most_rows > loads.size:
            return sample
        seed_stream(stream, streams[0], streams[1] + sample)
        left = binomial(stream, size[0], size[1])
        for segment in range(segments.size - 1):
            if left == 0.0:
                break
            first, end = segments[segment], segments[segment + 1]
            count = binomial(stream, left, 1.0 - above[end] / above[first])
            left -= count
            if edges[end] - edges[first] > 1.0:
                row = _place(stream, plan, segment, count, out, row, scratch)
            elif count > 0.0:
                loads[row], hosts[row] = edges[first], count
                row += 1
        bounds[sample + 1] = row
    return bounds.size - 1
