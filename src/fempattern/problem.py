"""A case, made ready to solve: its landscape, its distributed system and its starting state."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from fempattern.analysis.census import observe
from fempattern.analysis.equilibrium import equilibrium
from fempattern.analysis.linear.concerns import Concern, concerns
from fempattern.arrays import Floats
from fempattern.case.case import Case
from fempattern.case.loading import load, with_domain
from fempattern.fem.discretisation import Discretisation, discretise
from fempattern.fem.initial import initial_state
from fempattern.fem.resolution import unresolved
from fempattern.fem.system import System
from fempattern.fem.weak_form import WeakForm, build_weak_form, require_mesh
from fempattern.landscape.atlas import Atlas
from fempattern.landscape.landscape import Landscape
from fempattern.parallel import WORLD, Comm, abort_on_crash, from_root, largest
from fempattern.solve.accuracy import FAINTEST
from fempattern.solve.forcing import forcing_of

LOG = logging.getLogger("fempattern")
WELL_MIXED = "the case has no [domain], so it is taken as well mixed."


class Warnings(list[str]):
    """Logged once as they come, unless quiet, and kept for the summary."""

    def __init__(self, comm: Comm, quiet: bool = False) -> None:
        self._speaks = comm.rank == 0 and not quiet

    def __call__(self, message: str) -> None:
        self.append(message)
        if self._speaks:
            LOG.warning(message)


@dataclass(frozen=True, eq=False)
class Problem:
    atlas: Atlas | None
    """Only rank 0 holds it."""
    system: System
    start: Floats
    warnings: Warnings
    equilibrium: Callable[[], Floats]
    """At the graph's sites. It is sought when it is first asked for."""

    @property
    def discretisation(self) -> Discretisation:
        return Discretisation(self.atlas, self.system.equations, self.system.graph)

    def initial(self, seed: int | None) -> Floats:
        """The start with other noise, or none."""
        return initial_state(self.system, self.equilibrium, lambda _: None, seed)


@dataclass(frozen=True)
class Check:
    """What a valid case holds. With no [domain] it has no nodes or patches."""

    title: str
    species: list[str]
    parameters: list[str]
    nodes: int | None
    patches: list[str]
    warnings: list[str]


def as_case(case: Case | str | Path, comm: Comm) -> Case:
    return case if isinstance(case, Case) else from_root(comm, lambda: load(case))


def prepare(
    case: Case,
    comm: Comm = WORLD,
    noise: bool = True,
    *,
    like: Problem | None = None,
    quiet: bool = False,
    start: bool = True,
    on: Landscape | None = None,
) -> Problem:
    """Refuses whatever can be seen to be wrong before the first step.

    `like` is the same case with other numbers. Without `start`, the initial values are neither checked nor given.
    """
    warn = Warnings(comm, quiet)
    require_model(case)
    case = with_domain(case)
    atlas, equations, graph = discretise(case, comm, warn, like.discretisation if like else None, on)
    system = System(equations, graph)
    resting = cache(lambda: equilibrium(system, atlas.landscape if atlas else None, warn))
    if not start:
        return Problem(atlas, system, np.empty(0), warn, resting)
    u = initial_state(system, resting, warn, case.seed if noise else None)
    if fault := system.fault(0, u):
        raise case.document.error(fault.key, f"it {fault.problem}")
    worst, row, place = system.worst(np.abs(system.sources.rate(0, u)))
    if worst == np.inf:
        raise case.document.error(
            case.unknowns[row].key("reaction"),
            f"it is not a finite number at the start, at {place}. Look for 0/0, or the log or root of a negative "
            "number, and change it or the initial values.",
        )
    for name, size in zip(system.names, largest(comm, np.abs(u).max(axis=1, initial=0)), strict=True):
        if 0 < size < FAINTEST:
            warn(f"{name} starts below {FAINTEST:g}, where too few digits are left to follow it. Use smaller units.")
    for name, value in observe(system, 0, u).items():
        if not np.isfinite(value):
            warn(f"the observable {name} is not a finite number at the start.")
    return Problem(atlas, system, u, warn, resting)


def check(case: Case | str | Path, *, allow_ill_posed: bool = False, comm: Comm = WORLD) -> Check:
    """Validate a case as `run` would, on its landscape if it has one, and write no results."""
    with abort_on_crash(comm):
        case = as_case(case, comm)
        _require_species(case)
        problem = prepare(case, comm) if case.domain else None
        warn = problem.warnings if problem else Warnings(comm)
        if problem:
            preflight(problem, allow_ill_posed)
        elif not case.rasters:
            _heed(from_root(comm, lambda: concerns(case, None, {})), case, allow_ill_posed, warn)
    if case.domain is None:
        warn(WELL_MIXED)
    if case.time.end is None:
        warn("to be run, the case still needs time.end.")
    return Check(
        title=case.title,
        species=[species.name for species in case.species],
        parameters=list(case.document.table.get("parameters", {})),
        nodes=problem.system.graph.layout.size if problem else None,
        patches=list(problem.system.graph.patches) if problem else [],
        warnings=list(warn),
    )


def weak_form(case: Case | str | Path, *, comm: Comm = WORLD) -> WeakForm:
    """The case's equations in UFL, on its DOLFINx mesh."""
    with abort_on_crash(comm):
        case = as_case(case, comm)
        _require_species(case)
        require_mesh(case)
        return build_weak_form(discretise(case, comm, Warnings(comm)))


def preflight(problem: Problem, allow_ill_posed: bool, sizes: bool = True) -> None:
    """Act on what linear stability has to say, and warn of detail that falls between the nodes.

    Without `sizes`, there is to be no run: patterns are not measured against the mesh, nor are initial values.
    """
    equations, landscape = problem.system.equations, problem.atlas.landscape if problem.atlas else None
    found = from_root(problem.system.comm, lambda: concerns(equations.case, landscape, equations.rasters))
    _heed(
        [concern for concern in found if sizes or concern.ill_posed], equations.case, allow_ill_posed, problem.warnings
    )
    for message in (
        from_root(problem.system.comm, lambda: landscape and [*unresolved(equations, landscape, sizes)]) or ()
    ):
        problem.warnings(message)
    if sizes and (time := equations.case.time).step and time.end:
        span, when = forcing_of(problem.system, time.end).quickest()
        if 2 * span < time.step:
            problem.warnings(
                f"the forcing changes within {span:.2g} near t = {when:.6g}, which time.step = {time.step:g} passes "
                "over. Shorten the step, or remove it."
            )


def _heed(found: list[Concern], case: Case, allow_ill_posed: bool, warn: Warnings) -> None:
    for concern in found:
        if concern.ill_posed and not allow_ill_posed:
            key = next((species.key("taxis") for species in case.species if species.taxis), ["species"])
            raise case.document.error(key, f"{concern.text} To go on all the same, add --allow-ill-posed.")
        warn(concern.text)


def require_model(case: Case) -> None:
    _require_species(case)
    for species in case.unknowns if case.time.season is None else ():
        if species.reset is not None:
            raise case.document.error(
                species.key("reset"), "it would never fire. Give the season's length, as time.season."
            )


def require_end(case: Case) -> float:
    _require_species(case)
    if case.time.end is None:
        raise case.document.error(["time", "end"], "a run needs to know when to stop. Add it, as in end = 100.")
    return case.time.end


def _require_species(case: Case) -> None:
    if not case.species:
        raise case.document.error(["species"], "the case has none. Add a [species.NAME] table, or name a model.")
