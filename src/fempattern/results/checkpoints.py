"""Writes a run's checkpoints: frames that it can be resumed from, others between them, and its summary."""

from collections.abc import Iterable
from dataclasses import asdict, replace
from time import monotonic

from fempattern.analysis.measures.wavenumber import power_spectra
from fempattern.analysis.problem import Problem
from fempattern.fem.petsc_options import report_options
from fempattern.fem.resolution import COLLAPSED, collapse, last_frame_warnings
from fempattern.results.provenance import assembly_of
from fempattern.results.recorder import Recorder, describe
from fempattern.results.storage import Checkpoint, Frame, RunState
from fempattern.results.summary import StateSummary, Status, Summary
from fempattern.runtime import stopping
from fempattern.runtime.errors import Stopped
from fempattern.runtime.parallel import largest
from fempattern.runtime.versions import versions
from fempattern.solve.schedule import Stop
from fempattern.solve.stepper import Stepper

_CHECKPOINT_SHARE = 0.05


class Checkpointer:
    def __init__(
        self, problem: Problem, stepper: Stepper, recorder: Recorder, earlier: RunState, interval: float
    ) -> None:
        """`interval` is the wall time between checkpoints."""
        self.folder, self.seconds = recorder.folder, recorder.seconds
        self.seconds.add(earlier.seconds)
        self.done = (stepper.t if earlier.done is None else earlier.done) if earlier.resumed else None
        """The time of the last stop that was dealt with."""
        self._problem, self._stepper, self._recorder, self._earlier = problem, stepper, recorder, earlier
        self._case, self._comm = problem.system.equations.case, problem.system.comm
        self._interval, self._due, self._inherited = interval, monotonic() + interval, stepper.steps

    def record(self, stop: Stop) -> None:
        self.done = stop.time
        if stop.frame and stop.time > 0:
            system, u = self._problem.system, self._stepper.u
            self._warn_of_mesh([collapse(system, stop.time, u, k) for k in system.equations.advected])
        self._recorder.record(stop, self._stepper.u, keep=self._checkpoint)

    def between_steps(self) -> None:
        """Write a checkpoint if one is due. If any rank has been asked to stop, do so, and raise `Stopped`."""
        # At least one step is taken, so that a job that is requeued always gets somewhere.
        if self._stepper.steps == self._inherited:
            return
        trailing = self._recorder.index_is_due
        request, due, trailing = largest(self._comm, [stopping.request(), monotonic() >= self._due, trailing])
        if trailing:
            self._recorder.write(lambda writer: writer.update_index())
        if request or due:
            start = monotonic()
            with self.seconds.of("output"):
                share = self._recorder.share(self._stepper.t, self._stepper.u)
                self._recorder.store(self._checkpoint(share), is_frame=False)
            self._due = monotonic() + max(self._interval, (monotonic() - start) / _CHECKPOINT_SHARE)
        if request:
            raise Stopped(stopping.stopped_by(request))

    def finish(self, status: Status, error: str | None = None) -> None:
        problem, stepper, write = self._problem, self._stepper, self._recorder.write
        report_options(problem.warnings)
        with self.seconds.of("output"):
            state = StateSummary({}, {}, {})
            if status != "failed":
                spectra = power_spectra(problem.system.space.graph, stepper.u[: len(self._case.species)])
                state = describe(problem, stepper.t, stepper.u, spectra)
            if status == "completed":
                self._warn_of_mesh(last_frame_warnings(problem.system, stepper.t, stepper.u))
                write(lambda writer: writer.spectrum(spectra))
        summary = Summary(
            status=status,
            title=self._case.title,
            time=self._case.time.clock(stepper.t),
            steps=stepper.steps,
            rejected=stepper.rejected,
            nodes=problem.system.space.layout.size,
            ranks=self._comm.size,
            method=stepper.method,
            **assembly_of(problem.system),
            seconds=dict(self.seconds),
            species=state.species,
            pools=state.pools,
            observables=state.observables,
            warnings=list(problem.warnings),
            error=error,
            versions=versions(),
            projection=asdict(problem.dofmap.landscape.projection) if problem.dofmap else None,
            origin=self._earlier.origin,
            resumed=self._earlier.resumed,
        )
        write(lambda writer: writer.finish(summary))

    def _warn_of_mesh(self, messages: Iterable[str | None]) -> None:
        """Once for each species."""
        warn = self._problem.warnings
        for message in filter(None, messages):
            if not any(told.startswith(f"{message.split()[0]} {COLLAPSED}") for told in warn):
                warn(message)

    def _checkpoint(self, frame: Frame) -> Checkpoint:
        stepper = self._stepper
        run_state = replace(
            self._earlier, done=self.done, elapsed=stepper.t, stepper=stepper.saved(), seconds=dict(self.seconds)
        )
        earlier = stepper.season_start and self._recorder.share(*stepper.season_start)
        return Checkpoint(frame, replace(run_state, warnings=list(self._problem.warnings)), earlier)
