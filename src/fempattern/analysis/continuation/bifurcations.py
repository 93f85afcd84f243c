"""Locates the bifurcations within one continuation step: where it turns, or an eigenvalue crosses the axis."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from fempattern.analysis.continuation.corrector import Arc, Corrector, Solution
from fempattern.analysis.continuation.problem import PAIRED
from fempattern.runtime.arrays import Complexes

_NEAR = 1e-3
"""How close solutions come to a turn. A cubic between them then places it to about the fourth power of this."""
_TOGETHER = 1e-7
"""Crossings this close along the branch are one point."""


class TooLong(Exception):
    """The step cannot be trusted, and must be shortened."""


def bifurcations(corrector: Corrector, first: Solution, last: Solution) -> list[Solution]:
    """The special points between two others, in order, and any that were needed to tell them apart."""
    if not turns(first, last):
        return _crossings(corrector, first, last)
    before, after = _bracket_turn(corrector, first, last)
    for solution in (before, after):
        if not solution.rates.size:
            solution.rates = corrector.algebra.rates(solution.point, len(first.rates))
    solutions = [*_crossings(corrector, first, before), before, *_at_turn(corrector, before, after), after]
    return [solution for solution in (*solutions, *_crossings(corrector, after, last)) if solution not in (first, last)]


def turns(first: Solution, last: Solution) -> bool:
    # A linear model's branches stand upright, and then the sign is round-off.
    rises = first.tangent[-1], last.tangent[-1]
    return bool(rises[0] * rises[1] < 0 and max(map(abs, rises)) > 1e-7)


def _bracket_turn(corrector: Corrector, low: Solution, high: Solution) -> tuple[Solution, Solution]:
    """Solutions close on either side of a turn. None is sought on it, where two branches may cross."""
    while (arc := Arc(low, high)).length > 3.5 * _NEAR:
        turn, gap, inner = arc.turn(), max(_NEAR / arc.length, 0.02), []
        for s in (turn - gap, turn + gap):
            if gap / 2 < s < 1 - gap / 2:
                point = corrector.correct(arc.at(s), arc.direction(s), 0.1 * arc.length)
                if (solution := corrector.solution(point, arc.direction(s))) is None:
                    raise TooLong
                inner.append(solution)
        if not inner:
            break
        low, high = next(
            pair for pair in pairwise([low, *inner, high]) if pair[0].tangent[-1] * pair[1].tangent[-1] <= 0
        )
    return low, high


def _at_turn(corrector: Corrector, before: Solution, after: Solution) -> list[Solution]:
    """At a fold an eigenvalue changes sign. At the tip of a pitchfork it only touches 0."""
    arc = Arc(before, after)
    s = arc.turn()
    tip, problem, near = arc.at(s), corrector.problem, 0.02 * arc.length
    fixed, usual = (len(problem.fixing(problem.steady.moves, point, near)) for point in (tip, before.point))
    gains_symmetry = fixed > usual
    found = [] if gains_symmetry else _crossings(corrector, before, after)
    if real := [solution for solution in found if solution.kind == "branch"]:
        fold = min(real, key=lambda solution: np.linalg.norm(solution.point - tip))
        fold.kind, fold.turns = "fold" if fold.multiplicity == 1 else "branch", True
        return found
    rates = corrector.algebra.rates(tip, len(before.rates))
    # Near a homoclinic orbit the parameter hardly changes, and errors can turn it.
    if np.abs(rates).min() * problem.period(tip) > 0.5:
        return found
    nearly = np.count_nonzero(np.abs(rates) < 1e-6 * problem.steady.pace + 10 * np.abs(rates).min())
    return [Solution(corrector, tip, arc.direction(s), rates, "branch", max(int(nearly), 1), turns=True)]


def _crossings(corrector: Corrector, first: Solution, last: Solution) -> list[Solution]:
    """Each place among the sorted eigenvalues has a real part that is continuous along the branch."""
    if first is last:
        return []
    neutral = max(map(corrector.neutral, (first, last)))
    before, after = (_without_neutral(solution.rates, neutral).real for solution in (first, last))
    ranks = [rank for rank, pair in enumerate(zip(before, after, strict=False)) if pair[0] * pair[1] < 0]
    known = max(map(corrector.growing, (first, last))) + 2 * neutral + 1
    if len(before) != len(after) and min(len(first.rates), len(last.rates)) < known:
        shorter = min(first, last, key=lambda solution: len(solution.rates))
        if len(more := corrector.algebra.rates(shorter.point, known)) > len(shorter.rates):
            shorter.rates = more
            return _crossings(corrector, first, last)
    search, found = _CrossingSearch(corrector, first, last, neutral, known), list[tuple[float, Solution]]()
    while ranks:
        s = search.root(ranks[0])
        solution, rates = search.seen[s], _without_neutral(search.seen[s].rates, neutral)
        span = _TOGETHER / search.arc.length
        here = [r for r in ranks if abs(rates[r].real - rates[ranks[0]].real) <= span * abs(before[r] - after[r])]
        ranks = [rank for rank in ranks if rank not in here]
        kinds = np.array([corrector.problem.crossing(solution.point, rate) for rate in rates[here]])
        for kind in sorted(set(kinds.tolist())):
            count, frequency = int(np.count_nonzero(kinds == kind)), np.abs(rates[here][kinds == kind].imag).max()
            if kind in PAIRED:
                found.append((s, replace(solution, kind=kind, multiplicity=(count + 1) // 2, frequency=frequency)))
            # Sidebands grow wherever anything does, which is no news.
            elif kind != "sideband" or len(here) == 1:
                found.append((s, replace(solution, kind=kind, multiplicity=count)))
    return [solution for _, solution in sorted(found, key=lambda entry: entry[0])]


def _without_neutral(rates: Complexes, neutral: int) -> Complexes:
    """Without those that a conserved total or a symmetry holds at 0."""
    return np.delete(rates, np.argsort(np.abs(rates))[:neutral]) if neutral else rates


class _CrossingSearch:
    def __init__(self, corrector: Corrector, first: Solution, last: Solution, neutral: int, wanted: int) -> None:
        self._corrector, self._neutral, self._wanted = corrector, neutral, wanted
        self.arc, self.seen = Arc(first, last), {0.0: first, 1.0: last}

    def root(self, rank: int) -> float:
        def growth(s: float) -> float:
            return float(_without_neutral(self._solution(s).rates, self._neutral)[rank].real)

        def bracket() -> tuple[float, float]:
            return next(pair for pair in pairwise(sorted(self.seen)) if growth(pair[0]) * growth(pair[1]) <= 0)

        precision = 30 * self._corrector.problem.tolerance / self.arc.length
        enough = precision * abs(growth(0) - growth(1)) + 1e-3 * self._corrector.algebra.noise
        s = brentq(lambda s: growth(s) * (abs(growth(s)) > enough), *bracket(), xtol=precision, disp=False)
        low, high = (self.seen[end].point for end in bracket())
        # A gap that does not close is a jump to another branch that passes near.
        if abs(growth(s)) > enough and np.linalg.norm(high - low) > 3e3 * precision * self.arc.length:
            raise TooLong
        return s

    def _solution(self, s: float) -> Solution:
        if s not in self.seen:
            arc, corrector = self.arc, self._corrector
            low, high = max(t for t in self.seen if t < s), min(t for t in self.seen if t > s)
            first, second = (self.seen[t].point - arc.at(t) for t in (low, high))
            guess = arc.at(s) + first + (second - first) * (s - low) / (high - low)
            point = corrector.correct(guess, arc.direction(s), 0.1 * arc.length)
            if point is None and (high - low) * arc.length > _NEAR:
                raise TooLong
            point = guess if point is None else point
            self.seen[s] = Solution(corrector, point, arc.direction(s), corrector.algebra.rates(point, self._wanted))
        return self.seen[s]


def may_hide_bifurcations(corrector: Corrector, previous: Solution, first: Solution, last: Solution) -> bool:
    """Whether an eigenvalue was heading for 0 within the step, though as many grow at its end as at its start."""
    if (count := corrector.growing(first)) != corrector.growing(last) or count != corrector.growing(previous):
        return False
    neutral = max(map(corrector.neutral, (previous, first)))
    older, newer = (
        _without_neutral(solution.rates, neutral).real[max(count - 1, 0) : count + 1] for solution in (previous, first)
    )
    ahead = Arc(first, last).length / (Arc(previous, first).length + 1e-300)
    return any(now * (now + (now - then) * ahead) < 0 for then, now in zip(older, newer, strict=False))
