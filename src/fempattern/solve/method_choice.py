"""Which method takes a step. For `auto`, the cheapest of Chebyshev and IMEX, or implicit while reactions are stiff."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fempattern.case.schema import Time
from fempattern.fem.petsc_options import STEPPER_OPTIONS, given, solvers_given
from fempattern.fem.system import System
from fempattern.runtime.arrays import Floats
from fempattern.runtime.parallel import total
from fempattern.solve.costs import Costs
from fempattern.solve.error_control import ROUND_OFF, ErrorControl
from fempattern.solve.scheme import Method, ts_type

_HELD_BACK = 0.3
_SMOOTH = 0.15
_TRIAL, _TRIAL_SHARE = 12, 0.01
_CLEAR_GAIN, _HIDDEN = 1.5, 8


class MethodChoice:
    """Decides from the solution and from counts of steps, never from the clock, so that runs repeat exactly.

    A step's reach is its length times the fastest rate of reaction or drift. IMEX cannot reach much beyond 1.
    """

    def __init__(self, system: System, error_control: ErrorControl, time: Time, damping: bool) -> None:
        """With `damping`, only methods are used that erase the shortest waves in one step."""
        wanted = "auto" if time.method == "chebyshev" and (damping or given(*STEPPER_OPTIONS)) else time.method
        splits_well = system.linear is not None and system.linear.splits_well and not system.equations.stiff_fields
        self.automatic = wanted == "auto" and splits_well and not given(*STEPPER_OPTIONS)
        self._comm, self._error_control = system.comm, error_control
        self._costs = costs = Costs(system, error_control, time, self.automatic and not (damping or solvers_given()))
        self.method: Method = "implicit"
        if wanted == "chebyshev" or costs.allows_rkc:
            self.method = "chebyshev"
        elif self.automatic or (wanted == "imex" and ts_type() == "arkimex"):  # only an additive method can split
            self.method = "imex"
        self.order = self._highest = time.order
        """Chebyshev's. At a loose tolerance, or on a fine mesh, the second is cheaper than the case's."""
        self._second_order_left = 50 + 4 / math.sqrt(time.tolerance)
        """So many steps of that order can add up to an error of the tolerance."""
        if costs.allows_rkc and time.duration:
            usual = min(10 * time.tolerance**0.25 / (error_control.explicit_rate or 1e-300), time.duration / 10)
            prices = {each: self._price(each, usual, math.inf) for each in costs.lengths}
            if _CLEAR_GAIN * min(prices.values()) < prices["chebyshev", time.order]:
                self.method, self.order = min(prices, key=prices.__getitem__)
        self._window = min(max(8, round(costs.implicit / costs.imex)), 40)
        self._marks: list[tuple[float, Floats]] = []
        self._count, self._patience = 0, 1
        self._explicit_reach, self._paid, self._untried = 1.0, False, True
        self._cost = costs.implicit / costs.imex
        """Of an implicit step, in steps of the method that it would replace, or has."""

    def review(self, t: float, u: Floats, dt: float, target: float, spacing: float, remaining: float) -> float:
        """After a step: switch if that should pay, and give the factor by which the next step should change.

        `target` is the length that the error allows, `spacing` that between outputs, and `remaining` that left.
        """
        reach = dt * self._error_control.explicit_rate
        self._count += 1
        if self.method == "implicit":
            return self._review_implicit(reach / self._explicit_reach)
        if self.method == "chebyshev" and self.order < self._highest:
            self._second_order_left -= 1
            if self._second_order_left <= 0:
                self.order = self._highest
        if self._count % self._window:
            return 1
        self._marks = [*self._marks[-2:], (t, u)]
        if self._count >= self._window * self._patience and (change := self._review_explicit(target, spacing)):
            return change
        self._cost = self._costs.implicit / self._costs.step(self.method, self.order, dt)
        has_room = min(spacing / 2, remaining / _TRIAL) > self._cost * dt
        # Where stability holds the step and the end is far off, a trial costs too little to wait for a smooth stretch.
        cheap = self._untried and reach > 1 and _TRIAL * self._cost * dt < _TRIAL_SHARE * remaining
        if (
            len(self._marks) < 3
            or self._count < 3 * self._window * self._patience
            or reach < _HELD_BACK
            or not has_room
            or not (cheap or self._smooth(reach))
        ):
            return 1
        self.go_implicit(reach)
        self._paid, self._untried = cheap, False  # so a first, blind trial that fails does not put off the next
        return self._cost

    def saved(self) -> dict[str, Any]:
        choice = [self.method, self._count, self._patience, self._explicit_reach, bool(self._paid), self._cost]
        more = {"order": [self.order, self._second_order_left], "untried": self._untried}
        return {"choice": choice if self.automatic else None, **more}

    def restore(self, saved: Mapping[str, Any]) -> None:
        if self.automatic and (choice := saved.get("choice")):
            self.method, self._count, self._patience, self._explicit_reach, self._paid = choice[:5]
            self._cost, self._untried = choice[5] if len(choice) > 5 else self._cost, saved.get("untried", False)
            self.order, self._second_order_left = saved.get("order", (self._highest, self._second_order_left))

    def forget(self) -> None:
        """After a reset, earlier states say nothing of how smooth the solution is."""
        self._marks = []

    def go_implicit(self, reach: float) -> None:
        limit = math.inf if self.method == "chebyshev" else 4
        self.method, self.order, self._count, self._marks = "implicit", self._highest, 0, []
        self._explicit_reach, self._paid = min(max(reach, 1), limit), False

    def _review_explicit(self, target: float, spacing: float) -> float | None:
        """Among Chebyshev's orders and IMEX."""
        if not self._costs.allows_rkc:
            return None
        lengths, now = self._costs.lengths, (self.method, self.order)
        # A step that has all the stages it may says nothing of how long the error would let it be.
        held = self.method == "chebyshev" and target > 0.8 * self._costs.longest(*now)
        usual = target / lengths[now] * (_HIDDEN if held else 1)
        prices = {each: self._price(each, usual, spacing) for each in lengths}
        best = min((s for s in prices if s[1] == self._highest or self._second_order_left > 0), key=prices.__getitem__)
        if (1 if now[1] < best[1] and best[0] == "chebyshev" else _CLEAR_GAIN) * prices[best] >= prices[now]:
            return None
        (self.method, self.order), self._count = best, 0
        self._patience += best != ("chebyshev", self._highest)
        return self._length(best, usual, spacing) / target

    def _length(self, scheme: tuple[Method, int], usual: float, spacing: float) -> float:
        """Of its step, when Chebyshev's at the case's order is the `usual` one."""
        return min(usual * self._costs.lengths[scheme], spacing, self._costs.longest(*scheme))

    def _price(self, scheme: tuple[Method, int], usual: float, spacing: float) -> float:
        """Of a unit of time."""
        return self._costs.step(*scheme, length := self._length(scheme, usual, spacing)) / length

    def _review_implicit(self, gain: float) -> float:
        self._paid |= gain > 3 * self._cost
        if gain >= self._cost:
            self._count = 0
        if self._count < _TRIAL:
            return 1
        self.method, self._count = "chebyshev" if self._costs.allows_rkc else "imex", 0
        self._patience *= 1 if self._paid else 4
        return 1 / max(gain, 1)

    def _smooth(self, reach: float) -> bool:
        """Whether du/dt was much the same in the last two windows, so that one step could have spanned each."""
        (t0, u0), (t1, u1), (t2, u2) = self._marks
        unit = 1 / np.where(self._error_control.record > 0, self._error_control.record, math.inf)[:, None]
        change = (u2 - u1) * unit
        bend = change - (u1 - u0) * unit * (t2 - t1) / (t1 - t0)
        bent, moved, count = total(self._comm, [np.sum(bend**2), np.sum(change**2), change.size])
        # Steps at the limit of stability jitter within the tolerance.
        jitter = self._error_control.tolerance if reach > 2 else 100 * ROUND_OFF
        return bool(bent <= _SMOOTH**2 * moved + count * jitter**2)
