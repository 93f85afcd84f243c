"""`reproduce`: the published systems recomputed, with their table and gallery."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from fempattern.analysis.published.studies import Study, systems
from fempattern.api.continuation import continuation
from fempattern.api.modes import modes
from fempattern.api.run import run
from fempattern.api.stability import stability
from fempattern.api.sweep import sweep
from fempattern.case.loading import load
from fempattern.plot.gallery import as_markdown, reproduction_report
from fempattern.plot.report import ReportWriter
from fempattern.plot.result import Result
from fempattern.results.diagram import Diagram
from fempattern.results.folder import REPORT, REPRODUCTION, REPRODUCTION_PAGE, REPRODUCTION_TABLE, Folder
from fempattern.results.members import Sweep
from fempattern.results.records import plain, to_csv, to_json
from fempattern.results.reproduction import HEADING, Reproduction, compare
from fempattern.runtime import stopping
from fempattern.runtime.errors import SolveError, Stopped
from fempattern.runtime.parallel import SELF, WORLD, Comm, abort_on_crash, from_root, held_by_root, on_root
from fempattern.runtime.task_pool import count_jobs, run_tasks
from fempattern.runtime.versions import VERSION

_COMMANDS: dict[str, Callable[..., Any]] = {f.__name__: f for f in (run, stability, modes, continuation, sweep)}
_FOUND = "found.json"
_FEW_CELLS = 64


def reproduce(
    names: Sequence[str] = (),
    folder: str | Path | None = None,
    *,
    full: bool = False,
    resume: bool = False,
    overwrite: bool = False,
    jobs: int | None = None,
    progress: Callable[[str], None] | None = None,
    comm: Comm = WORLD,
) -> Reproduction:
    """Recompute the published systems, and compare the values with the papers'.

    Parameters
    ----------
    names
        The systems. By default all.
    folder, overwrite
        Where files go, by default results/reproduce, and whether they may replace earlier results.
    full
        Add the 2D patterns and the diagrams.
    resume
        Do only the studies that the folder lacks.
    jobs
        The number of processes, if there is one rank. By default one for each core.
    progress
        Given a line of text after each study.
    comm
        The ranks, which must all make the call.

    Returns
    -------
    Reproduction
        A study that fails is a row that says so.

    Raises
    ------
    InputError
        If a name is unknown, or the folder is not free.
    """
    started, place, jobs = monotonic(), Folder.at(folder or "results/reproduce", "reproduce"), count_jobs(jobs)
    chosen, found = systems([names] if isinstance(names, str) else list(names)), dict[tuple[str, str], Any]()
    tasks = [(system.name, study) for system in chosen for study in system.study if full or not study.full]

    def take(task: tuple[str, Study], result: Any) -> None:
        found[task[0], task[1].name] = result
        if progress:
            progress(f"{len(found)} of {len(tasks)} studies")

    def finish() -> Reproduction:
        reproduction = Reproduction(
            full=full,
            comparisons=[
                compare(name, check, found[name, study.name]) for name, study in tasks for check in study.check
            ],
            seconds=monotonic() - started,
            files=[str(place.path / name) for name in (REPORT, REPRODUCTION_PAGE, REPRODUCTION_TABLE, REPRODUCTION)],
        )
        rows = ([row.system, *row.cells(), row.note] for row in reproduction.comparisons)
        place.write_text(REPRODUCTION_TABLE, to_csv(["system", *HEADING, "note"], rows))
        place.write_text(REPRODUCTION, to_json(reproduction))
        place.write_text(REPRODUCTION_PAGE, "\n\n".join(as_markdown(reproduction, chosen)) + "\n")
        reproduction_report(place.path, ReportWriter(place))
        return reproduction

    with stopping.watching(), abort_on_crash(comm), held_by_root(comm, place.claimed(overwrite or resume)):
        on_root(comm, lambda: place.begin(""))
        try:
            run_tasks(
                StudyRun(place.path, resume), sorted(tasks, key=lambda task: -task[1].seconds), take, comm, jobs, False
            )
        except Stopped:
            raise Stopped(f"stopped. To carry on in {place.path}, repeat the command with --resume.") from None
        return from_root(comm, finish)


@dataclass(frozen=True)
class StudyRun:
    """Runs studies through the public functions. Each leaves its results, and what it found, in a folder."""

    folder: Path
    resume: bool

    def __call__(self, task: tuple[str, Study]) -> Any:
        """What it found, or an error's text."""
        system, study = task
        home = self.folder / system / study.name
        asked = study.model_dump(include={"command", "case", "set", "options", "each"}) | {"version": VERSION}
        if self.resume and (home / _FOUND).exists():
            stored = json.loads((home / _FOUND).read_bytes())
            if stored["asked"] == asked:
                return stored["found"]
        try:
            found = [_found(study, more, home / str(k) if k else home) for k, more in enumerate(study.each or [{}])]
        except SolveError as error:
            return str(error)
        stored = {"asked": asked, "found": found if study.each else found[0]}
        Folder(home).write_text(_FOUND, json.dumps(stored))
        return stored["found"]


def _found(study: Study, more: dict[str, Any], folder: Path) -> dict[str, Any]:
    case, options = load(study.case, study.set | more), dict(study.options)
    options |= {"jobs": 1} if study.command in ("sweep", "continuation") else {}
    result = _COMMANDS[study.command](case, folder, overwrite=True, comm=SELF, **options)
    if isinstance(result, Result):
        return plain(result.summary) | _late_values(result)
    if isinstance(result, Diagram):
        return plain(result) | {"marks": _marked_rows(result)}
    return plain(result) | {"set": more} | ({"rows": result.rows} if isinstance(result, Sweep) else {})


def _marked_rows(diagram: Diagram) -> list[dict[str, Any]]:
    """Those of its table at the values that were asked for."""
    return [
        plain({"branch": branch.id} | {name: float(column[k]) for name, column in branch.columns.items()})
        for branch in diagram.branches
        for k, kind in enumerate(branch.kinds)
        if kind == "mark"
    ]


def _late_values(result: Result) -> dict[str, Any]:
    """The last third of each diagnostic, and on a small landscape each cell's last values."""
    table, cells = result.diagnostics, result.landscape.cells
    late = table["t"] >= 2 * table["t"][-1] / 3
    found: dict[str, Any] = {"late": {name: column[late].tolist() for name, column in table.items()}}
    if len(cells) <= _FEW_CELLS:
        found["cells"] = {name: np.mean(u[cells], axis=1).tolist() for name, u in result.frame().species.items()}
    return found
