"""A landscape as a distributed DOLFINx mesh."""

from collections.abc import Callable
from dataclasses import dataclass
from inspect import signature
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl

from fempattern.landscape.dofmap import site_keys
from fempattern.landscape.elements import ELEMENTS, Element
from fempattern.landscape.landscape import Landscape
from fempattern.landscape.partitioning import bisection
from fempattern.runtime.arrays import Floats, Integers
from fempattern.runtime.parallel import Comm, ask_root


@dataclass(frozen=True, eq=False)
class DistributedMesh:
    mesh: dolfinx.mesh.Mesh
    element: Element
    patches: tuple[str, ...]
    cell_patches: Integers
    """The place in `patches` of each local cell's patch."""
    cell_points: Integers
    """The landscape's number for each node of each local cell."""
    coordinates: Floats
    cell_sites: Integers
    """Of the same."""

    def points_of(self, space: dolfinx.fem.FunctionSpace) -> Integers:
        """The landscape's number for each local node of a space of its element."""
        points = np.empty(space.dofmap.index_map.size_local + space.dofmap.index_map.num_ghosts, dtype=np.int64)
        points[space.dofmap.list] = self.cell_points
        return points


def distribute(landscape: Landscape | None, comm: Comm) -> DistributedMesh:
    """Only rank 0 needs to hold the landscape. Each rank gets the elements that it has of the graph."""
    patches, kind, axes, branches = comm.bcast(landscape and _description(landscape))
    element = ELEMENTS[kind]
    cells, points = np.empty((0, element.vertices), dtype=np.int64), np.empty((0, axes))
    if landscape:
        cells, points = landscape.elements[:, : element.vertices].astype(np.int64), landscape.points
    options: dict[str, Any] = {}
    if branches > 2 and "max_facet_to_cell_links" in signature(dolfinx.mesh.create_mesh).parameters:
        options["max_facet_to_cell_links"] = branches
    owners = np.zeros(len(cells), dtype=np.int32)
    # DOLFINx 0.9 would cut a fork that ranks share, so there rank 0 keeps the whole river.
    for rank, own in enumerate(bisection(landscape, comm.size) if landscape and (branches <= 2 or options) else ()):
        owners[own] = rank
    if comm.size > 1:
        options["partitioner"] = _sending_to(owners)
    geometry = ufl.Mesh(basix.ufl.element("Lagrange", element.shape, 1, shape=(axes,)))
    cells, points = np.ascontiguousarray(cells), np.ascontiguousarray(points)
    mesh = dolfinx.mesh.create_mesh(comm, cells=cells, x=points, e=geometry, **options)

    def describe(asked: Integers) -> tuple[Integers, Integers, Floats, Integers]:
        assert landscape is not None
        nodes, zones = landscape.elements[asked], landscape.element_zones[asked, None]
        sites = site_keys(nodes, zones, len(landscape.zone_patches))
        return landscape.element_patches[asked], nodes, landscape.points[nodes], sites

    return DistributedMesh(
        mesh, element, patches, *ask_root(comm, describe, np.array(mesh.topology.original_cell_index))
    )


def _sending_to(owners: Integers) -> Callable[..., object]:
    ranks = dolfinx.graph.adjacencylist(np.ascontiguousarray(owners[:, None]))
    return lambda *_: getattr(ranks, "_cpp_object", ranks)


def _description(landscape: Landscape) -> tuple[tuple[str, ...], tuple[int, ...], int, int]:
    # Segments may branch, as rivers do.
    branches = int(np.bincount(landscape.cells.ravel()).max()) if landscape.dimension == 1 else 2
    return tuple(landscape.patches), landscape.element.cells.shape, landscape.points.shape[1], branches
