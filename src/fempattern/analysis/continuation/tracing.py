"""The predictor and step control of pseudo-arclength continuation, along one branch in one direction."""

import math
from collections.abc import Generator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fempattern.analysis.continuation.algebra import unit
from fempattern.analysis.continuation.bifurcations import TooLong, bifurcations, may_hide_bifurcations
from fempattern.analysis.continuation.codimension_two import codimension_two_points, ends_curve
from fempattern.analysis.continuation.corrector import Arc, Corrector, Solution
from fempattern.analysis.continuation.known_branches import KnownBranches
from fempattern.runtime.arrays import Floats

_ANGLE = 0.3
"""The most that the tangent may turn in a step, in radians."""
_SHORTEST, _CAUTIOUS = 1e-7, 2e-3
_MOST_STEPS, _RUNAWAY = 3000, 1e6
_FAINT = 4e-3
"""An oscillation that has shrunk to this is extrapolated to 0."""


def trace(known_branches: KnownBranches, start: Solution, step: float) -> Generator[Solution, None, str]:
    """The solutions after `start`, and then why they end.

    That is "range", "loop", "known", "parent", "extinct", "homoclinic", "resonance", "degenerate",
    "unbounded", "unresolved", "steps" or "stalled".
    """
    previous, here = None, start
    if end := _ending(previous, here):
        return end
    for _ in range(_MOST_STEPS):
        reach, tip = _way_to_tip(here)
        if tip:
            if origin := known_branches.origin(tip):
                tip.point[-1] = origin.point[-1]
            known_branches.add(here, tip)
            yield tip
            return "parent"
        size = float(np.linalg.norm(here.point[:-1]))
        step = min(step, reach, here.corrector.algebra.longest_step * max(1, size * _outwards(here)))
        if (taken := _resolved_step(previous, here, step)) is None:
            return "stalled"
        here, solutions, step = taken
        last, origin = solutions[-1], here
        for place, solution in enumerate(solutions):
            if not solution.kind and solution.problem.is_negative(solution.point):
                return "extinct"
            # A special point lies on two branches, or where the parameter turns. The solution after it decides.
            holder = None if solution.kind else known_branches.holder(solution)
            if holder and here.kind == "branch":
                return "known"
            known_branches.add(here, solution)
            yield (here := solution)
            if ends_curve(solution):
                return "resonance"
            if solution.kind == "fold" and known_branches.knows(solution):
                holder = known_branches.holder(solutions[place + 1])
            if holder:
                return "loop" if holder is solution.corrector.first else "known"
        if end := _ending(origin, last):
            return end
        step *= min(1.7, 0.6 * _ANGLE / (_angle(origin, last) + 1e-9))
        corrector = last.corrector.on(last.problem.adapted(last.point))
        previous, here = corrector.adopted(origin), corrector.adopted(last, corrected=True)
    return "steps"


def _ending(previous: Solution | None, here: Solution) -> str | None:
    count = here.problem.parameters
    offsets = here.point[-count:] - 0.5
    if ((np.abs(offsets) > 0.5 - 1e-12) & (offsets * here.tangent[-count:] > 0)).any():
        return "range"
    if np.linalg.norm(here.point[:-1]) > _RUNAWAY:
        return "unbounded"
    return here.problem.ending(here.point, here.tangent, previous.tangent) if previous else None


def _way_to_tip(here: Solution) -> tuple[float, Solution | None]:
    """The longest step that stops short of where an oscillation vanishes; and that point, once it is near.

    The rest of the solution is even in the amplitude a, so its value at 0 is y - (a / 2) dy/da, to fourth order.
    """
    reach, count = math.inf, here.problem.parameters
    parts = zip(here.problem.oscillations(here.point), here.problem.oscillations(here.tangent), strict=True)
    for (kind, part), (_, change) in parts:
        amplitude = float(np.linalg.norm(part))
        if amplitude > 1e-3 * _FAINT and (shrinking := -float(part @ change) / amplitude) > 0:
            distance = amplitude / shrinking
            point = here.point - part + (here.tangent - change) * distance / 2
            if distance < _FAINT and (np.abs(point[-count:] - 0.5) <= 0.5).all():
                return 0, replace(here, point=point, tangent=-unit(part), kind=kind, multiplicity=0, turns=False)
            reach = min(reach, 0.75 * distance)
    return reach, None


