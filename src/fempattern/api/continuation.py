"""`continuation`: branches of steady states, cycles, orbits and waves, and their bifurcations in two parameters."""

from collections.abc import Callable, Iterable
from functools import cache, partial
from pathlib import Path
from time import monotonic

from fempattern.analysis.continuation.branch import Branch
from fempattern.analysis.continuation.exploration import Exploration, Work
from fempattern.analysis.continuation.formulation import Formulation, count_unknowns, require_line
from fempattern.analysis.continuation.linear_algebra import DENSE
from fempattern.analysis.continuation.parameter import share_of
from fempattern.analysis.continuation.schedule import explore, shortfalls
from fempattern.analysis.continuation.seeding import Seeder
from fempattern.analysis.continuation.starting_point import (
    Start,
    StartingPoint,
    first_problem,
    is_seasonal,
    starting_point,
)
from fempattern.analysis.problem import Problem, alone, preflight
from fempattern.api._command import claimed, opened
from fempattern.case.case import Case
from fempattern.case.loading import with_options
from fempattern.case.vary import Vary, spell_axes
from fempattern.fem.discretisation import Terms
from fempattern.fem.petsc_options import report_options
from fempattern.results import diagram_checkpoint as checkpoint
from fempattern.results.branch_writer import BranchWriter
from fempattern.results.diagram import Diagram
from fempattern.results.folder import DIAGRAM, DIAGRAM_PICTURE, Folder
from fempattern.results.loading import read_diagram
from fempattern.results.provenance import changes, input_digests, refusal, require_same_terms, terms_digest
from fempattern.results.records import read_record
from fempattern.results.restart import stored_state
from fempattern.runtime import stopping
from fempattern.runtime.arrays import Floats
from fempattern.runtime.errors import Abandoned, InputError, SolveError, Stopped
from fempattern.runtime.parallel import WORLD, Comm, from_root, on_root
from fempattern.runtime.stopping import Duration
from fempattern.runtime.task_pool import count_jobs, run_tasks

type Progress = Callable[[str], None]

_FEW_UNKNOWNS, _MANY_BRANCHES, _FEW_BRANCHES = 100, 300, 16
_LEAST_WORK = 2.0
"""Seconds that a job works for once it has set up, however short its wall time."""


