"""A Delaunay triangulation of regions that fit together, in units of the resolution.

No two nodes come closer than `_SPACING` times the size that is wanted there, so no feature of the map, however fine,
can make a tiny cell. Borders and lines get their nodes first, and the others keep far enough away that the
triangulation runs along them.
"""

from collections.abc import Callable, Mapping
from itertools import chain
from typing import NamedTuple

import numpy as np
import shapely
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay, KDTree

from fempattern.landscape.gis.cover import Geometries
from fempattern.landscape.gis.grading import ROW, Grading, grade
from fempattern.landscape.gis.lines import follow
from fempattern.landscape.gis.repair import single_parts
from fempattern.landscape.landscape import faces, groups, measures, neighbours
from fempattern.runtime.arrays import Floats, Integers

SEA = -1

_ON_BORDER = -2
_SMOOTHING_PASSES = 2
_AREA_PASSES = 4
_CLOSE_ENOUGH = 1e-6
_LONGEST_MOVE = 0.05
_VOTERS = np.array([[a + 1 / 3, b + 1 / 3, 4 - a - b + 1 / 3] for a in range(5) for b in range(5 - a)]) / 5
_SPACING = 0.45
_CLEARANCE = 0.55
"""Between a border and the nodes off it. Over a half, so that a border's edges have empty circles on them."""

_CORNER_SIZES = (1.0, 0.15)
_SEA_MARGIN = 2.5
_LONGEST_STEP = 1.6
_BATCH = 16


class Triangulation(NamedTuple):
    points: Floats
    cells: Integers
    regions: Integers
    """Of each cell."""
    lines: dict[str, Integers]
    """The facets that follow each."""


def triangulate(
    regions: Geometries, land: shapely.Geometry, lines: Mapping[str, shapely.Geometry], finest: float
) -> Triangulation:
    """`land` is the union of the regions. Cells shrink to `finest` where something narrow needs it."""
    # The lines between regions, round them and across them, each once, running from junction to junction.
    on_land = single_parts(shapely.intersection(np.array(list(lines.values()), dtype=object), land))[0]
    drawn = [*shapely.boundary(regions), *on_land[shapely.get_dimensions(on_land) == 1]]
    arcs = shapely.get_parts(shapely.line_merge(shapely.union_all(drawn)))
    grading = grade(arcs, regions, land, finest)
    pieces = grading.pieces(arcs)
    fixed = _border_nodes(arcs, pieces, grading)
    shore = KDTree(np.vstack([shapely.get_coordinates(shapely.segmentize(some, 0.2 * size)) for size, some in pieces]))
    polygons, polygon_regions = shapely.get_parts(regions, return_index=True)

    def locate(points: Floats) -> Integers:
        polygon, point = shapely.STRtree(shapely.points(points)).query(polygons, predicate="intersects")
        result = np.full(len(points), SEA)
        result[point] = polygon_regions[polygon]
        return result

    def distance(points: Floats) -> Floats:
        return shore.query(points, distance_upper_bound=2.5)[0] / grading(points)

    free = grading.fill(_lattice(regions))
    away, home = distance(free), locate(free)
    wanted = (away > _CLEARANCE) & ((home != SEA) | np.isfinite(away))
    loose = len(fixed) + np.flatnonzero((np.isfinite(away) & (home != SEA))[wanted])
    points, home = np.vstack([fixed, free[wanted]]), np.concatenate([np.full(len(fixed), _ON_BORDER), home[wanted]])
    sizes = grading(points)
    loose = np.union1d(loose, np.flatnonzero((sizes < 1) & (home >= 0)))
    for _ in range(_SMOOTHING_PASSES * (1 + (finest < 1))):
        points[loose] = _smoothed(points, loose, distance, sizes[loose])
    delaunay = Delaunay(points)
    cells = delaunay.simplices.astype(np.int64)

    # A node off the borders tells its triangles' region. Those with none go by a vote of points within them.
    region = home[cells].max(axis=1)
    region[(home[cells] == SEA).any(axis=1)] = SEA
    doubtful = np.flatnonzero(region == _ON_BORDER)
    votes = locate((_VOTERS @ points[cells[doubtful]]).reshape(-1, 2)).reshape(len(doubtful), len(_VOTERS))
    agreement = (votes[:, :, None] == votes[:, None]).sum(axis=2)
    region[doubtful] = votes[np.arange(len(doubtful)), agreement.argmax(axis=1)]
    cells, region = cells[region != SEA], region[region != SEA]
    sides = follow(lines, delaunay, cells, land, grading) if lines and len(cells) else {}
    points, cells = _part_at_pinches(points, cells, land, grading)
    facets = {name: cells.ravel()[corners] for name, corners in sides.items()}
    return Triangulation(
        _restore_areas(points, cells, region, shapely.area(regions), grading(points)), cells, region, facets
    )


