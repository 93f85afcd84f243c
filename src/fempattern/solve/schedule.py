"""The times at which a run stops to record itself."""

import heapq
import math
from collections.abc import Iterator
from typing import NamedTuple

from fempattern.case.schema import Output

_FRAMES_BY_DEFAULT = 10


class Stop(NamedTuple):
    time: float
    frame: bool
    sample: bool


def stops(end: float, output: Output) -> Iterator[Stop]:
    """In order, from 0 to the end, both of which are always recorded."""
    every = output.every or end / _FRAMES_BY_DEFAULT
    frames = (Stop(t, True, False) for t in _multiples(every, end))
    samples = (Stop(t, False, True) for t in _multiples(output.sample or every, end))
    held = Stop(0.0, True, True)
    for stop in heapq.merge(frames, samples, [Stop(end, True, True)]):
        if math.isclose(stop.time, held.time, rel_tol=1e-11):
            held = Stop(stop.time, held.frame or stop.frame, held.sample or stop.sample)
        else:
            yield held
            held = stop
    yield held


def _multiples(spacing: float, end: float) -> Iterator[float]:
    # Rounded so that 3 * 0.1 is recorded as 0.3.
    return (float(f"{k * spacing:.15g}") for k in range(1, math.ceil(end / spacing * (1 - 1e-11))))
