"""Fields that are worked out on the mesh itself: a spike at a point, a distance, and an attribute of the cells."""

from dataclasses import dataclass

import numpy as np
import shapely

from fempattern.landscape.dofmap import corner_keys
from fempattern.landscape.landscape import Landscape, LandscapeError
from fempattern.landscape.transfer import barycentric, locate, simplices
from fempattern.runtime.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class SiteField:
    """A value for each of some keys of the dof map, or for their points or zones. Any others have 0."""

    numbers: Integers
    values: Floats
    divisor: int = 1
    modulus: int = 2**62

    def __call__(self, _points: Floats, keys: Integers) -> Floats:
        numbers = keys.astype(np.int64) // self.divisor % self.modulus
        places = np.searchsorted(self.numbers[:-1], numbers)
        return np.where(self.numbers[places] == numbers, self.values[places], 0)


@dataclass(frozen=True, eq=False)
class PointDistance:
    point: Floats

    def __call__(self, points: Floats, _keys: Integers) -> Floats:
        return np.linalg.norm(points - self.point, axis=1)


def spike(landscape: Landscape, point: Floats, well_mixed: bool, notes: list[str]) -> SiteField:
    """Dirac's delta: the corners of the point's cell share it, so that its integral is 1 and its centre the point."""
    (cell,), (gap,) = locate(landscape, point[None])
    if gap > 1:
        order = ", longitude first" * bool(landscape.projection.crs)
        raise LandscapeError(f"it lies off the landscape. Give a place on the land{order}.")
    if gap > 1e-9:
        notes.append("A point lies just off the mesh, and was moved to its shore.")
    if well_mixed:
        return SiteField(np.array([cell]), 1 / landscape.cell_measures[[cell]])
    corners = np.sort(landscape.cells[cell])
    masses = np.bincount(landscape.cells.ravel(), landscape.corner_measures.ravel())[corners]
    shares = barycentric(landscape.points[corners][None], point[None])[0]
    return SiteField(corners, shares / masses, divisor=len(landscape.zone_patches))


def distance_to(landscape: Landscape, shapes: np.ndarray, well_mixed: bool) -> SiteField:
    """Shapely's, in the landscape's coordinates. Within a polygon it is 0."""
    points = landscape.points[landscape.cells].mean(axis=1) if well_mixed else landscape.points
    places, is_area = simplices(points[:, None]), shapely.get_dimensions(shapes) == 2
    # A tree of long lines or large polygons would measure every point against all of their vertices.
    lines = shapely.get_parts(np.where(is_area, shapely.boundary(shapes), shapes))
    corners, line = shapely.get_coordinates(lines, return_index=True)
    segments = np.stack([corners[:-1], corners[1:]], axis=1)[line[1:] == line[:-1]]
    tree = shapely.STRtree([*shapely.linestrings(segments), *lines[shapely.get_dimensions(lines) == 0]])
    values = tree.query_nearest(places, all_matches=False, return_distance=True)[1]
    values[shapely.STRtree(places).query(shapes[is_area], predicate="intersects")[1]] = 0
    return SiteField(np.arange(len(values)), values, divisor=1 if well_mixed else len(landscape.zone_patches))


def distance_to_named(landscape: Landscape, name: str, well_mixed: bool) -> SiteField:
    """Of a boundary, or else of a patch."""
    if name in landscape.all_boundaries:
        return distance_to(landscape, simplices(landscape.points[landscape.all_boundaries[name]]), well_mixed)
    inside = landscape.tags == landscape.patches[name]
    rim = np.vstack([landscape.borders, landscape.outline])
    sides, _ = landscape.sides_on(rim)
    facets = landscape.sides[sides[inside[sides // (landscape.dimension + 1)]]]
    field = distance_to(landscape, simplices(landscape.points[facets]), well_mixed)
    field.values[corner_keys(landscape, well_mixed, np.flatnonzero(inside)) // field.divisor] = 0
    return field


def attribute(landscape: Landscape, name: str, cells: Integers, well_mixed: bool) -> SiteField:
    """It need only be known in some cells."""
    values = landscape.attributes[name]
    if len(blank := cells[~np.isfinite(values[cells])]):
        where = ", ".join(f"{x:.6g}" for x in landscape.points[landscape.cells[blank[0]]].mean(axis=0))
        patch = list(landscape.patches)[landscape.cell_patches[blank[0]]]
        raise LandscapeError(
            f"it has no value at ({where}), in '{patch}'. Fill it in, or use it only in the patches that have it."
        )
    if well_mixed:
        return SiteField(np.arange(len(values)), np.nan_to_num(values))
    zones, first = np.unique(landscape.cell_zones, return_index=True)
    return SiteField(zones, np.nan_to_num(values[first]), modulus=len(landscape.zone_patches))
