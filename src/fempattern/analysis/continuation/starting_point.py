"""Where a continuation starts."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from fempattern.analysis.auto_resolution import at_resolution, choose_resolution
from fempattern.analysis.continuation.parameter import varied_parameters
from fempattern.analysis.problem import Problem, Warnings, prepare
from fempattern.case.case import Case
from fempattern.case.loading import revise
from fempattern.case.vary import Axis
from fempattern.fem.discretisation import Terms
from fempattern.fem.system import System
from fempattern.runtime.arrays import Floats
from fempattern.runtime.errors import FempatternError, InputError, SolveError
from fempattern.runtime.parallel import Comm, from_root, largest
from fempattern.solve.integrate import advance, integrate
from fempattern.solve.period_map import seasonal_orbit
from fempattern.solve.periodicity import season_of
from fempattern.solve.steady import require_slopes, steady_state


class Start(NamedTuple):
    """A whole state to start a branch from, at a value of the parameter."""

    kind: str
    """Of that branch."""
    value: float
    state: Floats


@dataclass(eq=False)
class StartingPoint:
    firsts: list[Start]
    sizes: Floats
    """Of each species."""
    seasonal: bool
    seeds: dict[int, Start | None] = field(default_factory=dict)
    """By number, for the runs that have been made."""


def own_value(case: Case, axis: Axis) -> float:
    """The case's, or the nearer end of the range."""
    own = case.number_at(axis.key)
    return axis.ends[0] if own is None else sorted([own, *axis.ends])[1]


def _corners(case: Case) -> list[dict[str, float]]:
    axes = case.continuation.vary
    return [{axis.key: end for axis, end in zip(axes, ends, strict=True)} for ends in product(*(a.ends for a in axes))]


def first_problem(case: Case, comm: Comm, from_equilibrium: bool, terms: Terms | None) -> tuple[float, Problem]:
    """At each key's `own_value`."""
    axis, *others = case.continuation.vary
    value = own_value(case, axis)
    for other in others:
        case = revise(case, {other.key: own_value(case, other)}, flag="--vary")

    notes: list[str] = []
    if case.domain and case.domain.is_automatic:  # one mesh must serve the whole range
        places = [{axis.key: value}, *_corners(case)]
        cases = [revise(case, place, flag="--vary") for place in places]
        resolution, note = from_root(comm, lambda: min(map(choose_resolution, cases), key=lambda choice: choice[0]))
        case, notes = at_resolution(cases[0], resolution), [note] if note else []

    def at(value: float, quiet: bool) -> Problem:
        there = revise(case, {axis.key: value}, flag="--vary")
        problem = prepare(there, comm, bool(case.continuation.settle), quiet=quiet, terms=terms)
        for note in notes:
            problem.warnings(note)
        return problem

    # Exactly at a bifurcation there is no one equilibrium, though there is just beside it.
    for trial in (
        (value, value + 1e-3 * (sum(axis.ends) / 2 - value or axis.ends[1] - value)) if from_equilibrium else ()
    ):
        with suppress(InputError):
            (problem := at(trial, quiet=True)).equilibrium()
            warn = Warnings(comm)
            for message in problem.warnings:
                warn(message)
            return trial, replace(problem, warnings=warn)
    return value, at(value, quiet=False)


def is_seasonal(problem: Problem) -> bool:
    """For any values of the varied keys. Forcing that does not repeat is refused."""
    case = problem.system.equations.case
    try:
        return bool(season_of(problem.system, varied_parameters(case, *(axis.key for axis in case.continuation.vary))))
    except InputError:
        # Forcing whose period varies with the season's repeats at a value chosen at random only if it does at all.
        inner = {axis.key: float(axis.at(np.array(0.618034))) for axis in case.continuation.vary}
        if not any([season_of(_problem_at(problem, place).system) for place in (*_corners(case), inner)]):  # noqa: C419
            raise
        return True


