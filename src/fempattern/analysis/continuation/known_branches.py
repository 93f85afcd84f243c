"""The branches that have been traced, so that none is traced twice, even as a symmetric image of another."""

import numpy as np

from fempattern.analysis.continuation.corrector import Arc, Corrector, Solution
from fempattern.analysis.continuation.steady_problem import SteadyProblem
from fempattern.runtime.arrays import Floats

_SAME_STATE, _SAME_POINT = 1e-6, 1e-3


class KnownBranches:
    """Moments that no symmetry changes pick the arcs that a point may lie on. Newton's method then decides."""

    def __init__(self, problem: SteadyProblem) -> None:
        self._problem = problem
        self._arcs: list[tuple[Corrector, Solution, Solution]] = []
        self._table = np.empty((64, 2, 4 * problem.shape[0] + 1), order="F")  # scanned by columns
        """The moments at each arc's ends, then the parameter."""
        self._slack = np.empty(64)
        self._points: list[Solution] = []
        self._values: list[float] = []

    def add(self, corrector: Corrector, first: Solution, last: Solution) -> None:
        """The parameter must not turn between them."""
        if (count := len(self._arcs)) == len(self._table):
            self._table, self._slack = np.concatenate([self._table] * 2), np.concatenate([self._slack] * 2)
        arc = Arc(first, last)
        start, middle, end = map(self._moments, (first.point, arc.at(0.5), last.point))
        self._table[count] = start, end
        self._slack[count] = 2 * np.linalg.norm(middle - (start + end) / 2) + 0.02 * arc.length + _SAME_STATE
        self._arcs.append((corrector, first, last))

    def holder(self, point: Floats) -> Corrector | None:
        """The curve that the point, or an image of it, lies on."""
        moments, table = self._moments(point), self._table[: len(self._arcs)]
        ends = table[:, :, -1] - point[-1]
        near = np.flatnonzero((ends[:, 0] * ends[:, 1] <= 0) & (np.abs(ends[:, 0] - ends[:, 1]) > 1e-11))
        offsets, chords = moments - table[near, 0], table[near, 1] - table[near, 0]
        along = (np.sum(offsets * chords, axis=1) / np.sum(chords**2, axis=1)).clip(0, 1)
        misses = np.linalg.norm(offsets - along[:, None] * chords, axis=1) / self._slack[near]
        for number in near[np.argsort(misses)[: np.count_nonzero(misses < 1)]]:
            corrector, first, last = self._arcs[number]
            arc = Arc(first, last)
            guess = np.append(arc.at(arc.reaching(point[-1]))[:-1], point[-1])
            if np.linalg.norm(self._moments(guess) - moments) < 0.05 * arc.length + _SAME_STATE:
                found = corrector.at_value(guess, 0.2 * arc.length)
                if found is not None and self._problem.same(found, point, _SAME_STATE):
                    return corrector
        return None

    def knows(self, solution: Solution) -> bool:
        """Whether this special point has been met before."""
        near = (self._points[k] for k in np.flatnonzero(np.abs(np.subtract(self._values, solution.point[-1])) < 1e-6))
        alike = (other for other in near if (other.kind == "hopf") == (solution.kind == "hopf"))
        return any(self._problem.same(other.point, solution.point, _SAME_POINT) for other in alike)

    def note(self, solution: Solution) -> None:
        self._points.append(solution)
        self._values.append(solution.point[-1])

    def _moments(self, point: Floats) -> Floats:
        problem = self._problem
        return np.append(problem.geometry.moments(problem.state(point) / problem.sizes[:, None]), point[-1])
