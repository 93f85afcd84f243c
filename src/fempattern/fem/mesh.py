"""A mesh as a graph: the weak form's mass and stiffness, assembled once from the element's tables."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import combinations, islice

import numpy as np

from fempattern.fem.graph import Graph
from fempattern.fem.interfaces import across_lines
from fempattern.fem.ordering import node_order
from fempattern.fem.partition import EdgeParts, Partition, Shares
from fempattern.landscape.dofmap import MeshDofMap, site_keys
from fempattern.landscape.elements import ELEMENTS, Element
from fempattern.landscape.landscape import face_keys
from fempattern.landscape.partitioning import Share, share_of
from fempattern.runtime.arrays import Floats, Integers, blocks, narrowed
from fempattern.runtime.parallel import Comm, ask_root

_ANISOTROPIES = np.array([[[1, 0], [0, -1]], [[0, 1], [1, 0]]])
"""With the identity, a basis of the symmetric tensors."""


def assemble_mesh(dofmap: MeshDofMap | None, boundaries: Sequence[Shares], comm: Comm, anisotropic: bool) -> Graph:
    landscape = dofmap.landscape if dofmap else None
    kind, zone_count = comm.bcast(landscape and (landscape.element.cells.shape, len(landscape.zone_patches)))
    element, share = ELEMENTS[kind], share_of(landscape, comm)
    nodes = narrowed(ask_root(comm, lambda asked: dofmap.nodes_at(asked) if dofmap else asked, share.points))
    sites = narrowed(site_keys(share.points[share.elements], share.zones[:, None], zone_count))
    pieces = map(partial(_conductances, element, share, anisotropic), blocks(share.elements), blocks(sites))
    measures, ends, read, weights = map(np.concatenate, zip(*pieces, strict=True))
    order = node_order(element, share, ends)
    # A periodic image is no node of its own.
    order = order[(share.owned & (share.points == nodes))[order]]
    partition = Partition(comm, dofmap, share.points[order].astype(np.int64))
    masses = partition.sites((sites.ravel(), np.outer(measures, element.weights).ravel()))
    offsets = np.concatenate([np.diff(share.coordinates.take(some, axis=0), axis=1)[:, 0] for some in blocks(ends)])
    # They are handed over in a list, so that each can be let go once it is used.
    parts = [EdgeParts(face_keys(share.points[ends]), nodes[ends], offsets, read, weights)]
    del share, sites, measures, ends, read, weights, offsets
    if not comm.bcast(bool(interfaces := dofmap.interfaces if dofmap else None)):
        return partition.graph(masses, parts.pop(), boundaries)
    cut, kinds, crossings = across_lines(parts.pop(), interfaces, comm)
    graph = partition.graph(masses, cut, boundaries)
    couplings = iter(graph.couplings)
    sided = {lines: tuple(islice(couplings, 1 + len(_ANISOTROPIES) * anisotropic)) for lines in kinds}
    return replace(
        graph, couplings=sided[kinds[0]], sided=sided, crossings=dict(zip(crossings, couplings, strict=True))
    )


def _conductances(
    element: Element, share: Share, anisotropic: bool, elements: Integers, sites: Integers
) -> tuple[Floats, Integers, Integers, Floats]:
    """Some elements' measures, and their parts in the conductances -(D grad(phi_a), grad(phi_b)).

    Each part has its two ends among the share's points, the sites at which it reads D, and their weights.
    """
    measures, metrics = _geometry(element, share.coordinates, elements, anisotropic)
    # An edge opposite a right angle carries nothing isotropic. Leaving it out keeps a regular mesh's stencil small.
    negligible, columns = 1e-13 * element.weights.min() * (metrics[0, 0] + metrics[0, -1]), []
    for pair, places, table in _tables(element):
        weights = table @ metrics
        weights[np.abs(weights) <= negligible] = 0
        carriers = np.flatnonzero(weights.any(axis=(0, 1)))
        first, second = (elements[carriers, node] for node in pair)
        ends = np.column_stack([np.minimum(first, second), np.maximum(first, second)])
        columns.append(
            (ends, sites[:, places].take(carriers, axis=0), weights.take(carriers, axis=2).transpose(2, 0, 1))
        )
    ends, sites, weights = map(np.concatenate, zip(*columns, strict=True))
    return measures, ends, sites, weights


@cache
def _tables(element: Element) -> list[tuple[tuple[int, int], Integers, Floats]]:
    """For each pair of nodes: the quadrature points that join them, and there the weight of each entry of a metric."""
    pairs, gradients = list(combinations(range(len(element.weights)), 2)), element.gradients
    tables = [-np.einsum("q,iq,jq->qij", element.weights, gradients[..., a], gradients[..., b]) for a, b in pairs]
    joining = np.any(tables, axis=(2, 3))
    places = np.argsort(~joining, axis=1, kind="stable")[:, : joining.sum(axis=1).max()]
    return [
        (pair, own, table[own].reshape(len(own), -1)) for pair, own, table in zip(pairs, places, tables, strict=True)
    ]


def _geometry(element: Element, coordinates: Floats, elements: Integers, anisotropic: bool) -> tuple[Floats, Floats]:
    """Each element's measure; and its metric, that times J^-1 A J^-T, for each part A of a diffusivity."""
    origin, *ends = (coordinates.take(vertex, axis=0).T for vertex in elements.T[: element.cells.shape[1]])
    sides = np.ascontiguousarray(np.subtract(ends, origin))
    if len(sides) == 1:
        determinant = np.linalg.norm(sides[0], axis=0)
        adjugate = sides / determinant
    else:
        (a, b), (c, d) = sides
        adjugate, determinant = np.array([[d, -c], [-b, a]]), np.abs(a * d - b * c)
    tensors = [adjugate, *(part @ adjugate for part in _ANISOTROPIES if anisotropic)]
    metrics = np.array([[np.sum(row * column, axis=0) for row in adjugate for column in tensor] for tensor in tensors])
    return element.reference_measure * determinant, metrics * (element.reference_measure / determinant)
