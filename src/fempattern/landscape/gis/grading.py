"""The size of the cells of a graded mesh, in units of the resolution: small in whatever is narrow, and growing from it.

Sizes come in levels, each with an equilateral lattice of its own.
"""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import Delaunay, KDTree

from fempattern.case.domain import MAX_NODES
from fempattern.landscape.gis.cover import Geometries
from fempattern.landscape.landscape import LandscapeError
from fempattern.runtime.arrays import Floats, Integers

ROW = math.sqrt(3) / 2
_NARROW, _CELLS_ACROSS = 1.2, 2
_GROWTH = 0.4
"""Of the size, for each unit of distance."""
_SAMPLES, _MOST_SAMPLES = 4, 20_000_000
"""Along the borders: at most, in each of the finest cells and in all."""
_NEIGHBOURS, _BENT = 16, 1.1
"""Of a step along the borders: how many are looked at, and how much further round the way to another stretch is."""
_NARROWEST = 0.45
"""In the finest cells. They cannot hold what is narrower."""
_PARALLEL, _CORNER = math.radians(20), math.radians(30)
_BLOCK = 8
_APART = 0.75
"""Between the nodes of two levels, in the coarser's size."""


@dataclass(frozen=True, eq=False)
class Grading:
    sizes: Floats
    """Of each level, falling from 1."""
    centres: dict[int, KDTree]
    """Of the narrow places that need each level."""

    def __call__(self, points: Floats) -> Floats:
        return self.sizes[self._levels(points)]

    def pieces(self, arcs: Geometries) -> list[tuple[float, Geometries]]:
        """Each size, with the stretches of the arcs that have it."""
        if not self.centres:
            return [(1.0, arcs)]
        corners, arc = shapely.get_coordinates(shapely.segmentize(arcs, 2 * self.sizes[-1]), return_index=True)
        starts = np.flatnonzero(arc[1:] == arc[:-1])
        levels = self._levels((corners[starts] + corners[starts + 1]) / 2)
        first = np.flatnonzero((np.diff(levels, prepend=-1) != 0) | (np.diff(starts, prepend=-2) != 1))
        ends = zip(starts[first], starts[np.append(first[1:], len(starts)) - 1] + 2, strict=True)
        runs = np.array([shapely.linestrings(corners[start:stop]) for start, stop in ends])
        return [(float(self.sizes[level]), runs[levels[first] == level]) for level in np.unique(levels)[::-1]]

    def fill(self, coarsest: Floats) -> Floats:
        """Nodes at the wanted spacing, given the lattice of size 1."""
        if not self.centres:
            return coarsest
        nodes = np.empty((0, 2))
        for level in range(max(self.centres), -1, -1):
            lattice = self._lattice(level) if level else coarsest
            lattice = lattice[self._levels(lattice) == level]
            gaps = KDTree(nodes).query(lattice, distance_upper_bound=self.sizes[level])[0]
            nodes = np.vstack([nodes, lattice[gaps > _APART * self.sizes[level]]])
        return nodes

    def _levels(self, points: Floats) -> np.ndarray:
        wanted = np.ones(len(points))
        for level, tree in self.centres.items():
            size = self.sizes[level]
            distances = tree.query(points, distance_upper_bound=2 + 1 / _GROWTH)[0]
            wanted = np.minimum(wanted, size + _GROWTH * np.maximum(distances - 1.5 * size, 0))
        return np.searchsorted(-np.sqrt(self.sizes[1:] * self.sizes[:-1]), -wanted)

    def _lattice(self, level: int) -> Floats:
        """Blocks of it, round every place that needs this level or a finer one."""
        size, around = self.sizes[level], np.add.outer([-1, 0, 1], [-1j, 0, 1j]).ravel()
        centres = np.vstack([tree.data for other, tree in self.centres.items() if other >= level])
        blocks = np.unique(np.floor(centres / (_BLOCK * size * np.array([1, ROW]))) @ [1, 1j])
        if len(blocks := np.unique(blocks[:, None] + around)) * _BLOCK**2 > MAX_NODES:
            raise LandscapeError(f"that makes over {MAX_NODES:,} nodes. Give a coarser one.", "finest")
        place = (_BLOCK * blocks[:, None, None] + np.add.outer(np.arange(_BLOCK), 1j * np.arange(_BLOCK))).ravel()
        return size * np.column_stack([place.real + place.imag % 2 / 2, place.imag * ROW])


def grade(arcs: Geometries, regions: Geometries, land: shapely.Geometry, finest: float) -> Grading:
    if finest >= 1:
        return Grading(np.ones(1), {})
    sizes = np.geomspace(1, finest, math.ceil(math.log2(1 / finest)) + 1)
    centres, widths = map(
        np.concatenate, zip(_necks(arcs, finest / _SAMPLES), _specks(regions, land, finest), strict=True)
    )
    levels = np.searchsorted(-sizes[:-1], -widths / _CELLS_ACROSS * (1 + 1e-6))
    levels[(widths < _NARROWEST * finest) | (widths > _NARROW)] = 0
    return Grading(sizes, {level: KDTree(centres[levels == level]) for level in np.unique(levels[levels > 0]).tolist()})


