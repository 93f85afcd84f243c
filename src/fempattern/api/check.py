"""`check`: is the case valid?"""

from dataclasses import dataclass
from pathlib import Path

from fempattern.analysis.dispersion.preflight import stability_checks
from fempattern.analysis.problem import (
    WELL_MIXED,
    Warnings,
    preflight,
    prepare,
    report_findings,
    require_species,
)
from fempattern.api._command import opened
from fempattern.case.case import Case
from fempattern.case.data import Data
from fempattern.runtime.parallel import WORLD, Comm, from_root


@dataclass(frozen=True)
class Check:
    """What a valid case holds. With no [domain] it has no nodes or patches."""

    title: str
    species: list[str]
    parameters: list[str]
    nodes: int | None
    patches: list[str]
    warnings: list[str]


def check(case: Case | str | Path, *, allow_ill_posed: bool = False, comm: Comm = WORLD) -> Check:
    """Validate a case as `run` would, on its landscape if it has one, and write no results.

    Parameters
    ----------
    case
        A `Case`, a case file or a shipped name.
    allow_ill_posed
        Accept a model whose shortest waves grow without bound.
    comm
        The ranks, which must all make the call.

    Returns
    -------
    Check
        Its species, parameters, patches and nodes, and any warnings.

    Raises
    ------
    InputError
        If it is not valid.
    """
    with opened(case, comm) as case:
        require_species(case)
        problem = prepare(case, comm) if case.domain or case.sources else None
        warn = problem.warnings if problem else Warnings(comm)
        if problem:
            preflight(problem, allow_ill_posed)
        else:
            report_findings(from_root(comm, lambda: stability_checks(case, None, Data())), case, allow_ill_posed, warn)
    if case.domain is None:
        warn(WELL_MIXED)
    if case.time.end is None:
        warn("to be run, the case still needs time.end.")
    return Check(
        title=case.title,
        species=[species.name for species in case.species],
        parameters=list(case.document.table.get("parameters", {})),
        nodes=problem.system.space.layout.size if problem and case.domain else None,
        patches=list(problem.system.space.graph.patches) if problem and case.domain else [],
        warnings=list(warn),
    )
