"""One step of a PETSc TS, with its error estimate."""

import ctypes
import math
from typing import Literal, NamedTuple

import numpy as np
from petsc4py import PETSc

from fempattern.arrays import Floats
from fempattern.fem.options import configure, petsc_options, refusal
from fempattern.fem.system import System
from fempattern.solve.accuracy import Accuracy
from fempattern.solve.stages import LinearStages, NewtonStages

type Splitting = Literal["imex", "implicit"]

_EXPLICIT_TYPES = ("euler", "rk", "ssp")
_TABLEAU = "3"
_CASE_KEYS = {
    "ts_dt": "time.step",
    "ts_time_step": "time.step",
    "ts_max_time": "time.end",
    "ts_rtol": "time.tolerance",
    "ts_atol": "time.tolerance",
}

# petsc4py does not wrap this function, and TSAdapt's own norm cannot tell a pattern from its background.
_evaluate_step = ctypes.CDLL(PETSc.__file__).TSEvaluateStep
_evaluate_step.argtypes = [
    ctypes.c_void_p,
    np.ctypeslib.as_ctypes_type(PETSc.IntType),
    ctypes.c_void_p,
    ctypes.c_void_p,
]


class Attempt(NamedTuple):
    u: Floats
    dt: float
    """What was taken: less than was asked for only when PETSc adapts the step."""
    error: Floats | None
    """None when the step is fixed or PETSc has already judged it."""


def user_chose_stepper() -> bool:
    return any(PETSc.Options().hasName(key) for key in ("ts_type", "ts_adapt_type"))


def overruled_options() -> list[tuple[str, str]]:
    """The user's PETSc options for things that the case decides, each with the case's key."""
    return [(f"-{option}", key) for option, key in _CASE_KEYS.items() if PETSc.Options().hasName(option)]


class Scheme:
    """An additive Runge-Kutta method. `imex` takes the reactions explicitly; `implicit` takes nothing so."""

    def __init__(self, system: System, splitting: Splitting, accuracy: Accuracy, fixed: bool) -> None:
        self._system, self._accuracy = system, accuracy
        self._state = system.graph.layout.vector(len(system.names))
        self._embedded = self._state.duplicate()
        self._last: Floats | None = None
        self._window, self._dt = (-math.inf, math.inf), math.nan
        self.petsc_adapts = user_chose_stepper() and not fixed
        self._estimates = not (fixed or self.petsc_adapts)
        self.order = 0
        """Of the embedded solution, once a step has been taken."""

        self.ts = ts = PETSc.TS().create(system.comm)
        ts.setType(PETSc.TS.Type.ARKIMEX)
        ts.setARKIMEXType(_TABLEAU)
        ts.setSolution(self._state)
        ts.setMaxTime(1e300)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        ts.setErrorIfStepFails(False)
        ts.setMaxSNESFailures(20 if self.petsc_adapts else 1)
        ts.setMaxStepRejections(100)
        ts.setStepLimits(0, 1e300)
        if PETSc.Options().getString("ts_type", "") in _EXPLICIT_TYPES:
            self._explicit = system.whole.rate
            ts.setRHSFunction(self._right_side, self._state.duplicate())
        else:
            self._set_implicit_part(splitting, fixed)
        control = "basic" if self.petsc_adapts else "none"
        with petsc_options(
            "" if self.petsc_adapts and PETSc.Options().hasName("ts_adapt_type") else f"-ts_adapt_type {control}"
        ):
            configure(ts)

    def attempt(self, t: float, u: Floats, dt: float, window: tuple[float, float]) -> Attempt | None:
        """None if a stage could not be solved. Forcing is read no further out than `window`."""
        ts, rows = self.ts, self._system.rows
        self._window, self._dt = window, dt
        if u is not self._last:
            self._state.array[:] = u.ravel()
            ts.restartStep()
        ts.setTime(t)
        ts.setTimeStep(dt)
        ts.setConvergedReason(PETSc.TS.ConvergedReason.CONVERGED_ITERATING)
        if self.petsc_adapts:
            allowance = self._accuracy.allowance()
            self._embedded.array[:] = np.where(allowance > 0, allowance, 1e300).ravel()
            ts.setTolerances(rtol=0, atol=self._embedded)
        self._last = None
        try:
            with np.errstate(all="ignore"):
                ts.step()
        except PETSc.Error as error:
            if error.ierr > 0 and PETSc.Options().getAll():
                raise refusal(error) from None
            raise
        if ts.getConvergedReason() < 0:
            return None
        self._last = new = rows(self._state.array_r.copy())
        taken = ts.getTime() - t if self.petsc_adapts and ts.getTime() != t + dt else dt
        return Attempt(new, taken, self._error(new) if self._estimates else None)

    def _error(self, new: Floats) -> Floats:
        done = ctypes.c_int(0)
        for order in [self.order] if self.order else range(1, 9):
            _evaluate_step(self.ts.handle, order, self._embedded.handle, ctypes.byref(done))
            if done.value:
                self.order = order
                with np.errstate(all="ignore"):
                    error = new - self._system.rows(self._embedded.array_r)
                return error
        raise AssertionError("every tableau gives its own solution")

    def _set_implicit_part(self, splitting: Splitting, fixed: bool) -> None:
        system, ts, snes = self._system, self.ts, self.ts.getSNES()
        terms = system.movement if splitting == "imex" else system.whole
        self._implicit = terms.rate
        if splitting == "imex":
            self._explicit = system.reaction.rate
            ts.setRHSFunction(self._right_side, self._state.duplicate())
        ts.setIFunction(self._residual, self._state.duplicate())
        linear = splitting == "imex" and system.diffusion.constant
        matrix = terms.create_matrix()
        ts.setIJacobian(self._jacobian, matrix, matrix)
        snes.getKSP().setOperators(matrix)
        snes.setTolerances(max_it=40 if fixed else 8)
        self._stages = (
            LinearStages(snes, system, max(1e-2 * self._accuracy.tolerance, 1e-14))
            if linear
            else NewtonStages(snes, system, terms, lambda change, new: self._accuracy.ratio(change, new, self._dt))
        )

    def _clamp(self, t: float) -> float:
        return min(max(t, self._window[0]), self._window[1])

    def _right_side(self, _ts: PETSc.TS, t: float, u: PETSc.Vec, out: PETSc.Vec) -> None:
        out.array_w[:] = self._explicit(self._clamp(t), self._system.rows(u.array_r)).ravel()

    def _residual(self, _ts: PETSc.TS, t: float, u: PETSc.Vec, slope: PETSc.Vec, out: PETSc.Vec) -> None:
        rate = self._implicit(self._clamp(t), self._system.rows(u.array_r))
        np.subtract(slope.array_r, rate.ravel(), out=out.array_w)

    def _jacobian(
        self, _ts: PETSc.TS, t: float, u: PETSc.Vec, _slope: PETSc.Vec, shift: float, _J: PETSc.Mat, P: PETSc.Mat
    ) -> None:
        self._stages.update(P, shift, self._clamp(t), self._system.rows(u.array_r))
