"""The discrete system, as the solvers see it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from fempattern.arrays import Floats, Integers
from fempattern.case.equations import Equations
from fempattern.fem.boundary import Exchange, HeldValues, boundary_fluxes
from fempattern.fem.diffusion import Diffusion
from fempattern.fem.formulas import Sampler, Terrain
from fempattern.fem.graph import Graph
from fempattern.fem.helmholtz import Helmholtz
from fempattern.fem.limits import Fault, limits, worst
from fempattern.fem.reaction import Reaction
from fempattern.fem.term import Snapshot, Term


class System:
    """du/dt = movement + growth, where `u` has a row for each species and a column for each owned node.

    The mass matrix is diagonal, so every rate is already divided by it.
    """

    def __init__(self, equations: Equations, graph: Graph) -> None:
        self.equations, self.graph = equations, graph
        self.comm = graph.layout.comm
        self.names = tuple(species.name for species in equations.case.species)
        self.signed = np.array([species.signed for species in equations.case.species])
        self._terrain = terrain = Terrain(equations, graph)
        self._sample, self._limits = Sampler(terrain, graph.sites), list(limits(terrain))
        self.held = HeldValues(terrain)
        self._reaction, self._diffusion = Reaction(terrain), Diffusion(terrain)
        fluxes = list(boundary_fluxes(terrain))
        passive, active = ([flux for flux in fluxes if flux.passive == wanted] for wanted in (True, False))
        self._exchange = Exchange(terrain, passive)
        self.movement = Sum(self, [self._diffusion, *([self._exchange] if passive else [])])
        self.growth = Sum(self, [self._reaction, *([Exchange(terrain, active)] if active else [])])
        self.whole = Sum(self, [*self.movement.terms, *self.growth.terms])
        self.linear_movement = self._diffusion.constant and all(flux.constant for flux in passive)
        """Whether the Jacobian of movement is one matrix for the whole run, which couples no two species."""

    def rows(self, array: Floats) -> Floats:
        """A view of a PETSc vector's array with a row for each species."""
        return array.reshape(len(self.names), self.graph.layout.owned)

    def hold(self, t: float, u: Floats) -> Floats:
        """`u` with the values that the boundaries hold."""
        return self.held.apply(t, u, self._terrain.mean_preferences(t)) if self.held.any else u

    def snapshot(self, t: float, u: Floats) -> Snapshot:
        return Snapshot(t, self.hold(t, u), self._terrain.mean_preferences(t), self.graph.layout)

    def densities(self, t: float, u: Floats) -> Floats:
        """At the graph's sites, where they jump across borders."""
        return self._sample(self.snapshot(t, u))[: len(self.names)]

    def kinetics(self, t: float, u: Floats) -> dict[tuple[int, int], Floats]:
        """The reactions' Jacobian at each owned node, by row and column."""
        pairs = zip(self._reaction.blocks, self._reaction.entries(self.snapshot(t, u)), strict=True)
        return {(block.species, block.input): slope for block, slope in pairs if block.input < len(self.names)}

    def diffusive_rate(self, t: float, u: Floats) -> float:
        return self._diffusion.fastest_rate(self.snapshot(t, u))

    def movement_solvers(self, tolerance: float) -> dict[int, Helmholtz]:
        """For each species that moves, if movement is linear."""
        assert self.linear_movement
        graph = self.graph
        now = self.snapshot(0, np.zeros((len(self.names), graph.layout.owned)))
        conductances, leaks = self._diffusion.conductances(now), self._exchange.leaks(now)
        return {
            k: Helmholtz(
                graph,
                conductances.get(k, np.zeros(graph.edges.shape[1])),
                tolerance,
                preference=None if now.preferences is None else now.preferences[k, : graph.layout.owned],
                leak=leaks[k],
                held=self.held.held[k] if self.held.any else None,
            )
            for k in sorted({*conductances, *(block.species for block in self._exchange.blocks)})
        }

    def fault(self, t: float, u: Floats) -> Fault | None:
        """The first coefficient that is out of its range. After the start, only those that change are looked at."""
        watched = [limit for limit in self._limits if limit.changes or t == 0]
        now = self.snapshot(t, u) if watched else None
        return next(filter(None, (limit.fault(now) for limit in watched)), None) if now else None

    def worst(self, badness: Floats, points: Floats | None = None) -> tuple[float, int, str]:
        """The greatest value, its row and its place. The columns are the owned nodes, or else `points`."""
        return worst(self.comm, badness, self.graph.points if points is None else points)


class Sum:
    """Several terms, taken as one function of the unknowns."""

    def __init__(self, system: System, terms: Sequence[Term]) -> None:
        self._system, self.terms = system, terms

    def rate(self, t: float, u: Floats) -> Floats:
        now = self._system.snapshot(t, u)
        result = self.terms[0].rate(now)
        for term in self.terms[1:]:
            result += term.rate(now)
        result[self._system.held.places] = 0
        return result

    def create_matrix(self) -> PETSc.Mat:
        count, layout = len(self._system.names), self._system.graph.layout
        unknowns = layout.unknowns(count)
        # PETSc passes over entries with a negative index.
        unknowns[self._held] = -1
        blocks = [block for term in self.terms for block in term.blocks]
        places: list[tuple[Integers, Integers]] = [
            (unknowns[block.species, block.nodes], unknowns[block.input, block.sources]) for block in blocks
        ]
        return layout.matrix(count, *places)

    def fill_matrix(self, matrix: PETSc.Mat, shift: float, t: float, u: Floats) -> None:
        """Set the matrix to shift * I - J, where J is the Jacobian of `rate`."""
        now = self._system.snapshot(t, u)
        entries = (-entries for term in self.terms for entries in term.entries(now))
        matrix.setValuesCOO(np.concatenate([np.full(u.size, shift), *entries]))

    @cached_property
    def _held(self) -> tuple[Integers, ...]:
        return np.nonzero(self._system.graph.layout.with_ghosts(self._system.held.held.astype(np.float64)))