def _necks(arcs: Geometries, spacing: float) -> tuple[Floats, Floats]:
    """The middle and width of each place where two sides face each other, or a corner faces anything.

    They are the Gabriel edges among points along the arcs: those whose own circle is empty. The sides of a wedge do not
    face each other, or every crossing would be refined.
    """
    if (count := shapely.length(arcs).sum() / spacing) > _MOST_SAMPLES:
        needed = count / _MOST_SAMPLES
        raise LandscapeError(f"the borders are too long to search so finely. Give {needed:.2g} times that.", "finest")
    points, arc = _samples(shapely.simplify(arcs, spacing / 4, preserve_topology=False), spacing)
    steps = np.where(arc[1:] == arc[:-1], np.diff(points, axis=0) @ [1, 1j], 0)
    ahead, behind = np.append(steps, 0), np.append(0, steps)
    is_corner = (ahead * behind == 0) | (np.abs(np.angle(ahead * behind.conj())) > _CORNER)
    # Qhull is slow when many points lie in a row on the hull.
    frame = points.mean(axis=0) + (np.ptp(points, axis=0).max() + 5) * np.array([[-2, -2], [-2, 2], [2, -2], [2, 2.1]])
    delaunay = Delaunay(np.vstack([points, frame]))
    z, cells = delaunay.points @ [1, 1j], delaunay.simplices
    a, b = np.roll(cells, 1, axis=1), np.roll(cells, -1, axis=1)
    apart = np.pad(np.maximum(np.abs(ahead), np.abs(behind)), (0, len(frame))).clip(spacing)
    lengths = np.abs(z[a] - z[b])
    cell, corner = np.nonzero((lengths < _NARROW) & (lengths > 1.5 * np.minimum(apart[a], apart[b])) & (abs(a - b) > 1))
    a, b, beyond = a[cell, corner], b[cell, corner], delaunay.neighbors[cell, corner]
    middle, width = (z[a] + z[b]) / 2, np.abs(z[a] - z[b])
    apexes = np.array([cells[cell, corner], cells[beyond].sum(axis=1, dtype=np.int64) - a - b])
    is_empty = (np.abs(z[apexes] - middle) > width / 2 * (1 - 1e-6)).all(axis=0)
    faces = is_corner[a] | is_corner[b] | (np.abs(np.angle((ahead[a] * ahead[b].conj()) ** 2)) < 2 * _PARALLEL)
    middle, width = middle[is_empty & faces], width[is_empty & faces]
    return np.column_stack([middle.real, middle.imag]), width


def _samples(arcs: Geometries, spacing: float) -> tuple[Floats, Integers]:
    """Points along the arcs, and the arc of each. They close up to `spacing` only where another stretch is near.

    Qhull's time grows as the square of the points in a straight row.
    """
    points, arc = shapely.get_coordinates(shapely.segmentize(arcs, max(_NARROW / 4, spacing)), return_index=True)
    is_new = np.ones(len(points), dtype=bool)
    while True:
        starts = np.flatnonzero(arc[1:] == arc[:-1])
        middles, lengths = (points[starts] + points[starts + 1]) / 2, np.hypot(*(points[starts + 1] - points[starts]).T)
        along, own = np.cumsum(lengths) - lengths / 2, np.flatnonzero(is_new[starts] & (lengths > spacing))
        gaps, near = KDTree(middles).query(middles[own], range(1, min(_NEIGHBOURS, len(starts)) + 1))
        is_other = (arc[starts[near]] != arc[starts[own], None]) | (abs(along[near] - along[own, None]) > _BENT * gaps)
        # Shorter steps beside it may fill the list, and hide another stretch.
        halved = own[is_other.any(axis=1) | (gaps[:, -1] < 3 * lengths[own])]
        if not len(halved):
            return points, arc
        places, is_new = starts[halved] + 1, np.isin(np.arange(len(points)), starts[halved])
        points, arc = np.insert(points, places, middles[halved], axis=0), np.insert(arc, places, arc[places])
        is_new = np.insert(is_new, places, True)


def _specks(regions: Geometries, land: shapely.Geometry, finest: float) -> tuple[Floats, Floats]:
    """The same, of each small patch and lake, by the largest circle within it."""
    rings, part = shapely.get_rings(shapely.get_parts(land), return_index=True)
    polygons = np.concatenate([shapely.get_parts(regions), shapely.polygons(rings[1:][part[1:] == part[:-1]])])
    polygons = polygons[(shapely.area(polygons) > 0) & (shapely.area(polygons) < 4 * _NARROW**2)]
    radii = shapely.maximum_inscribed_circle(polygons, finest / 20)
    return shapely.get_coordinates(radii)[::2], 2 * shapely.length(radii)
