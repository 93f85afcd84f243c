"""Measures a run on every rank, and writes it on rank 0."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from time import perf_counter

import numpy as np

from fempattern.analysis.census import census_columns, observe, patch_means, statistics
from fempattern.analysis.pattern import patterns
from fempattern.analysis.wavenumber import Power, power_spectra
from fempattern.arrays import Complexes, Floats
from fempattern.errors import SolveError
from fempattern.fem.collection import Collection
from fempattern.fem.system import System
from fempattern.fem.versions import versions
from fempattern.parallel import on_root
from fempattern.problem import Problem
from fempattern.result import Result
from fempattern.results.findings import Modes
from fempattern.results.folder import MODES_PICTURE, PICTURE, Folder
from fempattern.results.summary import SpeciesSummary, StateSummary, Summary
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


def describe(problem: Problem, t: float, u: Floats, spectra: Sequence[Power] = ()) -> StateSummary:
    """`spectra` are the species', if they are at hand."""
    system = problem.system
    case, graph, fields = system.equations.case, system.graph, u[: len(system.equations.case.species)]
    densities, scalars = system.densities(t, u)[: len(fields)], observe(system, t, u)
    tables = statistics(graph, densities).tolist(), patch_means(graph, densities).tolist()
    spectra = spectra or power_spectra(graph, fields)
    rows = zip(case.species, *tables, spectra, patterns(graph, problem.atlas, fields), strict=True)
    return StateSummary(
        species={
            species.name: SpeciesSummary(
                low, high, mean, total, dict(zip(graph.patches, means, strict=True)), power.peak, *pattern
            )
            for species, (low, high, mean, total), means, power, pattern in rows
        },
        pools={pool.name: scalars[pool.name] for pool in case.pools},
        observables={name: scalars[name] if np.isfinite(scalars[name]) else None for name in case.observables},
    )


class Recorder:
    def __init__(self, problem: Problem, folder: Folder, seconds: Stopwatch) -> None:
        self.folder, self.seconds = folder, seconds
        self._problem, self._system, self._warn = problem, problem.system, problem.warnings
        equations = self._system.equations
        self._case, self._comm = equations.case, self._system.comm
        self._names = names = [species.name for species in self._case.species]
        self._peaks, self._watched = np.zeros(len(names)), ~self._system.signed[: len(names)]
        self._collection = Collection(self._system.graph)
        self._projection = self._comm.bcast(problem.atlas and asdict(problem.atlas.landscape.projection))

        def start_writing() -> Writer:
            assert problem.atlas is not None
            self._canvas, keys = problem.atlas.canvas(any(map(equations.differs_by_patch, equations.preferences)))
            self._shown = self._collection.columns(keys)
            return Writer(folder, self._case.to_toml(), self._canvas, names, census_columns(self._case))

        with seconds.of("output"):
            self._writer = on_root(self._comm, start_writing)

    def record(self, stop: Stop, u: Floats, system: System | None = None) -> None:
        """`system` may be the same case's with other numbers."""
        system = system or self._system
        if not (stop.frame or stop.sample):
            return
        with self.seconds.of("output"):
            densities = system.densities(stop.time, u)[: len(self._names)]
            table = statistics(system.graph, densities)
            self._watch_sign(stop.time, table)
            if stop.sample:
                row = np.append(table, list(observe(system, stop.time, u).values()))
                self._write(lambda writer: writer.sample(stop.time, row))
            if stop.frame:
                shown = self._on_canvas(densities)
                self._write(lambda writer: writer.frame(stop.time, shown))

    def finish(self, stepper: Stepper, failure: SolveError | None) -> None:
        with self.seconds.of("output"):
            state = StateSummary({}, {}, {})
            if not failure:
                spectra = power_spectra(self._system.graph, stepper.u[: len(self._names)])
                state = describe(self._problem, stepper.t, stepper.u, spectra)
                self._write(lambda writer: writer.spectrum(spectra))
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
            species=state.species,
            pools=state.pools,
            observables=state.observables,
            warnings=list(self._warn),
            error=str(failure) if failure else None,
            versions=versions(),
            projection=self._projection,
        )
        self._write(lambda writer: writer.finish(summary))
        if not failure:
            on_root(self._comm, self._draw)

    def record_modes(self, found: Modes, u: Floats, vectors: Complexes) -> None:
        """The state is the only frame, so that other commands can start from it."""
        self.record(Stop(0.0, True, True), u)
        state = self._on_canvas(self._system.densities(0, u))
        shapes = [self._change(vector.real) + 1j * self._change(vector.imag) for vector in vectors]
        self._write(lambda writer: writer.modes(found, shapes))

        def draw() -> None:
            from fempattern.plot.modes import draw_modes  # Matplotlib is slow to import

            with self.folder.replacing(MODES_PICTURE) as path:
                draw_modes(self._canvas, found, state, shapes).savefig(path, format="png")

        on_root(self._comm, draw)

    def _change(self, change: Floats) -> Floats:
        """Densities are linear in the unknowns, but for the held values."""
        return self._on_canvas(self._system.densities(0, change.copy()) - self._system.densities(0, 0 * change))

    def _on_canvas(self, densities: Floats) -> Floats:
        """Other ranks than 0 get empty rows."""
        whole = self._collection.gather(densities[: len(self._names)])
        return whole[:, self._shown] if self._writer else whole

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
