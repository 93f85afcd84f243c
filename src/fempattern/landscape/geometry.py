"""Changes to a mesh's geometry: laying it flat, splitting its cells and refining them."""

from dataclasses import replace
from typing import Any

import numpy as np

from fempattern.landscape.elements import SEGMENT_2, TRIANGLE_2
from fempattern.landscape.landscape import Landscape, LandscapeError, face_keys, faces, measures
from fempattern.runtime.arrays import Floats, Integers

_FLAT = 1e-6
_QUARTERS = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2], [5, 3, 4]])


def flatten(points: Floats, dimension: int, notes: list[str]) -> Floats:
    """The points in the x-y plane, or on the x axis if they are a line along it."""
    if not np.isfinite(points).all():
        raise LandscapeError("some of its coordinates are not numbers. Save it again from the program that made it.")
    points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    extent = np.ptp(points, axis=0)
    varies = extent > _FLAT * extent.max()
    if dimension == 1 and not points[:, 1].any() and not varies[2]:
        return points[:, :1].copy()
    if not varies[2]:
        return points[:, :2].copy()
    centred = points - points.mean(axis=0)
    normal = np.linalg.svd(centred, full_matrices=len(points) < 3)[2][-1]
    if np.abs(centred @ normal).max() > _FLAT * extent.max():
        raise LandscapeError("it is a curved surface or line in 3D. Flatten it first, for example by setting z to 0.")
    level = np.cross([0, 0, 1], normal)
    level *= np.sign(level[np.abs(level).argmax()]) / np.linalg.norm(level)
    uphill = np.cross(normal, level)
    notes.append("The mesh was laid flat: x runs level along its plane, and y up it.")
    return points @ np.column_stack([level, uphill * np.sign(uphill[2])])


