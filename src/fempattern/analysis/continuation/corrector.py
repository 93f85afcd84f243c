"""Points on one branch, by Newton's method within the branch's own symmetry."""

import math
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fempattern.analysis.continuation.algebra import Solve, unit
from fempattern.analysis.continuation.problem import ContinuationProblem
from fempattern.runtime.arrays import Complexes, Flags, Floats, Integers
from fempattern.solve.newton import Iteration, newton

PINNING = 1e-5
"""Over the pace: the growth rate of shifting a pattern on a periodic mesh, from the faint grip of the nodes."""


@dataclass(eq=False)
class Solution:
    corrector: "Corrector"
    point: Floats
    tangent: Floats
    rates: Complexes = field(default_factory=lambda: np.empty(0, dtype=np.complex128))
    """The leading eigenvalues, by falling real part."""
    kind: str = ""
    """Of special point, if it is one."""
    multiplicity: int = 0
    frequency: float = 0.0
    turns: bool = False
    """Whether the parameter turns back here."""

    @property
    def problem(self) -> ContinuationProblem:
        return self.corrector.problem

    def reversed(self) -> "Solution":
        return replace(self, tangent=-self.tangent)


class Arc:
    """The cubic between two solutions, for s from 0 to 1. Its points are those of the last one's problem."""

    def __init__(self, first: Solution, last: Solution) -> None:
        first = last.corrector.adopted(first)
        self.first, self.last, self.chord = first, last, last.point - first.point
        self.length = float(np.linalg.norm(self.chord))

    @cached_property
    def _terms(self) -> Floats:
        start, end = self.length * self.first.tangent, self.length * self.last.tangent
        return np.array([self.first.point, start, 3 * self.chord - 2 * start - end, start + end - 2 * self.chord])

    def at(self, s: float) -> Floats:
        return np.array([1, s, s * s, s**3]) @ self._terms

    def direction(self, s: float) -> Floats:
        return unit(np.array([0, 1, 2 * s, 3 * s * s]) @ self._terms)

    def reaching(self, parameter: float) -> float:
        return _root(self._terms[:, -1] - [parameter, 0, 0, 0])

    def turn(self) -> float:
        return _root(np.append(self._terms[1:, -1] * [1, 2, 3], 0))


def _root(cubic: Floats) -> float:
    (a, b, c, d), low, high = cubic.tolist(), 0.0, 1.0
    for _ in range(45):
        s = (low + high) / 2
        low, high = (s, high) if (a + s * (b + s * (c + s * d))) * a > 0 else (low, s)
    return high


