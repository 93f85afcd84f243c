"""The times at which a run stops, to record itself or to end a season."""

import heapq
import math
from collections.abc import Iterator
from typing import NamedTuple

from fempattern.case.schema import Output

_FRAMES_BY_DEFAULT = 10
_SAME = 1e-11


class Stop(NamedTuple):
    time: float
    frame: bool
    sample: bool
    season: bool = False


def stops(end: float, output: Output, season: float | None = None) -> Iterator[Stop]:
    """In order, from 0 to the end, both of which are always recorded."""
    every = output.every or (_whole_seasons(end / _FRAMES_BY_DEFAULT, season) if season else end / _FRAMES_BY_DEFAULT)
    frames = (Stop(t, True, False) for t in _multiples(every, end))
    samples = (Stop(t, False, True) for t in _multiples(output.sample or every, end))
    seasons = (
        (Stop(min(t, end), False, False, True) for t in _multiples(season, end * (1 + 2 * _SAME))) if season else ()
    )
    held = Stop(0.0, True, True)
    for stop in heapq.merge(frames, samples, seasons, [Stop(end, True, True)]):
        if math.isclose(stop.time, held.time, rel_tol=_SAME):
            held = Stop(stop.time, held.frame or stop.frame, held.sample or stop.sample, held.season or stop.season)
        else:
            yield held
            held = stop
    yield held


def _whole_seasons(spacing: float, season: float) -> float:
    """So that frames are taken at the same time of year."""
    return season * round(spacing / season) or spacing


def _multiples(spacing: float, end: float) -> Iterator[float]:
    # Rounded so that 3 * 0.1 is recorded as 0.3.
    return (float(f"{k * spacing:.15g}") for k in range(1, math.ceil(end / spacing * (1 - _SAME))))
