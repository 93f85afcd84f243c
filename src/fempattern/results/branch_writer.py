"""Keeps a diagram's folder up to date as its branches are traced."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from time import monotonic

import numpy as np

from fempattern.analysis.continuation.branch import Branch
from fempattern.analysis.continuation.corrector import Solution
from fempattern.analysis.continuation.exploration import Work
from fempattern.analysis.continuation.measurement import state_of
from fempattern.analysis.continuation.problem import ContinuationProblem
from fempattern.analysis.problem import Problem, prepare
from fempattern.case.loading import revise
from fempattern.results import branch_records as records
from fempattern.results import diagram_checkpoint as checkpoint
from fempattern.results.branch_records import BranchRecord
from fempattern.results.diagram import (
    Diagram,
    SecondParameter,
    SpecialPoint,
    TracedBranch,
    TracedCurve,
    branch_rows,
    curves_table,
    points_table,
)
from fempattern.results.folder import DIAGRAM, DIAGRAM_CURVES, DIAGRAM_PICTURE, DIAGRAM_POINTS, DIAGRAM_TABLE, Folder
from fempattern.results.provenance import assembly_of
from fempattern.results.recorder import Recorder, Stopwatch
from fempattern.results.records import from_plain, plain, to_csv, to_json
from fempattern.runtime.parallel import from_root, on_root
from fempattern.solve.schedule import Stop

_SAVING_SHARE, _SOONEST = 0.02, 2.0


class BranchWriter:
    def __init__(
        self,
        problem: Problem,
        plain: ContinuationProblem,
        seasonal: bool,
        folder: Folder | None,
        begin: Callable[[], None],
        ranks: int,
        started: float,
    ) -> None:
        """`problem` is the case's at some value of the parameter. Rank 0 calls `begin` before anything is written."""
        self._problem, self._plain, self._seasonal, self._folder = problem, plain, seasonal, folder
        self._case, self._comm, self._ranks, self._begin = (
            problem.system.equations.case,
            problem.system.comm,
            ranks,
            begin,
        )
        self._names = records.column_names(self._case, seasonal)
        self._records: dict[int, BranchRecord | TracedCurve] = {}
        self._tables: dict[int, str] = {}
        self._started, self._due = started, monotonic() + _SOONEST
        axis, held = plain.steady.second, plain.steady.parameter.second
        self._second = SecondParameter(axis.key, axis.ends, axis.logarithmic, held[0]) if axis else None

    def resumed(self) -> Work | None:
        """What the folder's checkpoint holds, if it has one."""

        def read(folder: Folder) -> tuple[checkpoint.Contents | None, list[checkpoint.Contents]]:
            latest = checkpoint.read(folder, "progress")
            stored = (
                checkpoint.read(folder, k, required=True) for k in range(len(latest[0]["branches"]) if latest else 0)
            )
            return latest, list(filter(None, stored))

        folder = self._folder
        latest, branches = from_root(self._comm, lambda: read(folder)) if folder else (None, [])
        if not latest:
            return None
        for number, (text, arrays) in enumerate(branches):
            if "curve" in text:
                self._keep(number, from_plain(TracedCurve, text["curve"]))
            else:
                kinds, columns = (
                    [row[3] for row in text["solutions"]],
                    dict(zip(self._names, arrays["table"], strict=True)),
                )
                traced = replace(from_plain(TracedBranch, text["branch"]), kinds=kinds, columns=columns)
                self._keep(number, BranchRecord(traced, from_plain(list[SpecialPoint], text["special"])))
        self._started -= latest[0]["seconds"]
        self._problem.warnings.extend(latest[0]["warnings"])
        return checkpoint.unpacked_progress(latest, branches, self._plain)

    def watch(self, progress: Work, branch: Branch) -> None:
        """A finished branch is stored at once. Now and then, so are an unfinished one and the tables."""
        finished, due = "unfinished" not in branch.ends, self._folder and self._comm.bcast(monotonic() > self._due)
        if finished:
            self._record(branch)
            self._write(lambda folder: checkpoint.write(folder, branch.number, self._packed(branch)))
        if due or (finished and not branch.number):
            start = monotonic()
            self.save(progress, "stopped")
            self._due = monotonic() + max((monotonic() - start) / _SAVING_SHARE, _SOONEST)
        elif finished:
            self._write_progress(progress)

    def save(self, progress: Work, status: str, resumable: bool = True) -> Diagram:
        """Its progress is `resumable` unless the work was cut off at a place that is not known."""
        for branch in progress.branches[-1:]:
            if "unfinished" in branch.ends and len(branch.solutions) > 1:
                self._record(branch)
        if status != "completed" and resumable:
            self._write_progress(progress)
        kept = [
            (branch, self._records[branch.number]) for branch in progress.branches if branch.number in self._records
        ]
        branches = [(branch, record) for branch, record in kept if isinstance(record, BranchRecord)]
        steady, folder, second = self._plain.steady, self._folder, self._second
        names = DIAGRAM_PICTURE, DIAGRAM_TABLE, DIAGRAM_POINTS, *[DIAGRAM_CURVES] * bool(second), DIAGRAM
        diagram = Diagram(
            status=status,
            title=self._case.title,
            parameter=steady.axis.key,
            range=steady.axis.ends,
            logarithmic=steady.axis.logarithmic,
            branches=[replace(record.branch, parent=branch.parent, depth=branch.depth) for branch, record in branches],
            points=[point for _, record in branches for point in record.points],
            second=second,
            curves=[record for _, record in kept if isinstance(record, TracedCurve)],
            unexplored=len(progress.waiting),
            nodes=steady.shape[1],
            ranks=self._ranks,
            **assembly_of(self._problem.system),
            seconds=monotonic() - self._started,
            warnings=list(dict.fromkeys(self._problem.warnings)),
            files=[str(folder.path / name) for name in names] if folder else [],
        )

        def write(folder: Folder) -> None:
            rows = "".join(self._tables[branch.number] for branch, _ in branches)
            folder.write_text(DIAGRAM_TABLE, to_csv(["branch", "kind", *self._names], []) + rows)
            folder.write_text(DIAGRAM_POINTS, points_table(diagram))
            if second:
                folder.write_text(DIAGRAM_CURVES, curves_table(diagram, second))
            folder.write_text(DIAGRAM, to_json(diagram))
            if status == "completed":
                checkpoint.remove(folder)

        if branches:
            self._write(write)
        return diagram

    def _write(self, action: Callable[[Folder], None]) -> None:
        if folder := self._folder:
            on_root(self._comm, self._begin)
            on_root(self._comm, lambda: action(folder))

    def _write_progress(self, progress: Work) -> None:
        def write(folder: Folder) -> None:
            finished = sum("unfinished" not in branch.ends for branch in progress.branches)
            text, arrays = checkpoint.packed_progress(progress, finished)
            text |= {"seconds": monotonic() - self._started, "warnings": list(dict.fromkeys(self._problem.warnings))}
            checkpoint.write(folder, "progress", (text, arrays))

        self._write(write)

    def _packed(self, branch: Branch) -> checkpoint.Contents:
        (text, arrays), record = checkpoint.packed_branch(branch), self._records[branch.number]
        if isinstance(record, TracedCurve):
            return text | {"curve": plain(record)}, arrays
        table = np.array(list(record.branch.columns.values()))
        return text | {"branch": plain(record.branch), "special": plain(record.points)}, arrays | {"table": table}

    def _keep(self, number: int, record: BranchRecord | TracedCurve) -> None:
        self._records[number] = record
        if isinstance(record, BranchRecord):
            self._tables[number] = to_csv([], branch_rows(record.branch))[1:]

    def _record(self, branch: Branch) -> None:
        if branch.kind == "curve":
            self._keep(branch.number, records.curve_record(branch))
            return
        frames, folder = records.shown_solutions(branch) if self._folder else [], self._folder
        self._keep(branch.number, records.branch_record(branch, self._case, self._seasonal, frames))
        if not folder:
            return
        on_root(self._comm, self._begin)
        self._write_states(self._problem, folder.inner("branches", branch.number), frames)
        if "unfinished" not in branch.ends:
            marks = [solution for solution in branch.solutions if solution.kind == "mark"]
            for kind, solutions in (("stable", records.middles(branch)), ("marks", marks)):
                for number, solution in enumerate(solutions):
                    case = revise(self._case, {self._plain.steady.axis.key: records.value_of(solution, self._case)})
                    problem = prepare(case, self._comm, like=self._problem, quiet=True, start=False)
                    self._write_states(problem, folder.inner(kind, branch.number, number), [solution])

    def _write_states(self, problem: Problem, folder: Folder, solutions: Sequence[Solution]) -> None:
        recorder = Recorder(problem, folder, Stopwatch())
        for number, solution in enumerate(solutions):
            system, u = state_of(solution)
            recorder.record(Stop(float(number), True, True), u, system)
