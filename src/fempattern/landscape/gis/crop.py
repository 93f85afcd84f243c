"""A study area, in whatever coordinates the map that it is cut from has."""

from dataclasses import dataclass

import numpy as np
import shapely
from pyproj import CRS
from pyproj.exceptions import ProjError

from fempattern.landscape.gis.cover import Geometries
from fempattern.landscape.gis.projection import DEGREES, full_turn, on_globe, the_short_way, transform, wrapped
from fempattern.landscape.gis.repair import made_valid
from fempattern.landscape.landscape import LandscapeError

_SIDES = 200
"""Into which its width is divided, since straight sides bend in another system."""


@dataclass(frozen=True, eq=False)
class StudyArea:
    shape: shapely.Geometry | tuple[float, float, float, float]
    """Bounds are in degrees, if the map is on the globe."""
    crs: CRS | None = None
    """A shape with none shares the map's."""

    def within(self, crs: CRS | None) -> list[tuple[shapely.Geometry, float]]:
        """In that system. In longitudes there is a copy a turn to each side too, with how far east it was moved."""
        is_placed = crs is not None and on_globe(crs)
        shape, own = (self._box(is_placed), CRS(DEGREES)) if isinstance(self.shape, tuple) else (self.shape, self.crs)
        if crs is None or not is_placed:
            return [(shape, 0)]
        if own is not None and on_globe(own) and own != crs:
            shape = _reprojected(shape, own, crs)
        shifts = full_turn(crs) * np.array([0, -1, 1]) if crs.is_geographic else [0.0]
        return [(_moved(shape, shift), shift) for shift in shifts]

    def clip(self, shapes: Geometries, crs: CRS | None, notes: list[str]) -> tuple[Geometries, np.ndarray]:
        """The parts of some shapes that lie inside, and the shape that each came from."""
        if crs is not None and crs.is_geographic:
            west, _, east, _ = shapely.bounds(shapes).T
            shapes = shapes.copy()
            for wide in np.flatnonzero(east - west > full_turn(crs) / 2):
                if (joined := the_short_way(shapes[[wide]], full_turn(crs), [])) is not None:
                    shapes[wide] = joined[0]
        parts, sources, tree = [], [], shapely.STRtree(shapes)
        for area, shift in self.within(crs):
            near = np.sort(tree.query(area))
            some = made_valid(shapes[near], notes).copy()
            shapely.prepare(area)
            crossing = ~shapely.contains_properly(area, some)
            some[crossing] = shapely.intersection(some[crossing], area)
            kept = ~shapely.is_empty(some) & (shapely.get_dimensions(some) == shapely.get_dimensions(shapes[near]))
            parts.append(_moved(some[kept], -shift))
            sources.append(near[kept])
        return np.concatenate(parts), np.concatenate(sources)

    def _box(self, in_degrees: bool) -> shapely.Geometry:
        assert isinstance(self.shape, tuple)
        west, south, east, north = self.shape
        if in_degrees and not (max(abs(west), abs(east)) <= 360 and -90 <= south < north <= 90):
            raise LandscapeError(
                "the map is on the globe, so this is in degrees. Give [west, south, east, north].", "crop"
            )
        if east < west and not in_degrees:
            raise LandscapeError("its west is past its east. Give [west, south, east, north].", "crop")
        shift = 360 * (east < west)
        return shapely.box(west - shift * (east > 0), south, east + shift * (east <= 0), north)


def outside(bounds: np.ndarray, crs: CRS | None) -> LandscapeError:
    """For a study area that misses a map with these bounds."""
    corners, unit = bounds.reshape(2, 2), ""
    if crs is not None and on_globe(crs):
        corners, unit = transform(corners, crs, CRS(DEGREES)), " in degrees"
    spans = f", which spans about [{', '.join(f'{x:.6g}' for x in corners.ravel())}]{unit}" * bool(
        np.isfinite(corners).all()
    )
    return LandscapeError(f"it holds no land of the map{spans}. Give [west, south, east, north] within that.", "crop")


def _moved[G](shapes: G, east: float) -> G:
    return shapely.transform(shapes, lambda xy: xy + np.array([east, 0])) if east else shapes


def _reprojected(shape: shapely.Geometry, own: CRS, crs: CRS) -> shapely.Geometry:
    west, south, east, north = shape.bounds
    try:
        middle = transform(np.array([[west + east, south + north]]) / 2, own, crs)[0]
        shape = shapely.segmentize(shape, max(east - west, north - south) / _SIDES)
        shape = shapely.transform(shape, lambda xy: transform(xy, own, crs))
    except ProjError as error:
        raise LandscapeError(f"its coordinate system cannot be matched to the map's ({error}).", "crop") from None
    if not np.isfinite(shapely.get_coordinates(shape)).all():
        raise LandscapeError(f"it reaches beyond what {crs.name} covers. Give a smaller area.", "crop")
    if crs.is_geographic:
        turn = full_turn(crs)
        shape = shapely.transform(shape, lambda xy: np.column_stack([wrapped(xy[:, 0], middle[0], turn), xy[:, 1]]))
        west, south, east, north = shape.bounds
        if east - west > 0.9 * turn and own.is_projected:  # it lies round a pole
            return shapely.box(-turn / 2, *((south, turn / 2, turn / 4) if north > 0 else (-turn / 4, turn / 2, north)))
    return shapely.make_valid(shape, method="structure")