def continuation(
    case: Case | str | Path,
    folder: str | Path | None = None,
    *,
    vary: Vary | None = None,
    depth: int | None = None,
    branches: int | None = None,
    seeds: int | None = None,
    settle: float | None = None,
    cycles: bool | None = None,
    moving: bool | None = None,
    endless: bool | None = None,
    at: float | Iterable[float] | None = None,
    start: str | Path | None = None,
    frame: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    max_wall: Duration | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    terms: Terms | None = None,
    petsc: str = "",
    comm: Comm = WORLD,
) -> Diagram:
    """Trace branches of steady states, or of seasonal orbits. The case's [continue] table gives defaults.

    Parameters
    ----------
    case
        A `Case`, a case file or a shipped name.
    folder, overwrite
        Where files go, if anywhere, and whether they may replace earlier results.
    vary
        One parameter and its range, as `{"K": (1.5, 4)}` or `"K=1.5:4"`. With a second, each special point is then
        followed through both ranges.
    depth, branches
        How many times over to switch branches, and the most to switch to.
    seeds
        The number of random runs whose ends start further branches.
    settle, start, frame
        Where the first branch starts, as for `modes`. By default it is the case's equilibrium.
    cycles
        Whether to follow the cycle from each Hopf point too, and one that the start has settled on.
    moving, endless
        On a line: whether to follow a wave in a frame that moves with it, and whether to judge stability as if the
        line repeated for ever.
    at
        Values of the first parameter, at which each branch gets a point of the kind "mark".
    resume, max_wall
        Whether to carry on what the folder holds, and when to stop so that it can be: seconds, or such as "90m".
    jobs
        The number of processes, if there is one rank. By default one for each core. They share the seeds.
    progress
        Given a line of text after each step.
    terms
        A function of `(u, v, form)` that returns a UFL form to add to the rate.
    petsc
        Options, as on PETSc's command line.
    comm
        The ranks, which must all make the call.

    Returns
    -------
    Diagram

    Raises
    ------
    InputError
        If the case or an option is wrong, or the folder is not free.
    SolveError
        If there is no first state, or no way on from it.
    Stopped
        At a signal or at `max_wall`. Its `kept` is the diagram so far.
    """
    started, jobs = monotonic(), count_jobs(jobs)
    options = {"depth": depth, "branches": branches, "seeds": seeds, "settle": settle, "cycles": cycles}
    marks = None if at is None else list(at) if isinstance(at, Iterable) and not isinstance(at, str) else [at]
    if resume and not folder:
        raise InputError("resume: there is no folder to resume from. Name it.")
    with (
        stopping.watching(max_wall),
        opened(case, comm, petsc) as case,
        claimed(folder, "continue", overwrite, comm, resume) as place,
    ):
        vary = spell_axes(vary, ranges=True)
        case = with_options(case, "continue", vary=vary, at=marks, moving=moving, endless=endless, **options)
        if not case.continuation.vary:
            raise InputError(f"{case.document.path}: no parameter is varied. Add --vary P=LO:HI, such as K=1.5:4.")
        value, problem = first_problem(case, comm, start is None and not case.continuation.settle, terms)
        held = from_root(comm, lambda: _held(place, problem) if place and resume and not overwrite else None)
        if isinstance(held, Diagram):
            diagram = held
        else:
            start_point = held or _start(problem, value, start, frame)
            begin = (lambda: None) if held else cache(partial(_begin, place, problem, start_point))
            try:
                _seed(problem, start_point, jobs, place, begin)
                trace = partial(_trace, start_point, place, begin, bool(held), progress, comm.size, started)
                single = comm.size > 1 and _runs_alone(problem, start_point)
                diagram = from_root(comm, lambda: trace(alone(problem))) if single else trace(problem)
            except Stopped as error:
                raise _stopped(error, place) from None
        if place:
            on_root(comm, lambda: _draw(diagram, problem.system.equations.case.species[0].name, place))
    return diagram


def _held(folder: Folder, problem: Problem) -> Diagram | StartingPoint | None:
    """The folder's diagram if that is completed, or else where it started."""
    equations = problem.system.equations
    if folder.heading.get("command") != "continue":
        return None
    if change := next(changes(folder, equations.case), None):
        raise refusal(folder, equations.case, change)
    require_same_terms(folder, equations)
    if (folder.path / DIAGRAM).exists() and read_record(Diagram, folder.path / DIAGRAM).status == "completed":
        return read_diagram(folder.path)
    return (contents := checkpoint.read(folder, "start")) and checkpoint.unpacked_start(contents)


def _start(problem: Problem, value: float, start: str | Path | None, frame: int | None) -> StartingPoint:
    options, seasonal = problem.system.equations.case.continuation, is_seasonal(problem)
    preflight(problem, allow_ill_posed=True, sizes=False)
    require_line(problem, seasonal, options.moving, options.endless)
    stopping.allow(_LEAST_WORK)
    try:
        return starting_point(problem, value, stored_state(problem, start, frame), start is not None, seasonal)
    except Stopped as error:
        remedy = "Allow more time, or settle with `run` and start --from that."
        raise Abandoned(f"{error} before the first state was found, so there is nothing to resume. {remedy}") from None


def _begin(folder: Folder | None, problem: Problem, start: StartingPoint) -> None:
    """Earlier results stay until there is something to put in their place."""
    if folder:
        equations = problem.system.equations
        folder.begin(equations.case.to_toml(), input_digests(equations.case) | terms_digest(equations))
        checkpoint.write(folder, "start", checkpoint.packed_start(start))


