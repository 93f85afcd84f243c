"""What crosses a boundary, and the densities that are held on one."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from sympy import Expr

from fempattern.arrays import Floats
from fempattern.fem import passes
from fempattern.fem.formulas import AtSites, Terrain
from fempattern.fem.graph import Sites
from fempattern.fem.kernel import Kernel
from fempattern.fem.term import Block, Snapshot


class Flux(NamedTuple):
    """Into the landscape, for each unit of the boundary's measure."""

    species: int
    sites: Sites
    expression: Expr
    passive: bool
    """Whether it only answers to movement, as a leak does. Births at a boundary are more like a reaction."""
    constant: bool
    """Whether it is passive, with one Jacobian for the whole run."""


def boundary_fluxes(terrain: Terrain) -> Iterator[Flux]:
    equations, graph = terrain.equations, terrain.graph
    for condition, sites in zip(equations.case.conditions, graph.rims, strict=True):
        k, inflow, loss = condition.species, equations.rate(condition.inflow), equations.mobility(condition.loss)
        if condition.value is not None and graph.well_mixed:
            loss = equations.diffusivities[k]
            yield Flux(k, sites, loss * equations.lower(condition.value), True, not loss.has(*equations.variables))
        if inflow != 0:
            passive = not inflow.has(*equations.variables)
            yield Flux(k, sites, inflow, passive, passive)
        if loss != 0:
            constant = not (equations.changes(loss) or equations.changes(equations.preferences[k]))
            yield Flux(k, sites, -loss * equations.species[k], True, constant)


class Exchange:
    """Some of the fluxes through the boundaries."""

    def __init__(self, terrain: Terrain, fluxes: Sequence[Flux]) -> None:
        self._fluxes, self._shape = fluxes, (len(terrain.equations.species), terrain.graph.layout.owned)
        self._formulas = [AtSites([flux.expression], terrain, flux.sites) for flux in fluxes]
        self._weights = [flux.sites.measures / terrain.graph.mass[flux.sites.nodes] for flux in fluxes]
        self.blocks = [
            Block(flux.species, flux.sites.nodes, column, flux.sites.nodes)
            for flux, formula in zip(fluxes, self._formulas, strict=True)
            for _, column in formula.places
        ]

    def rate(self, now: Snapshot) -> Floats:
        result = passes.zeros(*self._shape)
        for flux, formula, weights in zip(self._fluxes, self._formulas, self._weights, strict=True):
            passes.add_at(flux.sites.nodes, weights, formula.values(now)[0], result[flux.species])
        return result

    def entries(self, now: Snapshot) -> list[Floats]:
        pairs = zip(self._formulas, self._weights, strict=True)
        return [weights * slope for formula, weights in pairs if formula.places for slope in formula.slopes(now)]

    def leaks(self, now: Snapshot) -> Floats:
        """The rate at which constant fluxes drain each species from each owned node."""
        result = np.zeros(self._shape)
        for block, entries in zip(self.blocks, self.entries(now), strict=True):
            np.subtract.at(result[block.species], block.nodes, entries)
        return result


class HeldValues:
    """A held node is no unknown: its rate is 0, and whatever reads the state sees the given value there."""

    def __init__(self, terrain: Terrain) -> None:
        equations, graph = terrain.equations, terrain.graph
        self._parts = []
        self.held = np.zeros((len(equations.species), graph.layout.owned), dtype=bool)
        for condition, sites in zip(equations.case.conditions, graph.rims, strict=True):
            if condition.value is not None and not graph.well_mixed:
                pair = [equations.lower(condition.value), equations.preferences[condition.species]]
                kernel = Kernel(pair, (), equations.constants, graph.layout.comm)
                self._parts.append((condition.species, sites, terrain.bind(kernel, sites)))
                self.held[condition.species, sites.nodes] = True
        self.any = bool(self._parts)
        """On any rank."""
        self.places = np.nonzero(self.held)
        flat = [k * graph.layout.owned + sites.nodes for k, sites, _ in self._parts]
        self._slots = [np.searchsorted(np.flatnonzero(self.held), places) for places in flat]

    def apply(self, t: float, u: Floats, preferences: Floats | None) -> Floats:
        """Where two patches or boundaries meet, the level is the one that gives the rim its right total."""
        if not self.any:
            return u
        sums = np.zeros((2, len(self.places[0])))
        for (_, sites, evaluate), slots in zip(self._parts, self._slots, strict=True):
            np.add.at(sums.T, slots, (sites.measures * evaluate(t, np.empty((0, len(sites))))).T)
        u = u.copy()
        with np.errstate(all="ignore"):
            u[self.places] = sums[0] / sums[1] * (1 if preferences is None else preferences[self.places])
        return u
