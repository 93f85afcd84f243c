"""Interpolates values from one mesh to another that need not match it."""

from collections.abc import Callable

import numpy as np
import shapely
from scipy.sparse import csr_array

from fempattern.landscape.geometry import cut_apart
from fempattern.landscape.landscape import Landscape, LandscapeError
from fempattern.runtime.arrays import Floats, Integers

_STRAY_SHARE = 0.02
"""Of the target, that may lie off the source: a coarse mesh lacks the islets of a fine one."""
_SHORE = 0.1
"""In cells: a place so far off the mesh is on its shore, which the cells' sides cut short."""
_NUDGE, _LINE_NUDGE = 1e-6, 0.2
"""Towards the centre of a cell. Two meshes draw a line a little apart, and no patch tells its sides."""


def same_cells(one: Landscape, other: Landscape) -> bool:
    here, there = one.points[one.cells], other.points[other.cells]
    reach = 1e-9 * np.ptp(one.points, axis=0).max()
    return here.shape == there.shape and np.allclose(here, there, rtol=1e-14, atol=reach)


def at_corners(source: Landscape, values: Floats, target: Landscape, notes: list[str] | None) -> Floats:
    """From rows at the source's points, by its own interpolation, to the corners of each of the target's cells.

    With no `notes`, the two are meshes of one landscape, so any part that lies off the source goes unremarked.
    A row with no negative value gets none.
    """
    if same_cells(source, target):
        return values[:, source.cells]
    matrix, corners = _interpolation(source, target, notes)
    result = (matrix @ values.T).T
    return np.where((values >= 0).all(axis=1, keepdims=True), np.maximum(result, 0), result)[:, corners]


def deposited(source: Landscape, values: Floats, target: Landscape) -> Floats:
    """One row at the source's points as densities at the target's, which have its totals against any smooth function.

    Each point's amount is shared out by the transpose of interpolation.
    """
    matrix, corners = _interpolation(target, source, None)
    amounts = np.bincount(corners.ravel(), (values[source.cells] * source.corner_measures).ravel())
    return matrix.T @ amounts / np.bincount(target.cells.ravel(), target.corner_measures.ravel())


def _interpolation(source: Landscape, target: Landscape, notes: list[str] | None) -> tuple[csr_array, Integers]:
    """A matrix that acts on values at the source's points, and the row for each corner of the target's cells."""
    if (source.dimension, source.points.shape[1]) != (target.dimension, target.points.shape[1]):
        raise LandscapeError("its landscape has other dimensions than the case's. Give a run on the same place.")
    target = cut_apart(target, target.cell_zones)
    points, home = _in_coordinates_of(source, target), np.empty(len(target.points), dtype=np.int64)
    home[target.cells] = np.arange(len(target.cells))[:, None]
    # A point on a border looks a little way into its own cell, so as to read its own side of a jump.
    on_lines = np.isin(target.origins, np.vstack([target.cells[:0, 1:], *target.lines.values()]))  # type: ignore[arg-type]
    nudge = np.where(on_lines & (source.origins is not None) & (source.dimension == 2), _LINE_NUDGE, _NUDGE)[:, None]
    probes = simplices((points + nudge * (points[target.cells[home]].mean(axis=1) - points))[:, None])
    shapes = simplices(corners := source.points[source.cells])
    sizes = np.linalg.norm(np.ptp(corners, axis=1), axis=1)
    cells, gaps = _nearest(shapes, probes)
    for name in target.patches.keys() & source.patches.keys() if source.origins is not None else ():
        # Two meshes draw one border a little apart.
        astray = np.flatnonzero(
            (target.tags[home] == target.patches[name]) & (source.tags[cells] != source.patches[name])
        )
        own = np.flatnonzero(source.tags == source.patches[name])
        found, distances = _nearest(shapes[own], probes[astray])
        near = distances < sizes[own[found]] / 2
        cells[astray[near]] = own[found[near]]
    stray = (gaps > sizes[cells] / 2)[target.cells].mean(axis=1) @ target.cell_measures / target.cell_measures.sum()
    if notes is not None and stray > _STRAY_SHARE:
        raise LandscapeError(
            f"its mesh does not reach {stray:.0%} of the case's landscape. Give a run that covers the same place, in "
            "the same units."
        )
    if notes is not None and stray:
        notes.append(
            f"{stray:.2%} of the landscape lies off the mesh that it starts from, and takes the nearest value."
        )
    return interpolation(source, cells, points), target.cells


