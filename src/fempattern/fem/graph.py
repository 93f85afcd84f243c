"""What lumped P1 elements leave of a mesh: nodes with weights, joined by edges with weights."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from fempattern.arrays import Floats, Integers
from fempattern.fem.layout import Layout


@dataclass(frozen=True, eq=False)
class Sites:
    """(node, patch) pairs, in order. A node on a border has one site in each patch that it touches."""

    nodes: Integers
    patches: Integers
    measures: Floats
    """The length or area that each stands for."""

    def __len__(self) -> int:
        return len(self.nodes)

    def __getitem__(self, chosen: Integers) -> "Sites":
        return Sites(self.nodes[chosen], self.patches[chosen], self.measures[chosen])


@dataclass(frozen=True, eq=False)
class Graph:
    """One rank's share. Each cell is on one rank, so sums over all ranks' cell sites or edges count nothing twice."""

    layout: Layout
    dimension: int
    patches: tuple[str, ...]
    points: Floats
    """Where the local nodes are."""
    cell_sites: Sites
    """The sites of this rank's cells, with those cells' share of their measure."""
    edges: Integers
    """Two rows of local nodes."""
    coupling: csr_array
    """Takes diffusivities at `cell_sites` to conductances: flux along each edge for each unit of difference."""

    @cached_property
    def sites(self) -> Sites:
        """The sites of the owned nodes, with their whole measure."""
        layout, mine = self.layout, self.cell_sites
        if layout.comm.size == 1:
            return mine
        table = PETSc.Mat().create(layout.comm)
        table.setSizes(((layout.owned, layout.size), (PETSc.DECIDE, len(self.patches))))
        table.setType(PETSc.Mat.Type.AIJ)
        table.setPreallocationCOO(layout.unknowns(1)[0, mine.nodes], mine.patches.astype(PETSc.IntType))
        table.setValuesCOO(mine.measures)
        starts, patches, measures = table.getValuesCSR()
        table.destroy()
        return Sites(np.repeat(np.arange(layout.owned), np.diff(starts)), patches, measures)

    @cached_property
    def mass(self) -> Floats:
        """The diagonal of the lumped mass matrix, at the owned nodes."""
        return np.bincount(self.sites.nodes, self.sites.measures, self.layout.owned).astype(np.float64)

    def average(self, values: Floats) -> Floats:
        """From rows of values at `sites` to rows at the owned nodes, keeping totals."""
        shares = self.sites.measures / self.mass[self.sites.nodes]
        return np.array([np.bincount(self.sites.nodes, row * shares, self.layout.owned) for row in values], np.float64)

    def laplacian_places(self, unknowns: Integers) -> tuple[Integers, Integers]:
        """The rows and columns of `laplacian_entries`, given a number for each local node."""
        a, b = unknowns[self.edges]
        return np.concatenate([a, a, b, b]), np.concatenate([a, b, a, b])

    @staticmethod
    def laplacian_entries(conductance: Floats) -> Floats:
        """The stiffness matrix, which is positive semi-definite."""
        return np.concatenate([conductance, -conductance, -conductance, conductance])
