"""Meshes a map file into a landscape, with a note of all that changed on the way."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import shapely

from fempattern.case.domain import MAX_NODES, RASTER_FORMATS, LayerFile, MapFile
from fempattern.landscape.gis.comparison import DrawnMap, differences
from fempattern.landscape.gis.cover import Cover, Geometries
from fempattern.landscape.gis.crop import StudyArea
from fempattern.landscape.gis.projection import project
from fempattern.landscape.gis.repair import fit_together, valid_polygons
from fempattern.landscape.gis.triangulation import triangulate
from fempattern.landscape.gis.unpacking import unpacked
from fempattern.landscape.landscape import Landscape, LandscapeError, MissingAttribute, Projection, number_patches
from fempattern.runtime.arrays import Floats

_DEFAULT_NODES = 20_000
_MARGIN = 0.05 * np.array([-1, -1, 1, 1])


def mesh_map(domain: MapFile, uses_axes: bool = False, attributes: Sequence[str] = ()) -> Landscape:
    """Rasters and shapes each bring a GDAL of their own, so only what is needed is loaded."""
    notes: list[str] = []
    cover = _read_cover(domain, attributes, notes)
    shapes, projection = project(cover, domain, notes, uses_axes)
    lines, bounds = {}, shapely.total_bounds(shapes)
    for name, source in domain.lines.items():
        from fempattern.landscape.gis.layers import lines_on

        with _blaming("lines", name):
            lines[name] = lines_on(source, projection, bounds + np.ptp(bounds.reshape(2, 2), axis=0).max() * _MARGIN)
    detail = MapDetail(cover.attributes, lines, domain.finest)
    return mesh_shapes(shapes, cover.names, domain.resolution, projection, notes, detail)


def _read_cover(domain: MapFile, attributes: Sequence[str], notes: list[str]) -> Cover:
    area = StudyArea(domain.crop) if isinstance(domain.crop, tuple) else None
    if isinstance(domain.crop, tuple) and -180 < domain.crop[2] - domain.crop[0] < 0:
        notes.append("The crop's west is past its east, so it goes the long way round the globe. If not, swap them.")
    if isinstance(domain.crop, LayerFile):
        from fempattern.landscape.gis.layers import study_area

        with _blaming("crop"):
            area = study_area(domain.crop, notes)
    with unpacked(domain.file) as files:
        rasters = {file.stem: file for file in files if file.suffix.lower() in RASTER_FORMATS}
        if len(rasters) < len(files) and domain.layer not in rasters:
            from fempattern.landscape.gis.polygons import read_polygons

            if domain.mask:
                raise LandscapeError("only a raster can be a mask. Remove this key.", "mask")
            return read_polygons(
                [file for file in files if file not in rasters.values()], domain, area, attributes, notes
            )
        from fempattern.landscape.gis.classes import read_classes

        if attributes:
            raise MissingAttribute(attributes[0], "a raster has no attributes. Give the values in [patches.NAME].")
        if files != [domain.file]:
            if domain.layer not in rasters and (domain.layer or len(rasters) > 1):
                raise LandscapeError(f"it has the rasters {', '.join(rasters)}. Name one as 'layer'.")
            domain = domain.model_copy(update={"file": rasters[domain.layer or files[0].stem], "layer": None})
        return read_classes(domain, notes, area)


@contextmanager
def _blaming(*key: str) -> Iterator[None]:
    """For another file than the map."""
    try:
        yield
    except LandscapeError as error:
        raise LandscapeError(str(error), *key, *(error.key if error.key != ("crop",) else ("file",))) from None


@dataclass(frozen=True, eq=False)
class MapDetail:
    """What a mesh is to keep, besides the patches."""

    attributes: Mapping[str, Floats] = field(default_factory=dict)
    """A number for each shape."""
    lines: Mapping[str, shapely.Geometry] = field(default_factory=dict)
    finest: float | None = None


def mesh_shapes(
    shapes: Geometries,
    names: list[str],
    resolution: float | None,
    projection: Projection,
    notes: list[str],
    detail: MapDetail | None = None,
) -> Landscape:
    detail = detail or MapDetail()
    drawn, sources = valid_polygons(shapes, notes)
    resolution = _resolution(drawn, resolution, notes)
    finest = min(detail.finest or resolution, resolution)
    polygons, kept = fit_together(drawn, finest, notes)
    if not len(polygons):
        raise _too_coarse(resolution)
    patches = number_patches(sorted(set(names)))
    tags = np.array([patches[name] for name in names])[sources]
    table = np.array([tags, *(values[sources] for values in detail.attributes.values())])
    _, first, zones = np.unique(np.nan_to_num(table, nan=np.inf), axis=1, return_index=True, return_inverse=True)
    centre = shapely.total_bounds(polygons).reshape(2, 2).mean(axis=0)

    def scaled(some: Any) -> Any:
        return shapely.transform(some, lambda xy: (xy - centre) / resolution)

    drawn, polygons, lines = scaled(drawn), scaled(polygons), {name: scaled(one) for name, one in detail.lines.items()}
    regions = np.array([shapely.union_all(polygons[zones.ravel()[kept] == zone]) for zone in range(len(first))])
    land = shapely.union_all(regions)
    meshed = (
        triangulate(regions, land, lines, finest / resolution) if land.area > 0.1 * (finest / resolution) ** 2 else None
    )
    if meshed is None or not len(meshed.cells):
        raise _too_coarse(resolution)
    cell_tags = tags[first][meshed.regions]
    present = {name: tag for name, tag in patches.items() if tag in cell_tags}
    mesh = Landscape(meshed.points, meshed.cells, cell_tags, present, meshed.lines)
    by_patch = {name: shapely.union_all(regions[tags[first] == tag]) for name, tag in patches.items()}
    notes += differences(mesh, DrawnMap(drawn, tags, patches, by_patch, land, resolution, lines))
    attributes = dict(zip(detail.attributes, table[1:, first[meshed.regions]], strict=True))
    points = mesh.points * resolution + centre
    return replace(mesh, points=points, notes=tuple(notes), projection=projection, attributes=attributes)


def _too_coarse(resolution: float) -> LandscapeError:
    return LandscapeError(f"nothing on the map is as wide as {resolution:g}. Give a finer resolution.", "resolution")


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
