"""Builds a bifurcation diagram by tracing one branch after another, those nearest to stability first."""

import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from fempattern.analysis.continuation.algebra import unit
from fempattern.analysis.continuation.branch import Branch
from fempattern.analysis.continuation.corrector import Arc, Corrector, Solution
from fempattern.analysis.continuation.curve_problem import CurveProblem
from fempattern.analysis.continuation.known_branches import KnownBranches
from fempattern.analysis.continuation.marks import with_marks
from fempattern.analysis.continuation.problem import ContinuationProblem
from fempattern.analysis.continuation.switching import FIRST_STEP, Departure, branch_off, departures, parent_of
from fempattern.analysis.continuation.tracing import trace
from fempattern.runtime.arrays import Floats
from fempattern.runtime.errors import SolveError

_OPENING_STEP = 0.01


class BranchPoint(NamedTuple):
    """A point to switch at. They sort in the order in which they are taken."""

    secondary: bool
    unstable: int
    depth: int
    order: int
    parent: Branch
    solution: Solution


@dataclass(eq=False)
class Leg:
    """The solutions along a branch in one direction, from the one that it started at."""

    solutions: list[Solution]
    end: str = "unfinished"


@dataclass(eq=False)
class Work:
    """All that an exploration has done, and so all that it needs to resume."""

    quota: int
    """How many more branches may be switched to."""
    branches: list[Branch] = field(default_factory=list)
    """The curves in two parameters come last."""
    waiting: list[BranchPoint] = field(default_factory=list)
    """The points within the depth that have not been switched at, as a heap."""
    current: BranchPoint | None = None
    legs: list[Leg] = field(default_factory=list)
    """Of the branch that is not finished."""
    tried: int = 0
    """How many starts it has finished with: the first state, the seeds, and then the special points for curves."""


