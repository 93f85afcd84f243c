"""Runs a case from its start to its end, recording as it goes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter

import numpy as np

from fempattern.analysis.census import STATISTICS, patch_means, statistics
from fempattern.analysis.wavenumber import dominant_wavenumbers
from fempattern.arrays import Floats
from fempattern.case.case import Case
from fempattern.errors import SolveError
from fempattern.fem.options import petsc_options
from fempattern.fem.versions import versions
from fempattern.parallel import WORLD, Comm, abort_on_crash, on_root
from fempattern.problem import Problem, as_case, prepare
from fempattern.result import Result
from fempattern.results.folder import PICTURE, Folder
from fempattern.results.summary import SpeciesSummary, Summary
from fempattern.results.writer import Writer
from fempattern.solve.schedule import Stop, stops
from fempattern.solve.scheme import overruled_options
from fempattern.solve.stepper import Stepper

type Progress = Callable[[float, int], None]
"""Told the time and the number of steps, at the start and after each step."""


def run(
    case: Case | str | Path,
    folder: str | Path | None = None,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
    petsc: str = "",
    comm: Comm = WORLD,
) -> Result:
    """Simulate a case into a folder, by default results/NAME. Every rank of `comm` must call it.

    `petsc` holds options as on PETSc's command line. A failed solve raises `SolveError`, and leaves the frames
    that came before it.
    """
    seconds = Stopwatch()
    with abort_on_crash(comm), petsc_options(petsc):
        with seconds.of("setup"):
            case = as_case(case, comm)
            if case.species and case.domain and case.time.end is None:
                raise case.document.error(["time", "end"], "a run needs to know when to stop. Add it, as in end = 100.")
            place = Folder(Path(folder or Path("results", case.name)).expanduser())
            on_root(comm, lambda: place.check_free(overwrite))
            problem = prepare(case, comm)
            for option, key in overruled_options():
                problem.warnings(f"{option} has no effect. Set {key} in the case.")
            stepper = Stepper(problem.system, case.time, problem.start)
        try:
            _simulate(stepper, Recorder(problem, place, seconds), case, progress or (lambda _t, _steps: None))
        finally:
            stepper.close()
    return Result(place.path)


def _simulate(stepper: Stepper, recorder: "Recorder", case: Case, progress: Progress) -> None:
    assert case.time.end is not None
    progress(stepper.t, stepper.steps)
    try:
        for stop in stops(case.time.end, case.output):
            with recorder.seconds.of("stepping"):
                while stepper.t < stop.time and not stepper.steady:
                    stepper.step(stop.time)
                    progress(stepper.t, stepper.steps)
            recorder.record(Stop(stepper.t, True, True) if stepper.steady else stop, stepper.u)
            if stepper.steady:
                break
    except SolveError as error:
        failure = SolveError(f"{case.document.path}: {error} Earlier frames are in {recorder.folder.path}.")
        recorder.finish(stepper, failure)
        raise failure from None
    recorder.finish(stepper, None)


class Stopwatch(dict[str, float]):
    """Seconds by activity."""

    @contextmanager
    def of(self, activity: str) -> Iterator[None]:
        start = perf_counter()
        try:
            yield
        finally:
            self[activity] = self.get(activity, 0) + perf_counter() - start


class Recorder:
    """Measures on every rank, and writes on rank 0."""

    def __init__(self, problem: Problem, folder: Folder, seconds: Stopwatch) -> None:
        self.folder, self.seconds = folder, seconds
        self._system, self._warn = problem.system, problem.warnings
        self._case, self._comm, names = self._system.equations.case, self._system.comm, self._system.names
        self._peaks, self._watched = np.zeros(len(names)), ~self._system.signed
        columns = [f"{name}_{statistic}" for name in names for statistic in STATISTICS]
        with seconds.of("output"):
            self._writer = on_root(
                self._comm,
                lambda: problem.landscape and Writer(folder, self._case.to_toml(), problem.landscape, names, columns),
            )

    def record(self, stop: Stop, u: Floats) -> None:
        with self.seconds.of("output"):
            table = statistics(self._system.graph, u)
            self._watch_sign(stop.time, table)
            if stop.sample:
                self._write(lambda writer: writer.sample(stop.time, table))
            if stop.frame:
                whole = self._system.graph.layout.gather(u)
                self._write(lambda writer: writer.frame(stop.time, np.asarray(whole)))

    def finish(self, stepper: Stepper, failure: SolveError | None) -> None:
        with self.seconds.of("output"):
            species = {} if failure else self._describe(stepper.u)
        summary = Summary(
            status="failed" if failure else "completed",
            title=self._case.title,
            time=stepper.t,
            steps=stepper.steps,
            rejected=stepper.rejected,
            nodes=self._system.graph.layout.size,
            ranks=self._comm.size,
            method=stepper.method,
            seconds=dict(self.seconds),
            species=species,
            pools={},
            observables={},
            warnings=list(self._warn),
            error=str(failure) if failure else None,
            versions=versions(),
        )
        self._write(lambda writer: writer.finish(summary))
        if not failure:
            on_root(self._comm, self._draw)

    def _describe(self, u: Floats) -> dict[str, SpeciesSummary]:
        graph = self._system.graph
        rows = zip(
            statistics(graph, u).tolist(), patch_means(graph, u).tolist(), dominant_wavenumbers(graph, u), strict=True
        )
        return {
            name: SpeciesSummary(low, high, mean, total, dict(zip(graph.patches, means, strict=True)), wavenumber)
            for name, ((low, high, mean, total), means, wavenumber) in zip(self._system.names, rows, strict=True)
        }

    def _watch_sign(self, time: float, table: Floats) -> None:
        low, high = table[:, 0], table[:, 1]
        self._peaks = np.maximum(self._peaks, high)
        for k in np.flatnonzero(self._watched & (low < -10 * self._case.time.tolerance * self._peaks)):
            self._watched[k] = False
            self._warn(
                f"{self._system.names[k]} fell to {low[k]:.3g} by t = {time:g}. If it may be negative, give it "
                "signed = true. If not, check its reaction at 0, and the mesh and the step."
            )

    def _draw(self) -> None:
        with self.folder.replacing(PICTURE) as path:
            Result(self.folder.path).plot().savefig(path, format="png")

    def _write(self, action: Callable[[Writer], None]) -> None:
        on_root(self._comm, lambda: action(self._writer) if self._writer else None)
