"""Diffusion as fluxes along edges. What leaves one node enters another, so totals are kept to round-off."""

import ctypes
from functools import cached_property

import numpy as np

from fempattern.arrays import Floats, Integers
from fempattern.case.equations import Equations, derivatives
from fempattern.case.functions import T
from fempattern.fem.compiler import load_library
from fempattern.fem.graph import Graph
from fempattern.fem.kernel import Kernel
from fempattern.fem.reaction import at_sites, finite
from fempattern.parallel import largest

_INFLOW = """
void inflow(long edges, const int *restrict a, const int *restrict b, const double *restrict conductance,
            const double *restrict u, double *restrict out) {
  for (long e = 0; e < edges; e++) {
    const double flux = conductance[e] * (u[b[e]] - u[a[e]]);
    out[a[e]] += flux;
    out[b[e]] -= flux;
  }
}
"""


class Diffusion:
    def __init__(self, equations: Equations, graph: Graph) -> None:
        self._graph, self._count = graph, len(equations.species)
        self.movers = [k for k, diffusivity in enumerate(equations.diffusivities) if diffusivity != 0]
        """The species that diffuse. Diffusivities and conductances have one row for each."""
        expressions = [equations.diffusivities[k] for k in self.movers]
        self.constant = not any(expression.has(T, *equations.species) for expression in expressions)
        """Whether the term is one matrix for the whole run."""
        self._partials = derivatives(expressions, equations.species)
        comm = graph.layout.comm
        kernel = Kernel([*expressions, *self._partials.values()], equations.species, equations.constants, comm)
        self._at_sites = at_sites(kernel, equations, graph, graph.cell_sites)
        self._inflow = load_library(_INFLOW, comm).inflow
        self._inflow.argtypes = [ctypes.c_long, *[ctypes.c_void_p] * 5]
        self._inflow.restype = None
        self._per_mass = graph.layout.with_ghosts(1 / graph.mass[None])[0]

    def rate(self, t: float, u: Floats) -> Floats:
        layout, (a, b) = self._graph.layout, self._graph.edges
        local = np.ascontiguousarray(layout.with_ghosts(u))
        inflow = np.zeros_like(local)
        for k, conductance in zip(self.movers, self._conductances(t, local), strict=True):
            self._inflow(len(a), *(array.ctypes.data for array in (a, b, conductance, local[k], inflow[k])))
        inflow *= self._per_mass
        return layout.sum_to_owners(inflow)

    def diffusivities(self, t: float, u: Floats) -> Floats:
        """At the graph's cell sites."""
        return self._evaluate(t, self._graph.layout.with_ghosts(u))[: len(self.movers)]

    def fastest_rate(self, t: float, u: Floats) -> float:
        """A bound on the rate at which the finest wiggle decays."""
        layout, edges = self._graph.layout, self._graph.edges
        conductance = np.abs([np.zeros(edges.shape[1]), *self._conductances(t, layout.with_ghosts(u))]).max(axis=0)
        outflow = np.bincount(edges.ravel(), np.tile(conductance, 2), layout.local) * self._per_mass
        return 2 * float(largest(layout.comm, layout.sum_to_owners(outflow[None]).max(initial=0)))

    @cached_property
    def constant_conductances(self) -> list[Floats]:
        assert self.constant
        return self._couple(self._evaluate(0, np.zeros((self._count, self._graph.layout.local))))

    @cached_property
    def places(self) -> tuple[Integers, Integers]:
        graph = self._graph
        unknowns = graph.layout.unknowns(self._count)
        blocks = [graph.laplacian_places(unknowns[k]) for k in self.movers]
        for mover, species in self._partials:
            ends, sources, _ = self._links
            blocks.append((unknowns[self.movers[mover]][ends].ravel(), np.tile(unknowns[species][sources], 2)))
        rows, columns = np.concatenate([np.empty((2, 0), dtype=unknowns.dtype), *blocks], axis=1)
        return rows, columns

    def entries(self, t: float, u: Floats) -> Floats:
        graph = self._graph
        local = graph.layout.with_ghosts(u)
        values = self._evaluate(t, local)
        per_mass = self._per_mass[graph.laplacian_places(np.arange(graph.layout.local))[0]]
        blocks = [-graph.laplacian_entries(conductance) * per_mass for conductance in self._couple(values)]
        # A flux also changes with each density on which the diffusivity depends.
        for (mover, _), slope in zip(self._partials, finite(values[len(self.movers) :]), strict=True):
            ends, _, weights = self._links
            start, end = local[self.movers[mover]][ends]
            change = weights * slope[graph.coupling.indices] * (end - start)
            blocks.append((np.stack([change, -change]) * self._per_mass[ends]).ravel())
        return np.concatenate([np.empty(0), *blocks])

    @cached_property
    def _links(self) -> tuple[Integers, Integers, Floats]:
        """For each entry of the coupling: the edge's two ends, the site's node, and the weight."""
        graph, coupling = self._graph, self._graph.coupling
        ends = np.repeat(graph.edges, np.diff(coupling.indptr), axis=1)
        return ends, graph.cell_sites.nodes[coupling.indices], coupling.data

    def _conductances(self, t: float, local: Floats) -> list[Floats]:
        return self.constant_conductances if self.constant else self._couple(self._evaluate(t, local))

    def _evaluate(self, t: float, local: Floats) -> Floats:
        return self._at_sites(t, local[:, self._graph.cell_sites.nodes])

    def _couple(self, values: Floats) -> list[Floats]:
        return [self._graph.coupling @ diffusivity for diffusivity in values[: len(self.movers)]]
