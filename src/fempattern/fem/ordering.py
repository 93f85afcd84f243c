"""An order of the nodes in which neighbours lie close together in memory, and in runs."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra

from fempattern.arrays import Floats, Integers


def sweep_order(points: Floats, ends: Integers) -> Integers:
    """Front by front from a corner of each piece, and by bearing along each front. `ends` has a row for each edge."""
    count = len(points)
    if not count:
        return np.empty(0, dtype=np.int64)
    links = coo_array((np.ones(len(ends)), ends.T), shape=(count, count)).tocsr()
    _, pieces = connected_components(links, directed=False)
    by_corner = np.lexsort((points.sum(axis=1), pieces))
    corners = by_corner[np.flatnonzero(np.diff(pieces[by_corner], prepend=-1))]
    fronts = dijkstra(links, directed=False, indices=corners, unweighted=True, min_only=True)
    away = points - points[corners[pieces]]
    return np.lexsort((np.arctan2(away[:, -1] - away[:, 0], away[:, -1] + away[:, 0]), fronts, pieces))
