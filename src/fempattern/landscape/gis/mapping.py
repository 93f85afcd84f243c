"""From a map file to a landscape, with a note of all that changed on the way."""

import math

import numpy as np
import shapely

from fempattern.case.domain import MAX_NODES, RASTER_FORMATS, MapFile
from fempattern.landscape.gis.cover import Geometries
from fempattern.landscape.gis.projection import project
from fempattern.landscape.gis.repair import fit_together, valid_polygons
from fempattern.landscape.gis.triangulation import triangulate
from fempattern.landscape.landscape import Landscape, LandscapeError, Projection, number_patches

_DEFAULT_NODES = 20_000
_AREA_TOLERANCE = 0.02


def mesh_map(domain: MapFile) -> Landscape:
    notes: list[str] = []
    # Each of these brings a GDAL of its own, so only the one that is needed is loaded.
    if domain.file.suffix.lower() in RASTER_FORMATS:
        from fempattern.landscape.gis.rasters import read_classes

        cover = read_classes(domain, notes)
    else:
        from fempattern.landscape.gis.polygons import read_polygons

        cover = read_polygons(domain, notes)
    shapes, projection = project(cover, domain, notes)
    return mesh_shapes(shapes, cover.names, domain.resolution, projection, notes)


def mesh_shapes(
    shapes: Geometries, names: list[str], resolution: float | None, projection: Projection, notes: list[str]
) -> Landscape:
    polygons, sources = valid_polygons(shapes, notes)
    resolution = _resolution(polygons, resolution, notes)
    polygons, kept = fit_together(polygons, resolution, notes)
    patches = number_patches(sorted(set(names)))
    tags = np.array([patches[name] for name in names])[sources[kept]]
    centre = shapely.total_bounds(polygons).reshape(2, 2).mean(axis=0)
    polygons = shapely.transform(polygons, lambda xy: (xy - centre) / resolution)
    regions = np.array([shapely.union_all(polygons[tags == tag]) for tag in patches.values()])
    land = shapely.union_all(regions)
    meshed = triangulate(regions, land) if land.area > 0.1 else None
    if meshed is None or not len(meshed[1]):
        raise LandscapeError(f"nothing on the map is as wide as {resolution:g}. Give a finer resolution.", "resolution")
    points, cells, region = meshed
    cell_tags = np.array(list(patches.values()))[region]
    present = {name: tag for name, tag in patches.items() if tag in cell_tags}
    scaled = Landscape(points, cells, cell_tags, present)
    notes += _losses(scaled, dict(zip(patches, regions, strict=True)), resolution)
    if (pieces := shapely.get_num_geometries(land)) != scaled.components:
        notes.append(f"Separate pieces of land: {pieces} on the map, but {scaled.components} at this resolution.")
    return Landscape(points * resolution + centre, cells, cell_tags, present, {}, tuple(notes), projection)


def _resolution(polygons: Geometries, given: float | None, notes: list[str]) -> float:
    area = shapely.area(polygons).sum()
    resolution = given or float(f"{math.sqrt(area / _DEFAULT_NODES):.2g}")
    if given is None:
        notes.append(f"No resolution was given, so it is {resolution:g}.")
    if (nodes := area / resolution / resolution + shapely.length(polygons).sum() / resolution) > MAX_NODES:
        raise LandscapeError(
            f"that makes about {nodes:.2g} nodes, and the limit is {MAX_NODES:,}. The map's area is {area:.4g}: give a "
            "coarser resolution, in the same units.",
            "resolution",
        )
    return resolution


def _losses(landscape: Landscape, regions: dict[str, shapely.Geometry], resolution: float) -> list[str]:
    """What the resolution could not keep. The arguments are in its units."""
    notes = []
    areas = dict(zip(landscape.patches, np.bincount(landscape.cell_patches, landscape.cell_measures), strict=True))
    for name, region in regions.items():
        if name not in areas:
            notes.append(f"The patch '{name}' is too small for this resolution, and was dropped.")
        elif abs(change := areas[name] / region.area - 1) > _AREA_TOLERANCE:
            notes.append(f"The patch '{name}' is too fine for this resolution: its area changed by {change:+.1%}.")
    centres, lost = shapely.points(landscape.points[landscape.cells].mean(axis=1)), []
    for name, tag in landscape.patches.items():
        parts = shapely.get_parts(regions[name])
        found = shapely.STRtree(centres[landscape.tags == tag]).query(parts, predicate="intersects")[0]
        lost += np.delete(shapely.area(parts), found).tolist()
    if lost:
        notes.append(
            f"{len(lost)} polygons were too small to keep. Together their area is {sum(lost) * resolution**2:.3g}."
        )
    return notes