class Exploration:
    def __init__(
        self,
        progress: Work,
        depth: int,
        kinds: Sequence[str],
        marks: Sequence[float],
        watch: Callable[[Branch], None],
    ) -> None:
        """It switches at points of those `kinds`. `watch` is told of a branch whenever it grows or ends."""
        self.progress, self._depth, self._kinds, self._marks, self._watch = progress, depth, kinds, marks, watch
        self.branches, self._known = progress.branches, dict[str, KnownBranches]()
        self._order = count(1 + max((origin.order for origin in progress.waiting), default=-1))
        self._owners: dict[Corrector, Branch] = {}
        self._stored, progress.legs = progress.legs, []
        for branch in self.branches:
            known, traced = self._known_like(branch.solutions[0]), [s for s in branch.solutions if s.kind != "mark"]
            self._owners |= {solution.corrector.first: branch for solution in traced}
            for first, last in pairwise(traced):
                known.add(first, last)
            for point in branch.points:
                known.note(point)

    def start(self, problem: ContinuationProblem, point: Floats) -> bool:
        """Trace the branch through what is nearly a solution. False if there is none, or it is known."""
        moves = problem.steady.moves
        # A pattern on a periodic mesh is drawn to the nearest place where it is symmetric.
        for tolerance in (1e-4, *([0.1] if problem.steady.symmetry.slides else []))[::-1]:
            corrector = Corrector.through(problem, point, moves, tolerance)
            found = corrector.at_value(point, 0.1 * (1 + float(np.linalg.norm(point[:-1]))))
            if found is not None and (tolerance < 0.1 or problem.same(found, problem, point, 1e-3)):
                break
        if found is None or problem.is_negative(found):
            return False
        corrector = Corrector.through(problem, found, moves, 1e-8)
        if self._known_like(there := Solution(corrector, found, found)).holder(there):
            return False
        first = _regular(corrector, corrector.symmetrised(found))
        return first is not None and self._both_ways(first, None)

    def switch(self, most_unstable: float = np.inf) -> None:
        """At branch 0's points, and at every other beside which no more than so many modes grow."""
        progress = self.progress
        while progress.current or (
            progress.quota > 0 and progress.waiting[:1] and progress.waiting[0][:2] <= (True, most_unstable)
        ):
            origin = progress.current = progress.current or heapq.heappop(progress.waiting)
            try:
                if _is_tip(origin.solution):
                    self.start(*parent_of(origin.solution))
                for departure in [] if _is_tip(origin.solution) else list(departures(origin.solution)):
                    self._branch_off(origin, departure)
            except SolveError as error:
                place = origin.solution.problem.place(origin.solution.point)
                origin.parent.notes.append(f"no branch could be started from {place}: {error}")
            progress.current = None

    def follow(self, origin: Solution, kind: str, parent: Branch, share: float) -> bool:
        """Trace the curve of a special point, at that share of the second range. False if there is none."""
        anchor, inner = np.append(origin.point, share), origin.corrector
        if kind == "branch":  # of the two that cross, the one with more symmetry or fewer species is regular there
            inner = Corrector.through(origin.problem, origin.point, origin.problem.steady.moves, 1e-4)
        problem = CurveProblem(inner, kind, max(origin.multiplicity, 1), anchor, [])
        corrector, upwards = Corrector(problem, inner.moves, inner.absent), np.append(0 * origin.point, 1)
        if (first := corrector.solution(corrector.at_value(anchor, 0.01), upwards)) is None:
            return False
        if not self._known_like(first).holder(first):
            self._both_ways(first, parent.number)
        return True

    def _known_like(self, solution: Solution) -> KnownBranches:
        problem = solution.problem
        sort = f"{problem.inner.problem.kind} {problem.of}" if isinstance(problem, CurveProblem) else ""
        return self._known.get(sort) or self._known.setdefault(sort, KnownBranches())

    def _both_ways(self, first: Solution, parent: int | None) -> bool:
        branch = Branch(len(self.branches), parent, 0, [first])
        self._extend(branch, _OPENING_STEP)
        if branch.ends[1] == "known" and not any(solution.kind for solution in branch.solutions):
            self._drop()
            return False
        branch.reverse()
        if branch.ends[0] == "loop":
            branch.ends[1] = "loop"
        else:
            self._extend(branch, _OPENING_STEP)
        branch.reverse()
        if len(branch.solutions) < 2:
            self._drop()
            why = "".join(f" {note}" for note in branch.notes[:1])
            raise SolveError(f"no step could be taken from {first.problem.place(first.point)}.{why}")
        self._finish(branch)
        return True

    def _branch_off(self, origin: BranchPoint, departure: Departure) -> None:
        branch, known = None, self._known_like(origin.solution)
        for direction in departure.directions:
            if (first := branch_off(departure.problem, departure.point, direction)) is None:
                continue
            if holder := known.holder(first):
                self._reparent(origin.parent, self._owners[holder])
                continue
            first.rates = first.corrector.algebra.rates(first.point, 0)
            chord = unit(first.point - departure.point)
            tangent = 2 * (first.tangent @ chord) * chord - first.tangent
            vertex = replace(
                origin.solution, corrector=first.corrector, point=departure.point, tangent=tangent, turns=False
            )
            vertex.rates = vertex.rates if departure.problem is origin.solution.problem else first.rates
            if branch is None:
                branch = Branch(len(self.branches), origin.parent.number, origin.parent.depth + 1, [vertex])
                branch.ends[0] = "parent"
            else:
                branch.reverse()
                branch.solutions[-1].turns = bool(branch.solutions[-2].tangent[-1] * first.tangent[-1] < 0)
            branch.solutions.append(first)
            known.add(vertex, first)
            self._extend(branch, 2 * FIRST_STEP)
        if branch and len(departure.directions) == 1 and branch.ends[1] == "known" and not branch.points:
            self._drop()
        elif branch:
            self.progress.quota -= 1
            self._finish(branch)

    def _extend(self, branch: Branch, step: float) -> None:
        """From its last solution. What was traced from there before a stop is taken as it is."""
        start, known = branch.solutions[-1], self._known_like(branch.solutions[-1])
        self._owners[start.corrector.first], branch.ends[1] = branch, "unfinished"
        if branch.number == len(self.branches):
            self.branches.append(branch)
        self.progress.legs.append(leg := Leg([start]))

        def add(solution: Solution) -> None:
            branch.solutions.append(solution)
            leg.solutions.append(solution)
            if solution.multiplicity and not known.knows(solution):
                known.note(solution)
                branch.points.append(solution)

        stored = self._stored_leg(start)
        for solution in stored.solutions[1:]:
            solution.corrector.first = start.corrector.first
            known.add(before := branch.solutions[-1], solution)
            step = max(Arc(before, solution).length, 1e-4)
            add(solution)
        solutions, leg.end = trace(known, branch.solutions[-1], step), stored.end
        while leg.end == "unfinished":
            try:
                add(next(solutions))
            except StopIteration as end:
                leg.end = end.value
            except SolveError as error:
                leg.end = "failed"
                branch.notes.append(str(error))
            else:
                self._watch(branch)
        branch.ends[1] = leg.end

    def _stored_leg(self, start: Solution) -> Leg:
        stored = next((leg for leg in self._stored if _starts_alike(leg.solutions[0], start)), Leg([start]))
        self._stored = [leg for leg in self._stored if leg is not stored]
        # What follows a special point in its step decides whether the branch ends there.
        while stored.end == "unfinished" and len(stored.solutions) > 1 and stored.solutions[-1].kind:
            stored.solutions.pop()
        return stored

    def _drop(self) -> None:
        self.branches.pop()
        self.progress.legs = []

    def _finish(self, branch: Branch) -> None:
        if self._marks and branch.kind != "curve":
            known, solutions = self._known_like(branch.solutions[0]), list(with_marks(branch.solutions, self._marks))
            for mark in (solution for solution in solutions if solution.kind == "mark"):
                if not known.knows(mark):
                    known.note(mark)
                    branch.points.append(mark)
            branch.solutions = [each for each in solutions if each.kind != "mark" or each in branch.points]
        if branch.depth < self._depth:
            self._queue(branch)
        self.progress.legs = []
        self._watch(branch)

    def _reparent(self, parent: Branch, child: Branch) -> None:
        """A branch that was first reached the long way round is not as deep as it seemed."""
        if child.depth > parent.depth + 1:
            was_too_deep, child.parent, child.depth = child.depth >= self._depth, parent.number, parent.depth + 1
            if was_too_deep:
                self._queue(child)
            for grandchild in (branch for branch in self.branches if branch.parent == child.number):
                self._reparent(child, grandchild)

    def _queue(self, branch: Branch) -> None:
        counts = branch.unstable_counts() if branch.kind != "curve" else []
        for k, solution in enumerate(branch.solutions if counts else ()):
            # From the tip of a pitchfork, only the branch that it grows from is found. That one finds the rest.
            passes_through = 0 < k < len(counts) and not solution.turns
            new = solution.kind == "branch" and solution in branch.points
            orphan = _is_tip(solution) and not self._known_like(solution).origin(solution)
            if solution.kind in self._kinds and (passes_through or new or orphan):
                unstable = min(counts[max(k - 1, 0) : k + 1])
                origin = BranchPoint(branch.number > 0, unstable, branch.depth, next(self._order), branch, solution)
                heapq.heappush(self.progress.waiting, origin)


def _is_tip(solution: Solution) -> bool:
    """Whether it is where a cycle has shrunk to a steady state, or a doubled solution to a single one."""
    return solution.kind in ("hopf", "flip") and not solution.multiplicity


def _regular(corrector: Corrector, point: Floats) -> Solution | None:
    """A solution at the point, or just beside it if something happens exactly there."""
    upwards, solutions = np.append(np.zeros(len(point) - 1), 1), []
    for shift in (0, 1e-3 if point[-1] < 0.5 else -1e-3, -1e-3):
        if solution := corrector.solution(corrector.at_value(point + shift * upwards, 0.1), upwards):
            solution.rates = corrector.algebra.rates(solution.point, 0)
            solutions.append((np.count_nonzero(np.abs(solution.rates.real) <= corrector.noise), solution))
            if not solutions[-1][0] or len(solutions) > 1:
                break
    return min(solutions, key=lambda entry: entry[0])[1] if solutions else None


def _starts_alike(first: Solution, second: Solution) -> bool:
    alike = first.problem.kind == second.problem.kind and first.point.shape == second.point.shape
    return alike and bool(np.linalg.norm(first.point - second.point) < 1e-5 and first.tangent @ second.tangent > 0.99)
