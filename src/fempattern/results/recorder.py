"""Measures a run on every rank, and has it written."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from time import perf_counter

import numpy as np

from fempattern.analysis.measures.classification import patterns
from fempattern.analysis.measures.statistics import diagnostics_columns, observe, patch_means, statistics
from fempattern.analysis.measures.wavenumber import PowerSpectrum
from fempattern.analysis.problem import Problem
from fempattern.fem.gathering import Slabs
from fempattern.fem.system import System
from fempattern.results.findings import Modes
from fempattern.results.folder import Folder
from fempattern.results.frame_writer import write_frame, writer_count
from fempattern.results.recovery import Recovery
from fempattern.results.storage import Checkpoint, Frame
from fempattern.results.summary import SpeciesSummary, StateSummary
from fempattern.results.writer import Writer
from fempattern.runtime.arrays import Complexes, Floats, Integers
from fempattern.runtime.parallel import on_root
from fempattern.solve.schedule import Stop


class Stopwatch(dict[str, float]):
    """Seconds by activity. One that is timed within another counts only once."""

    @contextmanager
    def of(self, activity: str) -> Iterator[None]:
        start = perf_counter() - sum(self.values())
        try:
            yield
        finally:
            self.add({activity: perf_counter() - sum(self.values()) - start})

    def each[T](self, activity: str, items: Iterator[T]) -> Iterator[T]:
        """The items, timing the making of each."""
        with suppress(StopIteration):
            while True:
                with self.of(activity):
                    item = next(items)
                yield item

    def add(self, seconds: Mapping[str, float]) -> None:
        for activity, spent in seconds.items():
            self[activity] = self.get(activity, 0) + spent


def describe(problem: Problem, t: float, u: Floats, spectra: Sequence[PowerSpectrum] = ()) -> StateSummary:
    """`spectra` are the species', if they are at hand."""
    system = problem.system
    case, graph, fields = system.equations.case, system.space.graph, u[: len(system.equations.case.species)]
    densities, scalars = system.space.densities(t, u)[: len(fields)], observe(system, t, u)
    tables = statistics(graph, densities).tolist(), patch_means(graph, densities).tolist()
    rows = zip(case.species, *tables, patterns(system, problem.dofmap, t, u, spectra), strict=True)
    return StateSummary(
        species={
            species.name: SpeciesSummary(low, high, mean, total, dict(zip(graph.patches, means, strict=True)), *pattern)
            for species, (low, high, mean, total), means, pattern in rows
        },
        pools={pool.name: scalars[pool.name] for pool in case.pools},
        observables={name: scalars[name] if np.isfinite(scalars[name]) else None for name in case.observables},
    )


class Recorder:
    def __init__(self, problem: Problem, folder: Folder, seconds: Stopwatch, kept: Recovery | None = None) -> None:
        """The folder's results are replaced, unless rank 0 says what is to be `kept`."""
        self.folder, self.seconds = folder, seconds
        self._system, self._warn = problem.system, problem.warnings
        equations = self._system.equations
        self._case, self._comm = equations.case, self._system.comm
        self._names = names = [species.name for species in self._case.species]
        self._peaks, self._watched = np.zeros(len(names)), ~self._system.space.signed[: len(names)]
        self._keys: Integers | None = None

        def start_writing() -> Writer:
            assert problem.dofmap is not None
            jumps = any(map(equations.may_jump, equations.preferences))
            self.output_mesh, self._keys = problem.dofmap.output_mesh(jumps)
            writer = Writer(folder, self.output_mesh, names)
            if kept:
                writer.resume(equations, kept)
            else:
                writer.begin(equations, diagnostics_columns(self._case))
            return writer

        with seconds.of("output"):
            self._writer = on_root(self._comm, start_writing)
            points = self._comm.bcast(0 if self._keys is None else len(self._keys))
            self._slabs = Slabs(self._system.space.graph, self._keys, writer_count(self._comm, folder, points))

    @property
    def index_is_due(self) -> bool:
        return bool(self._writer and self._writer.index_is_due)

    def record(
        self, stop: Stop, u: Floats, system: System | None = None, keep: Callable[[Frame], Checkpoint] = Checkpoint
    ) -> None:
        """`system` may be the same case's with other numbers. `keep` gives what is stored for a frame."""
        system = system or self._system
        if not (stop.frame or stop.sample):
            return
        with self.seconds.of("output"):
            densities = system.space.densities(stop.time, u)[: len(self._names)]
            self._watch_sign(stop.time, table := statistics(system.space.graph, densities))
            if stop.sample:
                row = np.append(table, list(observe(system, stop.time, u).values()))
                self.write(lambda writer: writer.sample(self._case.time.clock(stop.time), row))
            if stop.frame:
                self.store(keep(self._share(stop.time, u, system, densities)), is_frame=True)
                self.write(lambda writer: writer.add_frame(self._case.time.clock(stop.time)))

    def share(self, t: float, u: Floats) -> Frame:
        """A frame with the part of each array that this rank writes."""
        return self._share(t, u, self._system, self._system.space.densities(t, u)[: len(self._names)])

    def _share(self, t: float, u: Floats, system: System, densities: Floats) -> Frame:
        scalars = observe(system, t, u) if self._case.pools else {}
        species = dict(zip(self._names, self._slabs(densities), strict=True))
        return Frame(self._case.time.clock(t), species, {pool.name: scalars[pool.name] for pool in self._case.pools})

    def store(self, share: Checkpoint, is_frame: bool) -> None:
        announced = on_root(self._comm, lambda: self._writer and self._writer.label(share, is_frame))
        name, share = announced or ("", share)
        write_frame(self._comm, self.folder, name, share, self._slabs.span, durable=not is_frame)

    def write(self, action: Callable[[Writer], None]) -> None:
        on_root(self._comm, lambda: action(self._writer) if self._writer else None)

    def record_modes(self, found: Modes, u: Floats, vectors: Complexes) -> tuple[Floats, list[Complexes]]:
        """The state is the only frame, so that other commands can start from it. Rank 0 gets it and the modes."""
        self.record(Stop(0.0, True, True), u)
        state = self._on_output_mesh(self._system.space.densities(0, u))
        shapes = [self._change(vector.real) + 1j * self._change(vector.imag) for vector in vectors]
        self.write(lambda writer: writer.modes(found, shapes))
        return state, shapes

    def _change(self, change: Floats) -> Floats:
        """Densities are linear in the unknowns, but for the held values."""
        return self._on_output_mesh(
            self._system.space.densities(0, change.copy()) - self._system.space.densities(0, 0 * change)
        )

    def _on_output_mesh(self, densities: Floats) -> Floats:
        """Other ranks than 0 get empty rows."""
        return np.array(self._whole(densities[: len(self._names)]))

    @cached_property
    def _whole(self) -> Slabs:
        return Slabs(self._system.space.graph, self._keys, 1)

    def _watch_sign(self, time: float, table: Floats) -> None:
        low, high = table[:, 0], table[:, 1]
        self._peaks = np.maximum(self._peaks, high)
        for k in np.flatnonzero(self._watched & (low < -10 * self._case.time.tolerance * self._peaks)):
            self._watched[k] = False
            self._warn(
                f"{self._system.space.names[k]} fell to {low[k]:.3g} by {self._case.time.words(time)}. If it may be "
                "negative, give it signed = true. If not, check its reaction at 0, and the mesh and the step."
            )
