"""Adaptive time stepping: chooses the length and the method of each step."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fempattern.case.document import spell
from fempattern.case.schema import Time
from fempattern.fem.system import System
from fempattern.runtime.arrays import Floats
from fempattern.runtime.errors import SolveError
from fempattern.runtime.parallel import largest
from fempattern.solve.arkimex import AdditiveRungeKutta
from fempattern.solve.error_control import ErrorControl
from fempattern.solve.failure import StallDetector, failure
from fempattern.solve.forcing import forcing_of
from fempattern.solve.method_choice import MethodChoice
from fempattern.solve.positivity import Positivity
from fempattern.solve.rkc import RungeKuttaChebyshev
from fempattern.solve.scheme import Attempt, Method, Scheme, ts_type

_SAFETY = 0.85
_MAX_GROWTH = 8
_REST_AFTER_REJECTION = 4
_FIXED_UNDERSHOOT = 1e-3
_MAX_HALVINGS = 40
_EXPLICIT_LIMIT = {2: 2.5, 3: 3.6, 4: 4.2, 5: 3.8}
"""The explicit tableau is stable for steps up to this over the fastest rate of decay."""
_REMEMBERED = ("steps", "rejected", "steady", "_target", "_dt", "_rest", "_speed", "_last_stop", "_opening")
"""Checkpoints hold these by name."""


class Step(NamedTuple):
    """Enough to take it again."""

    t: float
    dt: float
    window: tuple[float, float]
    method: Method


class Stepper:
    last: Step

    def __init__(self, system: System, time: Time, u: Floats, t: float = 0.0, damping: bool = False) -> None:
        """t counts from `time.start`. With `damping`, it uses only methods that erase fine wiggles in one step."""
        assert time.duration is not None
        self.t, self.u = t, u
        self.steps = self.rejected = 0
        self.steady = False
        """Whether the last step met `time.steady`."""
        self._system, self._time, self._end = system, time, time.duration
        self._error_control = ErrorControl(system, time, u, t)
        self._forcing = forcing_of(system, self._end)
        self._stalls = StallDetector(system, self._end, time.tolerance)
        self._positivity = Positivity(
            system, max(time.tolerance, _FIXED_UNDERSHOOT if time.step else 0), self._error_control.norms
        )
        self._schemes: dict[Method, Scheme] = {}
        self._covered = {"chebyshev": 0.0, "imex": 0.0, "implicit": 0.0}
        self._choice = MethodChoice(system, self._error_control, time, damping)
        self._target = time.step or self._first_step()
        self._dt, self._rest, self._speed, self._last_stop = math.nan, 0, -1.0, t
        self._season_start: Floats | None = u
        self._opening = 0.0
        """A length that suited the first step of the last season: 0 before any, and NaN while it is awaited."""
        self._monitored = False
        self._version = system.space.coefficients.version
        self._schemes[self._choice.method] = self._create(self._choice.method)

    @property
    def method(self) -> str:
        """The method that has covered the most time, or the TS type that the user chose."""
        if ts_type() != "arkimex":
            return ts_type()
        return max(self._covered, key=self._covered.__getitem__) if self.steps else self._choice.method

    def step(self, stop: float) -> None:
        """Take one step, which ends exactly at `stop` if it reaches it."""
        if self._version != (version := self._system.space.coefficients.version):
            # The schemes' matrices and the forcing hold the parameters' old values.
            self.close()
            self._version, self._schemes, self._forcing = version, {}, forcing_of(self._system, self._end)
        if not self._monitored:
            self._scheme.ts.monitor(self.steps, self.t)
            self._monitored = True
        stop, window = self._forcing.stretch(self.t, stop)
        attempt = self._fixed_step(stop, window) if self._time.step else self._controlled_step(stop, window)
        old, self.u = self.u, attempt.u
        self.last = Step(self.t, attempt.dt, window, self._choice.method)
        self.t = stop if stop - self.t < attempt.dt * (1 + 1e-6) else self.t + attempt.dt
        self.steps += 1
        self._covered[self._choice.method] += attempt.dt
        self._scheme.ts.monitor(self.steps, self.t)
        self._error_control.start_step(self.t, self.u)
        self._check_limits()
        if not self._time.step and self._stalls(self.t, self.u, self._error_control.record):
            remedy = "Look there for a rate that jumps, such as a step() of a species, and smooth it."
            raise self._failure(f"the step has collapsed to {attempt.dt:.2g}, and gets nowhere", remedy)
        self._review_method(attempt.dt, stop)
        if math.isnan(self._opening):
            self._opening = attempt.dt * min(_SAFETY * attempt.better, _MAX_GROWTH) if attempt.ratio else attempt.dt
        if self._time.steady and not self._time.season:
            self.steady = bool(self._is_steady(old, attempt.dt, self._time.steady)) and not self._forcing.changes_after(
                self.t
            )
        if self.steps >= self._scheme.ts.getMaxSteps() > 0 and self.t < self._end:
            raise SolveError(f"-ts_max_steps was reached at {self._time.words(self.t)}. Raise it, or remove it.")

    def start_season(self, u: Floats) -> None:
        """Go on from the state that the resets have made."""
        assert self._time.season is not None
        before, self.u, self._season_start = self._season_start, u, u
        self._error_control.restart(self.t, u)
        self._choice.forget()
        self._check_limits()
        if not self._time.step:
            self._target = self._opening or self._first_step()
        self._opening, self._rest = math.nan, 0
        if self._time.steady and before is not None:
            self.steady = bool(self._is_steady(before, self._time.season, self._time.steady))

    @property
    def season_start(self) -> tuple[float, Floats] | None:
        """The time and state that `time.steady` will compare the next season's start with, unless they are now's."""
        needed = self._time.steady and self._time.season and self._error_control.origin != self.t
        return (self._error_control.origin, self._season_start) if needed and self._season_start is not None else None

    def saved(self) -> dict[str, Any]:
        """Its state for a checkpoint, as JSON holds it."""
        return {name.lstrip("_"): getattr(self, name) for name in _REMEMBERED} | {
            "covered": dict(self._covered),
            **self._choice.saved(),
            "origin": self._error_control.origin,
            "record": self._error_control.record.tolist(),
            "watched": self._positivity.watched.tolist(),
        }

    def restore(self, saved: Mapping[str, Any], season_start: Floats | None) -> None:
        """From a checkpoint's state, of which any part may be missing."""
        for name in _REMEMBERED:
            setattr(self, name, saved.get(name.lstrip("_"), getattr(self, name)))
        self._covered |= saved.get("covered", {})
        self._choice.restore(saved)
        self._error_control.origin = saved.get("origin", self.t)
        self._error_control.record = np.maximum(self._error_control.record, saved.get("record", 0))
        self._positivity.watched = np.array(saved.get("watched", self._positivity.watched))
        self._season_start = self.u if saved.get("origin") == self.t else season_start

    def close(self) -> None:
        for scheme in self._schemes.values():
            scheme.ts.viewFromOptions("-ts_view")
            scheme.ts.destroy()

    @property
    def _scheme(self) -> Scheme:
        method = self._choice.method
        if method not in self._schemes:
            self._schemes[method] = self._create(method)
        if method == "chebyshev":
            self._schemes[method].order = self._choice.order
        return self._schemes[method]

    def _create(self, method: Method) -> Scheme:
        if method == "chebyshev":
            return RungeKuttaChebyshev(self._system, self._error_control, self._time)
        return AdditiveRungeKutta(self._system, method, self._error_control, self._time)

    def _first_step(self) -> float:
        """A small part of the time in which anything changes much."""
        speeds = largest(self._system.comm, np.abs(self._system.whole.rate(self.t, self.u)).max(axis=1, initial=0))
        present = self._error_control.record > 0
        rate = max(self._error_control.rate_bounds.kinetic, *(speeds[present] / self._error_control.record[present]), 0)
        # The first step of an absent species goes unjudged, so it is tiny.
        return (1e-2 if present.all() else 1e-7) / max(rate, 1 / self._end)

    def _divide(self, stop: float) -> float:
        """Equal steps to the stop. A length that differs from the last only by rounding is made the same."""
        remaining = stop - self.t
        dt = remaining / max(1, math.ceil(remaining / self._target * (1 - 1e-9)))
        if not math.isclose(dt, self._dt, rel_tol=1e-9):
            self._dt = dt
        return self._dt

    def _fixed_step(self, stop: float, window: tuple[float, float]) -> Attempt:
        dt = self._divide(stop)
        reach = dt * self._error_control.explicit_rate
        if self._choice.automatic and reach > 2:
            self._choice.go_implicit(reach)
        limit = _EXPLICIT_LIMIT[self._time.order] * math.sqrt(len(self.u))
        # More stages make up for fast decay, but not for drift or cycles.
        beyond = {"chebyshev": dt * self._error_control.rate_bounds.turning, "imex": reach}.get(
            self._choice.method, 0
        ) > limit
        dt /= max(math.ceil(dt / self._scheme.longest_step(self.t, self.u)), 1)
        # A step that would take a density below 0 is halved, since no longer one can be right.
        for halvings in range(0 if beyond else _MAX_HALVINGS):
            attempt = self._attempt(dt / 2**halvings, window)
            if attempt.ratio <= 1 and attempt.dt * self._rate_below_zero() <= limit:
                return attempt
            if math.isnan(attempt.ratio):
                break
            self.rejected += 1
        raise self._failure(f"the fixed step {dt:.3g} failed", "Shorten time.step, or remove it.")

    def _rate_below_zero(self) -> float:
        """A sink that saturates is stiff only near 0, where an explicit stage may stray and be thrown back."""
        stage = self._scheme.undershoot
        if not largest(self._system.comm, stage is not None):
            return 0
        return self._system.stiffness.bounds(self.t, self.u if stage is None else stage).kinetic

    def _attempt(self, dt: float, window: tuple[float, float]) -> Attempt:
        attempt = self._scheme.attempt(self.t, self.u, dt, window)
        if not attempt.ratio <= 1:
            return attempt
        reached = min(self.t + attempt.dt, window[1])
        clipped = self._positivity.enforce(reached, attempt.dt, attempt.u, self._error_control.record)
        return attempt._replace(ratio=math.inf, better=0.5) if clipped is None else attempt._replace(u=clipped)

    def _controlled_step(self, stop: float, window: tuple[float, float]) -> Attempt:
        scheme = self._scheme
        limits = self._error_control.longest_step(scheme.order), scheme.longest_step(self.t, self.u)
        longest = min(*limits, self._forcing.longest_step(self.t))
        if self._target > longest:
            self._target = _SAFETY * longest
        while True:
            if self._target < max(4e-15 * self.t, 1e-60 * self._end):
                if not self._choice.automatic or self._choice.method == "implicit":
                    raise self._failure("the step shrank to nothing", "Look there for a blow-up or an undefined rate.")
                self._choice.go_implicit(0)
                self._choice.automatic, self._target = False, 1e-12 * (self.t or self._end)
            attempt = self._attempt(self._divide(stop), window)
            if attempt.ratio <= 1:
                break
            self.rejected += 1
            self._rest = _REST_AFTER_REJECTION
            self._target = attempt.dt * (max(_SAFETY**2 * attempt.better, 0.1) if attempt.ratio > 1 else 0.25)
        self._rest -= 1
        longer = min(attempt.dt * min(_SAFETY * attempt.better, _MAX_GROWTH), _SAFETY * longest)
        if self._scheme.petsc_adapts:
            self._target = attempt.dt * attempt.better
        elif self._rest < 0 and longer > self._scheme.worth_changing * attempt.dt:
            self._target = max(self._target, longer)
        return attempt

    def _review_method(self, dt: float, stop: float) -> None:
        if self._choice.automatic and not self._time.step:
            spacing, remaining = stop - self._last_stop, self._end - self.t
            self._target *= self._choice.review(self.t, self.u, dt, self._target, spacing, remaining)
        if self.t == stop:
            self._last_stop = stop

    def _is_steady(self, old: Floats, dt: float, threshold: float) -> bool:
        moved, record = (
            largest(self._system.comm, np.abs(self.u - old).max(axis=1, initial=0)),
            self._error_control.record,
        )
        before, self._speed = self._speed, float(np.max(moved[record > 0] / record[record > 0], initial=0)) / dt
        # A change that is slow but quickening is the start of an instability.
        return self._speed <= min(threshold, before)

    def _check_limits(self) -> None:
        if fault := self._system.space.violation(self.t, self.u):
            raise SolveError(f"at {self._time.words(self.t)}, {spell(fault.key)} {fault.problem}")

    def _failure(self, what: str, remedy: str) -> SolveError:
        return failure(self._system, self.t, self.u, self._error_control.record, what, remedy)
