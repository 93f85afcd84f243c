"""Detects a stalled run, and words a failed one's error with the species and the place at fault."""

import numpy as np

from fempattern.fem.system import System
from fempattern.runtime.arrays import Floats
from fempattern.runtime.errors import SolveError
from fempattern.runtime.parallel import largest

_WINDOW = 1000
_HOPELESS = 1e8
"""Steps to the end."""
_JITTER = 30
"""In tolerances."""


class StallDetector:
    """Notices steps that stay tiny and change nothing, as where a rate jumps back and forth across a threshold."""

    def __init__(self, system: System, end: float, tolerance: float) -> None:
        self._comm, self._end, self._tolerance = system.comm, end, tolerance
        self._mark: tuple[float, Floats] | None = None
        self._steps = self._idle = 0

    def __call__(self, t: float, u: Floats, record: Floats) -> bool:
        """After each step. `record` is each species' greatest size."""
        self._steps += 1
        if self._steps % _WINDOW:
            return False
        mark, self._mark = self._mark, (t, u)
        idle = mark is not None and (t - mark[0]) / _WINDOW * _HOPELESS < self._end - t
        if mark is not None and idle:
            moved = largest(self._comm, np.abs(u - mark[1]).max(axis=1, initial=0))
            idle = bool((moved <= _JITTER * self._tolerance * record).all())
        self._idle = (self._idle + 1) * idle
        return self._idle >= 3


def failure(system: System, t: float, u: Floats, record: Floats, what: str, remedy: str) -> SolveError:
    """Blames the species and place whose rate is about to be undefined, or else where things change fastest."""
    with np.errstate(all="ignore"):
        rate = system.whole.rate(t, u)
        pace, verb = np.abs(rate) / (record[:, None] + 1e-290), "changes fastest"
        ahead = 1e-12 * t
        beyond = system.space.constrain(t + ahead, u + ahead * np.nan_to_num(rate, posinf=0, neginf=0))
        for values in (beyond, system.whole.rate(t + ahead, beyond)):
            if largest(system.comm, not np.isfinite(values).all()):
                pace, verb = 1.0 * ~np.isfinite(values), "is about to be infinite or NaN"
                break
    _, row, place = system.space.worst(pace)
    where = "" if system.equations.case.unknowns[row].is_pool else f", at {place}"
    return SolveError(
        f"at {system.equations.case.time.words(t)} {what}. {system.space.names[row]} {verb}{where}. {remedy}"
    )