def _seed(problem: Problem, start: StartingPoint, jobs: int, folder: Folder | None, begin: Callable[[], None]) -> None:
    """Make the random runs that the start lacks."""
    case, comm = problem.system.equations.case, problem.system.comm
    if not (left := [number for number in range(case.continuation.seeds) if number not in start.seeds]):
        return

    def add(number: int, found: tuple[float, Floats] | None) -> None:
        start.seeds[number] = found and Start("orbit" if start.seasonal else "steady", *found)

    def keep() -> None:
        if folder:
            begin()
            checkpoint.write(folder, "start", checkpoint.packed_start(start))

    stopping.allow(_LEAST_WORK)
    try:
        run_tasks(Seeder(case, problem.terms, start.seasonal), left, add, comm, jobs, count_unknowns(problem) <= DENSE)
    except Stopped:
        on_root(comm, keep)
        raise
    on_root(comm, keep)
    start.seeds = comm.bcast(start.seeds)


def _runs_alone(problem: Problem, start: StartingPoint) -> bool:
    """A small system is not worth sharing, and what repeats in time or for ever is solved on one rank."""
    options, small = problem.system.equations.case.continuation, count_unknowns(problem) <= DENSE
    if (periodic := start.seasonal or options.cycles or options.endless) and not small:
        problem.warnings("cycles, orbits and sidebands are followed on one rank, so the others wait.")
    return small or periodic


def _trace(
    start: StartingPoint,
    folder: Folder | None,
    begin: Callable[[], None],
    resumes: bool,
    progress: Progress | None,
    ranks: int,
    started: float,
    problem: Problem,
) -> Diagram:
    system, case = problem.system, problem.system.equations.case
    options, formulation = case.continuation, Formulation(problem, case, start)
    limit = _MANY_BRANCHES if count_unknowns(problem) <= _FEW_UNKNOWNS else _FEW_BRANCHES
    limit = limit if options.branches is None else options.branches
    writer = BranchWriter(problem, formulation.plain, start.seasonal, folder, begin, ranks, started)
    done = (writer.resumed() if resumes else None) or Work(limit)

    def watch(branch: Branch) -> None:
        writer.watch(done, branch)
        stopping.check(system.comm)
        if progress:
            place = branch.solutions[-1].problem.place(branch.solutions[-1].point)
            name = "a curve" if branch.kind == "curve" else f"branch {branch.number}"
            progress(f"{name} at {place}, {len(done.waiting)} branch points waiting")

    kinds = "branch", "flip", *["hopf"] * options.cycles
    marks = [share_of(formulation.steady.axis, value) for value in options.at]
    exploration = Exploration(done, options.depth, kinds, marks, watch)
    stopping.allow(_LEAST_WORK)
    try:
        explore(exploration, formulation, start, limit or _FEW_BRANCHES, problem.warnings)
    except Stopped as error:
        error.kept = writer.save(done, "stopped")
        raise
    except (SolveError, KeyboardInterrupt) as error:
        # A caller's own interrupt may reach the ranks at different places, so they can no longer work together.
        if not isinstance(error, KeyboardInterrupt) or system.comm.size == 1:
            writer.save(done, "stopped", resumable=False)
        raise
    for message in dict.fromkeys(shortfalls(exploration, formulation.capped)):
        problem.warnings(message)
    report_options(
        problem.warnings, f"Only systems of over {DENSE} unknowns take -modes_ksp_* and -modes_pc_* all along."
    )
    return writer.save(done, "completed")


def _stopped(error: Stopped, folder: Folder | None) -> Stopped:
    if folder:
        ending = Stopped(f"{error}. To carry on in {folder.path}, repeat the command with --resume.")
    else:
        ending = Abandoned(f"{error}. With no folder, the diagram cannot be resumed.")
    ending.kept = error.kept
    return ending


def _draw(diagram: Diagram, species: str, folder: Folder) -> None:
    from fempattern.plot.diagram import draw_diagram  # Matplotlib is slow to import

    with folder.replacing(DIAGRAM_PICTURE) as path:
        draw_diagram(diagram, species).savefig(path, format="png")
