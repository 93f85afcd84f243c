"""Solutions at given values of the parameter."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fempattern.analysis.continuation.corrector import Arc, Solution

_SAME = 1e-12


def between(first: Solution, last: Solution, share: float) -> Solution:
    """The solution there, with no rates. Beside a special point, where none may be found, it is interpolated."""
    arc, corrector = Arc(first, last), last.corrector
    s = arc.reaching(share)
    guess = np.append(arc.at(s)[:-1], share)
    point = corrector.at_value(guess, 0.3 * arc.length)
    return Solution(corrector, guess if point is None else point, arc.direction(s))


def with_marks(solutions: Sequence[Solution], shares: Sequence[float]) -> Iterator[Solution]:
    """A branch's solutions, and one of the kind "mark" wherever it passes any of these."""

    def marks_on(solution: Solution) -> list[Solution]:
        there = any(abs(solution.point[-1] - share) <= _SAME for share in shares)
        return [replace(solution, kind="mark", multiplicity=0, frequency=0.0, turns=False)] * there

    yield from (solutions[0], *marks_on(solutions[0]))
    for first, last in pairwise(solutions):
        low, high = sorted((first.point[-1], last.point[-1]))
        passed = [share for share in shares if low + _SAME < share < high - _SAME]
        for share in sorted(set(passed), reverse=bool(first.point[-1] == high)):
            mark = between(first, last, share)
            yield replace(mark, kind="mark", rates=mark.corrector.algebra.rates(mark.point, 6))
        yield from (*marks_on(last), last)
