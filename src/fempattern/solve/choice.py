"""The `auto` method: IMEX while the reactions allow it, implicit while they are stiff."""

import math
from typing import Any

import numpy as np

from fempattern.arrays import Floats
from fempattern.fem.system import System
from fempattern.parallel import total
from fempattern.solve.accuracy import ROUND_OFF, Accuracy
from fempattern.solve.scheme import Splitting

_HELD_BACK = 0.3
_SMOOTH = 0.15
_TRIAL = 12


class Choice:
    """Decides from the solution and from counts of steps, never from the clock, so that runs repeat exactly.

    A step's reach is its length times the fastest rate of reaction or drift. IMEX cannot reach much beyond 1.
    """

    def __init__(self, system: System, accuracy: Accuracy, splitting: Splitting) -> None:
        self.splitting = splitting
        self._comm, self._accuracy, graph = system.comm, accuracy, system.graph
        self._cost = 4.0 if graph.dimension == 1 else max(4.0, graph.layout.size**0.3)
        """Of an implicit step, in IMEX steps, as measured."""
        self._window = max(8, round(self._cost))
        self._marks: list[tuple[float, Floats]] = []
        self._count, self._patience = 0, 1
        self._explicit_reach, self._paid = 1.0, False

    def review(self, t: float, u: Floats, dt: float, spacing: float, remaining: float) -> float:
        """After a step: switch if that should pay, and give the factor by which the next step should change.

        `spacing` is the time between outputs, and `remaining` the time to the end.
        """
        reach = dt * self._accuracy.explicit_rate
        self._count += 1
        if self.splitting == "implicit":
            return self._review_implicit(reach / self._explicit_reach)
        if self._count % self._window:
            return 1
        self._marks = [*self._marks[-2:], (t, u)]
        has_room = min(spacing / 2, remaining / _TRIAL) > self._cost * dt
        if (
            len(self._marks) < 3
            or self._count < 3 * self._window * self._patience
            or reach < _HELD_BACK
            or not has_room
            or not self._smooth(reach)
        ):
            return 1
        self.go_implicit(reach)
        return self._cost

    def memory(self) -> list[Any]:
        return [self.splitting, self._count, self._patience, self._explicit_reach, bool(self._paid)]

    def recall(self, memory: list[Any]) -> None:
        self.splitting, self._count, self._patience, self._explicit_reach, self._paid = memory

    def forget(self) -> None:
        """After a reset, earlier states say nothing of how smooth the solution is."""
        self._marks = []

    def go_implicit(self, reach: float) -> None:
        self.splitting, self._count, self._marks = "implicit", 0, []
        self._explicit_reach, self._paid = min(max(reach, 1), 4), False

    def _review_implicit(self, gain: float) -> float:
        self._paid |= gain > 3 * self._cost
        if gain >= self._cost:
            self._count = 0
        if self._count < _TRIAL:
            return 1
        self.splitting, self._count = "imex", 0
        self._patience *= 1 if self._paid else 4
        return 1 / max(gain, 1)

    def _smooth(self, reach: float) -> bool:
        """Whether du/dt was much the same in the last two windows, so that one step could have spanned each."""
        (t0, u0), (t1, u1), (t2, u2) = self._marks
        unit = 1 / np.where(self._accuracy.record > 0, self._accuracy.record, math.inf)[:, None]
        change = (u2 - u1) * unit
        bend = change - (u1 - u0) * unit * (t2 - t1) / (t1 - t0)
        bent, moved, count = total(self._comm, [np.sum(bend**2), np.sum(change**2), change.size])
        # Steps at the limit of stability jitter within the tolerance.
        jitter = self._accuracy.tolerance if reach > 2 else 100 * ROUND_OFF
        return bool(bent <= _SMOOTH**2 * moved + count * jitter**2)
