"""Measures a run on every rank, and writes it on rank 0."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from time import perf_counter

import numpy as np

from fempattern.analysis.census import observe, patch_means, statistics
from fempattern.analysis.wavenumber import dominant_wavenumbers
from fempattern.arrays import Floats
from fempattern.case.schema import STATISTICS
from fempattern.errors import SolveError
from fempattern.fem.collection import Collection
from fempattern.fem.versions import versions
from fempattern.parallel import on_root
from fempattern.problem import Problem
from fempattern.result import Result
from fempattern.results.folder import PICTURE, Folder
from fempattern.results.summary import SpeciesSummary, Summary
from fempattern.results.writer import Writer
from fempattern.solve.schedule import Stop
from fempattern.solve.stepper import Stepper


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
    def __init__(self, problem: Problem, folder: Folder, seconds: Stopwatch) -> None:
        self.folder, self.seconds = folder, seconds
        self._system, self._warn = problem.system, problem.warnings
        equations = self._system.equations
        self._case, self._comm = equations.case, self._system.comm
        self._names = names = [species.name for species in self._case.species]
        self._peaks, self._watched = np.zeros(len(names)), ~self._system.signed[: len(names)]
        self._collection = Collection(self._system.graph)
        self._projection = self._comm.bcast(problem.atlas and asdict(problem.atlas.landscape.projection))

        def start_writing() -> Writer:
            assert problem.atlas is not None
            canvas, keys = problem.atlas.canvas(any(map(equations.differs_by_patch, equations.preferences)))
            self._shown = self._collection.columns(keys)
            columns = [f"{name}_{statistic}" for name in names for statistic in STATISTICS]
            columns += [*self._system.names[len(names) :], *self._case.observables]
            return Writer(folder, self._case.to_toml(), canvas, names, columns)

        with seconds.of("output"):
            self._writer = on_root(self._comm, start_writing)

    def record(self, stop: Stop, u: Floats) -> None:
        if not (stop.frame or stop.sample):
            return
        with self.seconds.of("output"):
            densities = self._system.densities(stop.time, u)[: len(self._names)]
            table = statistics(self._system.graph, densities)
            self._watch_sign(stop.time, table)
            if stop.sample:
                row = np.append(table, list(observe(self._system, stop.time, u).values()))
                self._write(lambda writer: writer.sample(stop.time, row))
            if stop.frame:
                whole = self._collection.gather(densities)
                self._write(lambda writer: writer.frame(stop.time, whole[:, self._shown]))

    def finish(self, stepper: Stepper, failure: SolveError | None) -> None:
        with self.seconds.of("output"):
            species = {} if failure else self._describe(stepper.t, stepper.u)
            scalars = {} if failure else observe(self._system, stepper.t, stepper.u)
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
            pools={name: value for name, value in scalars.items() if name not in self._case.observables},
            observables={
                name: value if np.isfinite(value) else None
                for name, value in scalars.items()
                if name in self._case.observables
            },
            warnings=list(self._warn),
            error=str(failure) if failure else None,
            versions=versions(),
            projection=self._projection,
        )
        self._write(lambda writer: writer.finish(summary))
        if not failure:
            on_root(self._comm, self._draw)

    def _describe(self, t: float, u: Floats) -> dict[str, SpeciesSummary]:
        graph, densities = self._system.graph, self._system.densities(t, u)[: len(self._names)]
        tables = statistics(graph, densities).tolist(), patch_means(graph, densities).tolist()
        rows = zip(*tables, dominant_wavenumbers(graph, u[: len(self._names)]), strict=True)
        return {
            name: SpeciesSummary(low, high, mean, total, dict(zip(graph.patches, means, strict=True)), wavenumber)
            for name, ((low, high, mean, total), means, wavenumber) in zip(self._names, rows, strict=True)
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
