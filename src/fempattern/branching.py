"""Which steady states can a landscape hold? Their branches in one parameter, with stability and bifurcations."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from time import monotonic

import numpy as np

from fempattern.analysis.branches.algebra import DENSE, MOST_MODES, Dense, Sparse
from fempattern.analysis.branches.dial import dial
from fempattern.analysis.branches.exploration import Branch, Exploration
from fempattern.analysis.branches.family import Family
from fempattern.analysis.symmetry import Ground
from fempattern.arrays import Floats
from fempattern.case.case import Case
from fempattern.case.loading import revise, with_options
from fempattern.case.studies import Vary, spell_axes
from fempattern.chronicle import Chronicle
from fempattern.errors import FempatternError, InputError, SolveError
from fempattern.farm import count_jobs, farm
from fempattern.fem.collection import Nodes
from fempattern.fem.options import petsc_options
from fempattern.parallel import SELF, WORLD, Comm, abort_on_crash, from_root, on_root
from fempattern.problem import Problem, Warnings, as_case, preflight, prepare
from fempattern.restart import stored_state
from fempattern.results.diagram import Diagram
from fempattern.results.folder import Folder
from fempattern.seeding import Seeder
from fempattern.solve.calendar import season_of
from fempattern.solve.period_map import advance
from fempattern.solve.steady import steady_state

type Progress = Callable[[str], None]

_FEW_UNKNOWNS, _MANY_BRANCHES, _FEW_BRANCHES = 100, 300, 16
_TROUBLES = {
    "stalled": "no step could go further",
    "unbounded": "its state grows without bound",
    "steps": "it had taken too many steps",
}


def continuation(
    case: Case | str | Path,
    folder: str | Path | None = None,
    *,
    vary: Vary | None = None,
    depth: int | None = None,
    branches: int | None = None,
    seeds: int | None = None,
    settle: float | None = None,
    start: str | Path | None = None,
    frame: int | None = None,
    overwrite: bool = False,
    jobs: int | None = None,
    progress: Progress | None = None,
    petsc: str = "",
    comm: Comm = WORLD,
) -> Diagram:
    """Trace the steady states over `vary={"K": (low, high)}`. Every rank of `comm` must call it.

    Options that are left out come from the case's [continue] table. The diagram and states go to `folder`, if there
    is one. `progress` is given a line of text after each step.
    """
    started, place, jobs = monotonic(), Folder(Path(folder).expanduser()) if folder else None, count_jobs(jobs)
    with abort_on_crash(comm), petsc_options(petsc):
        options = {"vary": spell_axes(vary), "depth": depth, "branches": branches, "seeds": seeds, "settle": settle}
        case = with_options(as_case(case, comm), "continue", **options)
        if not case.continuation.vary:
            raise InputError(f"{case.document.path}: no parameter is varied. Add --vary P=LO:HI, such as K=1.5:4.")
        if place:
            on_root(comm, lambda: place.check_free(overwrite))
        value, problem = _first_problem(case, comm, from_equilibrium=start is None and not case.continuation.settle)
        case = problem.system.equations.case
        preflight(problem, allow_ill_posed=True, sizes=False)
        try:
            samples = list(_samples(problem))
            state = _first_state(problem, start, frame)
            found = sorted(farm(Seeder(case), range(case.continuation.seeds), comm, jobs), key=lambda pair: pair[0])
            origin = _Origin(started, value, state, samples, comm.bcast([seed for _, seed in found if seed]))
            if _unknowns(problem) > DENSE or comm.size == 1:
                return _explore(problem, origin, place, progress, comm.size)
            return from_root(comm, lambda: _explore(_alone(problem), origin, place, progress, comm.size))
        except SolveError as error:
            raise SolveError(f"{case.document.path}: {error}") from None


@dataclass(frozen=True, eq=False)
class _Origin:
    """States here are whole: they have every node."""

    started: float
    """By the clock."""
    value: float
    state: Floats
    samples: list[Floats]
    """Others that show how large each species may be."""
    seeds: list[tuple[float, Floats]]


def _first_problem(case: Case, comm: Comm, from_equilibrium: bool) -> tuple[float, Problem]:
    """At the case's own value, or the nearer end of the range."""
    axis = case.continuation.vary[0]
    own = case.number_at(axis.key)
    value = axis.ends[0] if own is None else sorted([own, *axis.ends])[1]

    def at(value: float, quiet: bool) -> Problem:
        return prepare(
            revise(case, {axis.key: value}, flag="--vary"), comm, bool(case.continuation.settle), quiet=quiet
        )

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


def _unknowns(problem: Problem) -> int:
    case = problem.system.equations.case
    return len(case.species) * problem.system.graph.layout.size + len(case.pools)


