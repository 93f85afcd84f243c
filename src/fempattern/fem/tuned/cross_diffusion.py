"""Fluxes that are not in proportion to the species that they move, as with a strength of -D/u."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from sympy import S

from fempattern.case.case import VelocityTerm
from fempattern.fem import passes
from fempattern.fem.coefficients import Coefficients
from fempattern.fem.term import Block, Snapshot
from fempattern.fem.tuned.edge_velocities import GradientVelocity
from fempattern.runtime.arrays import Floats


class CrossDiffusion:
    """-div(sum(strength grad(cue))). Nothing is upwinded, and as in the equation, the species may fall below 0."""

    def __init__(self, coefficients: Coefficients, species: int, velocity_terms: Sequence[VelocityTerm]) -> None:
        self._graph, self._count, self._species = coefficients.graph, len(coefficients.equations.species), species
        self._flux = GradientVelocity(coefficients, velocity_terms, species, S.One)
        self._ends = list(zip(self._graph.edges, self._graph.per_mass[self._graph.edges] * [[-1], [1]], strict=True))

    def rate(self, now: Snapshot) -> Floats:
        layout, flux = self._graph.layout, self._flux(now)
        inflow = passes.zeros(self._count, layout.local)
        for nodes, weights in self._ends:
            passes.add_at(nodes, weights, flux, inflow[self._species])
        return layout.sum_to_owners(inflow)

    @cached_property
    def blocks(self) -> list[Block]:
        ends = self._graph.edges
        return [
            Block(self._species, ends[:, d.edges].ravel(), d.input, np.tile(d.sources, 2))
            for d in self._flux.dependences()
        ]

    def entries(self, now: Snapshot) -> list[Floats]:
        pairs = zip(self._flux.slopes(now), self.blocks, strict=True)
        return [np.concatenate([-slope, slope]) * self._graph.per_mass[block.nodes] for slope, block in pairs]


def cross_diffusions(coefficients: Coefficients) -> list[CrossDiffusion]:
    direct = {k: coefficients.equations.case.species[k].velocity_terms()[1] for k in coefficients.equations.advected}
    return [CrossDiffusion(coefficients, k, terms) for k, terms in direct.items() if terms]
