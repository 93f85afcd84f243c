"""The modes that decide whether a state on the landscape is stable."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fempattern.analysis.subspace import Subspace
from fempattern.arrays import Complexes, Floats
from fempattern.errors import SolveError
from fempattern.fem.system import System
from fempattern.solve.linearised import Linearised, rates, scales
from fempattern.solve.period_map import PeriodMap

DENSE = 200
"""Up to so many unknowns, every eigenvalue is found."""
_RESTARTS = 150
_RUNG = 12.0
_MOST_RUNGS = 5
_MOST_ROUNDS = 12


class Spectrum(NamedTuple):
    values: Complexes
    vectors: Complexes
    """Each is a change in the state."""
    resolution: float
    """A growth rate, or the logarithm of a multiplier, cannot be told from 0 below this."""


def rightmost(system: System, u: Floats, count: int, warn: Callable[[str], None]) -> Spectrum:
    """The eigenvalues of the Jacobian with the greatest real parts."""
    (pace, fastest), linearised = rates(system, u), Linearised(system)
    space = Subspace(system, scales(system, u), 1e-10)
    linearised.move(u, 1.1 * pace, pace)
    if space.dimension <= DENSE + 3 * count:
        space.fill()
    elif not _Hunt(space, linearised, u, pace, count).finish():
        warn("a mode that oscillates quickly may have been missed, since the search for one did not converge.")
    values, vectors, residuals = space.eigenpairs(linearised.apply)
    chosen = np.lexsort((-values.imag, -values.real))[:count]
    allowed = 1e-5 * (pace + np.abs(values[chosen])) + 1e-8 * fastest
    _require(len(chosen) == min(count, space.dimension) and bool((residuals[chosen] <= allowed).all()))
    return Spectrum(values[chosen], vectors[chosen], 1e-8 * pace + 1e-14 * fastest)


class _Hunt:
    """Shift-and-invert finds the eigenvalues nearest a pole, which need not be the rightmost.

    So Cayley's transform follows, which takes all that lies right of a line to outside the unit circle. It tells
    frequencies apart best near its own width, so it is tried at a ladder of widths up to the pace of the reactions.
    """

    def __init__(self, space: Subspace, linearised: Linearised, u: Floats, pace: float, count: int) -> None:
        self._space, self._linearised, self._u, self._pace, self._count = space, linearised, u, pace, count
        rough = space.search(linearised.solve, 1, restarts=1, keep=False)
        gap = 1 / rough.value
        self._line = linearised.shift - gap.real
        linearised.move(u, self._line + max(abs(gap) * min(max(rough.error, 1e-2), 1), abs(gap.imag)), pace)
        for _ in range(3):
            if len(space) < count:
                space.search(linearised.solve, count - len(space), _RESTARTS)

    def finish(self) -> bool:
        """Whether every search ended with nothing left to the right."""
        _require(len(self._space) >= self._count)
        narrowest = max(self._linearised.shift - self._last(), 1e-9 * self._pace)
        widest = max(2 * self._pace, narrowest)
        rungs = min(math.ceil(math.log(widest / narrowest, _RUNG)), _MOST_RUNGS)
        cleared = [self._clear(float(width)) for width in np.geomspace(narrowest, widest, rungs + 1)]
        return all(cleared)

    def _last(self) -> float:
        return float(np.sort(self._space.eigenvalues(self._linearised.apply).real)[-self._count])

    def _clear(self, width: float) -> bool:
        for _ in range(_MOST_ROUNDS + self._count):
            if not math.isclose(pole := self._last() + width, self._linearised.shift, abs_tol=1e-9 * width):
                self._linearised.move(self._u, pole, self._pace)
            outcome = self._space.search(
                lambda x: x - 2 * width * self._linearised.solve(x), 1, _RESTARTS, beyond=1 + 1e-7
            )
            if abs(outcome.value) <= 1 + 1e-7 or not outcome.added:
                return abs(outcome.value) <= 1 + 1e-7
        return False


def dominant(system: System, period_map: PeriodMap, u: Floats, count: int) -> Spectrum:
    """The multipliers of greatest modulus."""
    act, space = period_map.derivative(u), Subspace(system, period_map.sizes(u), 2e-6, absolute=True)
    if space.dimension <= 40 + 3 * count:
        space.fill()
    else:
        least = 0.0
        for _ in range(count + 1):
            outcome = space.search(act, max(count - len(space), 1), _RESTARTS, beyond=least)
            if abs(outcome.value) <= least:
                break
            _require(outcome.added > 0)
            if len(space) >= count:
                least = np.sort(np.abs(space.eigenvalues(act)))[-count] + 1e-5
    values, vectors, residuals = space.eigenpairs(act)
    chosen = np.lexsort((-values.imag, -np.abs(values)))[:count]
    _require(
        len(chosen) == min(count, space.dimension)
        and bool((residuals[chosen] <= 1e-3 * np.abs(values).max(initial=1)).all())
    )
    return Spectrum(values[chosen], vectors[chosen], 1e-5)


def _require(converged: bool) -> None:
    if not converged:
        raise SolveError("the eigenvalues did not converge. Ask for fewer with -n, or try a coarser mesh.")
