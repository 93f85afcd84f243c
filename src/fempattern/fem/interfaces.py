"""The edges of a mesh that is cut along lines: see `landscape/interfaces.py`."""

import numpy as np

from fempattern.fem.partition import EdgeParts
from fempattern.landscape.dofmap import site_keys
from fempattern.landscape.interfaces import Copies, Interfaces, Lines
from fempattern.landscape.landscape import face_keys
from fempattern.runtime.parallel import Comm


def across_lines(
    parts: EdgeParts, interfaces: Interfaces | None, comm: Comm
) -> tuple[EdgeParts, tuple[Lines, ...], list[Lines]]:
    """With weights for each kind of species, and then for each crossing; and those. Rank 0 has the interfaces."""
    copies, kinds, crossings, zones = comm.bcast(
        interfaces
        and (interfaces.copies, interfaces.kinds, interfaces.crossings[0], len(interfaces.landscape.zone_patches))
    )
    weights = np.repeat(parts.weights[:, None], len(kinds), axis=1)
    for end in (0, 1):
        parts, weights = _shared_out(parts, weights, copies, end, zones)
    weights = weights.reshape(len(weights), -1, weights.shape[-1])
    parts = parts._replace(keys=face_keys(parts.ends), weights=np.pad(weights, [(0, 0), (0, len(crossings)), (0, 0)]))
    if interfaces:
        parts = EdgeParts._make(map(np.concatenate, zip(parts, _crossing_edges(interfaces, parts), strict=True)))
    return parts, kinds, crossings


def _shared_out(
    parts: EdgeParts, weights: np.ndarray, copies: Copies, end: int, zones: int
) -> tuple[EdgeParts, np.ndarray]:
    """A part that ends on a line becomes one for each copy of that end. It still reads its own side's diffusivity."""
    rows, pairs = copies.pairs_of(parts.ends[:, end])
    kept = np.flatnonzero(np.bincount(rows, minlength=len(parts.ends)) == 0)
    ends, sites = parts.ends[rows], parts.sites[rows].astype(np.int64)
    moved = sites + zones * (copies.copies[pairs] - ends[:, end])[:, None] * (sites // zones == ends[:, end, None])
    ends[:, end] = copies.copies[pairs]
    shared = weights[rows] * copies.shares[pairs, :, None, None]
    # A limiter looks at an edge's own ends, so they are among its sites, with no weight.
    return parts._replace(
        ends=np.vstack([parts.ends[kept], ends, ends]),
        offsets=parts.offsets[np.concatenate([kept, rows, rows])],
        sites=np.vstack([parts.sites[kept], sites, moved]),
    ), np.vstack([weights[kept], shared, 0 * shared])


def _crossing_edges(interfaces: Interfaces, like: EdgeParts) -> EdgeParts:
    """From each point on a line to the one that faces it. A permeability is the mean of its two sides'."""
    landscape, (points, lengths), (sets, which) = interfaces.landscape, interfaces.ends, interfaces.crossings
    zones = landscape.cell_zones[interfaces.sides // (landscape.dimension + 1)]
    apart = points[0] != points[1]  # not at a line's free end
    ends, sites = points[:, apart].T, site_keys(points, zones[..., None], len(landscape.zone_patches))[:, apart].T
    weights = np.zeros((len(ends), *like.weights.shape[1:]))
    weights[np.arange(len(ends)), which[np.nonzero(apart)[0]] - len(sets), :2] = lengths[apart, None] / 2
    sites = np.pad(sites, [(0, 0), (0, like.sites.shape[1] - 2)], mode="edge")
    return EdgeParts(face_keys(ends), ends, np.zeros((len(ends), like.offsets.shape[1])), sites, weights)
