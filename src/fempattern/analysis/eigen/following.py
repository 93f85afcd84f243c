"""The rightmost eigenvalues from those of a state nearby, with a proof that none lies further right."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fempattern.analysis.eigen.arnoldi import Arnoldi
from fempattern.analysis.eigen.subspace import Subspace
from fempattern.runtime.arrays import Complexes, Floats
from fempattern.solve.linearised import Linearised

_FINEST = 1e-8
"""Eigenvalues closer than this share of the pace count as equal."""
_RISK = 1e-3
"""About the greatest chance of passing over a real mode at one state. For a complex pair it is the square of this."""
_FIRST_LOOK, _MOST_STEPS, _MOST_POLES = 20, 96, 4
_REACH = 20
"""A pole soon clears the region from this many times nearer than itself to as many times further."""
_RADII = np.geomspace(1e-4, 1, 33)


@dataclass
class Trail:
    """What one search leaves for the next. It only saves work, and may be from any state."""

    spread: float
    """How far from 0 the eigenvalues reached."""
    steps: dict[tuple[int, bool], int] = field(default_factory=dict)
    """When to look first at the Ritz values, by the pole's number and whether the pass is from noise."""


class FollowingSearch:
    """Shift-and-invert Arnoldi at real poles. One pass from the old modes finds the new, and one from noise checks.

    Noise has a part of about 1 / sqrt(n) along every left eigenvector. So where `Arnoldi.magnification` is far above
    sqrt(n), there is no eigenvalue, however far J is from normal. It is a polynomial's, so over a region that holds no
    Ritz value it is least on the edge. The region runs from the last wanted eigenvalue to a `corner` that none passes.
    """

    def __init__(
        self, space: Subspace, pace: float, corner: complex, count: int, accuracy: float, trail: Trail
    ) -> None:
        """`accuracy` is a share of the pace."""
        self._space, self._pace, self._corner, self._count, self._trail = space, pace, corner, count, trail
        self._error, self._poles = accuracy * pace, 1
        self._found = np.empty(0)
        """The real parts of the eigenvalues in the subspace."""
        self._cleared = 0.0
        """How far from the region's left end on the real axis it is known to hold no others."""

    def finish(self, factors: Linearised, start: Floats | None, move: Callable[[float], Linearised]) -> bool:
        """Whether the subspace now holds them. It fails where modes crowd beside the line, far from the real axis.

        `move` gives factors with another pole.
        """
        for _ in range(self._count + 2 * _MOST_POLES):
            known, cleared = len(self._found), self._cleared
            pole = self._pass(factors, start)
            if self._cleared == math.inf:
                return True
            if pole is None and len(self._found) == known and start is None:
                if self._cleared <= 2 * cleared:
                    return False
                halfway = math.sqrt(self._cleared * abs(self._corner))
                pole = self._line(self._found) + min(halfway, _REACH * self._cleared)
            if pole is None:
                start = None
            elif self._poles == _MOST_POLES:
                return False
            else:
                factors, self._poles = move(pole), self._poles + 1
        return False

    def _pass(self, factors: Linearised, start: Floats | None) -> float | None:
        """Until it has added eigenvalues, or cleared enough of the region, or run out. It may ask for another pole."""
        pole, trail, kind, cleared = factors.shift.real, self._trail, (self._poles, start is None), self._cleared
        krylov, goal = self._space.arnoldi(factors.solve, start, _MOST_STEPS), trail.steps.get(kind, _FIRST_LOOK)
        while not krylov.ended:
            krylov.extend(goal, pause=1e-4)
            if krylov.steps >= goal:
                trail.steps[kind], goal = goal - 1 - goal // 48, goal + 2 + goal // 8
            inverses, mixtures, residuals = krylov.ritz_pairs()
            values, sizes = pole - 1 / (inverses + 1e-300), np.abs(inverses)
            likely = residuals < 1e-2 * sizes
            line = self._line(np.append(self._found, values.real[likely]))
            wanted = likely & (values.real >= line) & (values.real > self._line(self._found) + _FINEST * self._pace)
            spread = 1 / sizes[wanted].min() if wanted.any() and line > -math.inf else trail.spread
            # An eigenvalue at the pole would drown the others in its round-off.
            if sizes.max() * spread * max(1e-15 * spread / self._error, 1e-6) > 1:
                return pole + 0.1 * spread
            if wanted.any():
                allowed = self._error / spread**2
                # One start reaches only one copy of a repeated eigenvalue, so it may close with too few.
                enough = line > -math.inf or residuals.max() <= allowed or krylov.ended
                if enough and self._take(krylov, values[wanted], mixtures[:, wanted], allowed):
                    return None
            elif start is None and len(self._found) >= self._count:
                cleared = max(cleared, self._clear(krylov, inverses, pole))
                seen = _REACH * max(trail.spread, abs(pole))
                if cleared == math.inf or seen < cleared < abs(self._corner) / _REACH:
                    break
        self._cleared = cleared
        return None

    def _line(self, parts: Floats) -> float:
        """The real part of the last wanted eigenvalue."""
        return float(np.sort(parts)[-self._count]) if len(parts) >= self._count else -math.inf

    def _take(self, krylov: Arnoldi, values: Complexes, mixtures: Complexes, allowed: float) -> bool:
        """If they have converged. Vectors that are nearly parallel must do so further, for their span to."""
        if krylov.residuals(mixtures).max() > allowed:
            return False
        basis = np.linalg.qr(np.where(values.imag < 0, mixtures.imag, mixtures.real)).Q
        if krylov.residuals(basis).max() > 10 * allowed:
            return False
        before, self._found = self._line(self._found), np.append(self._found, values.real)
        if self._cleared:
            self._cleared = max(self._cleared - (self._line(self._found) - before), 0)
        self._space.include(krylov.images(basis))
        return True

    def _clear(self, krylov: Arnoldi, inverses: Complexes, pole: float) -> float:
        """The distance to the nearest place in the region that is still in doubt."""
        line = self._line(self._found) + _FINEST * self._pace
        width, height = max(self._corner.real - line, 0), self._corner.imag
        ritz = pole - 1 / (inverses + 1e-300) - line
        rays = np.outer(np.append(_RADII, 0) * math.hypot(width, height), [1, 1 + 0.4j, 1 + 1j, 0.4 + 1j, 1j])
        inner = self._cleared * np.exp(0.5j * np.pi * np.linspace(0, 1, 9)) * (1 + 1e-9)
        # The edge is nearest to being in doubt where it passes a Ritz value.
        places = np.concatenate([rays.ravel(), inner, ritz])
        places = places.real.clip(0, width) + 1j * np.abs(places.imag).clip(max=height)
        places = places[(np.abs(places) >= self._cleared) & (places != pole - line)]
        growth = krylov.magnification(inverses, 1 / (pole - line - places))
        inside = (ritz.real >= 0) & (ritz.real <= width) & (np.abs(ritz.imag) <= height)
        doubts = np.append(places[growth < math.log(math.sqrt(self._space.dimension) / _RISK)], ritz[inside])
        radii = np.abs(doubts)
        return float(radii[radii >= self._cleared].min(initial=math.inf) * _RADII[0] / _RADII[1])