def starting_point(problem: Problem, value: float, u: Floats, stored: bool, seasonal: bool) -> StartingPoint:
    """The solutions near `u`, once it has settled. Unless it is to, or is `stored`, the equilibrium is tried first."""
    system, case = problem.system, problem.system.equations.case
    options, season, gather = case.continuation, case.time.season or 0, system.space.nodes.gather
    samples = list(_sample_states(problem, seasonal))
    if settle := options.settle:
        u = advance(system, case.time, u, season * math.ceil(settle / season - 1e-9) if seasonal else settle)
    moving = [Start("orbit" if seasonal else "cycle", value, gather(u))] * bool(settle or stored)
    firsts = [Start("wave", value, gather(u))] if options.moving else moving * (seasonal or options.cycles)
    try:
        if seasonal:
            firsts.insert(0, Start("orbit", value, gather(seasonal_orbit(system, case.time, u)[0])))
        elif not options.moving:
            state = _first_steady(problem, u, guessed=not moving)
            # From a point on a cycle, Newton's method may lead anywhere.
            if firsts and (np.abs(state - firsts[0].state).max(axis=1) > 0.05 * np.abs(state).max(axis=1) + 1e-9).any():
                state = _first_steady(problem, u, guessed=True)
            firsts.insert(0, Start("steady", value, state))
    except SolveError:
        if not firsts:
            raise
    if seasonal:
        samples.append(3 * _greatest(system, system.space.nodes.scatter(firsts[0].state), season))
    own, *others = (np.abs(state).max(axis=1) for state in (*(first.state for first in firsts), *samples))
    # Each species' greatest in the first state, unless it is much greater elsewhere. An absent one borrows.
    sizes = np.maximum(own, np.max(others, axis=0) / 3)
    return StartingPoint(firsts, np.where(sizes > 0, sizes, sizes[sizes > 0].min() if sizes.any() else 1), seasonal)


def _problem_at(problem: Problem, values: dict[str, float]) -> Problem:
    there = revise(problem.system.equations.case, values, flag="--vary")
    return prepare(there, problem.system.comm, like=problem, quiet=True, start=False)


def _sample_states(problem: Problem, seasonal: bool) -> Iterator[Floats]:
    """The initial values, and uniform states at the ends of the ranges, where the case must be sound."""
    case, nodes = problem.system.equations.case, problem.system.space.nodes
    start, inner = nodes.gather(problem.start), {a.key: float(a.at(np.array(0.618))) for a in case.continuation.vary}
    for values in (*_corners(case), inner):
        space = (other := _problem_at(problem, values)).system.space
        if space.layout.size == len(nodes.labels):
            if fault := space.violation(0, space.nodes.scatter(start)):
                place = ", ".join(f"{key} = {value:g}" for key, value in values.items())
                raise space.equations.case.document.error(fault.key, f"at {place}, it {fault.problem}")
            with suppress(InputError):
                yield from [] if seasonal else [space.nodes.gather(space.graph.average(other.equilibrium()))]
    yield start


def _first_steady(problem: Problem, u: Floats, guessed: bool) -> Floats:
    system = problem.system
    if guessed:
        with suppress(FempatternError):
            return _steady(system, system.space.constrain(0, system.space.graph.average(problem.equilibrium())))
    return _steady(system, u)


def _steady(system: System, guess: Floats) -> Floats:
    u, _ = steady_state(system, guess)
    require_slopes(system, u)
    return system.space.nodes.gather(u)


def _greatest(system: System, u: Floats, season: float) -> Floats:
    """Each species' in one season, as a column."""
    peaks = np.zeros(len(u))

    def observe(t: float, u: Floats, new_season: bool) -> None:
        peaks[:] = np.maximum(peaks, np.abs(u).max(axis=1, initial=0))

    time = system.equations.case.time.model_copy(update={"start": 0, "end": season, "steady": None})
    integrate(system, time, u, lambda: observe)
    return largest(system.comm, peaks)[:, None]
