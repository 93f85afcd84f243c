"""One case solved in memory on mesh after mesh, from the same start, for `converge`."""

import math
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property, partial
from time import perf_counter
from typing import Any

import numpy as np

from fempattern.analysis.problem import Problem, preflight, prepare, require_end
from fempattern.analysis.refinement import Refinement
from fempattern.api.modes import find_modes
from fempattern.case.case import Case
from fempattern.case.loading import load_table, revise
from fempattern.fem.discretisation import Terms
from fempattern.fem.gathering import Slabs
from fempattern.fem.initial import initial_state
from fempattern.landscape.dofmap import MeshDofMap
from fempattern.landscape.landscape import Landscape
from fempattern.landscape.transfer import at_corners, deposited
from fempattern.results.recorder import Stopwatch, describe
from fempattern.results.restart import at_sites
from fempattern.results.summary import StateSummary
from fempattern.runtime import stopping
from fempattern.runtime.arrays import Floats
from fempattern.runtime.errors import SolveError
from fempattern.runtime.noise import uniform_noise
from fempattern.runtime.parallel import Comm, largest, total
from fempattern.solve.integrate import time_loop
from fempattern.solve.scales import rates
from fempattern.solve.schedule import stops
from fempattern.solve.seasons import Hook, SeasonReset
from fempattern.solve.stepper import Stepper
from fempattern.symbolic.functions import Gaussian

_FAINT = 1e-4
"""Of a field's size: the least standard deviation that its error is measured by."""
_LONG = 1.0
"""In spacings of the case's nodes: the width of the filter that picks out long waves."""


@dataclass(frozen=True, eq=False)
class SolvedLevel:
    settings: Mapping[str, Any]
    """The keys in which it differs from the case."""
    fineness: float
    """The case's resolution over its own."""
    degree: int
    nodes: int
    size: float
    """The mean length of its cells."""
    work: float
    """The operator's entries and eight passes, times the root of its largest eigenvalue: what Chebyshev stages cost."""
    seconds: float
    values: Mapping[str, float]
    pace: float
    """The rate beside which a growth rate near 0 is judged."""
    mesh: Landscape | None
    """Only rank 0 holds it, and the fields on it."""
    fields: Floats
    _read: dict["SolvedLevel", Floats] = field(default_factory=dict)

    def read(self, other: "SolvedLevel") -> Floats:
        """Another's fields, at the corners of its own cells."""
        assert self.mesh and other.mesh
        if other not in self._read:
            self._read[other] = at_corners(other.mesh, other.fields, self.mesh, None)
        return self._read[other]

    def gaps(self, other: "SolvedLevel") -> list[float]:
        """How far each of its fields is from another's."""
        return [self.norm(theirs)(own - theirs) for own, theirs in zip(self.read(self), self.read(other), strict=True)]

    def norm(self, reference: Floats) -> Callable[[Floats], float]:
        """For values at those corners: the RMS, over the standard deviation of one field there."""
        assert self.mesh
        weights, unit = self.mesh.corner_measures, np.abs(reference).max() or 1.0

        def rms(values: Floats) -> float:
            return math.sqrt(np.average((values / unit) ** 2, weights=weights))

        deviation = max(rms(reference - np.average(reference, weights=weights)), _FAINT)
        return lambda difference: rms(difference) / deviation


