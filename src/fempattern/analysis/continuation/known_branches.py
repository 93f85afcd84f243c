"""The branches that have been traced, so that none is traced twice, even as a symmetric image of another."""

from functools import lru_cache

import numpy as np

from fempattern.analysis.continuation.corrector import Arc, Corrector, Solution
from fempattern.runtime.arrays import Floats, Integers

_SAME_POINT = 1e-3


class KnownBranches:
    """Moments that no symmetry changes pick the arcs that a point may lie on. Newton's method then decides."""

    def __init__(self) -> None:
        self._arcs: list[tuple[Solution, Solution]] = []
        self._table, self._slack = np.empty((0, 2, 1)), np.empty(64)
        """The table has the moments at each arc's ends, of which the last is the parameter."""
        self._boxes = np.empty((2, 1, 0))
        """The least and the greatest of each moment that a point on each arc may have."""
        self._moments = lru_cache(maxsize=4)(lambda solution: solution.problem.moments(solution.point))
        self._points: list[Solution] = []
        self._values: list[float] = []

    def add(self, first: Solution, last: Solution) -> None:
        """The parameter must not turn between them."""
        arc, count = Arc(first, last), len(self._arcs)
        start, middle, end = self._moments(arc.first), last.problem.moments(arc.at(0.5)), self._moments(last)
        if not count:
            self._table, self._boxes = (
                np.empty((len(self._slack), 2, len(end))),
                np.empty((2, len(end), len(self._slack))),
            )
        if count == len(self._table):
            self._table, self._slack = np.concatenate([self._table] * 2), np.concatenate([self._slack] * 2)
            self._boxes = np.tile(self._boxes, 2)
        self._table[count] = start, end
        bend = np.linalg.norm(middle - (start + end) / 2)
        self._slack[count] = slack = 2 * bend + 0.02 * arc.length + last.problem.precision
        self._boxes[:, :, count] = np.minimum(start, end) - slack, np.maximum(start, end) + slack
        self._arcs.append((first, last))

    def holder(self, solution: Solution) -> Corrector | None:
        """The first corrector of the branch that the solution, or an image of it, lies on."""
        problem, point = solution.problem, solution.point
        moments, table = self._moments(solution), self._table
        if not len(near := self._passing(moments)):
            return None
        offsets, chords = moments - table[near, 0], table[near, 1] - table[near, 0]
        along = (np.sum(offsets * chords, axis=1) / np.sum(chords**2, axis=1)).clip(0, 1)
        misses = np.linalg.norm(offsets - along[:, None] * chords, axis=1) / self._slack[near]
        for number in near[np.argsort(misses)[: np.count_nonzero(misses < 1)]]:
            arc = Arc(*self._arcs[number])
            corrector, guess = arc.last.corrector, np.append(arc.at(arc.reaching(point[-1]))[:-1], point[-1])
            if np.linalg.norm(corrector.problem.moments(guess) - moments) < 0.05 * arc.length + problem.precision:
                found = corrector.at_value(guess, 0.2 * arc.length)
                if found is not None and problem.same(point, corrector.problem, found, problem.precision):
                    return corrector.first
        return None

    def knows(self, solution: Solution) -> bool:
        """Whether this special point has been met before."""
        problem, point = solution.problem, solution.point
        alike = (other for other in self._near(solution, problem.precision) if _sort(other) == _sort(solution))
        return any(problem.same(point, other.problem, other.point, _SAME_POINT) for other in alike)

    def origin(self, tip: Solution) -> Solution | None:
        """The point that a branch shrinks onto, if it has been met on the branch of another sort that passes there."""

        def apart(other: Solution) -> float:
            return float(np.abs(other.problem.moments(other.point) - tip.problem.moments(tip.point))[:-2].max())

        return next((s for s in self._near(tip, 1e-4) if s.kind == tip.kind and apart(s) < _SAME_POINT), None)

    def note(self, solution: Solution) -> None:
        self._points.append(solution)
        self._values.append(solution.point[-1])

    def _passing(self, moments: Floats) -> Integers:
        """The arcs that span the parameter, and whose boxes hold the moments."""
        low, high = self._boxes[:, :, : len(self._arcs)]
        near = np.flatnonzero(
            (low[-1] <= moments[-1]) & (moments[-1] <= high[-1]) & (low[0] <= moments[0]) & (moments[0] <= high[0])
        )
        first, last = self._table[near, :, -1].T - moments[-1]
        near = near[(first * last <= 0) & (np.abs(first - last) > 1e-11)]
        return near[((moments >= low[:, near].T) & (moments <= high[:, near].T)).all(axis=1)]

    def _near(self, solution: Solution, reach: float) -> list[Solution]:
        return [self._points[k] for k in np.flatnonzero(np.abs(np.subtract(self._values, solution.point[-1])) < reach)]


def _sort(solution: Solution) -> str:
    """What is a fold on one branch may be a branch point on another."""
    return "fold" if solution.kind == "branch" else solution.kind