def _outwards(solution: Solution) -> float:
    """Steps grow with the state's size, but none covers more than the usual share of the range."""
    size = float(np.linalg.norm(solution.point[:-1]))
    return min(1.0, 1 / (np.abs(solution.tangent[-solution.problem.parameters :]).max() * size + 1e-300))


def _resolved_step(
    previous: Solution | None, here: Solution, step: float
) -> tuple[Solution, list[Solution], float] | None:
    """Its start, its solutions and its length. One that ends beyond what its problem resolves is taken again."""
    retries = 2
    while step >= _SHORTEST:
        if (
            (last := _predicted_and_corrected(previous, here, step))
            and retries
            and not last.problem.resolves(last.point)
        ):
            corrector, retries = last.corrector.on(last.problem.adapted(last.point)), retries - 1
            previous, here = previous and corrector.adopted(previous), corrector.adopted(here, corrected=True)
        elif last and (solutions := _with_special_points(previous, here, last, step)):
            return here, solutions, step
        else:
            step /= 2
    return None


def _predicted_and_corrected(previous: Solution | None, here: Solution, step: float) -> Solution | None:
    corrector, count = here.corrector, here.problem.parameters

    def outside(point: Floats) -> list[int]:
        return [entry for entry in range(-count, 0) if not 0 <= point[entry] <= 1]

    guess = here.point + step * here.tangent
    if previous:
        guess += (here.tangent - previous.tangent) * step**2 / (2 * Arc(previous, here).length)
    point = guess if outside(guess) else corrector.correct(guess, here.tangent, _ANGLE * step)
    if point is not None and (entries := outside(point)):
        chord = point - here.point
        share, entry = min(((float(point[k] > 1) - here.point[k]) / chord[k], k) for k in entries)
        guess = here.point + share * chord
        guess[entry] = point[entry] > 1
        point = corrector.at_value(guess, _ANGLE * step, entry)
    last = corrector.solution(point, here.tangent)
    # A kink in the model is a kink in the branch, which no step is short enough to round.
    if last is None or (_angle(here, last) > _ANGLE and step > 100 * _SHORTEST):
        return None
    if step > _CAUTIOUS and unit(last.point - here.point) @ unit(here.tangent + last.tangent) < math.cos(_ANGLE / 4):
        return None
    return last


def _with_special_points(
    previous: Solution | None, here: Solution, last: Solution, step: float
) -> list[Solution] | None:
    corrector, problem = here.corrector, here.problem
    last.rates = corrector.algebra.rates(last.point, 0)
    if _lands_on_a_bifurcation(corrector, here, last):
        beyond = corrector.solution(
            corrector.correct(last.point + 0.1 * step * last.tangent, last.tangent, step), here.tangent
        )
        if beyond and 0 < beyond.point[-1] < 1:
            last, beyond.rates = beyond, corrector.algebra.rates(beyond.point, 0)
    if step > _CAUTIOUS and previous and may_hide_bifurcations(corrector, previous, here, last):
        return None
    with suppress(TooLong):
        locate = bifurcations if problem.parameters == 1 else codimension_two_points
        solutions = [*locate(corrector, here, last), last]
        # A species dies out at a branch point, or else the step is cut until it stops just short.
        possible = [s.kind == "branch" and not problem.is_negative(s.point) for s in solutions[:-1]]
        ends_well = (possible and all(possible)) or step < 100 * _SHORTEST
        return solutions if ends_well or not problem.is_negative(last.point) else None
    return None


def _lands_on_a_bifurcation(corrector: Corrector, here: Solution, last: Solution) -> bool:
    first, second = (np.count_nonzero(np.abs(solution.rates.real) <= corrector.noise) for solution in (here, last))
    return bool(second > first)


def _angle(first: Solution, second: Solution) -> float:
    return math.acos(min(float(first.tangent @ second.tangent), 1))
