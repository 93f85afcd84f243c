"""A layer of shapes with its table: chosen, selected from, and placed on a landscape."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import shapely
from pyproj import CRS
from pyproj.exceptions import ProjError

from fempattern.case.domain import LayerFile, label
from fempattern.landscape.gis.cover import Geometries
from fempattern.landscape.gis.crop import StudyArea
from fempattern.landscape.gis.projection import full_turn, like_degrees, source_of, the_short_way, transform
from fempattern.landscape.gis.repair import made_valid, single_parts
from fempattern.landscape.gis.unpacking import unpacked
from fempattern.landscape.gis.vector_files import StoredLayer, first_bytes, open_layers
from fempattern.landscape.landscape import LandscapeError, Projection
from fempattern.landscape.sidecars import companions, require_size
from fempattern.runtime.arrays import Flags, Floats
from fempattern.runtime.errors import suggest
from fempattern.symbolic.tokens import canonical

UNCLASSIFIED = "unclassified"
POLYGONS, LINES = "Polygon|Surface|Unknown|Collection", "Line|Curve|Unknown|Collection"
_LONGEST_SIDE = 1 / 3600
"""In turns, of a line in longitude and latitude that is to be projected."""

type Window = Callable[[CRS | None], list[tuple[shapely.Geometry, float]]]
"""As `StudyArea.within`."""


@dataclass(frozen=True, eq=False)
class ShapeLayer:
    crs: CRS | None
    has_bad_prj: bool
    lacks_dbf: bool
    shapes: Geometries
    table: dict[str, Any]
    bounds: Floats
    """Of the whole layer, or NaN."""

    def values(self, name: str, key: str) -> list[Any]:
        """Of the field with that name, or else with one that differs only in letter case."""
        matches = [field for field in self.table if field == name] or [
            field for field in self.table if canonical(field).lower() == canonical(name).lower()
        ]
        if not matches:
            remedy = (
                suggest(name, self.table) if self.table else "It has none: a shapefile keeps them in its .dbf file."
            )
            raise LandscapeError(f"the features have no field '{name}'. {remedy}", key)
        return self.table[matches[0]].tolist()

    def labels(self, name: str, key: str) -> list[str]:
        values = self.values(name, key)
        return [UNCLASSIFIED if value is None or value != value else label(value) or UNCLASSIFIED for value in values]

    def selected(self, select: Mapping[str, tuple[str, ...]], in_part: bool = False) -> Flags:
        """Of a layer that was read `in_part`, a value may be missing as long as another is there."""
        chosen = np.ones(len(self.shapes), dtype=bool)
        for name, wanted in select.items():
            values = self.labels(name, "select")
            missing = [value for value in wanted if value not in values]
            if missing and (not in_part or len(missing) == len(wanted)):
                where, remedy = " in the study area" * in_part, suggest(missing[0], sorted(set(values)))
                raise LandscapeError(f"no feature{where} has {name} = '{missing[0]}'. {remedy}", "select")
            chosen &= np.isin(values, wanted)
        if not chosen.any():
            raise LandscapeError(
                "no feature meets all of these, or the file has none. Select less.", "select" if select else "file"
            )
        return chosen


def read_layer(files: list[Path], name: str | None, kinds: str, window: Window | None = None) -> ShapeLayer:
    """The one with that name, or the only one of those kinds. With a `window`, shapes far from it may be left out."""
    with open_layers(files) as layers:
        if name is not None and name not in layers:
            raise LandscapeError(f"the file has no such layer. {suggest(name, layers)}", "layer")
        candidates = [own for own, layer in layers.items() if re.search(kinds, layer.kind)]
        candidates = candidates or [own for own, layer in layers.items() if layer.kind != "None"]
        if name is None and len(candidates) > 1:
            raise LandscapeError(f"it has the layers {', '.join(candidates)}. Name one as 'layer'.")
        return _read(layers[name or next(iter(candidates or layers))], window)


def _read(layer: StoredLayer, window: Window | None) -> ShapeLayer:
    info = pyogrio.read_info(layer.source, layer=layer.name)
    crs = CRS(info["crs"]) if info["crs"] and "Undefined" not in info["crs"] else None
    bounds, box = np.array(info["total_bounds"] or [np.nan] * 4), None
    if window and layer.drawn is None:
        (area, _), *copies = window(crs)
        west, south, east, north = box = area.bounds
        # Near the date line, or where longitudes run to 360, a shape may be a turn away.
        if copies and not (max(-west, east) < 0.47 * (turn := abs(copies[0][1])) and bounds[2] < 0.51 * turn):
            box = -2 * turn, south, 2 * turn, north
    meta, _, shapes, columns = pyogrio.raw.read(layer.source, layer=layer.name, force_2d=True, bbox=box)
    if shapes is None:
        raise LandscapeError("it is a table with no shapes. Give a layer of polygons.")
    shapes = shapely.from_wkb(shapes, on_invalid="fix")
    if layer.drawn is not None:
        shapes, bounds = layer.drawn[shapely.get_x(shapes).astype(int)], shapely.total_bounds(layer.drawn)
    files = companions(layer.file) if layer.file.suffix.lower() == ".shp" else {".dbf": layer.file}
    has_bad_prj = crs is None and ".prj" in files and b"Undefined" not in first_bytes(files[".prj"])
    table = dict(zip(meta["fields"], columns, strict=True))
    return ShapeLayer(crs, has_bad_prj, ".dbf" not in files, shapes, table, bounds)


def study_area(crop: LayerFile | tuple[float, float, float, float], notes: list[str]) -> StudyArea:
    if isinstance(crop, tuple):
        return StudyArea(crop)
    require_size(crop.file)
    with unpacked(crop.file) as files:
        layer = read_layer(files, crop.layer, POLYGONS)
    shapes, crs = layer.shapes[layer.selected(crop.select)], _believed(layer)
    if (
        crs is not None
        and crs.is_geographic
        and (joined := the_short_way(shapes, full_turn(crs), [], True)) is not None
    ):
        shapes = joined
    parts = single_parts(made_valid(shapes, notes))[0]
    if not (shapely.area(parts) > 0).any():
        raise LandscapeError("it has no polygons, only points or lines. Give a layer of areas.")
    return StudyArea(shapely.union_all(parts[shapely.area(parts) > 0]), crs)


def lines_on(source: LayerFile, projection: Projection, bounds: Any) -> shapely.Geometry:
    """A file's lines and the outlines of its polygons, within some bounds of a landscape and in its coordinates."""
    own = CRS(projection.crs) if projection.crs else None
    area = StudyArea(shapely.box(*np.multiply(bounds, projection.unit)), own)
    require_size(source.file)
    with unpacked(source.file) as files:
        layer = read_layer(files, source.layer, LINES, lambda crs: area.within(crs or (own and source_of(own))))
    if not len(layer.shapes):
        return shapely.MultiLineString()
    parts = single_parts(layer.shapes[layer.selected(source.select, in_part=True)])[0]
    parts = np.where(shapely.get_dimensions(parts) == 2, shapely.boundary(parts), parts)
    if not len(parts := parts[shapely.get_dimensions(parts) == 1]):
        raise LandscapeError("it has no lines, only points. Give a layer of lines.")
    crs = _believed(layer) or (own and source_of(own))
    near = single_parts(area.clip(parts, own and crs, [])[0])[0]
    return shapely.multilinestrings(_placed(near[shapely.get_dimensions(near) == 1], crs, projection))


