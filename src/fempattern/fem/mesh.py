"""A landscape as a distributed DOLFINx mesh, and the operators that are assembled on it once."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from scipy.sparse import coo_array

from fempattern.arrays import Floats, Integers
from fempattern.cache import cache_folder
from fempattern.fem.graph import Graph, Sites
from fempattern.fem.layout import Layout
from fempattern.landscape.landscape import Landscape, faces
from fempattern.parallel import Comm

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
    if branches > 2:
        options["max_facet_to_cell_links"] = branches
        if comm.size > 1:
            options["partitioner"] = dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.none, branches)
    mesh = dolfinx.mesh.create_mesh(comm, cells=cells, x=points, e=ufl.Mesh(element), **options)
    wanted = comm.gather(np.array(mesh.topology.original_cell_index))
    replies = [landscape.cell_patches[index] for index in wanted] if landscape and wanted else None
    return DistributedMesh(mesh, patches, comm.scatter(replies))


def _description(landscape: Landscape) -> tuple[tuple[str, ...], int, int, int]:
    # Segments may branch, as rivers do.
    branches = int(np.bincount(landscape.cells.ravel()).max()) if landscape.dimension == 1 else 2
    return tuple(landscape.patches), landscape.cells.shape[1], landscape.points.shape[1], branches


def compile_form(form: ufl.Form) -> dolfinx.fem.Form:
    return dolfinx.fem.form(form, jit_options={"cache_dir": cache_folder("forms"), "timeout": 60})


def assemble_graph(distributed: DistributedMesh) -> Graph:
    """With vertex quadrature, a cell's stiffness is its geometry times the mean diffusivity at its corners."""
    mesh = distributed.mesh
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
    cells, nodes = np.asarray(space.dofmap.list, dtype=np.int64), space.dofmap.index_map
    corners = cells.shape[1]
    geometry_node = np.empty(nodes.size_local + nodes.num_ghosts, dtype=np.int64)
    geometry_node[cells] = _geometry_dofmap(mesh)
    labels = np.asarray(mesh.geometry.input_global_indices)[geometry_node]
    corner_mass, stiffness = _cell_operators(mesh)

    patch_count = len(distributed.patches)
    pairs, corner_sites = np.unique(cells * patch_count + distributed.cell_patches[:, None], return_inverse=True)
    corner_sites = corner_sites.reshape(cells.shape)
    site_measures = np.bincount(corner_sites.ravel(), corner_mass.ravel(), len(pairs)).astype(np.float64)

    edges, cell_edges = faces(cells, 2)
    weights = np.stack([-stiffness[:, a, b] for a, b in combinations(range(corners), 2)], axis=1)
    # The edge opposite a right angle carries nothing; leaving it out keeps a regular mesh's stencil small.
    cell, side = np.nonzero(np.abs(weights) > 1e-13 * np.abs(weights).max(axis=1, keepdims=True))
    live, edge = np.unique(cell_edges[cell, side], return_inverse=True)
    entries = np.repeat(weights[cell, side] / corners, corners), (np.repeat(edge, corners), corner_sites[cell].ravel())
    return Graph(
        layout=Layout(mesh.comm, nodes.size_local, np.array(nodes.ghosts), labels),
        dimension=corners - 1,
        patches=distributed.patches,
        points=mesh.geometry.x[geometry_node, : mesh.geometry.dim],
        cell_sites=Sites(pairs // patch_count, pairs % patch_count, site_measures),
        edges=np.ascontiguousarray(edges[live].T, dtype=np.int32),
        coupling=coo_array(entries, shape=(len(live), len(pairs))).tocsr(),
    )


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