def _border_nodes(arcs: Geometries, pieces: list[tuple[float, Geometries]], grading: Grading) -> Floats:
    """Junctions have the first claim, then large corners, then small ones, then even steps between the corners."""
    open_arcs = arcs[~shapely.is_closed(arcs)]
    junctions = [shapely.get_coordinates(shapely.get_point(open_arcs, end)) for end in (0, -1)]
    corners = [
        [shapely.simplify(some, size * each, preserve_topology=False) for size, some in pieces]
        for each in _CORNER_SIZES
    ]
    steps = [
        size * _even_steps(shapely.get_coordinates(arc) / size, shapely.get_coordinates(simple) / size)
        for (size, some), simplified in zip(pieces, corners[-1], strict=True)
        for arc, simple in zip(some, simplified, strict=True)
        if arc.length > size
    ]
    candidates = np.vstack([*junctions, *map(shapely.get_coordinates, chain(*corners)), *steps])
    return _thin(candidates, _SPACING * grading(candidates))


def _lattice(regions: Geometries) -> Floats:
    """Equilateral nodes over each piece of land and a margin of the sea round it."""
    bounds = shapely.bounds(shapely.get_parts(regions)) + _SEA_MARGIN * np.array([-1, -1, 1, 1])
    places = []
    for west, south, east, north in bounds:
        rows, columns = np.arange(south // ROW, north // ROW + 2), np.arange(west // 1, east // 1 + 2)
        places.append((columns + 1j * rows[:, None]).ravel())
    place = np.unique(np.concatenate(places))
    return np.column_stack([place.real + place.imag % 2 / 2, place.imag * ROW])


def _even_steps(arc: Floats, corners: Floats) -> Floats:
    """Points on the arc itself, so that a curve is followed to second order."""
    distance = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(arc, axis=0).T))])
    as_number = np.array([1, 1j])
    is_corner = np.isin(arc @ as_number, corners @ as_number)
    is_corner[[0, -1]] = True
    counts = np.ceil(np.hypot(*np.diff(arc[is_corner], axis=0).T) - 1e-6).clip(1)
    ends, firsts = np.flatnonzero(is_corner), np.concatenate([[0], np.cumsum(counts)])
    along = np.interp(np.arange(counts.sum() + 1), firsts, distance[ends])
    # Steps of even length crowd into the finely wrinkled part of a stretch, and leave the rest bare.
    bare = np.flatnonzero(np.abs(np.diff(np.interp(along, distance, arc @ as_number))) > _LONGEST_STEP)
    for stretch in np.unique(np.searchsorted(firsts, bare, side="right") - 1) if len(bare) else ():
        part, steps = slice(ends[stretch], ends[stretch + 1] + 1), np.arange(int(counts[stretch]))
        ahead = np.maximum.accumulate((arc[part] - arc[part][0]) @ (arc[part][-1] - arc[part][0]))
        along[int(firsts[stretch]) + steps] = np.interp(steps / len(steps), ahead / ahead[-1], distance[part])
    return np.column_stack([np.interp(along[:-1], distance, axis) for axis in arc.T])


def _thin(candidates: Floats, spacings: Floats) -> Floats:
    """Keep each candidate, in order, unless one that is already kept lies too near."""
    tree, free, kept = KDTree(candidates), np.ones(len(candidates), dtype=bool), []
    for first in range(0, len(candidates), _BATCH):
        if len(batch := first + np.flatnonzero(free[first : first + _BATCH])):
            for number, near in zip(batch, tree.query_ball_point(candidates[batch], spacings[batch]), strict=True):
                if free[number]:
                    kept.append(number)
                    free[near] = False
    return candidates[kept]