def _samples(problem: Problem) -> Iterator[Floats]:
    """The initial values and uniform states at the ends of the range, where the case must be sound and not seasonal."""
    case, nodes = problem.system.equations.case, Nodes(problem.system.graph)
    axis, start = case.continuation.vary[0], nodes.gather(problem.start)
    for value in (*axis.ends, float(axis.at(np.array(0.618)))):
        there = revise(case, {axis.key: value}, flag="--vary")
        other = prepare(there, problem.system.comm, like=problem, quiet=True, start=False)
        if season_of(other.system):
            raise case.document.error(
                ["time", "season"],
                "with resets or forcing there is no steady state to follow. Use `stability --vary` or `sweep`.",
            )
        if other.system.graph.layout.size == len(nodes.labels):
            if fault := other.system.fault(0, Nodes(other.system.graph).scatter(start)):
                raise there.document.error(fault.key, f"at {axis.key} = {value:g}, it {fault.problem}")
            with suppress(InputError):
                yield Nodes(other.system.graph).gather(other.system.graph.average(other.equilibrium()))
    yield start


def _first_state(problem: Problem, start: str | Path | None, frame: int | None) -> Floats:
    system, case = problem.system, problem.system.equations.case
    u, settle = stored_state(problem, start, frame), case.continuation.settle
    if settle:
        u = advance(system, case.time, u, settle)
    elif start is None:
        with suppress(FempatternError):
            resting = system.hold(0, system.graph.average(problem.equilibrium()))
            return Nodes(system.graph).gather(steady_state(system, resting)[0])
    return Nodes(system.graph).gather(steady_state(system, u)[0])


def _alone(problem: Problem) -> Problem:
    """A small system is not worth sharing."""
    return replace(prepare(problem.system.equations.case, SELF, quiet=True), warnings=problem.warnings)


def _explore(
    problem: Problem, origin: _Origin, folder: Folder | None, progress: Progress | None, ranks: int
) -> Diagram:
    system, case = problem.system, problem.system.equations.case
    options, axis = case.continuation, case.continuation.vary[0]
    ground = Ground.of(system.graph, problem.atlas.landscape if problem.atlas else None)
    turn = dial(case, axis.key, problem.discretisation)
    family = Family(turn, axis, ground, origin.value, origin.state, _sizes(origin))
    algebra = Dense(family) if _unknowns(problem) <= DENSE else Sparse(family, problem.warnings)
    limit = options.branches
    limit = (_MANY_BRANCHES if _unknowns(problem) <= _FEW_UNKNOWNS else _FEW_BRANCHES) if limit is None else limit
    chronicle = Chronicle(problem, family, folder, ranks, origin.started)

    def watch(branch: Branch) -> None:
        chronicle.watch(exploration, branch)
        if progress:
            place = family.place(branch.stations[-1].point)
            progress(f"branch {branch.number} at {place}, {len(exploration.waiting)} branch points waiting")

    exploration = Exploration(family, algebra, options.depth, limit, watch)
    try:
        if not exploration.start(family.point(origin.state, origin.value)):
            raise SolveError(
                f"the state at {axis.key} = {origin.value:g} is singular. Start from another value, with --set."
            )
        exploration.switch(most_unstable=0)
        exploration.seed(family.point(state, value) for value, state in origin.seeds)
        exploration.switch()
    except (SolveError, KeyboardInterrupt) as error:
        # An interrupt may reach the ranks at different places, so they can no longer work together.
        if isinstance(error, SolveError) or system.comm.size == 1:
            chronicle.save(exploration, "stopped")
        raise
    for message in dict.fromkeys(_caveats(exploration, family, isinstance(algebra, Sparse))):
        problem.warnings(message)
    return chronicle.save(exploration, "completed")


def _sizes(origin: _Origin) -> Floats:
    """Each species' greatest in the first state, unless it is much greater elsewhere. An absent one borrows."""
    own, *others = (np.abs(state).max(axis=1) for state in (origin.state, *origin.samples))
    sizes = np.maximum(own, np.max(others, axis=0) / 3)
    return np.where(sizes > 0, sizes, sizes[sizes > 0].min() if sizes.any() else 1)


def _caveats(exploration: Exploration, family: Family, capped: bool) -> Iterator[str]:
    for branch in exploration.branches:
        for end, station in zip(branch.ends, (branch.stations[0], branch.stations[-1]), strict=True):
            if end in _TROUBLES:
                yield f"branch {branch.number} ends at {family.place(station.point)}: {_TROUBLES[end]}."
        if capped and max(branch.unstable_counts()) >= MOST_MODES:
            yield f"where over {MOST_MODES} modes grow on branch {branch.number}, its special points are not sought."
    if exploration.waiting:
        yield f"{len(exploration.waiting)} of the least stable branch points are unexplored. Raise --branches."
