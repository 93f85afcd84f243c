"""What is left of a mesh or a patch network once it is assembled: nodes with weights, joined by edges with weights."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from fempattern.fem import passes
from fempattern.fem.layout import Layout
from fempattern.fem.stencil import Stencil
from fempattern.fem.tape import python
from fempattern.runtime.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Sites:
    """Places where expressions are evaluated, in the order of their nodes. A border node has one in each zone."""

    keys: Integers
    """The dof map's number for each."""
    nodes: Integers
    patches: Integers
    points: Floats
    measures: Floats
    """The length or area that each stands for."""

    def __len__(self) -> int:
        return len(self.nodes)

    def __getitem__(self, chosen: Integers) -> "Sites":
        return Sites(*(column[chosen] for column in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Graph:
    """One rank's share. Each edge is whole on one rank, so nothing depends on where the ranks meet."""

    layout: Layout
    dimension: int
    degree: int
    patches: tuple[str, ...]
    well_mixed: bool
    points: Floats
    """Where the local nodes are."""
    islands: Integers
    """The separate piece of the landscape that each owned node is in."""
    island_count: int
    sites: Sites
    """Of the owned nodes."""
    boundaries: tuple[Sites, ...]
    """The owned sites on which each of the case's boundary conditions acts."""
    edges: Integers
    """Two rows of local nodes."""
    offsets: Floats
    """From each edge's first node to its second, even across a periodic seam. A row for each coordinate."""
    edge_sites: Sites
    """Those whose diffusivities set the edges' conductances. They have no measure."""
    couplings: tuple[csr_array, ...]
    """The weight of each of those sites in each edge, for a scalar diffusivity and for any parts of an anisotropy.

    They all have the same pattern, and so have the next two.
    """
    sided: Mapping[frozenset[str], tuple[csr_array, ...]] = field(default_factory=dict)
    """If the mesh is cut along lines, the same for a species that some of them slow."""
    crossings: Mapping[frozenset[str], csr_array] = field(default_factory=dict)
    """For the permeability where a set of lines run together."""

    def couplings_between(self, lines: Collection[str]) -> tuple[csr_array, ...]:
        return self.sided.get(frozenset(lines), self.couplings)

    @property
    def coupling(self) -> csr_array:
        return self.couplings[0]

    @cached_property
    def mass(self) -> Floats:
        """The diagonal of the lumped mass matrix, at the owned nodes."""
        return np.bincount(self.sites.nodes, self.sites.measures, self.layout.owned).astype(np.float64)

    @cached_property
    def per_mass(self) -> Floats:
        """Its reciprocal, at the local nodes."""
        return self.layout.with_ghosts(1 / self.mass[None])[0]

    @cached_property
    def stencil(self) -> Stencil:
        return Stencil(self.layout, self.edges)

    def average(self, values: Floats) -> Floats:
        """From rows of values at `sites` to rows at the owned nodes, keeping totals."""
        shares = self.sites.measures / self.mass[self.sites.nodes]
        return np.array([np.bincount(self.sites.nodes, row * shares, self.layout.owned) for row in values], np.float64)

    def sum_at_ends(self, first: Floats, second: Floats | None = None) -> Floats:
        """At the owned nodes, from a value for each edge, which may be another at its second end."""
        sides = zip(self.edges, (first, first if second is None else second), strict=True)
        sums = sum(
            (np.bincount(ends, values, self.layout.local) for ends, values in sides), np.zeros(self.layout.local)
        )
        return self.layout.sum_to_owners(sums[None])[0]

    def conductance(self, diffusivity: Floats, coupling: csr_array | None = None) -> Floats:
        """From a diffusivity at `edge_sites`, the flux along each edge for each unit of difference.

        A mesh's cells lie side by side along an edge, and add up. A network's two patches are crossed in turn.
        """
        if self.well_mixed:
            return python(self._in_turn, diffusivity)
        return passes.product(self.coupling if coupling is None else coupling, diffusivity)

    @cached_property
    def unit_conductance(self) -> Floats:
        return self.conductance(np.ones(len(self.edge_sites)))

    def _in_turn(self, diffusivity: Floats) -> Floats:
        with np.errstate(all="ignore"):
            resistances = self.coupling.data / diffusivity[self.coupling.indices]
            first, second = resistances.reshape(-1, 2).T
            return np.where(np.sign(first) == -np.sign(second), 0, 1 / (first + second))

    def conductance_slopes(self, diffusivity: Floats, coupling: csr_array) -> Floats:
        """The derivative of `conductance`, for each entry of the coupling."""
        weights = coupling.data
        if not self.well_mixed:
            return weights
        with np.errstate(all="ignore"):
            share = self.conductance(diffusivity).repeat(2) / diffusivity[self.coupling.indices]
        return np.where(np.isfinite(share), weights * share**2, 0)

    @cached_property
    def links(self) -> tuple[Integers, Integers]:
        """For each entry of the coupling, its edge and its site's node."""
        edges = np.arange(self.edges.shape[1]).repeat(np.diff(self.coupling.indptr))
        return edges, self.edge_sites.nodes[self.coupling.indices]

    def laplacian_places(self, unknowns: Integers) -> tuple[Integers, Integers]:
        """The rows and columns of `laplacian_entries`, given a number for each local node."""
        a, b = unknowns[self.edges]
        return np.concatenate([a, a, b, b]), np.concatenate([a, b, a, b])

    @staticmethod
    def laplacian_entries(conductance: Floats) -> Floats:
        """The stiffness matrix, which is positive semi-definite."""
        return np.concatenate([conductance, -conductance, -conductance, conductance])