class Corrector:
    """A symmetric state stays so, and an absent species stays absent. That keeps other branches away."""

    def __init__(self, problem: ContinuationProblem, moves: Integers, absent: Flags) -> None:
        """`moves` are the symmetries that its states have. `absent` is by species."""
        self.moves, self.absent, self.first = moves, absent, self
        """`first` is the same for all that were adapted from one."""
        self._own = moves.min(axis=0)
        while not np.array_equal(merged := self._own[moves].min(axis=0), self._own):
            self._own = merged
        self._take(problem)

    def _take(self, problem: ContinuationProblem) -> None:
        self.problem, self.algebra, steady = problem, problem.algebra, problem.steady
        self._orbits = (self._own + len(self._own) * np.arange(problem.copies)[:, None]).ravel()
        self._shares = np.tile(~self.absent[steady.rows] / np.bincount(self._own)[self._own], problem.copies)
        self._round_off = 1e-15 * (problem.rounding + 10 * steady.pace)
        self.slides = steady.symmetry.slides and len(self.moves) < len(steady.moves) and not steady.parameter.frame
        """Whether shifting its states along a periodic mesh is a neutral mode."""
        self.noise = max(self.algebra.noise, PINNING * steady.pace * self.slides)

    @classmethod
    def through(cls, problem: ContinuationProblem, point: Floats, moves: Integers, tolerance: float) -> "Corrector":
        """With those of the symmetries that the point has, and without the species that it lacks."""
        steady = problem.steady
        amounts = np.sqrt(np.bincount(steady.rows, np.sum(problem.states(point) ** 2, axis=0), steady.shape[0]))
        absent = steady.structure.staying_absent((amounts < 1e-3 * tolerance) & ~steady.signed)
        return cls(problem, problem.fixing(moves, point, tolerance), absent)

    def on(self, problem: ContinuationProblem) -> "Corrector":
        """The same branch's, for a problem that was adapted from its own."""
        if problem is self.problem:
            return self
        (other := copy(self))._take(problem)
        return other

    def adopted(self, solution: Solution, corrected: bool = False) -> Solution:
        """One of the same branch, in its own problem's terms."""
        if solution.corrector is self:
            return solution
        point, tangent = (self.problem.adopted(solution.problem, v) for v in (solution.point, solution.tangent))
        if corrected and point is not solution.point:
            point = point if (found := self.correct(point, unit(tangent), 0.01)) is None else found
        return replace(solution, corrector=self, point=point, tangent=unit(tangent))

    def symmetrised(self, vector: Floats) -> Floats:
        """Of a point, or of a change in one."""
        count = len(self._orbits)
        return np.concatenate([np.bincount(self._orbits, vector[:count])[self._orbits] * self._shares, vector[count:]])

    def correct(self, guess: Floats, normal: Floats, reach: float) -> Floats | None:
        """The point on the plane through `guess`, if there is one within `reach`, by the chord method."""
        start = self.symmetrised(guess)
        size, last, tolerance = 1 + math.sqrt(start[:-1] @ start[:-1]), math.inf, self.problem.tolerance
        factors: tuple[Solve, Floats] | None = None

        def residual(x: Floats, _trials: Integers) -> tuple[Floats, Floats, float]:
            values = self.problem.residual(x[0])
            return x[0], values, math.sqrt(values @ values) / (self._round_off * size)

        def solve(evaluated: tuple[Floats, Floats, float]) -> Floats:
            nonlocal factors
            point, values, error = evaluated
            if not 1 < error < math.inf:
                return np.full((1, len(point)), 0 * error)
            # On a plane that keeps the parameter, the slope by it does not count.
            factors = factors or (
                self.linearise(point) if normal[:-1].any() else (self.algebra.factorise(point), normal)
            )
            inverse, slope = factors
            change = self.solved(inverse, values, 0)
            return (change - slope * (normal @ change) / (normal @ slope))[None]

        def accept(iteration: Iteration[tuple[Floats, Floats, float]]) -> tuple[Floats, Flags]:
            nonlocal factors, last
            x, length = iteration.x + iteration.step, math.sqrt(iteration.step[0] @ iteration.step[0])
            factors, last, done = (
                factors if length < self.problem.contraction * last else None,
                length,
                length <= tolerance * size,
            )
            lost = not np.linalg.norm(x - start) <= reach or (done and iteration.residual[2] > 1e18 * tolerance)
            return x * np.nan if lost else x, np.array([done])

        (point,) = newton(start[None], residual, solve, accept, self.problem.iterations)
        return None if math.isnan(point[0]) else point

    def at_value(self, guess: Floats, reach: float, entry: int = -1) -> Floats | None:
        """The same, keeping the parameter."""
        normal = np.zeros(len(guess))
        normal[entry] = 1
        if (point := self.correct(guess, normal, reach)) is not None:
            point[entry] = guess[entry]
        return point

    def solution(self, point: Floats | None, along: Floats) -> Solution | None:
        """With its tangent, but not yet its rates."""
        if point is None:
            return None
        with np.errstate(all="ignore"):
            tangent = unit(self.linearise(point)[1])
        tangent *= math.copysign(1, tangent @ along)
        return Solution(self, point, tangent) if np.isfinite(tangent).all() else None

    def growing(self, solution: Solution) -> int:
        return int(np.count_nonzero(solution.rates.real > self.noise))

    def neutral(self, solution: Solution) -> int:
        return int(np.count_nonzero(np.abs(solution.rates) <= self.noise))

    def linearise(self, point: Floats) -> tuple[Solve, Floats]:
        """And the change in the point for each unit of the parameter."""
        solve = self.algebra.factorise(point)
        return solve, self.solved(solve, self.problem.sensitivity(point), 1)

    def solved(self, solve: Solve, b: Floats, last: float) -> Floats:
        """Within its symmetry and totals, and with that change in the parameter."""
        keep = self.problem.keeping_totals
        return np.concatenate([self.symmetrised(keep(solve(keep(self.symmetrised(b))))), [last]])