@dataclass(frozen=True, eq=False)
class Levels:
    given: Case
    of: str
    settle: float
    hook: Hook | None
    terms: Terms | None
    comm: Comm
    progress: Callable[[str], None]

    @cached_property
    def problem(self) -> Problem:
        """The case's own."""
        if self.of == "run":
            require_end(self.given)
        problem = prepare(self.given, self.comm, noise=self._is_noisy, terms=self.terms)
        preflight(problem, allow_ill_posed=self.of == "modes", sizes=self.of == "run")
        return problem

    @property
    def case(self) -> Case:
        """With any "auto" resolution as a number."""
        return self.problem.system.equations.case

    @cached_property
    def refinement(self) -> Refinement:
        return Refinement(self.problem)

    def case_with(self, settings: Mapping[str, Any]) -> Case:
        """A tolerance takes the place of any fixed step, and of the order that went with it."""
        case, time = self.case, self.case.document.table.get("time", {})
        if "time.tolerance" in settings and case.time.step:
            table = tomllib.loads(case.to_toml()) | {"time": {k: time[k] for k in time if k not in ("step", "order")}}
            case = load_table(case.document.path, table)
        return revise(case, settings, flag="a finer mesh")

    def solve(self, fineness: float, degree: int, tolerance: float | None) -> SolvedLevel:
        """With no `tolerance`, it steps as the case does."""
        (settings, fineness), started = self.refinement.keys(fineness, degree), perf_counter()
        if tolerance and (self.case.time.step or tolerance < self.case.time.tolerance):
            settings["time.tolerance"] = float(f"{tolerance:.3g}")
        name = f"resolution {self.refinement.resolution / fineness:.3g}, degree {degree}"
        self.progress(name)
        problem, u = self.problem, self.problem.start
        if settings:
            problem = prepare(self.case_with(settings), self.comm, like=problem, quiet=True, start=False)
            seed = self.case.seed if self._is_noisy else None
            u = initial_state(problem.system, problem.equilibrium, lambda _: None, seed, partial(self._noise, problem))
        try:
            t, u, values = self._run(problem, u) if self.of == "run" else self._modes(problem, u)
        except SolveError as error:
            raise SolveError(f"with {name}: {error}") from None
        system, dofmap, graph = problem.system, problem.dofmap, problem.system.space.graph
        jumps = any(map(system.equations.may_jump, system.equations.preferences))
        mesh, keys = dofmap.output_mesh(jumps) if dofmap else (None, None)
        elements = self.comm.bcast(mesh and len(mesh.element_patches))
        outflow = graph.sum_at_ends(np.abs(graph.unit_conductance)) / graph.mass
        entries = 2 * float(total(self.comm, graph.edges.shape[1])) + 9 * graph.layout.size
        return SolvedLevel(
            settings=settings,
            fineness=fineness,
            degree=degree,
            nodes=graph.layout.size,
            size=(system.space.measure / elements) ** (1 / graph.dimension),
            work=entries * math.sqrt(largest(self.comm, outflow.max(initial=0))),
            seconds=self.comm.bcast(perf_counter() - started),
            values=values,
            pace=rates(system, u).pace if self.of == "modes" else 0,
            mesh=mesh,
            fields=np.array(Slabs(graph, keys, 1)(system.space.densities(t, u)[: len(self.case.species)])),
        )

    @property
    def _is_noisy(self) -> bool:
        return self.of == "run" or bool(self.settle)

    def _noise(self, problem: Problem, stream: str) -> Floats:
        """The case's own, interpolated to another problem's sites.

        Its long waves decide the pattern. Interpolation changes them at second order, and a mesh that is not nested
        aliases short ones into them. Where that would hide the mesh's own error, they are put right.
        """
        own, other, space = self.problem.dofmap, problem.dofmap, problem.system.space
        graph = self.problem.system.space.graph

        def drawn() -> tuple[Floats, Landscape]:
            assert isinstance(own, MeshDofMap)
            return uniform_noise(own.nodes_at(np.arange(len(own.node_points))), stream)[None], own.landscape

        def moved() -> tuple[Floats, Landscape]:
            assert other is not None
            values, landscape = drawn()
            return deposited(landscape, values[0], other.landscape)[None], other.landscape

        noise = at_sites(problem, drawn, None)
        if space.graph is graph or (graph.degree == 1 and self.refinement.nested):
            return noise[0]
        lacking = short = space.graph.average(at_sites(problem, moved, None) - noise)[0]
        smooth = space.operators.get(Gaussian, _LONG * (space.measure / graph.layout.size) ** (1 / graph.dimension))
        for _ in range(4):
            short = short - smooth(short)
        return noise[0] + (lacking - short)[space.sites.nodes]

    def _run(self, problem: Problem, u: Floats) -> tuple[float, Floats, dict[str, float]]:
        system, case = problem.system, problem.system.equations.case
        schedule = stops(require_end(case), case.output, case.time.season)
        with closing(Stepper(system, case.time, u)) as stepper:
            for _ in time_loop(stepper, schedule, SeasonReset(system, self.hook), lambda: stopping.check(self.comm)):
                pass
        return stepper.t, stepper.u, dict(_numbers(describe(problem, stepper.t, stepper.u)))

    def _modes(self, problem: Problem, u: Floats) -> tuple[float, Floats, dict[str, float]]:
        found, u, _ = find_modes(problem, u, 1, self.settle, self.hook, Stopwatch())
        leading = next(iter(found.eigenvalues), complex(math.nan))
        return 0, u, {"growth_rate": leading.real, "frequency": abs(leading.imag), **dict(_numbers(found.state))}


def _numbers(state: StateSummary) -> Iterator[tuple[str, float]]:
    """By their paths in summary.json."""
    for name, species in state.species.items():
        for key in ("min", "max", "mean", "total", "wavenumber", "spots", "holes"):
            yield f"species.{name}.{key}", getattr(species, key)
        for patch, mean in species.patches.items() if len(species.patches) > 1 else ():
            yield f"species.{name}.patches.{patch}", mean
    yield from ((f"pools.{name}", value) for name, value in state.pools.items())
    yield from ((f"observables.{name}", math.nan if x is None else x) for name, x in state.observables.items())
