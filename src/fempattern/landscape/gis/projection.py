"""From a map's coordinates to flat ones that keep areas."""

import numpy as np
import shapely
from pyproj import CRS, Proj, Transformer
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import LambertAzimuthalEqualAreaConversion
from pyproj.exceptions import ProjError

from fempattern.arrays import Floats
from fempattern.case.domain import METRES, MapFile
from fempattern.landscape.gis.cover import Cover, Geometries
from fempattern.landscape.gis.isolation import offline
from fempattern.landscape.landscape import LandscapeError, Projection

_MAX_AREA_DISTORTION = 0.01
_MAX_RADIUS = 5e6


@offline()
def project(cover: Cover, domain: MapFile, notes: list[str]) -> tuple[Geometries, Projection]:
    """A projected map keeps its own system, unless that distorts areas. Any other gets one centred on itself."""
    polygons, crs = cover.polygons, _chosen_crs(cover.crs, domain.crs)
    points = shapely.get_coordinates(polygons)
    if not len(points) or not np.isfinite(points).all():
        raise LandscapeError("it has no coordinates, or some that are not numbers. Export it again from your GIS.")
    like_degrees = bool((np.abs(points) <= [360.5, 90.5]).all())
    if crs is None or not (crs.is_geographic or crs.is_projected):
        if domain.units:
            raise LandscapeError("the map's own units are unknown. Give its 'crs', or use 'scale' instead.", "units")
        if domain.crs is None:
            remedy = 'Give crs = "EPSG:4326" for longitude and latitude, or crs = "none" for a plain drawing.'
            # A drawing starts near its origin, and a place on the globe seldom does.
            remote = np.linalg.norm(points, axis=1).min() > 2 * np.ptp(points, axis=0).max()
            if like_degrees and remote and domain.file.suffix.lower() == ".shp":
                raise LandscapeError(f"it has no .prj file, and its coordinates look like degrees. {remedy}")
            hint = remedy if like_degrees else "To have it in km, give its 'crs'."
            notes.append(f"The map has no coordinate system (a .prj file), so it keeps its own units. {hint}")
        return polygons, Projection()
    if crs.is_geographic and not like_degrees:
        raise LandscapeError(
            f"it is labelled as longitude and latitude, but has coordinates up to {np.abs(points).max():.6g}. Give its "
            'real system, as in crs = "EPSG:32632", or crs = "none" for a plain drawing.'
        )
    try:
        degrees = Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform(
            points[:, 0], points[:, 1], errcheck=True
        )
        if crs.is_geographic or _distorts(crs, degrees, notes):
            polygons, crs = _recentre(polygons, crs, degrees)
    except ProjError as error:
        raise LandscapeError(f"its coordinates do not fit its system ({error}). Give the right 'crs'.") from None
    unit = METRES[domain.units or "km"] / crs.axis_info[0].unit_conversion_factor
    return shapely.transform(polygons, lambda xy: xy / unit), Projection(crs.to_wkt(), unit, domain.units or "km")


@offline()
def transform(points: Floats, source: CRS, target: CRS) -> Floats:
    return np.column_stack(Transformer.from_crs(source, target, always_xy=True).transform(*points.T))


def _chosen_crs(own: CRS | None, given: str | None) -> CRS | None:
    if given is None or given.lower() == "none":
        return None if given else own
    try:
        return CRS.from_user_input(given)
    except ProjError:
        raise LandscapeError(
            'this is no known coordinate system. Give one like "EPSG:4326", or "none".', "crs"
        ) from None


def _distorts(crs: CRS, degrees: tuple[Floats, Floats], notes: list[str]) -> bool:
    longitude, latitude = (axis[:: max(1, len(axis) // 200)] for axis in degrees)
    distortion = float(np.abs(np.asarray(Proj(crs).get_factors(longitude, latitude).areal_scale) - 1).max())
    if distortion > _MAX_AREA_DISTORTION:
        notes.append(f"{crs.name} distorts areas here by {distortion:.0%}, so the map was projected again.")
    return distortion > _MAX_AREA_DISTORTION


def _recentre(polygons: Geometries, crs: CRS, degrees: tuple[Floats, Floats]) -> tuple[Geometries, CRS]:
    longitude, latitude = degrees
    # Measured from one of its own points, a map may straddle the date line.
    east = (longitude - longitude[0] + 180) % 360 - 180
    centre = ((longitude[0] + (east.min() + east.max()) / 2 + 180) % 360 - 180, (latitude.min() + latitude.max()) / 2)
    assert crs.geodetic_crs is not None
    flat = ProjectedCRS(
        LambertAzimuthalEqualAreaConversion(round(centre[1], 4), round(centre[0], 4)),
        name=f"Lambert equal-area about {centre[1]:.4f} N, {centre[0]:.4f} E",
        geodetic_crs=crs.geodetic_crs.to_2d(),
    )
    # Long straight sides bend when projected.
    west, south, far_east, north = shapely.total_bounds(polygons)
    dense = shapely.segmentize(polygons, max(min(far_east - west, north - south), (far_east - west) / 100, 1e-9) / 50)
    projected = shapely.transform(dense, lambda xy: transform(xy, crs, flat))
    if not np.abs(shapely.total_bounds(projected)).max() < _MAX_RADIUS:
        raise LandscapeError("it spans too much of the globe to be laid flat. Choose a part with 'select', or crop it.")
    return projected, flat
