"""Runs a case from its start to its end, recording as it goes."""

from collections.abc import Callable
from pathlib import Path

from fempattern.case.case import Case
from fempattern.errors import SolveError
from fempattern.fem.options import petsc_options
from fempattern.parallel import WORLD, Comm, abort_on_crash, on_root
from fempattern.problem import WELL_MIXED, as_case, preflight, prepare, require_end
from fempattern.recorder import Recorder, Stopwatch
from fempattern.restart import stored_state
from fempattern.result import Result
from fempattern.results.folder import Folder
from fempattern.solve.schedule import Stop, stops
from fempattern.solve.scheme import overruled_options
from fempattern.solve.seasons import Hook, Turnover
from fempattern.solve.stepper import Stepper

type Progress = Callable[[float, int], None]
"""Told the time and the number of steps, at the start and after each step."""


def run(
    case: Case | str | Path,
    folder: str | Path | None = None,
    *,
    start: str | Path | None = None,
    frame: int | None = None,
    overwrite: bool = False,
    allow_ill_posed: bool = False,
    progress: Progress | None = None,
    between_seasons: Hook | None = None,
    petsc: str = "",
    comm: Comm = WORLD,
) -> Result:
    """Simulate a case into a folder, by default results/NAME. Every rank of `comm` must call it.

    It starts at t = 0 from the initial values, or from the last or the given `frame` of the results in `start`.
    `between_seasons` is given a `Season` to change, on rank 0. `petsc` holds options as on PETSc's command line.
    An ill-posed model is refused unless allowed. A failed solve raises `SolveError`, and leaves the frames
    that came before it.
    """
    seconds = Stopwatch()
    with abort_on_crash(comm), petsc_options(petsc):
        with seconds.of("setup"):
            case = as_case(case, comm)
            require_end(case)
            if between_seasons and case.time.season is None:
                raise case.document.error(
                    ["time", "season"], "the hook would never be called. Add the season's length."
                )
            place = Folder(Path(folder or Path("results", case.name)).expanduser())
            on_root(comm, lambda: place.check_free(overwrite))
            problem = prepare(case, comm)
            preflight(problem, allow_ill_posed)
            if not case.domain:
                problem.warnings(WELL_MIXED)
            for option, key in overruled_options():
                problem.warnings(f"{option} has no effect. Set {key} in the case.")
            stepper = Stepper(problem.system, case.time, stored_state(problem, start, frame))
        try:
            turnover, recorder = Turnover(problem.system, between_seasons), Recorder(problem, place, seconds)
            _simulate(stepper, turnover, recorder, case, progress or (lambda _t, _steps: None))
        finally:
            stepper.close()
    return Result(place.path)


def _simulate(stepper: Stepper, turnover: Turnover, recorder: Recorder, case: Case, progress: Progress) -> None:
    assert case.time.end is not None
    progress(stepper.t, stepper.steps)
    try:
        for stop in stops(case.time.end, case.output, case.time.season):
            with recorder.seconds.of("stepping"):
                while stepper.t < stop.time and not stepper.steady:
                    stepper.step(stop.time)
                    progress(stepper.t, stepper.steps)
                if stop.season:
                    stepper.start_season(turnover(stepper.t, stepper.u))
            recorder.record(Stop(stepper.t, True, True) if stepper.steady else stop, stepper.u)
            if stepper.steady:
                break
    except SolveError as error:
        failure = SolveError(f"{case.document.path}: {error} Earlier frames are in {recorder.folder.path}.")
        recorder.finish(stepper, failure)
        raise failure from None
    recorder.finish(stepper, None)
