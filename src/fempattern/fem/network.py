"""A patch network as a graph: one value for each connected patch (DG0), with two-point fluxes between them."""

from collections.abc import Sequence

import numpy as np

from fempattern.fem.graph import Graph
from fempattern.fem.partition import NO_SHARES, Partition, Shares, Strands
from fempattern.landscape.atlas import NetworkAtlas
from fempattern.parallel import Comm


def assemble_network(atlas: NetworkAtlas | None, rims: Sequence[Shares], comm: Comm) -> Graph:
    """Rank 0 makes every piece. A rank may be left with no nodes."""
    strands = atlas and _borders(atlas)
    count, empty = comm.bcast(atlas and strands and (len(atlas.node_points), [column[:0] for column in strands]))
    shares = (atlas.cell_sites, atlas.landscape.cell_measures) if atlas else NO_SHARES
    owned = np.array_split(np.arange(count), comm.size)[comm.rank]
    partition = Partition(comm, atlas, owned)
    return partition.graph(partition.sites(shares), strands or Strands(*empty), rims)


def _borders(atlas: NetworkAtlas) -> Strands:
    """One edge for each pair of sites that touch. Its weights are resistances: the way to each centre, per length."""
    cells, measures, depths, normals = atlas.network.crossings()
    sites = atlas.cell_sites[cells]
    # Two patches on a ring meet twice, in opposite directions.
    names = sites if atlas.landscape.dimension == 2 else np.arange(len(sites))
    _, first, edge = np.unique(names, axis=0, return_index=True, return_inverse=True)
    lengths, facing = np.zeros((len(first), 1)), np.zeros((len(first), normals.shape[1]))
    np.add.at(lengths, edge.ravel(), measures[:, None])
    np.add.at(facing, edge.ravel(), measures[:, None] * normals)
    offsets = facing / lengths * depths[first].sum(axis=1, keepdims=True)
    return Strands(
        np.arange(len(first)), atlas.network.nodes[cells[first]], offsets, sites[first], depths[first] / lengths
    )
