"""The second-order Runge-Kutta-Chebyshev method (Sommeijer, Shampine and Verwer, 1997), as a PETSc TS type.

It is explicit, and s stages are stable for a step of 0.65 s^2 over the fastest rate of decay. So it needs no solver,
and no communication but with neighbours.
"""

import math
from functools import cache

import numpy as np
from petsc4py import PETSc

from fempattern.arrays import Floats
from fempattern.case.schema import Time
from fempattern.fem.system import System
from fempattern.solve.accuracy import Accuracy
from fempattern.solve.scheme import Scheme

MOST_STAGES = 250
"""Round-off grows with their square."""
_DAMPING = 2 / 13
_REACH = 0.653
_MARGIN = 1.2
"""On the rates that change within a step."""
_ESTIMATE = (1, 0, -0.8, 0, 0.4, 0.4)


def stage_count(reach: float) -> int:
    """For a step that is so many times the shortest time of decay."""
    return max(2, math.ceil(math.sqrt(1 + min(reach, 1e12) / _REACH)))


@cache
def recurrence(count: int) -> Floats:
    """A row for each stage, and one more that makes the error estimate.

    A stage is a Y0 + b (last - Y0) + c (older - Y0) + dt (d F(last) + e F(Y0)). A row holds last's time, and a to e.
    """
    shift = 1 + _DAMPING / count**2
    value, slope, bend = [1.0, shift], [0.0, 1.0], [0.0, 0.0]
    for _ in range(count - 1):
        bend.append(2 * shift * bend[-1] - bend[-2] + 4 * slope[-1])
        slope.append(2 * shift * slope[-1] - slope[-2] + 2 * value[-1])
        value.append(2 * shift * value[-1] - value[-2])
    stretch = slope[-1] / bend[-1]
    b = [bend[max(j, 2)] / slope[max(j, 2)] ** 2 for j in range(count + 1)]
    rows: list[tuple[float, ...]] = [(0, 1, 0, 0, b[1] * stretch, 0)]
    for j in range(2, count + 1):
        time, rate = stretch * b[j - 1] * slope[j - 1], 2 * stretch * b[j] / b[j - 1]
        rows.append((time, 1, rate * shift / stretch, -b[j] / b[j - 2], rate, (b[j - 1] * value[j - 1] - 1) * rate))
    return np.array([*rows, _ESTIMATE])


class Stabilised(Scheme):
    order = 2

    def __init__(self, system: System, accuracy: Accuracy, time: Time) -> None:
        super().__init__(system, accuracy, time)
        self._fused = system.fuse() if system.fusible else None
        self.ts.setType(PETSc.TS.Type.PYTHON)
        self.ts.setPythonContext(_Type(self))
        self._configure()

    def longest_step(self, t: float, u: Floats) -> float:
        return _REACH * (MOST_STAGES**2 - 1) / (self._fastest(t, u) or 1e-300)

    def step(self, t: float, dt: float, u: Floats) -> None:
        """In place."""
        stages = recurrence(stage_count(dt * self._fastest(t, u)))[: -1 if self._fixed else None] * [
            dt,
            1,
            1,
            1,
            dt,
            dt,
        ]
        stages[:, 0] = np.minimum(np.maximum(t + stages[:, 0], self._window[0]), self._window[1])
        if self._system.frozen is not None:
            stages[:, 0] = self._system.frozen
        older, last = self._fused.advance(u, stages) if self._fused else self._advance(u, stages)
        u[:], self._estimate = (last, last) if self._fixed else (older, last)

    def _advance(self, start: Floats, stages: Floats) -> tuple[Floats, Floats]:
        """As `Fused.advance`, for any terms."""
        older = last = start
        for number, (t, a, b, c, d, e) in enumerate(stages.tolist()):
            rate = self._system.whole.rate(t, last)
            if not number:
                slope = rate
            older, last = last, a * start + (b * (last - start) + c * (older - start) + d * rate + e * slope)
        return older.copy(), last

    def _fastest(self, t: float, u: Floats) -> float:
        system = self._system
        decay = system.movement_rate(t, u) if system.linear_movement else _MARGIN * system.movement_rate(t, u.copy())
        return decay + _MARGIN * self._accuracy.explicit_rate

    def _ratio(self, raw: Floats, new: Floats, dt: float) -> tuple[float, int]:
        estimate = np.ascontiguousarray(self._estimate)
        return self._accuracy.ratio(estimate, estimate, new, dt, sharp=True), 3

    def _recover(self) -> None:
        if self._fused:
            self._fused.clear()


class _Type:
    def __init__(self, scheme: Stabilised) -> None:
        self._scheme = scheme

    def step(self, ts: PETSc.TS) -> None:
        t, dt = ts.getTime(), ts.getTimeStep()
        self._scheme.step(t, dt, self._scheme.rows(ts.getSolution().array))
        ts.setTime(t + dt)
