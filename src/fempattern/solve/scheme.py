"""One step of a PETSc TS, with its error estimate."""

import math
from typing import Literal, NamedTuple

import numpy as np
from petsc4py import PETSc

from fempattern.arrays import Floats
from fempattern.case.schema import Time
from fempattern.errors import InputError
from fempattern.fem.options import STEPPER_OPTIONS, configure, given, petsc_options, refusal, users_options
from fempattern.fem.system import Sum, System
from fempattern.fem.unwrapped import evaluate_step
from fempattern.parallel import largest
from fempattern.solve.accuracy import Accuracy
from fempattern.solve.stages import LinearStages, NewtonStages

type Splitting = Literal["imex", "implicit"]

_EXPLICIT_TYPES = ("euler", "rk", "ssp")
_TABLEAUX = {2: "2e", 3: "3", 4: "4", 5: "5"}
_CASE_KEYS = {
    "ts_dt": "time.step",
    "ts_time_step": "time.step",
    "ts_max_time": "time.end",
    "ts_rtol": "time.tolerance",
    "ts_atol": "time.tolerance",
}


class Attempt(NamedTuple):
    u: Floats
    dt: float
    """What was taken: less than was asked for only when PETSc adapts the step."""
    ratio: float
    """The error over what is allowed: 0 if the step is fixed or PETSc has passed it, and NaN if it failed."""
    better: float
    """The factor by which the step could change."""


def ts_type() -> str:
    return PETSc.Options().getString("ts_type", "arkimex")


def overruled_options() -> list[tuple[str, str]]:
    """The user's PETSc options for things that the case decides, each with the case's key."""
    return [(f"-{option}", key) for option, key in _CASE_KEYS.items() if given(option)]