def _smoothed(points: Floats, loose: Integers, distance: Callable[[Floats], Floats], sizes: Floats) -> Floats:
    """The loose nodes, moved towards the middle of their neighbours unless that crowds a border."""
    starts, others = Delaunay(points).vertex_neighbor_vertices
    counts = np.diff(starts).clip(1)
    owner = np.repeat(np.arange(len(points)), np.diff(starts))
    middle = np.column_stack([np.bincount(owner, axis[others], len(points)) / counts for axis in points.T])[loose]
    move = middle - points[loose]
    moved = points[loose] + move / np.maximum(1, np.hypot(*move.T) / (0.13 * sizes))[:, None]
    return np.where((distance(moved) > _CLEARANCE)[:, None], moved, points[loose])


def _part_at_pinches(
    points: Floats, cells: Integers, land: shapely.Geometry, grading: Grading
) -> tuple[Floats, Integers]:
    """Drop unused nodes. Where land touches at a single point, give each side a node, so that nothing crosses.

    A pinch that stands for a real isthmus, too narrow to resolve, stays joined.
    """
    if not len(cells):
        return points[:0], cells
    ends, node = np.array([[0, 1], [0, 2], [1, 2]]), cells.ravel()
    # The two corners of each side, in the order of their nodes, for both sides of each inner edge.
    corners = [3 * (sides // 3)[:, None] + ends[sides % 3] for sides in neighbours(faces(cells, 2)[1])]
    a, b = (np.take_along_axis(pair, node[pair].argsort(axis=1), axis=1).ravel() for pair in corners)
    fans = groups(cells.size, a, b)
    _, first = np.unique(fans, return_index=True)
    for pinch in np.flatnonzero(np.bincount(node[first]) > 1):
        around = first[node[first] == pinch]
        reach = 2 * grading(points[[pinch]])
        pieces = shapely.get_parts(
            shapely.intersection(land, shapely.box(*points[pinch] - reach, *points[pinch] + reach))
        )
        centres = shapely.points(points[cells[around // 3]].mean(axis=1))
        piece = shapely.distance(centres[:, None], pieces).argmin(axis=1)
        a, b = np.append(a, around), np.append(b, around[(piece[:, None] == piece).argmax(axis=1)])
    numbers = groups(cells.size, a, b).astype(np.int64)
    parted = np.empty((numbers.max() + 1, 2))
    parted[numbers] = points[node]
    return parted, numbers.reshape(-1, 3)


def _restore_areas(points: Floats, cells: Integers, region: Integers, wanted: Floats, sizes: Floats) -> Floats:
    """Chords cut the corners off small patches. Move the borders as little as will give each region its area back."""
    original = measures(points, cells)
    for _ in range(_AREA_PASSES):
        areas = np.bincount(region, measures(points, cells), len(wanted))
        missing = np.where(areas > 0, wanted - areas, 0)
        if (np.abs(missing) <= _CLOSE_ENOUGH * wanted).all():
            break
        # The gradient of each region's area by each coordinate; inside a region it cancels. Cells run anticlockwise.
        opposite = points[np.roll(cells, 1, axis=1)] - points[np.roll(cells, -1, axis=1)]
        normals = np.stack([-opposite[..., 1], opposite[..., 0]], axis=-1) / 2
        places = np.repeat(region, 6), (2 * cells[..., None] + [0, 1]).ravel()
        gradient = coo_array((normals.ravel(), places), shape=(len(wanted), points.size)).tocsr()
        normal = gradient @ gradient.T + diags_array((areas == 0) * 1.0)
        move = (gradient.T @ spsolve(normal.tocsc(), missing)).reshape(-1, 2)
        move /= np.maximum(1, np.hypot(*move.T) / (_LONGEST_MOVE * sizes))[:, None]
        while (squeezed := measures(points + move, cells) < 0.6 * original).any() and move[cells[squeezed]].any():
            move[cells[squeezed]] = 0
        points = points + move
    return points
