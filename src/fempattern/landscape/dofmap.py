"""The dof map: the nodes and sites at which a landscape's values are held.

A node holds one value of each species. A site is a place where expressions are evaluated for a node, such as its part
in one patch. Each node has a label and each site a key, which do not depend on how the work is shared among ranks.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fempattern.landscape.geometry import cut_apart
from fempattern.landscape.interfaces import Interfaces, Lines
from fempattern.landscape.landscape import Landscape, measures
from fempattern.landscape.network import Network
from fempattern.runtime.arrays import Floats, Integers


def site_keys(points: Integers, zones: Integers, zone_count: int) -> Integers:
    """On a mesh, a site is a point in one zone."""
    return points.astype(np.int64) * zone_count + zones


def corner_keys(landscape: Landscape, well_mixed: bool, cells: Integers) -> Integers:
    """Of the sites at the corners of some cells, for a case in which something varies from place to place."""
    if well_mixed:
        return np.broadcast_to(cells[:, None], (len(cells), landscape.dimension + 1))
    return site_keys(landscape.cells[cells], landscape.cell_zones[cells, None], len(landscape.zone_patches))


@dataclass(frozen=True, eq=False)
class MeshDofMap:
    """A node is a point of the mesh, with its periodic images."""

    landscape: Landscape
    interfaces: Interfaces | None = None

    @property
    def node_points(self) -> Floats:
        return self.landscape.points

    @property
    def islands(self) -> Integers:
        return (self.interfaces or self.landscape).islands

    def nodes_at(self, points: Integers) -> Integers:
        return points if self.landscape.images is None else self.landscape.images[points]

    def sites(self, keys: Integers) -> tuple[Integers, Integers, Floats]:
        """The node, the patch and the coordinates of each."""
        points, zones = np.divmod(keys, len(self.landscape.zone_patches))
        return self.nodes_at(points), self.landscape.zone_patches[zones], self.landscape.points[points]

    def boundary(self, facets: Integers, _held: bool, slowed_by: Lines) -> tuple[Integers, Floats]:
        """The sites along a boundary, and the part of its measure that each stands for. Repeats add up."""
        landscape = self.landscape
        sides, shares = landscape.sides_on(facets)
        points, zones = landscape.sides[sides], landscape.cell_zones[sides // (landscape.dimension + 1)]
        zones, parts = zones.repeat(points.shape[1]), (shares[:, None] * landscape.end_measures(sides)).ravel()
        if self.interfaces:
            places, points, parts = self.interfaces.shared(points.ravel(), parts, slowed_by)
            zones = zones[places]
        return site_keys(points.ravel(), zones, len(landscape.zone_patches)), parts

    @property
    def corner_sites(self) -> Integers:
        """The site at each corner of each cell."""
        landscape = self.landscape
        return site_keys(landscape.cells, landscape.cell_zones[:, None], len(landscape.zone_patches))

    def output_mesh(self, jumps: bool) -> tuple[Landscape, Integers]:
        """The landscape on which frames are stored, and the site that each of its points shows."""
        whole = self.landscape
        shown = cut_apart(whole, whole.cell_zones) if jumps else whole
        keys = np.empty(len(shown.points), dtype=np.int64)
        keys[shown.cells] = self.corner_sites
        return shown, keys


@dataclass(frozen=True, eq=False)
class NetworkDofMap:
    """A node is a connected patch. It is one site, unless expressions vary within it: then each cell is one."""

    network: Network
    by_cell: bool

    @property
    def landscape(self) -> Landscape:
        return self.network.landscape

    @property
    def node_points(self) -> Floats:
        return self.network.centres

    @cached_property
    def islands(self) -> Integers:
        islands = np.empty(len(self.node_points), dtype=np.int64)
        islands[self.network.nodes] = self.landscape.islands[self.landscape.cells[:, 0]]
        return islands

    @cached_property
    def cell_sites(self) -> Integers:
        """A site's key is its first cell."""
        nodes = self.network.nodes
        return np.arange(len(nodes)) if self.by_cell else np.unique(nodes, return_index=True)[1][nodes]

    def sites(self, keys: Integers) -> tuple[Integers, Integers, Floats]:
        nodes = self.network.nodes[keys]
        points = self.network.cell_centres[keys] if self.by_cell else self.network.centres[nodes]
        return nodes, self.landscape.cell_patches[keys], points

    def boundary(self, facets: Integers, held: bool, _slowed_by: Lines) -> tuple[Integers, Floats]:
        """A value that is `held` there draws a two-point flux, so each measure is divided by the way to the centre."""
        landscape = self.landscape
        sides, shares = landscape.sides_on(facets)
        lengths = measures(landscape.points, landscape.sides[sides])
        weights = lengths / self.network.depths(sides, np.zeros_like(sides)) if held else lengths * shares
        return self.cell_sites[sides // (landscape.dimension + 1)], weights

    @property
    def corner_sites(self) -> Integers:
        return np.broadcast_to(self.cell_sites[:, None], self.landscape.cells.shape)

    def output_mesh(self, _jumps: bool) -> tuple[Landscape, Integers]:
        shown = cut_apart(self.landscape, self.network.nodes)
        keys = np.empty(len(shown.points), dtype=np.int64)
        keys[shown.cells] = self.corner_sites
        return shown, keys


type DofMap = MeshDofMap | NetworkDofMap
