"""Map projection, to flat coordinates that keep areas and, as nearly as can be, distances."""

import math

import numpy as np
import shapely
from pyproj import CRS, Transformer
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import LambertAzimuthalEqualAreaConversion
from pyproj.exceptions import ProjError

from fempattern.case.domain import METRES, MapFile
from fempattern.landscape.gis.cover import Cover, Geometries
from fempattern.landscape.gis.isolation import offline
from fempattern.landscape.gis.repair import made_valid, single_parts
from fempattern.landscape.landscape import LandscapeError, Projection
from fempattern.runtime.arrays import Floats

DEGREES = "EPSG:4326"
_MAX_DISTORTION, _BEARABLE_DISTORTION = 0.01, 0.05
_MAX_RADIUS = 5e6
_SAMPLE = 200
_STEP = 10.0
"""In metres, for the derivatives of a projection."""
_SOURCE = "Projected from "
"""Starts the remark in which a new system records the map's own."""


@offline()
def project(cover: Cover, domain: MapFile, notes: list[str], uses_axes: bool = False) -> tuple[Geometries, Projection]:
    """A projected map keeps its own system, unless that distorts it. Any other gets one centred on itself.

    If the case `uses_axes`, a new system would move its releases and turn its winds, so more distortion is borne.
    """
    polygons, crs = cover.polygons, chosen_crs(cover.crs, domain.crs)
    points = shapely.get_coordinates(polygons)
    if not len(points) or not np.isfinite(points).all():
        raise LandscapeError("it has no coordinates, or some that are not numbers. Export it again from your GIS.")
    if crs is not None and on_globe(crs):
        try:
            polygons, crs = _flattened(polygons, points, crs, notes, uses_axes)
        except ProjError as error:
            raise LandscapeError(f"its coordinates do not fit its system ({error}). Give the right 'crs'.") from None
    elif not (domain.units and crs and crs.is_engineering and crs.axis_info[0].unit_name.lower() != "unknown"):
        _require_drawing(points, domain, crs is not None, notes)
        return polygons, Projection()
    unit = METRES[domain.units or "km"] / crs.axis_info[0].unit_conversion_factor
    return shapely.transform(polygons, lambda xy: xy / unit), Projection(crs.to_wkt(), unit, domain.units or "km")


@offline()
def transform(points: Floats, source: CRS, target: CRS) -> Floats:
    """A local system, which has no place on the globe, is taken to share the other's coordinates."""
    if not (on_globe(source) and on_globe(target)):
        return points
    return np.column_stack(Transformer.from_crs(source, target, always_xy=True).transform(*points.T))


def from_degrees(points: Floats, projection: Projection) -> Floats:
    """Longitudes and latitudes in a landscape's coordinates. One with a local system takes its own."""
    if not on_globe(crs := CRS(projection.crs)):
        return points
    if not like_degrees(points):
        raise LandscapeError("the landscape is on the globe, so a place is in degrees. Give [longitude, latitude].")
    try:
        return transform(points, CRS(DEGREES), crs) / projection.unit
    except ProjError:  # another planet
        assert crs.geodetic_crs is not None
        return transform(points, crs.geodetic_crs, crs) / projection.unit


def on_globe(crs: CRS) -> bool:
    return crs.is_geographic or crs.is_projected


def source_of(crs: CRS) -> CRS:
    """The system of the map file from which a landscape in this one was made."""
    remark = crs.remarks or ""
    return CRS(remark.removeprefix(_SOURCE)) if remark.startswith(_SOURCE) else crs


def full_turn(crs: CRS) -> float:
    """360, if its angles are degrees."""
    assert crs.geodetic_crs is not None
    return round(2 * math.pi / crs.geodetic_crs.axis_info[0].unit_conversion_factor, 9)


def wrapped(angles: Floats, centre: float, turn: float = 360) -> Floats:
    """Within half a turn of the centre."""
    return angles - turn * np.round((angles - centre) / turn)


def chosen_crs(own: CRS | None, given: str | None) -> CRS | None:
    if given is None or given.lower() == "none":
        return None if given else own
    try:
        return CRS.from_user_input(given)
    except ProjError:
        raise LandscapeError(
            'this is no known coordinate system. Give one like "EPSG:4326", or "none".', "crs"
        ) from None


