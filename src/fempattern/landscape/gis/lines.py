"""The edges of a Delaunay triangulation that follow lines, in units of the resolution.

The nearest nodes along any curve are joined by edges, since their Voronoi cells touch. So a fence has no gaps, wherever
the nodes fell.
"""

from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise

import numpy as np
import shapely
from scipy.spatial import Delaunay, KDTree

from fempattern.landscape.landscape import face_keys
from fempattern.runtime.arrays import Floats, Integers

_STEP, _ON_LINE, _GAP = 0.1, 0.1, 0.2
"""In the size of the cells there: between samples, for a node to be on a line, and for a line to be on the shore."""
_SIDES = np.array([[0, 1], [0, 2], [1, 2]])


def follow(
    lines: Mapping[str, shapely.Geometry],
    delaunay: Delaunay,
    cells: Integers,
    land: shapely.Geometry,
    sizes: Callable[[Floats], Floats],
) -> dict[str, Integers]:
    """For each line, its facets as pairs of places in the flattened `cells`, which are the triangles on land."""
    points, tree = delaunay.points, KDTree(delaunay.points)
    size, (starts, others) = sizes(points), delaunay.vertex_neighbor_vertices
    corners = (3 * np.arange(len(cells))[:, None, None] + _SIDES).reshape(-1, 2)
    keys, first, counts = np.unique(face_keys(cells.ravel()[corners]), return_index=True, return_counts=True)
    corners = corners[first]
    edges = cells.ravel()[corners]
    is_ashore = np.isin(np.arange(len(points)), edges[counts == 1])
    paths = {name: shapely.get_parts(shapely.line_merge(line)) for name, line in lines.items()}
    ends = {name: np.vstack([_ends(some, 0), _ends(some, -1)]) for name, some in paths.items()}
    # A line must not be straightened away from the end of one that meets it.
    pinned = set(tree.query(np.vstack(list(ends.values())))[1].tolist())
    shore = shapely.boundary(land)
    shapely.prepare(shore)

    def around(node: int) -> Integers:
        return others[starts[node] : starts[node + 1]]

    def nearest(nodes: Integers, place: Floats) -> int:
        return int(nodes[np.square(points[nodes] - place).sum(axis=1).argmin()])

    def walk(path: shapely.Geometry) -> list[int]:
        gaps, nodes = tree.query(shapely.get_coordinates(shapely.segmentize(path, _STEP * size.min())))
        runs = np.flatnonzero(np.diff(nodes, prepend=-1))
        kept = pinned | set(nodes[runs][np.minimum.reduceat(gaps, runs) < _ON_LINE * size[nodes[runs]]].tolist())
        chain = [int(nodes[0])]
        for target in nodes[runs[1:]].tolist():
            while chain[-1] != target and len(around(target)):  # each step towards a node gets nearer
                node = nearest(around(chain[-1]), points[target])
                while len(chain) > 1 and chain[-1] not in kept and (node == chain[-2] or node in around(chain[-2])):
                    chain.pop()
                chain += [node] * (node != chain[-1])
        return chain

    def landings(places: Floats) -> Iterator[tuple[int, int]]:
        """A line that was drawn up to the shore must reach it."""
        for place, node in zip(places, tree.query(places)[1].tolist(), strict=True):
            beside = around(node)[is_ashore[around(node)]]
            if not is_ashore[node] and len(beside) and shapely.dwithin(shore, shapely.Point(place), _GAP * size[node]):
                yield node, nearest(beside, place)

    found = {}
    for name, some in paths.items():
        pairs = [*(pair for path in some for pair in pairwise(walk(path))), *landings(ends[name])]
        chosen = np.flatnonzero(np.isin(keys, face_keys(np.array(pairs, dtype=np.int64).reshape(-1, 2))))
        # A line that passes offshore is not on the shore.
        outer = chosen[counts[chosen] == 1]
        middles = shapely.points(points[edges[outer]].mean(axis=1))
        astray = outer[~shapely.dwithin(lines[name], middles, _GAP * size[edges[outer, 0]])]
        found[name] = corners[np.setdiff1d(chosen, astray)]
    return found


def _ends(paths: np.ndarray, end: int) -> Floats:
    return shapely.get_coordinates(shapely.get_point(paths, end))
