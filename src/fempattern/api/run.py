"""`run`: a case stepped to its end, from its start or from where it was left, and stored as it goes."""

from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

from fempattern.analysis.problem import WELL_MIXED, Problem, preflight, prepare, require_end
from fempattern.api._command import opened
from fempattern.api.open_result import open_result
from fempattern.case.case import Case
from fempattern.fem.discretisation import Terms
from fempattern.landscape.landscape import Landscape
from fempattern.plot.preview import write_preview
from fempattern.plot.result import Result
from fempattern.results.checkpoints import Checkpointer
from fempattern.results.folder import PICTURE, Folder
from fempattern.results.provenance import require_same_terms
from fempattern.results.recorder import Recorder, Stopwatch
from fempattern.results.restart import stored_state
from fempattern.results.resumption import (
    can_resume,
    is_finished,
    require_same_mesh,
    resume_from,
    stored_map,
    with_stored_mesh,
)
from fempattern.results.storage import RunState
from fempattern.runtime import stopping
from fempattern.runtime.errors import InputError, SolveError, Stopped
from fempattern.runtime.launcher import require_one_job
from fempattern.runtime.parallel import WORLD, Comm, from_root, held_by_root, on_root
from fempattern.runtime.stopping import Duration
from fempattern.solve.integrate import time_loop
from fempattern.solve.schedule import stops
from fempattern.solve.seasons import Hook, SeasonReset, require_season
from fempattern.solve.stepper import Stepper

type Progress = Callable[[float, int], None]


def run(
    case: Case | str | Path,
    folder: str | Path | None = None,
    *,
    start: str | Path | None = None,
    frame: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    max_wall: Duration | None = None,
    checkpoint_every: Duration = 60,
    allow_ill_posed: bool = False,
    progress: Progress | None = None,
    between_seasons: Hook | None = None,
    terms: Terms | None = None,
    petsc: str = "",
    comm: Comm = WORLD,
) -> Result:
    """Simulate a case into a folder.

    Parameters
    ----------
    case
        A `Case`, a case file or a shipped name.
    folder, overwrite
        Where files go, by default results/NAME, and whether they may replace earlier results.
    start, frame
        Earlier results to take the first state from, and which of their frames: by default the last.
    resume
        Carry on the run that the folder holds, if there is one.
    max_wall, checkpoint_every
        The wall time after which to stop, and that between checkpoints: in seconds, or as "90m".
    allow_ill_posed
        Accept a model whose shortest waves grow without bound.
    progress
        Given the time and the number of steps, at the start and after each step.
    between_seasons
        Given a `Season` to change, on rank 0, after each season's resets.
    terms
        A function of `(u, v, form)` that returns a UFL form to add to the rate.
    petsc
        Options, as on PETSc's command line.
    comm
        The ranks, which must all make the call.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If the case or an option is wrong, or the folder is not free.
    SolveError
        If a step fails. The frames before it are kept.
    Stopped
        After `max_wall`, with a checkpoint. Ctrl-C, SIGTERM and SIGUSR1 take their course once there is one.
    """
    seconds, interval = Stopwatch(), stopping.seconds_in(checkpoint_every, "--checkpoint-every")
    if comm is WORLD:
        require_one_job()
    if resume and overwrite:
        raise InputError("--resume keeps the results that --overwrite removes. Give one of them.")
    with stopping.watching(max_wall), opened(case, comm, petsc) as case:
        require_end(case)
        require_season(case, between_seasons)
        place = Folder.at(folder or Path("results", case.name), "run")
        with held_by_root(comm, place.locked() if resume else place.claimed(overwrite)):
            with seconds.of("setup"):
                case = from_root(comm, partial(with_stored_mesh, place, case)) if resume else case
                resume = resume and from_root(comm, lambda: can_resume(place, case))
                problem = _set_up(case, comm, allow_ill_posed, place if resume else None, terms)
                parts = _resume(problem, place, seconds) if resume else _begin(problem, place, seconds, start, frame)
            if parts:
                stepper, recorder, earlier = parts
                with closing(stepper):
                    checkpointer = Checkpointer(problem, stepper, recorder, earlier, interval)
                    _simulate(stepper, SeasonReset(problem.system, between_seasons), checkpointer, case, progress)
                on_root(comm, lambda: _draw(place, recorder.output_mesh, case.title))
    return Result(place.path)


def _set_up(case: Case, comm: Comm, allow_ill_posed: bool, resumed: Folder | None, terms: Terms | None) -> Problem:
    landscape = on_root(comm, lambda: stored_map(resumed, case)) if resumed else None
    problem = prepare(case, comm, start=not resumed, on=landscape, terms=terms)
    preflight(problem, allow_ill_posed)
    if not case.domain:
        problem.warnings(WELL_MIXED)
    # Ctrl-C during the set-up must leave earlier results as they are.
    try:
        stopping.check(comm, clock=False)
    except Stopped as error:
        raise Stopped(f"{error} during the set-up, with nothing written. Repeat the command to go on.") from None
    return problem


def _begin(
    problem: Problem, folder: Folder, seconds: Stopwatch, start: str | Path | None, frame: int | None
) -> tuple[Stepper, Recorder, RunState]:
    system, u = problem.system, stored_state(problem, start, frame)

    def origin() -> str | None:
        return f"frame {open_result(start).frame_number(frame)} of {Path(start).resolve()}" if start else None

    earlier = RunState(origin=on_root(system.comm, origin))
    return Stepper(system, system.equations.case.time, u), Recorder(problem, folder, seconds), earlier


def _resume(problem: Problem, folder: Folder, seconds: Stopwatch) -> tuple[Stepper, Recorder, RunState] | None:
    """None if nothing is left to do."""
    system, case = problem.system, problem.system.equations.case
    from_root(system.comm, lambda: require_same_terms(folder, system.equations))
    found = resume_from(problem, folder, require_same_mesh(problem, folder))
    if from_root(system.comm, lambda: is_finished(folder, case, case.time.clock(found.t))):
        return None
    stepper = Stepper(system, case.time, found.u, found.t)
    stepper.restore(found.run_state.stepper, found.season_start)
    return stepper, Recorder(problem, folder, seconds, found.recovery), found.run_state


def _simulate(
    stepper: Stepper, season_reset: SeasonReset, checkpointer: Checkpointer, case: Case, progress: Progress | None
) -> None:
    tell, folder, time = progress or (lambda _t, _steps: None), checkpointer.folder.path, case.time
    tell(time.clock(stepper.t), stepper.steps)
    try:
        schedule = stops(require_end(case), case.output, time.season, checkpointer.done)
        loop = time_loop(stepper, schedule, season_reset, checkpointer.between_steps)
        for stop in checkpointer.seconds.each("stepping", loop):
            if stop:
                checkpointer.record(stop)
            else:
                tell(time.clock(stepper.t), stepper.steps)
    except SolveError as error:
        message = f"{error} Earlier frames are in {folder}."
        checkpointer.finish("failed", f"{case.document.path}: {message}")
        raise SolveError(message) from None
    except Stopped as error:
        checkpointer.finish("stopped")
        ending = Stopped(
            f"{error} at {time.words(stepper.t)}. To carry on in {folder}, repeat the command with --resume."
        )
        ending.kept = Result(folder)
        raise ending from None
    checkpointer.finish("completed")


def _draw(folder: Folder, landscape: Landscape, title: str) -> None:
    with folder.replacing(PICTURE) as path:
        write_preview(path, landscape, Result(folder.path).frame(), title)
