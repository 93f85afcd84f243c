"""A landscape as a distributed DOLFINx mesh, and the operators that are assembled on it once."""

from collections.abc import Sequence
from dataclasses import dataclass
from inspect import signature
from itertools import combinations
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl

from fempattern.arrays import Floats, Integers
from fempattern.fem.compiler import compile_form
from fempattern.fem.graph import Graph
from fempattern.fem.partition import Partition, Shares, Strands
from fempattern.landscape.atlas import MeshAtlas, site_keys
from fempattern.landscape.landscape import Landscape, face_keys
from fempattern.parallel import Comm, ask_root

VERTEX_QUADRATURE = {"quadrature_rule": "vertex", "quadrature_degree": 1}


@dataclass(frozen=True, eq=False)
class DistributedMesh:
    mesh: dolfinx.mesh.Mesh
    patches: tuple[str, ...]
    cell_patches: Integers
    """The place in `patches` of each local cell's patch."""


def distribute(landscape: Landscape | None, comm: Comm) -> DistributedMesh:
    """Partition the landscape, which only rank 0 needs to hold."""
    patches, corners, coordinates, branches = comm.bcast(landscape and _description(landscape))
    cells = landscape.cells if landscape else np.empty((0, corners), dtype=np.int64)
    points = landscape.points if landscape else np.empty((0, coordinates))
    element = basix.ufl.element("Lagrange", "interval" if corners == 2 else "triangle", 1, shape=(coordinates,))
    options: dict[str, Any] = {}
    # DOLFINx 0.9 needs no telling.
    if branches > 2 and "max_facet_to_cell_links" in signature(dolfinx.mesh.create_mesh).parameters:
        options["max_facet_to_cell_links"] = branches
        if comm.size > 1:
            options["partitioner"] = dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.none, branches)
    mesh = dolfinx.mesh.create_mesh(comm, cells=cells, x=points, e=ufl.Mesh(element), **options)
    originals = np.array(mesh.topology.original_cell_index)
    cell_patches = ask_root(comm, lambda asked: landscape.cell_patches[asked] if landscape else asked, originals)
    return DistributedMesh(mesh, patches, cell_patches)


def _description(landscape: Landscape) -> tuple[tuple[str, ...], int, int, int]:
    # Segments may branch, as rivers do.
    branches = int(np.bincount(landscape.cells.ravel()).max()) if landscape.dimension == 1 else 2
    return tuple(landscape.patches), landscape.cells.shape[1], landscape.points.shape[1], branches


def assemble_mesh(atlas: MeshAtlas | None, rims: Sequence[Shares], comm: Comm) -> Graph:
    """With vertex quadrature, a cell's stiffness is its geometry times the mean diffusivity at its corners."""
    distributed = distribute(atlas.landscape if atlas else None, comm)
    mesh = distributed.mesh
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
    cells, owned = np.asarray(space.dofmap.list), space.dofmap.index_map.size_local
    points, coordinates = landscape_points(space), np.empty((cells.max(initial=-1) + 1, mesh.geometry.dim))
    coordinates[cells] = mesh.geometry.x[_geometry_dofmap(mesh), : mesh.geometry.dim]
    nodes = ask_root(comm, lambda asked: atlas.nodes_at(asked) if atlas else asked, points)
    sites = site_keys(points[cells], distributed.cell_patches[:, None], len(distributed.patches))
    corner_mass, stiffness = _cell_operators(mesh)

    corners = cells.shape[1]
    pairs = np.array(list(combinations(range(corners), 2)))
    weights = -stiffness[:, pairs[:, 0], pairs[:, 1]]
    # The edge opposite a right angle carries nothing; leaving it out keeps a regular mesh's stencil small.
    cell, side = np.nonzero(np.abs(weights) > 1e-13 * np.abs(weights).max(axis=1, keepdims=True))
    ends = cells[cell[:, None], pairs[side]]
    ends = np.where(np.less(*points[ends].T)[:, None], ends, ends[:, ::-1])
    strands = Strands(
        keys=face_keys(points[ends]),
        ends=nodes[ends],
        offsets=coordinates[ends[:, 1]] - coordinates[ends[:, 0]],
        sites=sites[cell],
        weights=np.repeat(weights[cell, side, None] / corners, corners, axis=1),
    )
    # A periodic image is no node of its own.
    partition = Partition(comm, atlas, points[:owned][points[:owned] == nodes[:owned]])
    return partition.graph((sites.ravel(), corner_mass.ravel()), strands, rims)


def landscape_points(space: dolfinx.fem.FunctionSpace) -> Integers:
    """The landscape's number for each local node of a P1 space."""
    nodes = space.dofmap.index_map
    geometry_node = np.empty(nodes.size_local + nodes.num_ghosts, dtype=np.int64)
    geometry_node[space.dofmap.list] = _geometry_dofmap(space.mesh)
    return np.asarray(space.mesh.geometry.input_global_indices, dtype=np.int64)[geometry_node]


def _geometry_dofmap(mesh: dolfinx.mesh.Mesh) -> Integers:
    return mesh.geometry.dofmaps[0] if hasattr(mesh.geometry, "dofmaps") else mesh.geometry.dofmap


def _cell_operators(mesh: dolfinx.mesh.Mesh) -> tuple[Floats, Floats]:
    """Each cell's lumped mass and unit stiffness matrix. Assembling on the broken space keeps the cells apart."""
    broken = dolfinx.fem.functionspace(mesh, ("DG", 1))
    u, v = ufl.TrialFunction(broken), ufl.TestFunction(broken)
    dx = ufl.Measure("dx", domain=mesh, metadata=VERTEX_QUADRATURE)
    dofs = broken.dofmap.list
    mass = dolfinx.fem.assemble_vector(compile_form(v * dx)).array
    stiffness = dolfinx.fem.assemble_matrix(compile_form(ufl.inner(ufl.grad(u), ufl.grad(v)) * dx))
    assert (np.diff(dofs, axis=1) > 0).all(), "a row's entries are stored by rising column"
    return mass[dofs], stiffness.data.reshape(-1, dofs.shape[1])[dofs]
