"""A case, made ready to solve: its landscape, its distributed system and its starting state."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from fempattern.analysis.auto_resolution import with_resolution
from fempattern.analysis.dispersion.preflight import PreflightFinding, stability_checks
from fempattern.analysis.equilibrium import equilibrium
from fempattern.analysis.measures.statistics import observe
from fempattern.case.case import Case
from fempattern.case.loading import with_domain
from fempattern.fem.assembly import create_system
from fempattern.fem.discretisation import Discretisation, Terms, discretise
from fempattern.fem.initial import initial_state
from fempattern.fem.resolution import unresolved
from fempattern.fem.system import System
from fempattern.landscape.dofmap import DofMap
from fempattern.landscape.landscape import Landscape
from fempattern.runtime.arrays import Floats
from fempattern.runtime.parallel import SELF, WORLD, Comm, from_root, largest
from fempattern.solve.error_control import FAINTEST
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
    dofmap: DofMap | None
    """Only rank 0 holds it."""
    system: System
    start: Floats
    warnings: Warnings
    equilibrium: Callable[[], Floats]
    """At the graph's sites. It is sought when it is first asked for."""
    terms: Terms | None

    @property
    def discretisation(self) -> Discretisation:
        return Discretisation(self.dofmap, self.system.equations, self.system.space.graph, self.terms)

    def initial(self, seed: int | None) -> Floats:
        """The start with other noise, or none."""
        return initial_state(self.system, self.equilibrium, lambda _: None, seed)


def prepare(
    case: Case,
    comm: Comm = WORLD,
    noise: bool = True,
    *,
    like: Problem | None = None,
    quiet: bool = False,
    start: bool = True,
    on: Landscape | None = None,
    terms: Terms | None = None,
) -> Problem:
    """Refuses whatever can be seen to be wrong before the first step.

    `like` is the same problem with other numbers. Without `start`, the initial values are neither checked nor given.
    """
    warn = Warnings(comm, quiet)
    require_model(case)
    case = with_resolution(with_domain(case), comm, warn)
    discretisation = discretise(case, comm, warn, like.discretisation if like else None, on)
    dofmap, terms = discretisation.dofmap, terms or (like.terms if like else None)
    system = create_system(discretisation._replace(terms=terms))
    resting = cache(lambda: equilibrium(system, dofmap.landscape if dofmap else None, warn))
    if not start:
        return Problem(dofmap, system, np.empty(0), warn, resting, terms)
    u = initial_state(system, resting, warn, case.seed if noise else None)
    if fault := system.space.violation(0, u):
        raise case.document.error(fault.key, f"it {fault.problem}")
    worst, row, place = system.space.worst(np.abs(system.sources.rate(0, u)))
    if worst == np.inf:
        raise case.document.error(
            case.unknowns[row].key("reaction"),
            f"{'with terms=, ' * bool(terms)}it is not a finite number at the start, at {place}. Look for 0/0, or the "
            "log or root of a negative number, and change it or the initial values.",
        )
    for name, size in zip(system.space.names, largest(comm, np.abs(u).max(axis=1, initial=0)), strict=True):
        if 0 < size < FAINTEST:
            warn(f"{name} starts below {FAINTEST:g}, where too few digits are left to follow it. Use smaller units.")
    for name, value in observe(system, 0, u).items():
        if not np.isfinite(value):
            warn(f"the observable {name} is not a finite number at the start.")
    return Problem(dofmap, system, u, warn, resting, terms)


def alone(problem: Problem) -> Problem:
    """The same on this rank by itself."""
    single = prepare(problem.system.equations.case, SELF, quiet=True, terms=problem.terms)
    return replace(single, warnings=problem.warnings)


def preflight(problem: Problem, allow_ill_posed: bool, sizes: bool = True) -> None:
    """Act on what linear stability has to say, and warn of detail that falls between the nodes.

    Without `sizes`, there is to be no run: patterns are not measured against the mesh, nor are initial values.
    """
    equations, landscape = problem.system.equations, problem.dofmap.landscape if problem.dofmap else None
    found = from_root(
        problem.system.comm,
        lambda: [] if problem.terms else stability_checks(equations.case, landscape, equations.data),
    )
    report_findings(
        [finding for finding in found if sizes or finding.ill_posed], equations.case, allow_ill_posed, problem.warnings
    )
    for message in (
        from_root(problem.system.comm, lambda: landscape and [*unresolved(equations, landscape, sizes)]) or ()
    ):
        problem.warnings(message)
    if sizes and (time := equations.case.time).step and time.duration:
        span, when = forcing_of(problem.system, time.duration).quickest()
        if 2 * span < time.step:
            problem.warnings(
                f"the forcing changes within {span:.2g} near {time.words(when)}, which time.step = {time.step:g} "
                "passes over. Shorten the step, or remove it."
            )


def report_findings(found: list[PreflightFinding], case: Case, allow_ill_posed: bool, warn: Warnings) -> None:
    for finding in found:
        if finding.ill_posed and not allow_ill_posed:
            problem = f"{finding.text} To go on all the same, add --allow-ill-posed."
            raise case.document.error(finding.ill_posed, problem)
        warn(finding.text)


def require_model(case: Case) -> None:
    require_species(case)
    for species in case.unknowns if case.time.season is None else ():
        if species.reset is not None:
            raise case.document.error(
                species.key("reset"), "it would never fire. Give the season's length, as time.season."
            )


def require_end(case: Case) -> float:
    """It gives the run's duration."""
    require_species(case)
    if case.time.duration is None:
        raise case.document.error(["time", "end"], "a run needs to know when to stop. Add it, as in end = 100.")
    return case.time.duration


def require_species(case: Case) -> None:
    if not case.species:
        raise case.document.error(["species"], "the case has none. Add a [species.NAME] table, or name a model.")
