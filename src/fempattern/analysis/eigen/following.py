"""The rightmost eigenvalues from those of a state nearby, with a proof that none lies further right."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fempattern.analysis.eigen.arnoldi import Arnoldi
from fempattern.analysis.eigen.subspace import Subspace
from fempattern.runtime.arrays import Complexes, Floats
from fempattern.solve.linearised import Linearised

_ACCURACY, _FINEST = 1e-11, 1e-8
"""Shares of the pace: an eigenvalue's error, and the gap under which two count as equal."""
_RISK = 1e-3
"""The most that the chance of passing over a real mode may be. For a complex pair it is about the square of this."""
_MOST_STEPS, _MOST_POLES = 96, 4
_RADII = np.geomspace(1e-4, 1, 33)


@dataclass
class Trail:
    """What one search leaves for the next. It only saves work, and may be from any state."""

    spread: float
    """How far from 0 the eigenvalues reached."""
    steps: dict[int, int] = field(default_factory=dict)
    """That each pass took, so that the next need not look at its Ritz values much sooner."""


class FollowingSearch:
    """Shift-and-invert Arnoldi at real poles. One pass from the old modes finds the new, and one from noise checks.

    Noise has a part of about 1 / sqrt(n) along every left eigenvector. So where `Arnoldi.magnification` is far above
    sqrt(n), there is no eigenvalue, however far J is from normal. It is a polynomial's, so over a region that holds no
    Ritz value it is least on the edge. The region runs from the last wanted eigenvalue to a bound on them all.
    """

    def __init__(self, space: Subspace, move: Callable[[float], Linearised], pace: float, count: int, trail: Trail):
        """`move` gives factors with that pole."""
        self._space, self._move, self._pace, self._count, self._trail = space, move, pace, count, trail
        self._found = np.empty(0)
        """The real parts of the eigenvalues in the subspace."""
        self._cleared = 0.0
        """How far from the region's corner on the real axis it is known to hold no others."""

    def finish(self, factors: Linearised, start: Floats | None, corner: complex) -> bool:
        """Whether the subspace now holds them. It fails where modes crowd beside the line, far from the real axis."""
        poles = 1
        for number in range(self._count + 2 * _MOST_POLES):
            known, cleared = len(self._found), self._cleared
            pole = self._pass(factors, None if number else start, corner, number)
            if self._cleared == math.inf:
                return True
            if pole is None and len(self._found) == known:
                if self._cleared <= 2 * cleared:
                    return False
                # A pole sees about as far inwards as outwards, by ratios.
                pole = self._line(self._found) + min(math.sqrt(self._cleared * abs(corner)), 30 * self._cleared)
            if pole is not None:
                if (poles := poles + 1) > _MOST_POLES:
                    return False
                factors = self._move(pole)
        return False

    def _pass(self, factors: Linearised, start: Floats | None, corner: complex, number: int) -> float | None:
        """Until it has added eigenvalues, or cleared the region, or run out. It may ask for another pole."""
        pole, trail = factors.shift.real, self._trail
        krylov, goal = self._space.arnoldi(factors.solve, start, _MOST_STEPS), trail.steps.get(number, 20)
        cleared = self._cleared
        while not krylov.ended:
            krylov.extend(goal, pause=1e-4)
            if krylov.steps >= goal:
                trail.steps[number] = goal - 1
                goal += 2 + goal // 8
            inverses, mixtures, residuals = krylov.ritz_pairs()
            values, sizes = pole - 1 / (inverses + 1e-300), np.abs(inverses)
            likely = residuals < 1e-2 * sizes
            line = self._line(np.append(self._found, values.real[likely]))
            wanted = likely & (values.real >= line) & (values.real > self._line(self._found) + _FINEST * self._pace)
            spread = 1 / sizes[wanted].min() if wanted.any() and line > -math.inf else trail.spread
            # An eigenvalue at the pole would drown the others in its round-off.
            if sizes.max() * spread * max(1e-4 * spread / self._pace, 1e-6) > 1:
                return pole + 0.1 * spread
            if wanted.any():
                allowed = _ACCURACY * self._pace / spread**2
                # One start reaches only one copy of a repeated eigenvalue, so it may close with too few.
                enough = line > -math.inf or residuals.max() <= allowed or krylov.ended
                if enough and residuals[wanted].max() <= allowed:
                    chosen = mixtures[:, wanted]
                    basis = np.linalg.qr(np.where(inverses[wanted].imag < 0, chosen.imag, chosen.real)).Q
                    if krylov.residuals(basis).max() <= 10 * allowed:
                        self._found, self._cleared = np.append(self._found, values.real[wanted]), 0.0
                        self._space.include(krylov.images(basis))
                        return None
            elif start is None and len(self._found) >= self._count:
                cleared = max(cleared, self._clear(krylov, inverses, pole, corner))
                if cleared == math.inf:
                    break
        self._cleared = cleared
        return None

    def _line(self, parts: Floats) -> float:
        return float(np.sort(parts)[-self._count]) if len(parts) >= self._count else -math.inf

    def _clear(self, krylov: Arnoldi, inverses: Complexes, pole: float, corner: complex) -> float:
        """The distance to the nearest place in the region that is still in doubt."""
        line = self._line(self._found) + _FINEST * self._pace
        width, height = max(corner.real - line, 0), corner.imag
        ritz = pole - 1 / (inverses + 1e-300) - line
        rays = np.outer(np.append(_RADII, 0) * math.hypot(width, height), [1, 1 + 0.4j, 1 + 1j, 0.4 + 1j, 1j])
        inner = self._cleared * np.exp(0.5j * np.pi * np.linspace(0, 1, 9)) * (1 + 1e-9)
        places = np.concatenate([rays.ravel(), inner, ritz])
        places = places.real.clip(0, width) + 1j * np.abs(places.imag).clip(max=height)
        places = places[(np.abs(places) >= self._cleared) & (places != pole - line)]
        growth = krylov.magnification(inverses, 1 / (pole - line - places))
        inside = (ritz.real >= 0) & (ritz.real <= width) & (np.abs(ritz.imag) <= height)
        doubts = np.append(places[growth < math.log(math.sqrt(self._space.dimension) / _RISK)], ritz[inside])
        radii = np.abs(doubts)
        return float(radii[radii >= self._cleared].min(initial=math.inf)) * _RADII[0] / _RADII[1]