def split_quadrilaterals(points: Floats, quadrilaterals: Integers) -> Integers:
    """Two triangles for each, along the Delaunay diagonal, which also lies inside a concave one."""
    corners = points[quadrilaterals]
    ahead, behind = np.roll(corners, -1, axis=1) - corners, np.roll(corners, 1, axis=1) - corners
    turn = ahead[..., 0] * behind[..., 1] - ahead[..., 1] * behind[..., 0]
    angles = np.arctan2(turn * np.sign(turn.sum(axis=1, keepdims=True)), (ahead * behind).sum(axis=2)) % (2 * np.pi)
    other = angles[:, 1] + angles[:, 3] > np.pi * (1 + 1e-9)
    turned = np.where(other[:, None], np.roll(quadrilaterals, -1, axis=1), quadrilaterals)
    return turned[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def refuse_degenerate(points: Floats, cells: Integers) -> None:
    corners = points[cells]
    diameter = np.ptp(corners, axis=1).max(axis=1)
    # No thicker than the rounding error in its own coordinates.
    blur = 1e-12 * diameter + 1e-15 * np.abs(corners).max(axis=(1, 2))
    flat = measures(points, cells) <= blur * diameter ** (cells.shape[1] - 2)
    if flat.any():
        where = ", ".join(f"{coordinate:.6g}" for coordinate in corners[flat][0].mean(axis=0))
        raise LandscapeError(
            f"{flat.sum()} of its cells are degenerate (they have no size), the first at ({where}). "
            "Merge coincident nodes, or mesh it again."
        )


def refine(landscape: Landscape) -> Landscape:
    """Halve every edge."""
    return _divide(landscape, SEGMENT_2.cells if landscape.dimension == 1 else _QUARTERS)


def with_degree(landscape: Landscape, degree: int) -> Landscape:
    """With each of its cells as an element of that degree."""
    if degree == 1:
        return landscape
    cells = (SEGMENT_2 if landscape.dimension == 1 else TRIANGLE_2).cells
    return replace(_divide(landscape, cells), cells_per_element=len(cells))


def without_inner_nodes(landscape: Landscape) -> Landscape:
    """The mesh of its elements' vertices, in which a rectangle is two triangles."""
    if landscape.cells_per_element == 1:
        return landscape
    element = landscape.element
    parts = np.array([[0, 1, 3], [0, 3, 2]]) if element.vertices == 4 else np.arange(element.vertices)[None]
    vertices, cells = np.unique(landscape.elements[:, parts], return_inverse=True)
    boundaries = {}
    for name, facets in landscape.boundaries.items():
        is_vertex = np.isin(facets, vertices)
        order = np.argsort(facets[~is_vertex], kind="stable") if landscape.dimension == 2 else slice(None)
        boundaries[name] = np.searchsorted(vertices, facets[is_vertex][order]).reshape(-1, landscape.dimension)
    return replace(
        landscape,
        points=landscape.points[vertices],
        cells=cells.reshape(-1, parts.shape[1]),
        tags=landscape.tags[:: landscape.cells_per_element].repeat(len(parts)),
        attributes={k: v[:: landscape.cells_per_element].repeat(len(parts)) for k, v in landscape.attributes.items()},
        boundaries=boundaries,
        images=None if landscape.images is None else np.searchsorted(vertices, landscape.images[vertices]),
        cells_per_element=1,
    )


def _divide(landscape: Landscape, children: Integers) -> Landscape:
    """`children` join a cell's corners, the middles of its sides and perhaps its centre, as an element numbers them."""
    edges, cell_edges = faces(landscape.cells, 2)
    count, points = len(landscape.points), [landscape.points, landscape.points[edges].mean(axis=1)]
    nodes = np.hstack([landscape.cells, count + cell_edges[:, ::-1]])
    if children.max() == nodes.shape[1]:
        points.append(landscape.points[landscape.cells].mean(axis=1))
        nodes = np.column_stack([nodes, count + len(edges) + np.arange(len(nodes))])
    boundaries = dict(landscape.boundaries)
    for name, facets in boundaries.items() if landscape.dimension == 2 else ():
        middles = count + np.searchsorted(face_keys(edges), face_keys(facets))
        boundaries[name] = np.column_stack([facets[:, 0], middles, middles, facets[:, 1]]).reshape(-1, 2)
    return replace(
        landscape,
        points=np.vstack(points),
        cells=nodes[:, children].reshape(-1, landscape.dimension + 1),
        tags=np.repeat(landscape.tags, len(children)),
        attributes={name: values.repeat(len(children)) for name, values in landscape.attributes.items()},
        boundaries=boundaries,
    )


def cut_apart(landscape: Landscape, parts: Integers) -> Landscape:
    """Give each part, as numbered for each cell or corner, its own copies of the points that it shares with others.

    The first points are the landscape's own, so a field with no jumps could be read off them alone.
    """
    count = parts.max() + 1
    pairs, corners = np.unique(
        landscape.cells.astype(np.int64) * count + parts.reshape(len(parts), -1), return_inverse=True
    )
    origins = pairs // count
    copy = np.concatenate([[False], origins[1:] == origins[:-1]])
    numbers = np.where(copy, len(landscape.points) + np.cumsum(copy) - 1, origins)
    origins = np.concatenate([np.arange(len(landscape.points)), origins[copy]])
    cells = numbers[corners].reshape(landscape.cells.shape)
    roots = origins if landscape.origins is None else landscape.origins[origins]
    return replace(landscape, points=landscape.points[origins], cells=cells, origins=roots)


def quality(landscape: Landscape) -> dict[str, float]:
    """The extreme edges and, in 2D, the smallest angle in degrees and the number of edges that are not Delaunay.

    Such an edge has a negative conductance, so densities can dip below zero beside it.
    """
    edges, cell_edges = faces(landscape.cells, 2)
    lengths = measures(landscape.points, edges)
    result: dict[str, Any] = {
        "shortest_edge": lengths.min(),
        "median_edge": np.median(lengths),
        "longest_edge": lengths.max(),
    }
    if landscape.dimension == 2:
        squares = lengths[cell_edges] ** 2
        cotangents = (squares.sum(axis=1, keepdims=True) - 2 * squares) / (4 * landscape.cell_measures[:, None])
        result["smallest_angle"] = np.degrees(np.arctan2(1, cotangents.max()))
        result["non_delaunay_edges"] = np.sum(np.bincount(cell_edges.ravel(), cotangents.ravel()) < -1e-9)
    return {name: value.item() for name, value in result.items()}