def locate(landscape: Landscape, points: Floats) -> tuple[Integers, Floats]:
    """The nearest cell to each point, and how far off it lies, in that cell's sizes."""
    corners = landscape.points[landscape.cells]
    low, high = corners.min(axis=1), corners.max(axis=1)
    reach = (sizes := np.linalg.norm(high - low, axis=1))[:, None]
    near = np.flatnonzero(
        ((low - reach <= np.fmax.reduce(points)) & (high + reach >= np.fmin.reduce(points))).all(axis=1)
    )
    if not len(near):
        return np.zeros(len(points), dtype=np.int64), np.full(len(points), np.inf)
    cells, gaps = _nearest(simplices(corners[near]), simplices(points[:, None]))
    return near[cells], gaps / sizes[near[cells]]


def sampler(landscape: Landscape, points: Floats) -> Callable[[Floats], Floats]:
    """From values at the landscape's points to these. Off the land they are NaN; if none is negative, nor is any."""
    on_land = np.flatnonzero(np.isfinite(points).all(axis=1))
    cells, gaps = locate(landscape, points[on_land]) if len(on_land) else (on_land, np.empty(0))
    on_land, cells = on_land[gaps < _SHORE], cells[gaps < _SHORE]
    matrix = interpolation(landscape, cells, points[on_land])

    def sample(values: Floats) -> Floats:
        found = np.full(len(points), np.nan)
        found[on_land] = np.maximum(matrix @ values, 0 if (values >= 0).all() else -np.inf)
        return found

    return sample


def interpolation(source: Landscape, cells: Integers, points: Floats) -> csr_array:
    """From values at the source's points, by its own elements, to points in these cells."""
    element, (elements, parts) = source.element, np.divmod(cells, source.cells_per_element)
    weights = barycentric(source.points[source.cells[cells]], points)
    if element.degree == 2:
        weights = element.basis(np.einsum("pk,pka->pa", weights, element.nodes[element.cells[parts]]))
    entries = weights.ravel(), source.elements[elements].ravel(), np.arange(0, weights.size + 1, weights.shape[1])
    return csr_array(entries, shape=(len(points), len(source.points)))


def _in_coordinates_of(source: Landscape, target: Landscape) -> Floats:
    theirs, ours = source.projection, target.projection
    if not (theirs.crs and ours.crs):
        return target.points
    from pyproj import CRS

    from fempattern.landscape.gis.projection import transform  # the GIS libraries are slow to import

    return transform(target.points * ours.unit, CRS(ours.crs), CRS(theirs.crs)) / theirs.unit


def simplices(corners: Floats) -> np.ndarray:
    """Shapely's points, segments or triangles."""
    corners = np.pad(corners, [(0, 0), (0, 0), (0, 2 - corners.shape[2])])
    if corners.shape[1] == 1:
        return shapely.points(corners[:, 0])
    return (shapely.polygons if corners.shape[1] == 3 else shapely.linestrings)(corners)


def _nearest(shapes: Floats, probes: Floats) -> tuple[Integers, Floats]:
    (asked, found), distances = shapely.STRtree(shapes).query_nearest(probes, all_matches=False, return_distance=True)
    cells, gaps = np.zeros(len(probes), dtype=np.int64), np.full(len(probes), np.inf)
    cells[asked], gaps[asked] = found, distances
    return cells, gaps


def barycentric(corners: Floats, points: Floats) -> Floats:
    """Never negative: outside its cell a point takes no value beyond the cell's own."""
    sides = corners[:, 1:] - corners[:, :1]
    along = np.linalg.solve(sides @ sides.mT, sides @ (points - corners[:, 0])[..., None])[..., 0]
    weights = np.column_stack([1 - along.sum(axis=1), along]).clip(min=0)
    return weights / weights.sum(axis=1, keepdims=True)
