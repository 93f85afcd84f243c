"""Locates the special points within one step along a curve in two parameters (Kuznetsov 2004, chapters 8 to 10)."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import brentq

from fempattern.analysis.continuation.bifurcations import TooLong, turns
from fempattern.analysis.continuation.corrector import Arc, Corrector, Solution
from fempattern.analysis.continuation.curve_problem import CurveProblem
from fempattern.analysis.continuation.problem import PAIRED


def codimension_two_points(corrector: Corrector, first: Solution, last: Solution) -> list[Solution]:
    """Cusps and double eigenvalues, in order, and a plain solution where the second parameter turns."""
    problem, arc, found = corrector.problem, Arc(first, last), dict[float, str]()
    assert isinstance(problem, CurveProblem)

    @cache
    def solution(s: float) -> Solution:
        if s in (0, 1):
            return last if s else first
        point = corrector.correct(arc.at(s), arc.direction(s), 0.1 * arc.length)
        if inner := corrector.solution(point, arc.direction(s)):
            return inner
        if arc.length > 1e-3:
            raise TooLong
        return Solution(corrector, arc.at(s), arc.direction(s))

    def root(test: Callable[[Solution], float]) -> float:
        return float(brentq(lambda s: test(solution(s)), 0, 1, xtol=min(1e-6 / arc.length, 0.1)))

    if problem.function.resonance(first.point) * problem.function.resonance(last.point) < 0:
        kind = "bogdanov-takens" if problem.inner.problem.kind in ("steady", "wave") else "resonance"
        found[root(lambda each: problem.function.resonance(each.point))] = kind
    if turns(first, last):
        found[arc.turn()] = ""
    if problem.of == "fold" and first.tangent[-2:] @ last.tangent[-2:] < 0:
        found = {s: kind for s, kind in found.items() if kind}
        s = root(lambda each: float(each.tangent[-2:] @ first.tangent[-2:]))
        halts = np.linalg.norm(solution(s).tangent[-2:]) < 0.1 * np.linalg.norm(first.tangent[-2:]) + 1e-4
        found[s] = "cusp" if halts else ""
    for s, kind in found.items():
        solution(s).kind, solution(s).multiplicity = kind, int(bool(kind))
    return [solution(s) for s in sorted(found) if 0 < s < 1]


def ends_curve(solution: Solution) -> bool:
    """Beyond a double eigenvalue, a complex pair has become two real ones, which are no bifurcation."""
    problem = solution.problem
    paired = isinstance(problem, CurveProblem) and problem.of in PAIRED
    return paired and solution.kind in ("bogdanov-takens", "resonance")