def shapes_on(path: Path, projection: Projection, notes: list[str]) -> Geometries:
    """All that a file holds, as single parts in a landscape's coordinates."""
    require_size(path)
    with unpacked(path) as files, open_layers(files) as stored:
        layers = [_read(layer, None) for layer in stored.values() if layer.kind != "None"]
    own, found = CRS(projection.crs) if projection.crs else None, []
    for layer in layers:
        parts = single_parts(layer.shapes)[0]
        parts = _placed(
            parts[shapely.get_num_coordinates(parts) > 0], _believed(layer) or (own and source_of(own)), projection
        )
        found += list(single_parts(made_valid(parts[np.isfinite(shapely.bounds(parts)).all(axis=1)], notes))[0])
    if not found:
        raise LandscapeError("it holds no shapes. Give a file of points, lines or polygons.")
    return np.array(found)


def _believed(layer: ShapeLayer) -> CRS | None:
    """GeoJSON is labelled as longitude and latitude unless it says otherwise."""
    crs = layer.crs
    if crs is None or not crs.is_geographic or like_degrees(shapely.get_coordinates(layer.shapes), full_turn(crs)):
        return crs
    return None


def _placed(shapes: Geometries, crs: CRS | None, projection: Projection) -> Geometries:
    if crs is not None and projection.crs:
        if crs.is_geographic:
            joined = the_short_way(shapes, full_turn(crs), [])
            shapes = shapely.segmentize(shapes if joined is None else joined, _LONGEST_SIDE * full_turn(crs))
        try:
            shapes = shapely.transform(shapes, lambda xy: transform(xy, crs, CRS(projection.crs)))
        except ProjError as error:
            raise LandscapeError(f"its coordinate system cannot be matched to the landscape's ({error}).") from None
    return shapely.transform(shapes, lambda xy: xy / projection.unit)
