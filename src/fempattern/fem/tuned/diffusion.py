"""Diffusion as fluxes along edges. What leaves one node enters another, so totals are kept to round-off."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from sympy import Add, Expr

from fempattern.case.equations import Equations
from fempattern.fem import passes
from fempattern.fem.coefficients import AtSites, Coefficients
from fempattern.fem.graph import Graph
from fempattern.fem.term import Block, Snapshot
from fempattern.runtime.arrays import Floats
from fempattern.runtime.parallel import largest
from fempattern.symbolic.functions import Choose, Magnitude

_POWER_STEPS = 8
_FEW_NODES = 1000
"""On more, the Jacobian's constant entries are not worth their memory."""


class Diffusion:
    """div(D p grad(u / p)): the level u / p evens out, with the diffusivity D p. D may be a tensor.

    Across a line with a permeability, the flux is that times the jump in the level.
    """

    def __init__(self, coefficients: Coefficients, only_across_lines: bool = False) -> None:
        """With `only_across_lines`, it is what a form lacks that is assembled on each side of them by itself."""
        equations, graph = coefficients.equations, coefficients.graph
        self._graph, self._count = graph, len(equations.species)
        found = [(k, *part) for k in range(self._count) for part in _parts(equations, graph, k, only_across_lines)]
        self._parts, expressions = [(k, coupling) for k, coupling, _ in found], [formula for *_, formula in found]
        """The species and the coupling, for each expression."""
        self.movers = sorted({k for k, _ in self._parts})
        """The species that diffuse."""
        self.constant = not any(
            map(equations.changes, [*expressions, *(equations.preferences[k] for k in self.movers)])
        )
        """Whether the term is one matrix for the whole run."""
        self._diffusivities = AtSites(expressions, coefficients, graph.edge_sites)
        self.dependences = [(self._parts[row][0], column) for row, column in self._diffusivities.places]
        """The species and the input of each of `conductance_slopes`."""
        self._per_mass = graph.per_mass
        self._remembered: tuple[Snapshot, dict[int, Floats]] | None = None
        self._coefficients = coefficients

    def rate(self, now: Snapshot) -> Floats:
        layout = self._graph.layout
        inflow = passes.zeros(self._count, layout.local)
        for k, conductance in self.conductances(now).items():
            passes.add_inflow(self._graph.edges, conductance, now.level(k), inflow[k])
        passes.scale(self._per_mass, inflow)
        return layout.sum_to_owners(inflow)

    def conductances(self, now: Snapshot) -> dict[int, Floats]:
        """For each species that diffuses."""
        if self.constant and not self._coefficients.movement_varies:
            return self._coefficients.cached(self, lambda: self._conductances(now), taped=True)
        if self._remembered is None or self._remembered[0] is not now:
            self._remembered = now, self._conductances(now)
        return self._remembered[1]

    def _conductances(self, now: Snapshot) -> dict[int, Floats]:
        sums: dict[int, Floats] = {}
        for (k, coupling), row in zip(self._parts, self._diffusivities.values(now), strict=True):
            if (part := self._graph.conductance(row, coupling)) is not sums.setdefault(k, part):
                passes.add(part, sums[k])
        return sums

    def fastest_rate(self, now: Snapshot) -> float:
        """A bound on the rate at which the shortest wave decays."""
        graph = self._graph
        outflows = (
            graph.sum_at_ends(*(np.abs(conductance) * now.per_preference(k, ends) for ends in graph.edges)) / graph.mass
            for k, conductance in self.conductances(now).items()
        )
        return 2 * float(largest(graph.layout.comm, max((row.max(initial=0) for row in outflows), default=0)))

    def spectral_bound(self, now: Snapshot, leaks: Floats) -> float:
        """A closer one, with leaks. For any positive x, no eigenvalue of A is larger than the most of |A| x / x."""
        graph, layout, bound = self._graph, self._graph.layout, 0.0
        for k, leak in enumerate(leaks):
            size = np.abs(conductance := self.conductances(now).get(k, np.zeros(graph.edges.shape[1])))
            per_preference = now.per_preference(k, np.arange(layout.owned))
            own, diagonal = (graph.sum_at_ends(c) * per_preference / graph.mass for c in (size, conductance))
            own += np.abs(leak)
            x, ratio = np.ones(layout.owned), 2 * float(largest(layout.comm, own.max(initial=0)))
            for _ in range(_POWER_STEPS if ratio > bound else 0):
                inflow, level = np.zeros((1, layout.local)), layout.with_ghosts((x * per_preference)[None])[0]
                passes.add_inflow(graph.edges, size, level, inflow)
                image = layout.sum_to_owners(inflow)[0] / graph.mass + (own + np.abs(diagonal)) * x
                ratio = min(ratio, float(largest(layout.comm, (image / x).max(initial=0))))
                x = image / ratio + 1e-30
            bound = max(bound, ratio)
        return bound

    @cached_property
    def blocks(self) -> list[Block]:
        graph = self._graph
        nodes, sources = graph.laplacian_places(np.arange(graph.layout.local, dtype=np.int32))
        blocks = [Block(k, nodes, k, sources) for k in self.movers]
        for species, column in self.dependences:
            edges, sources = graph.links
            blocks.append(Block(species, graph.edges[:, edges].ravel(), column, np.tile(sources, 2)))
        return blocks

    def entries(self, now: Snapshot) -> list[Floats]:
        if self.constant and not self._coefficients.movement_varies and self._graph.layout.size <= _FEW_NODES:
            return self._coefficients.cached((self, "entries"), lambda: self._entries(now), taped=True)
        return self._entries(now)

    def _entries(self, now: Snapshot) -> list[Floats]:
        graph = self._graph
        changes = [
            -graph.laplacian_entries(conductance) * now.per_preference(k, block.sources)
            for (k, conductance), block in zip(self.conductances(now).items(), self.blocks, strict=False)
        ]
        # A flux also changes with each input on which the diffusivity depends.
        for species, slope in self.conductance_slopes(now):
            start, end = now.level(species)[graph.edges[:, graph.links[0]]]
            changes.append(np.outer([1, -1], slope * (end - start)).ravel())
        return [change * self._per_mass[block.nodes] for change, block in zip(changes, self.blocks, strict=True)]

    def conductance_slopes(self, now: Snapshot) -> list[tuple[int, Floats]]:
        """For each input of each diffusivity: the species, and a derivative for each of the graph's links."""
        graph, formulas = self._graph, self._diffusivities
        if not formulas.places:
            return []
        weights = list(map(graph.conductance_slopes, formulas.values(now), (coupling for _, coupling in self._parts)))
        pairs = zip(formulas.places, formulas.slopes(now), strict=True)
        return [(self._parts[row][0], weights[row] * slope[graph.coupling.indices]) for (row, _), slope in pairs]


def _parts(equations: Equations, graph: Graph, k: int, only_across_lines: bool) -> Iterator[tuple[csr_array, Expr]]:
    """The couplings of one species' conductances, each with what it weighs."""
    tensor, lines = (equations.diffusivities[k], *equations.anisotropies[k]), equations.permeabilities[k]
    own, apart = graph.couplings_between(lines), graph.couplings_between(set().union(*equations.permeabilities))
    for formula, coupling, within in zip(tensor if tensor[0] != 0 else (), own, apart, strict=False):
        if only_across_lines:
            coupling = csr_array((coupling.data - within.data, coupling.indices, coupling.indptr), coupling.shape)
        yield coupling, formula * equations.preferences[k]
    for crossed, coupling in graph.crossings.items():
        if (each := [lines[name] for name in sorted(crossed & lines.keys())]) and 0 not in each:
            # Lines that run together are crossed in turn. Off them it has no weight, and need not be defined.
            permeability = each[0] if len(each) == 1 else 1 / Add(*(1 / one for one in each))
            yield coupling, Choose(1e308 - Magnitude(permeability), permeability, 0)
