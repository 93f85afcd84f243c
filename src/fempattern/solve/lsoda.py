"""LSODA steps for a system of a few unknowns, where a PETSc step would spend its time on overhead."""

import math
import warnings

import numpy as np
from scipy.integrate import LSODA

from fempattern.case.schema import Time
from fempattern.fem.system import System
from fempattern.runtime.arrays import Floats
from fempattern.runtime.errors import SolveError
from fempattern.solve.failure import StallDetector
from fempattern.solve.forcing import forcing_of
from fempattern.solve.scales import scales

_MOST_UNKNOWNS = 160
_CHECKED_EVERY = 25
_DEEPEST = 2e-3
"""How far below 0 a density may be at any tolerance, over its size."""


def is_small(system: System, time: Time) -> bool:
    """And plain enough, with nothing said of how to step it."""
    unknowns = len(system.space.names) * system.space.layout.size
    free = time.method == "auto" and not (time.step or time.steady)
    return system.comm.size == 1 and unknowns <= _MOST_UNKNOWNS and free and not system.equations.advected


class LsodaStepper:
    """LSODA with the exact Jacobian, in the place of a `Stepper`. It does not say why it fails.

    Its tolerance is far inside the case's, which costs little here and resolves faint patterns.
    """

    steady = False

    def __init__(self, system: System, time: Time, u: Floats, every_step: bool = True, rough: bool = False) -> None:
        """Without `every_step`, a call takes as many steps as lie between two checks.

        If it is `rough`, only the attractor matters, and it keeps just inside the case's tolerance.
        """
        assert time.duration is not None
        self.t, self.u, self.steps = 0.0, u, 0
        self._system, self._forcing = system, forcing_of(system, time.duration)
        self._tolerance = max((0.5 if rough else 1e-4) * time.tolerance, 1e-12)
        self._jacobian = system.space.coefficients.cached(system.whole, system.whole.create_jacobian, taped=True)
        self._stride = 1 if every_step else _CHECKED_EVERY
        self._solver: LSODA | None = None
        self._stalls = StallDetector(system, time.duration, time.tolerance)
        self._window, self._record = (-math.inf, math.inf), scales(system, u)

    def step(self, stop: float) -> None:
        system, solver = self._system, self._solver
        if solver is None or solver.status != "running":
            solver = self._solver = self._start(stop)
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            for _ in range(self._stride):
                solver.step()
                stuck, self.t, self.steps = solver.t <= self.t, solver.t, self.steps + 1
                stuck |= self._stalls(self.t, system.space.rows(solver.y), self._record[:, 0])
                if stuck or solver.status != "running":
                    break
        u = system.space.constrain(self.t, system.space.rows(solver.y))
        self.u = np.where(system.space.signed[:, None], u, np.maximum(u, 0))
        if solver.status != "running" or stuck or self.steps % _CHECKED_EVERY < self._stride:
            self._record = np.maximum(self._record, scales(system, u))
            sound = np.isfinite(u).all() and (self.u - u <= min(100 * self._tolerance, _DEEPEST) * self._record).all()
            if solver.status == "failed" or stuck or not sound or system.space.violation(self.t, u):
                raise SolveError(f"at {system.equations.case.time.words(self.t)} the steps failed.")

    def start_season(self, u: Floats) -> None:
        self.u, self._solver = u, None

    def close(self) -> None:
        self._solver = None

    def _start(self, stop: float) -> LSODA:
        system, u = self._system, self.u
        reach = self._forcing.longest_step(self.t)
        stop, self._window = self._forcing.stretch(self.t, stop if stop - self.t < 1.5 * reach else self.t + reach)
        # A density that is there is followed in relative terms, however rare it becomes.
        floor = np.where((u > 0) & ~system.space.signed[:, None], 0, 1e-4 * self._record)
        atol = self._tolerance * floor.ravel() + 1e-300
        return LSODA(self._rate, self.t, u.ravel(), stop, rtol=self._tolerance, atol=atol, jac=self._slopes)

    def _clamp(self, t: float) -> float:
        return min(max(t, self._window[0]), self._window[1])

    def _rate(self, t: float, y: Floats) -> Floats:
        return self._system.whole.rate(self._clamp(t), self._system.space.rows(y.copy())).ravel()

    def _slopes(self, t: float, y: Floats) -> Floats:
        self._system.whole.fill(self._jacobian, 0, self._clamp(t), self._system.space.rows(y.copy()))
        return -self._jacobian.dense()
