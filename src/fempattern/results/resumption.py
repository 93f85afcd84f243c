"""Takes a run up where its folder left off, once it is sure that the case and the mesh are the same."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fempattern.analysis.problem import Problem
from fempattern.case.case import Case
from fempattern.case.domain import MapFile
from fempattern.case.loading import revise
from fempattern.landscape.building import build_landscape
from fempattern.landscape.landscape import Landscape
from fempattern.results.folder import INDEX, LANDSCAPE, PICTURE, SUMMARY, Damaged, Folder
from fempattern.results.loading import read_case
from fempattern.results.provenance import Change, changes, refusal
from fempattern.results.recovery import Recovery, recover
from fempattern.results.restart import state_of
from fempattern.results.storage import Checkpoint, Frame, RunState, read_landscape
from fempattern.results.stored import StoredRun
from fempattern.results.summary import Summary
from fempattern.runtime.arrays import Floats
from fempattern.runtime.errors import InputError
from fempattern.runtime.parallel import from_root, on_root

_END, _MESH_FILES = ("time", "end"), (("domain", "file"), ("domain", "boundary_file"))


@dataclass(frozen=True, eq=False)
class Resumption:
    t: float
    u: Floats
    season_start: Floats | None
    run_state: RunState
    recovery: Recovery | None
    """Only rank 0 holds it."""


def with_stored_mesh(folder: Folder, case: Case) -> Case:
    """An automatic resolution is the one that the run began with: another release may choose differently."""
    if not (case.domain and case.domain.is_automatic and folder.heading.get("command") == "run"):
        return case
    stored, keys = read_case(folder.path).get("domain", {}), type(case.domain).model_fields
    return revise(
        case, {f"domain.{key}": stored[key] for key in ("cells", "resolution") if key in stored and key in keys}
    )


def can_resume(folder: Folder, case: Case) -> bool:
    """False if no run has got as far as its first frame there, so that this one simply starts."""
    command = folder.heading.get("command")
    if command not in (None, "run"):
        raise InputError(
            f"{folder.path}: it holds no run, so --resume has nothing to carry on. Use --from, or another -o."
        )
    begun = (folder.path / INDEX).exists() or ((folder.path / LANDSCAPE).exists() and folder.numbered("run"))
    if not (command and begun):
        folder.check_free(overwrite=True)
        return False
    for change in changes(folder, case):
        if change.key == _END:
            before = _end_of(case, change)
            if case.time.end is not None and case.time.end < before:
                raise case.document.error(
                    _END, f"the run in {folder.path} goes to {before:.10g}. Give that, or a later end."
                )
        elif change.key not in _MESH_FILES:  # the mesh itself is compared
            raise refusal(folder, case, change)
    return True


def is_finished(folder: Folder, case: Case, t: float) -> bool:
    """Whether the run was completed at t, and is to go no further."""
    summary, extended = _summary(folder), any(change.key == _END for change in changes(folder, case))
    whole = all((folder.path / name).exists() for name in (INDEX, PICTURE))
    return bool(summary and (summary.status, summary.time) == ("completed", t) and whole and not extended)


def stored_map(folder: Folder, case: Case) -> Landscape | None:
    """The mesh that a run began on, if its map is unchanged: another release may mesh or project that differently."""
    from fempattern.landscape.transfer import same_cells

    known = isinstance(case.domain, MapFile) and "domain.file" in folder.heading.get("inputs", {})
    if not known or any(change.key in _MESH_FILES for change in changes(folder, case)):
        return None
    stored = read_landscape(folder.path / LANDSCAPE)
    if (origins := stored.origins) is not None:
        stored = replace(stored, points=stored.points[: origins.max() + 1], cells=origins[stored.cells], origins=None)
    with suppress(InputError):
        if same_cells(today := build_landscape(case), stored) and np.array_equal(today.tags, stored.tags):
            return today
    note = (
        "this version meshes the map differently, and the run goes on with the mesh that it began on. `fempattern "
        "mesh` describes the new one: if its patches or its shape differ, start again."
    )
    return replace(stored, notes=tuple(dict.fromkeys([*stored.notes, note])))


def require_same_mesh(problem: Problem, folder: Folder) -> Landscape | None:
    """The stored landscape, on rank 0."""

    def compare() -> Landscape:
        from fempattern.landscape.transfer import same_cells

        assert problem.dofmap is not None
        case, ours, theirs = (
            problem.system.equations.case,
            problem.dofmap.landscape,
            read_landscape(folder.path / LANDSCAPE),
        )
        sides = [{name: facets.tolist() for name, facets in land.boundaries.items()} for land in (ours, theirs)]
        if not same_cells(ours, theirs):
            account = f"its mesh, of {len(ours.cells):,} cells, is not that of the results, of {len(theirs.cells):,}"
        elif ours.patches != theirs.patches or not np.array_equal(ours.tags, theirs.tags) or sides[0] != sides[1]:
            account = "its mesh has other patches or boundaries than that of the results"
        else:
            return theirs
        key = ("domain", "file") if case.document.value_at(["domain", "file"]) else ("domain",)
        raise refusal(folder, case, Change(key, None, account))

    return on_root(problem.system.comm, compare)


def resume_from(problem: Problem, folder: Folder, landscape: Landscape | None) -> Resumption:
    comm, case = problem.system.comm, problem.system.equations.case
    found = on_root(comm, lambda: recover(folder, [pool.name for pool in case.pools], _summary(folder)))

    def outline() -> tuple[list[float], RunState, list[str]]:
        assert found is not None
        frames = filter(None, (found.checkpoint.frame, found.checkpoint.season_start))
        return [frame.time for frame in frames], _run_state(found.checkpoint, folder, case), found.notes

    def read(earlier: bool) -> tuple[Frame, Landscape]:
        assert found is not None and landscape is not None
        return (earlier and found.checkpoint.season_start) or found.checkpoint.frame, landscape

    (t, *season_began), run_state, notes = from_root(comm, outline)
    resumed, start = [*run_state.resumed, t], case.time.start
    t = t - start if run_state.elapsed is None else run_state.elapsed
    problem.warnings[:0] = [message for message in run_state.warnings if message not in problem.warnings]
    for note in notes:
        problem.warnings(note)
    u = state_of(problem, t, lambda: read(earlier=False))
    season_start = state_of(problem, season_began[0] - start, lambda: read(earlier=True)) if season_began else None
    return Resumption(t, u, season_start, replace(run_state, resumed=resumed), found)


def _run_state(checkpoint: Checkpoint, folder: Folder, case: Case) -> RunState:
    """What it lacks is taken from the summary, if that was written at the same time."""
    run_state, summary = checkpoint.run_state or RunState(), _summary(folder)
    if not summary or summary.time != checkpoint.frame.time:
        return run_state
    early = summary.status == "completed" and summary.time < _stored_end(folder, case)
    told: dict[str, Any] = {"steps": summary.steps, "rejected": summary.rejected, "steady": early}
    told["covered"] = {summary.method: summary.time} if summary.method in ("chebyshev", "imex", "implicit") else {}
    return replace(run_state, stepper=told | run_state.stepper, seconds=summary.seconds)


def _summary(folder: Folder) -> Summary | None:
    with suppress(Damaged):
        return StoredRun(folder.path).summary if (folder.path / SUMMARY).exists() else None
    return None


def _stored_end(folder: Folder, case: Case) -> float:
    assert case.time.end is not None
    return next((_end_of(case, change) for change in changes(folder, case) if change.key == _END), case.time.end)


def _end_of(case: Case, change: Change) -> float:
    """It may be an expression."""
    end = revise(case, {"time.end": change.before}).time.end
    assert end is not None
    return end
