"""Branch switching: the other branches through a branch point, a Hopf point or a flip."""

import math
from collections.abc import Iterator
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from fempattern.analysis.continuation.algebra import unit
from fempattern.analysis.continuation.corrector import Corrector, Solution
from fempattern.analysis.continuation.hopf import oscillating_modes
from fempattern.analysis.continuation.periodic_problem import PeriodicProblem
from fempattern.analysis.continuation.problem import ContinuationProblem, SteadyProblem
from fempattern.analysis.continuation.time_mesh import TimeMesh
from fempattern.runtime.arrays import Floats

FIRST_STEP = 3e-3
_MOST_PAIRS, _FIRST_INTERVALS = 2000, 8


class Departure(NamedTuple):
    """Where a branch may start, as a point of its own problem."""

    problem: ContinuationProblem
    point: Floats
    directions: list[Floats]
    """Two, unless the other is the same solution at another phase."""


def departures(origin: Solution) -> Iterator[Departure]:
    """No two are images of each other."""
    problem = origin.problem
    if origin.kind == "hopf":
        yield from _cycles(origin)
        return
    kernel = _kernel(origin)
    if origin.turns:
        # This branch leaves along the kernel, so the other one goes on in the parameter.
        onward = _symmetric_tangent(origin, kernel)
        yield Departure(problem, origin.point, [onward, -onward])
        return
    for mode in _distinct_modes(origin.corrector, kernel):
        if origin.kind == "flip":
            assert isinstance(problem, PeriodicProblem)
            (doubled, point), states = problem.doubled(origin.point), problem.states(mode).ravel()
            yield Departure(doubled, point, [unit(np.concatenate([states, -states, 0 * point[2 * len(states) :]]))])
        else:
            direction = np.append(mode, 0)
            direction = unit(direction - (direction @ origin.tangent) * origin.tangent)
            yield Departure(problem, origin.point, [direction, -direction])


def parent_of(tip: Solution) -> tuple[ContinuationProblem, Floats]:
    """The steady state that a cycle has shrunk to, or the solution that a doubled one goes round twice."""
    problem = tip.problem
    assert isinstance(problem, PeriodicProblem) and isinstance(problem.steady, SteadyProblem)
    if tip.kind == "flip":
        return problem.halved(tip.point)
    return problem.steady, np.append(problem.mean(tip.point), tip.point[-1])


def branch_off(problem: ContinuationProblem, point: Floats, direction: Floats) -> Solution | None:
    """The first solution of the new branch."""
    moves = problem.fixing(problem.fixing(problem.steady.moves, point, 1e-6), direction, 1e-4)
    for step in FIRST_STEP * 0.1 ** np.arange(3):
        guess = point + step * direction
        child = Corrector.through(problem, guess, moves, step)
        first = child.solution(child.correct(guess, direction, 10 * step), direction)
        if first and first.tangent @ unit(first.point - point) > 0.9:
            return first if 0 <= first.point[-1] <= 1 and not problem.is_negative(first.point) else None
    return None


def _cycles(origin: Solution) -> Iterator[Departure]:
    mesh, period = (
        TimeMesh.through(np.arange(2.0), np.arange(_FIRST_INTERVALS) / _FIRST_INTERVALS),
        math.tau / origin.frequency,
    )
    problem = PeriodicProblem(origin.problem.steady, mesh, 0, period)
    point = problem.point(origin.point[:-1], period, origin.point[-1])
    for mode in oscillating_modes(origin):
        stages = (np.exp(1j * math.tau * mesh.phases)[..., None] * mode).real
        yield Departure(problem, point, [unit(np.append(stages * problem.roots, [0, 0]))])


def _distinct_modes(corrector: Corrector, kernel: Floats) -> Iterator[Floats]:
    states = np.array([corrector.problem.states(row) for row in kernel])
    rest = kernel[:, states[0].size :]
    actions = np.array([np.tensordot(states, states[..., move], ((1, 2), (1, 2))) for move in corrector.moves])
    actions += rest @ rest.T
    actions = actions[np.unique(actions.round(5) + 0.0, axis=0, return_index=True)[1]]
    tried: list[Floats] = []
    for weights in _kernel_directions(actions):
        if all(np.abs(actions @ weights @ other).max() < 1 - 1e-6 for other in tried):
            tried.append(weights)
            yield weights @ kernel


def _kernel(origin: Solution) -> Floats:
    """Orthonormal rows."""
    corrector = origin.corrector
    values, vectors = corrector.algebra.modes(origin.point, len(origin.rates))
    if origin.kind == "flip":
        values = values.real + 1j * (np.abs(values.imag) - math.pi / origin.problem.period(origin.point))
    count = max(origin.multiplicity, np.count_nonzero(np.abs(values) <= corrector.noise))
    chosen = np.array([unit(np.append(v.real, v.imag)) for v in vectors[np.argsort(np.abs(values))[:count]]])
    parts = chosen.reshape(2 * len(chosen), -1)
    _, sizes, rows = np.linalg.svd(parts, full_matrices=False)
    rows = rows[: min(count, np.count_nonzero(sizes > 1e-6))]
    _, sizes, rows = np.linalg.svd([corrector.problem.keeping_totals(row) for row in rows], full_matrices=False)
    return rows[: max(np.count_nonzero(sizes > 0.999), 1)]


def _symmetric_tangent(origin: Solution, kernel: Floats) -> Floats:
    problem = origin.problem
    symmetric = Corrector.through(problem, origin.point, problem.steady.moves, 1e-6)
    sensitivity = problem.sensitivity(origin.point)
    slope = problem.algebra.factorise(origin.point)(problem.keeping_totals(sensitivity))
    return unit(symmetric.symmetrised(np.append(slope - (slope @ kernel.T) @ kernel, 1)))


def _kernel_directions(actions: Floats) -> Iterator[Floats]:
    """Of the kernel's rows, given how each symmetry acts on them.

    A line that some symmetries fix, and nothing more, holds a branch (the equivariant branching lemma). With few
    symmetries there may be others, so a spread of directions is tried too.
    """
    size = actions.shape[1]
    defects, found = actions - np.eye(size), False
    for chosen in [*defects, *(map(np.vstack, islice(combinations(defects, 2), _MOST_PAIRS)) if size > 2 else ())]:
        _, changes, rows = np.linalg.svd(chosen)
        if np.count_nonzero(changes < 1e-4) == 1:
            found = True
            yield rows[-1]
    if size > 1 and (len(actions) <= 2**size or not found):
        angles = np.pi * np.arange(8) / 8
        spread = np.column_stack([np.cos(angles), np.sin(angles)])
        yield from map(unit, spread if size == 2 else np.random.default_rng(0).normal(size=(8 * size, size)))