class Scheme:
    """An additive Runge-Kutta method. `imex` takes the reactions explicitly; `implicit` takes nothing so."""

    def __init__(self, system: System, splitting: Splitting, accuracy: Accuracy, time: Time) -> None:
        self._system, self._accuracy = system, accuracy
        self._state = system.graph.layout.vector(len(system.names))
        self._spare = self._state.duplicate()
        self._last: Floats | None = None
        self._window, self._dt = (-math.inf, math.inf), math.nan
        self._embedded_order = 0
        self.undershoot: Floats | None = None
        """The last stage of a fixed step at which a density on this rank was negative."""
        self._fixed = time.step is not None
        self.petsc_adapts = given(*STEPPER_OPTIONS) and not self._fixed

        self.ts = ts = PETSc.TS().create(system.comm)
        ts.setType(PETSc.TS.Type.ARKIMEX)
        ts.setARKIMEXType(_TABLEAUX[time.order])
        ts.setSolution(self._state)
        ts.setMaxTime(1e300)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        ts.setErrorIfStepFails(False)
        ts.setMaxSNESFailures(20 if self.petsc_adapts else 1)
        ts.setMaxStepRejections(100)
        ts.setStepLimits(0, 1e300)
        # Even a zero right side is given, or PETSc would take the system for a DAE and solve for du/dt at restarts.
        ts.setRHSFunction(self._right_side, self._state.duplicate())
        self._explicit = system.forces if splitting == "imex" else None
        if ts_type() in _EXPLICIT_TYPES:
            self._explicit = system.whole
        else:
            self._set_implicit_part(system.movement if splitting == "imex" else system.whole)
        control = "-ts_adapt_type " + ("basic" if self.petsc_adapts else "none")
        with petsc_options("" if self.petsc_adapts and given("ts_adapt_type") else control):
            configure(ts)

    def attempt(self, t: float, u: Floats, dt: float, window: tuple[float, float]) -> Attempt:
        """Forcing is read no further out than `window`."""
        ts = self.ts
        self._window, self._dt, self.undershoot = window, dt, None
        if u is not self._last:
            self._state.array[:] = u.ravel()
            ts.restartStep()
        ts.setTime(t)
        ts.setTimeStep(dt)
        ts.setConvergedReason(PETSc.TS.ConvergedReason.CONVERGED_ITERATING)
        if self.petsc_adapts:
            allowance = self._accuracy.allowance()
            self._spare.array[:] = np.where(allowance > 0, allowance, 1e300).ravel()
            ts.setTolerances(rtol=0, atol=self._spare)
        with np.errstate(all="ignore"):
            try:
                ts.step()
            except PETSc.Error as error:
                if isinstance(cause := error.__cause__ or error.__context__, InputError):
                    raise cause from None  # some releases of petsc4py wrap what a callback raises
                if error.ierr > 0 and users_options():
                    raise refusal(error) from None
                raise
            taken = dt if ts.getTime() == t + dt or not self.petsc_adapts else ts.getTime() - t
            raw = self._system.rows(self._state.array_r.copy())
            self._last = new = self._system.hold(self._clamp(t + taken), raw)
            if ts.getConvergedReason() < 0 or largest(self._system.comm, not np.isfinite(new).all()):
                return Attempt(new, dt, math.nan, 0)
            if self._fixed or self.petsc_adapts:
                return Attempt(new, taken, 0, ts.getTimeStep() / taken)
            estimate = raw - self._embedded_solution()
            lasting = self._stages.lasting_part(estimate)
            # With no explicit part the method is stiffly accurate, and the rest of the estimate is not real.
            ratio = self._accuracy.ratio(estimate if self._explicit else lasting, lasting, new, dt)
        return Attempt(new, dt, ratio, (ratio + 1e-30) ** (-1 / (self._embedded_order + 1)))

    def _embedded_solution(self) -> Floats:
        """TSAdapt's own norm cannot tell a pattern from its background, so the error is judged here."""
        if not self._embedded_order:
            # PETSc does not say what orders a tableau has, except by offering them.
            orders = [order for order in range(1, 9) if evaluate_step(self.ts, order, self._spare)]
            if len(orders) < 2:
                raise InputError("that -ts_arkimex_type has no error estimate. Choose another, or set time.step.")
            self._embedded_order = orders[0]
        evaluate_step(self.ts, self._embedded_order, self._spare)
        return self._system.rows(self._spare.array_r)

    def _set_implicit_part(self, terms: Sum) -> None:
        system, ts, snes = self._system, self.ts, self.ts.getSNES()
        self._implicit = terms
        jacobian = terms.create_jacobian()
        ts.setIFunction(self._residual, self._state.duplicate())
        ts.setIJacobian(self._jacobian, jacobian.exact, jacobian.local)
        snes.getKSP().setOperators(jacobian.exact, jacobian.local)
        snes.setTolerances(max_it=40 if self._fixed else 8)
        self._stages = (
            LinearStages(snes, system, jacobian, max(1e-2 * self._accuracy.tolerance, 1e-14))
            if terms is system.movement and system.linear_movement
            else NewtonStages(snes, system, terms, jacobian, self._correction_ratio)
        )

    def _correction_ratio(self, correction: Floats, stage: Floats) -> float:
        held = self._system.hold(self._clamp(self.ts.getTime()), stage)
        return self._accuracy.ratio(correction, correction, held, self._dt)

    def _clamp(self, t: float) -> float:
        return min(max(t, self._window[0]), self._window[1])

    def _right_side(self, _ts: PETSc.TS, t: float, u: PETSc.Vec, out: PETSc.Vec) -> None:
        terms, stage = self._explicit, self._system.rows(u.array_r)
        if terms and self._fixed and (stage.min(axis=1, initial=0) < 0)[~self._system.signed].any():
            self.undershoot = stage.copy()
        out.array_w[:] = terms.rate(self._clamp(t), stage).ravel() if terms else 0

    def _residual(self, _ts: PETSc.TS, t: float, u: PETSc.Vec, slope: PETSc.Vec, out: PETSc.Vec) -> None:
        rate = self._implicit.rate(self._clamp(t), self._system.rows(u.array_r))
        np.subtract(slope.array_r, rate.ravel(), out=out.array_w)

    def _jacobian(
        self, _ts: PETSc.TS, t: float, u: PETSc.Vec, _slope: PETSc.Vec, shift: float, *_matrices: PETSc.Mat
    ) -> None:
        self._stages.update(shift, self._clamp(t), self._system.rows(u.array_r))
