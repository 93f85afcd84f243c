"""When a model that depends on t changes, so that a long step cannot pass over a switch, a pulse or a knot."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from sympy import Expr

from fempattern.case.equations import Equations
from fempattern.fem.system import System
from fempattern.runtime.arrays import Floats
from fempattern.solve.sampling import Pieces, TooFine, groups, influence
from fempattern.symbolic.functions import Lookup, T
from fempattern.symbolic.intervals import Bounds, Interval
from fempattern.symbolic.partial_evaluation import PartialEvaluation

_SAME_TIME = 1e-13
_MOST_CHANGE = 0.35
_WINDOWS, _MOST_LEVELS = 16, 7


class _Window(NamedTuple):
    switches: list[float]
    """With the window's own ends."""
    starts: list[float]
    limits: Floats
    """A step that begins by one of the starts must end by its limit."""


class Forcing:
    """Where steps must land, and how long they may be. A run with very many pulses is worked out a window at a time."""

    def __init__(self, formulas: Iterable[Expr], special: PartialEvaluation, end: float) -> None:
        self._formulas = tuple(found for formula in formulas if formula.has(T) and (found := special(formula)).has(T))
        self._ranges = {s: bounds for s, bounds in special.bounds.known.items() if s.is_Symbol}
        self._groups, self._end, self._margin = groups(self._formulas, special), end, _SAME_TIME * end
        self._series = {lookup.args[0] for formula in self._formulas for lookup in formula.atoms(Lookup)}
        self._window = _Window([0, 0], [], np.empty(0))
        self._too_fine: set[tuple[float, float]] = set()

    def stretch(self, t: float, stop: float) -> tuple[float, tuple[float, float]]:
        """Where a step from t must end at the latest, and the times at which it may read the forcing."""
        switches = self._window_at(t).switches
        place = bisect_right(switches, t + self._margin)
        before, after = switches[place - 1 : place + 1]
        return after if after < stop - self._margin else stop, (before + self._margin / 2, after - self._margin / 2)

    def longest_step(self, t: float) -> float:
        """The time in which some part of a formula crosses about half its range. A pole does not stop the run."""
        window = self._window_at(t)
        return max(float(window.limits[bisect_left(window.starts, t)]) - t, 1e-10 * t, 10 * self._margin)

    def quickest(self) -> tuple[float, float]:
        """The least of those times in the first window, and when it is."""
        window = self._window_at(0)
        return min(zip(window.limits[:-1] - window.starts[:-1], window.starts, strict=False), default=(math.inf, 0))

    def changes_after(self, t: float) -> bool:
        bounds = Bounds(self._ranges | {T: Interval(t + self._margin, self._end + self._margin)})
        return bool(self._formulas and influence(self._formulas, bounds)[T])

    def _window_at(self, t: float) -> _Window:
        t += self._margin
        start, stop, level = 0.0, self._end, 0
        while not self._window.switches[0] <= t < self._window.switches[-1]:
            if (start, stop) in self._too_fine:
                ends = np.linspace(start, stop, _WINDOWS + 1).tolist()
                place = min(bisect_right(ends, t), _WINDOWS)
                start, stop, level = ends[place - 1], ends[place], level + 1
                continue
            try:
                self._window = self._work_out(start, stop)
            except TooFine as error:
                self._too_fine.add((start, stop))
                if level == _MOST_LEVELS:
                    # Bounds that never close are those of a constant in disguise, such as min(t, 5) - t before 5.
                    for group in self._groups:
                        group.parts = [part for part in group.parts if part != error.args[0]]
                    start, stop, level, self._too_fine = 0.0, self._end, 0, set()
        return self._window

    def _work_out(self, start: float, stop: float) -> _Window:
        found = [group.divide(start, stop) for group in self._groups if group.parts]
        knots = (np.minimum(series.knots(start, stop + self._margin), stop) for series in self._series)
        switches = np.unique(np.concatenate([[], *knots, *(p.stops[p.switches] for p in found)])).tolist()
        starts, limits = np.hstack([[[math.inf], [math.inf]], *map(_limits, found)])
        order = np.argsort(starts)
        return _Window(
            [start or -math.inf, *switches, stop if stop < self._end else math.inf],
            starts[order].tolist(),
            np.minimum.accumulate(limits[order][::-1])[::-1],
        )


def _limits(pieces: Pieces) -> Floats:
    """Each piece's start, and the time by which the change since then has added up to what a step may span."""
    change = np.cumsum(pieces.change)
    reached = np.searchsorted(change, change - pieces.change + _MOST_CHANGE)
    binds = np.append(pieces.boxes, -1)[reached] == pieces.boxes
    return np.array([pieces.starts[binds], pieces.stops[reached[binds]]])


def forcing_of(system: System, end: float) -> Forcing:
    """Every rank must call it. Runs of one system to one end share theirs."""

    def timed_formulas() -> list[Expr]:
        return [formula for formula in step_formulas(system.equations) if formula.has(T)]

    def create() -> Forcing:
        timed = system.space.coefficients.cached(Forcing, timed_formulas, taped=True)
        known = system.space.coefficients.at(system.space.sites) if timed else {}
        special = PartialEvaluation(known, system.equations.ranges | {T: Interval(0.0, end)}, system.comm)
        return Forcing(timed, special, end)

    return system.space.coefficients.cached((Forcing, end), create)


def step_formulas(equations: Equations) -> list[Expr]:
    """Everything that a step evaluates."""
    rates = [equations.rate(formula) for _, formula in equations.case.dynamics()]
    rates += equations.user_terms.formulas if equations.user_terms else ()
    return rates + [field.argument for field in equations.derived]
