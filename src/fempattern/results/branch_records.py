"""From a traced branch to its records, and to the states that are stored with them."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fempattern.analysis.continuation import measurement
from fempattern.analysis.continuation.branch import Branch
from fempattern.analysis.continuation.corrector import Solution
from fempattern.analysis.continuation.curve_problem import CurveProblem
from fempattern.analysis.continuation.hopf import is_supercritical
from fempattern.analysis.continuation.marks import between
from fempattern.analysis.measures.statistics import diagnostics_columns, distinct_names
from fempattern.case.case import Case
from fempattern.results.diagram import CodimensionTwoPoint, SpecialPoint, TracedBranch, TracedCurve

_COLUMNS = ("stable", "unstable_modes", "growth_rate", "frequency", "frame")
_FRAMES = 8
"""Spread evenly over each branch, besides its marks and its special points that are stable or nearly so."""


class BranchRecord(NamedTuple):
    branch: TracedBranch
    points: list[SpecialPoint]


def column_names(case: Case, seasonal: bool) -> list[str]:
    """Of a branch's table."""
    options = case.continuation
    own = [*_COLUMNS, *["period"] * (seasonal or options.cycles), *["speed"] * options.moving]
    (key,), measured = distinct_names(case, [options.vary[0].key], diagnostics_columns(case), ("branch", "kind", *own))
    return [key, *own, *measured]


def shown_solutions(branch: Branch) -> list[Solution]:
    """Those that are stored as frames."""
    solutions, counts = branch.solutions, branch.unstable_counts()
    shown = {
        k for k, s in enumerate(solutions) if s.kind == "mark" or (s.kind and min(counts[max(k - 1, 0) : k + 1]) <= 1)
    }
    spread = np.linspace(0, len(solutions) - 1, _FRAMES * (1 if min(counts) else 3)).round().astype(int).tolist()
    return [solutions[k] for k in sorted({*shown, *spread})]


def middles(branch: Branch) -> Iterator[Solution]:
    """For each stable stretch, the solution halfway along it in the parameter."""
    for stretch in branch.stretches():
        values = [solution.point[-1] for solution in stretch]
        middle = (min(values) + max(values)) / 2
        yield next(
            between(a, b, middle) for a, b in pairwise(stretch) if (a.point[-1] - middle) * (b.point[-1] - middle) <= 0
        )


def value_of(solution: Solution, case: Case) -> float:
    """A mark's is the very one that was asked for."""
    value = solution.problem.value(solution.point)
    return min(case.continuation.at, key=lambda at: abs(at - value)) if solution.kind == "mark" else value


def branch_record(branch: Branch, case: Case, seasonal: bool, frames: Sequence[Solution]) -> BranchRecord:
    solutions, counts, options = branch.solutions, branch.unstable_counts(), case.continuation
    numbers, rows, points = {solution: number for number, solution in enumerate(frames)}, [], []
    for k, solution in enumerate(solutions):
        count, leading = min(counts[max(k - 1, 0) : k + 1]), measurement.leading_rate(solution)
        value, frame, speed = value_of(solution, case), numbers.get(solution), measurement.speed(solution)
        row = [value, count == 0, count, leading.real, abs(leading.imag), math.nan if frame is None else frame]
        row += [solution.problem.period(solution.point) or math.nan] * (seasonal or options.cycles)
        rows.append([*row, *[speed] * options.moving, *measurement.diagnostics(solution)])
        if solution in branch.points:
            born = solution.kind == "hopf" and branch.kind == "steady"
            marks = solution.kind, value, branch.number, solution.multiplicity, float(solution.frequency)
            motion = measurement.period(solution), speed, measurement.multipliers(solution)
            points.append(SpecialPoint(*marks, *motion, is_supercritical(solution) if born else None, frame))

    def span(some: Sequence[Solution]) -> tuple[float, float]:
        values = [value_of(solution, case) for solution in some]
        return min(values), max(values)

    traced = TracedBranch(
        id=branch.number,
        kind=branch.kind,
        parent=branch.parent,
        depth=branch.depth,
        range=span(solutions),
        stable=list(map(span, branch.stretches())),
        ends=list(branch.ends),
        kinds=[solution.kind for solution in solutions],
        columns=dict(zip(column_names(case, seasonal), np.array(rows, dtype=np.float64).T, strict=True)),
    )
    return BranchRecord(traced, points)


def curve_record(branch: Branch) -> TracedCurve:
    curve = branch.solutions[0].problem
    assert isinstance(curve, CurveProblem) and branch.parent is not None
    stable = list(map(measurement.bounds_stability, branch.solutions))
    for k, solution in enumerate(branch.solutions):
        # A double eigenvalue is too sensitive to judge by, and an end where a cycle vanishes has no multipliers.
        if solution.kind or "parent" in (branch.ends[0] * (k == 0), branch.ends[1] * (k == len(stable) - 1)):
            stable[k] = any(stable[other] for other in (k - 1, k + 1) if 0 <= other < len(stable))
    return TracedCurve(
        kind=curve.of,
        branch=branch.parent,
        values=[curve.values(solution.point) for solution in branch.solutions],
        stable=stable,
        ends=list(branch.ends),
        points=[CodimensionTwoPoint(s.kind, curve.values(s.point)) for s in branch.solutions if s in branch.points],
    )