def like_degrees(points: Floats, turn: float = 360) -> bool:
    return bool((np.abs(points) * 360 / turn <= [360.5, 90.5]).all())


def _require_drawing(points: Floats, domain: MapFile, local: bool, notes: list[str]) -> None:
    """The map has no place on the globe, and keeps its own coordinates."""
    if domain.units:
        raise LandscapeError("the map's own units are unknown. Give its 'crs', or use 'scale' instead.", "units")
    if domain.crs is not None:
        return
    if local:
        notes.append(
            "The map has a local coordinate system, so it keeps its own units. To have it in km, give 'units'."
        )
        return
    remedy = 'Give crs = "EPSG:4326" for longitude and latitude, or crs = "none" for a plain drawing.'
    # A drawing starts near its origin, and a place on the globe seldom does.
    remote = np.linalg.norm(points, axis=1).min() > 2 * np.ptp(points, axis=0).max()
    if like_degrees(points) and remote and domain.file.suffix.lower() == ".shp":
        raise LandscapeError(f"it has no .prj file, and its coordinates look like degrees. {remedy}")
    hint = remedy if like_degrees(points) else "To have it in km, give its 'crs'."
    notes.append(f"The map has no coordinate system (a .prj file), so it keeps its own units. {hint}")


def _flattened(
    polygons: Geometries, points: Floats, crs: CRS, notes: list[str], uses_axes: bool
) -> tuple[Geometries, CRS]:
    if crs.is_geographic and not like_degrees(points, full_turn(crs)):
        raise LandscapeError(
            f"it is labelled as longitude and latitude, but has coordinates up to {np.abs(points).max():.6g}. Give its "
            'real system, as in crs = "EPSG:32632", or crs = "none" for a plain drawing.'
        )
    degrees = _to_degrees(points, crs, strict=True)
    sample = points[:: max(1, len(points) // _SAMPLE)]
    areas, distances = (math.inf, math.inf) if crs.is_geographic else _distortions(sample, crs)
    if max(areas, distances) <= _MAX_DISTORTION:
        return polygons, crs
    if uses_axes and areas <= _MAX_DISTORTION and distances <= _BEARABLE_DISTORTION:
        notes.append(
            f"{crs.name} distorts distances here by {distances:.1%}, but is kept, as the case uses x, y or a velocity. "
            "For true distances, save the map in a system that is made for the place, such as its UTM zone."
        )
        return polygons, crs
    flat = _centred(degrees, crs)
    _, left = _distortions(transform(sample, crs, flat), flat)
    # Moving every coordinate is worth it only for a clear gain.
    if areas > _MAX_DISTORTION or distances > 2 * left:
        if not crs.is_geographic:
            what = f"distances here by {distances:.0%}" if distances > areas else f"areas here by {areas:.0%}"
            notes.append(f"{crs.name} distorts {what}, so the map was projected again, with x and y from its centre.")
        polygons, crs, distances = _reprojected(polygons, crs, flat, notes), flat, left
    if distances > _MAX_DISTORTION:
        notes.append(
            f"The map is too wide to lie flat: areas are true, but distances are out by up to {distances:.1%}."
        )
    return polygons, crs


def _to_degrees(points: Floats, crs: CRS, strict: bool = False) -> Floats:
    """Rows of longitudes and latitudes."""
    inverse = Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
    return np.array(inverse.transform(points[:, 0], points[:, 1], errcheck=strict)) * (360 / full_turn(crs))


def _distortions(outline: Floats, crs: CRS) -> tuple[float, float]:
    """The greatest relative errors of area, and of distance in any direction, on the outline and inside it.

    The axes of Tissot's indicatrix are the inverse singular values of the derivative of place on the ellipsoid by x and
    y (Snyder, 1987, Map Projections: A Working Manual, chapter 4).
    """
    points = np.vstack([outline, (outline + outline.mean(axis=0)) / 2, outline.mean(axis=0)])
    steps = np.array([[0, 0], [1, 0], [0, 1]]) * _STEP / crs.axis_info[0].unit_conversion_factor
    degrees = _to_degrees((points + steps[:, None]).reshape(-1, 2), crs).reshape(2, 3, -1)
    start, *ends = degrees[:, :, np.isfinite(degrees).all(axis=(0, 1))].transpose(1, 0, 2)
    geod = crs.get_geod()
    assert geod is not None
    azimuths, _, lengths = np.array([geod.inv(*start, *end) for end in ends]).transpose(1, 2, 0)
    geometry = np.stack([np.sin(np.radians(azimuths)), np.cos(np.radians(azimuths))], axis=1) * lengths[:, None]
    scales = _STEP / np.linalg.svdvals(geometry).clip(min=1e-9)
    return float(np.abs(scales.prod(axis=1) - 1).max(initial=0)), float(np.abs(scales - 1).max(initial=0))


def _centred(degrees: Floats, crs: CRS) -> CRS:
    longitude, latitude = degrees
    # Measured from one of its own points, a map may straddle the date line.
    east = (longitude - longitude[0] + 180) % 360 - 180
    centre = ((longitude[0] + (east.min() + east.max()) / 2 + 180) % 360 - 180, (latitude.min() + latitude.max()) / 2)
    if np.ptp(east) > 180:  # it lies round a pole
        across = np.cos(np.radians(latitude)) * np.array([np.cos(np.radians(longitude)), np.sin(np.radians(longitude))])
        x, y = (across.min(axis=1) + across.max(axis=1)) / 2
        centre = math.degrees(math.atan2(y, x)), math.copysign(math.degrees(math.acos(math.hypot(x, y))), centre[1])
    assert crs.geodetic_crs is not None
    flat = ProjectedCRS(
        LambertAzimuthalEqualAreaConversion(round(centre[1], 4), round(centre[0], 4)),
        name=f"Lambert equal-area about {centre[1]:.4f} N, {centre[0]:.4f} E",
        geodetic_crs=crs.geodetic_crs.to_2d(),
    )
    return CRS.from_json_dict(flat.to_json_dict() | {"remarks": _SOURCE + crs.to_wkt()})


def _reprojected(polygons: Geometries, crs: CRS, flat: CRS, notes: list[str]) -> Geometries:
    joined = the_short_way(polygons, full_turn(crs), notes) if crs.is_geographic else polygons
    if joined is not None:
        # Long straight sides bend when projected. Dividing those of an invalid polygon would drop a part of it.
        west, south, east, north = shapely.total_bounds(joined)
        step = max(min(east - west, north - south), (east - west) / 100, 1e-9) / 50
        polygons = shapely.segmentize(made_valid(joined, notes), step)
    projected = shapely.transform(polygons, lambda xy: transform(xy, crs, flat))
    if np.abs(shapely.total_bounds(projected)).max() >= _MAX_RADIUS:
        raise LandscapeError("it spans too much of the globe to be laid flat. Choose a part with 'select' or 'crop'.")
    return projected


def the_short_way(shapes: Geometries, turn: float, notes: list[str], always: bool = False) -> Geometries | None:
    """A side from 179 to -179 crosses the date line, and one from 359 to 1 the prime meridian.

    None if no choice of longitudes joins them all, as for a ring round a pole. Parts that were split at the date line
    are brought together if that is `always` asked for.
    """
    parts = single_parts(shapes)[0]
    paths = np.concatenate([shapely.get_rings(parts), parts[shapely.get_dimensions(parts) == 1]])
    corners, ring = shapely.get_coordinates(paths, return_index=True)
    jumps = np.abs(np.diff(corners[:, 0]))[ring[1:] == ring[:-1]]
    # A whole turn is the edge of a cap or a belt.
    if not ((always and len(corners)) or ((jumps > turn / 2) & (jumps < turn * (1 - 1e-9))).any()):
        return shapes
    if np.ptp(wrapped(corners[:, 0], corners[0, 0], turn)) >= turn / 2:
        return None
    notes.append("Sides that span over 180 degrees of longitude were taken the short way round.")
    return shapely.transform(shapes, lambda xy: np.column_stack([wrapped(xy[:, 0], corners[0, 0], turn), xy[:, 1]]))
