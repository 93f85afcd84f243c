"""A stored frame for other software: a GeoTIFF or a GeoPackage for a GIS, and a mesh for PyVista."""

import math
import tempfile
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fempattern.landscape.landscape import Landscape
from fempattern.landscape.network import Network
from fempattern.landscape.pixels import Pixels
from fempattern.results.grids import pixel_size
from fempattern.results.storage import Frame
from fempattern.runtime.arrays import Integers
from fempattern.runtime.errors import InputError

if TYPE_CHECKING:
    import pyvista


def geotiff(landscape: Landscape, frame: Frame, resolution: float | None = None) -> bytes:
    """A band for each species, in the map's own coordinate system. By default a pixel is half a cell's side."""
    from rasterio.io import MemoryFile  # the GIS libraries are slow to import
    from rasterio.transform import Affine

    if not landscape.projection.crs:
        raise InputError("the landscape has no coordinate system, so it has no place on a map. Give [domain] a 'crs'.")
    resolution = pixel_size(landscape, resolution)
    pixels, unit = Pixels(landscape, resolution), landscape.projection.unit
    place = Affine(resolution * unit, 0, pixels.left * unit, 0, -resolution * unit, pixels.top * unit)
    layout = {"height": pixels.shape[0], "width": pixels.shape[1], "count": len(frame.species), "dtype": "float64"}
    with MemoryFile() as file:
        with file.open(
            "GTiff", **layout, crs=landscape.projection.crs, transform=place, nodata=math.nan, compress="deflate"
        ) as raster:
            for band, (name, values) in enumerate(frame.species.items(), start=1):
                raster.write(pixels(values), band)
                raster.set_band_description(band, name)
            raster.update_tags(time=frame.time)
        return file.read()


def geopackage(landscape: Landscape, frame: Frame) -> bytes:
    """The layers `patches`, and `pieces` for their connected parts, with each species' statistics; and any `lines`."""
    import pyogrio  # the GIS libraries are slow to import
    import shapely

    if landscape.dimension == 1:
        raise InputError("the landscape is a line, whose patches have no area. Use `sample`, or `to_xarray`.")
    crs, names = landscape.projection.crs, np.array(list(landscape.patches), dtype=object)
    points = landscape.points * (landscape.projection.unit if crs else 1)
    pieces = Network(replace(landscape, cells=landscape.joined_cells, origins=None)).nodes
    triangles = shapely.polygons(points[landscape.cells])
    outlines = np.array([shapely.coverage_union_all(triangles[cells]) for cells in _members(pieces)])
    outlines, patches = shapely.make_valid(outlines, method="structure"), np.zeros(len(outlines), dtype=np.int64)
    patches[pieces] = landscape.cell_patches
    whole = [shapely.multipolygons(shapely.get_parts(outlines[own])) for own in _members(patches)]
    layers = {
        "patches": (whole, {"patch": names} | _statistics(landscape, frame, landscape.cell_patches)),
        "pieces": (outlines, {"patch": names[patches]} | _statistics(landscape, frame, pieces)),
    }
    if landscape.lines:
        paths = [shapely.line_merge(shapely.multilinestrings(points[facets])) for facets in landscape.lines.values()]
        layers["lines"] = paths, {"line": np.array(list(landscape.lines), dtype=object)}
    # SQLite locks the file that it writes, which a cluster's shared folders may not allow.
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for name, (shapes, table) in layers.items():
            kind = "MultiLineString" if name == "lines" else "MultiPolygon"
            options = {"layer": name, "geometry_type": kind, "promote_to_multi": True, "crs": crs}
            path = Path(folder, "patches.gpkg")
            pyogrio.raw.write(path, shapely.to_wkb(shapes), list(table.values()), list(table), **options)
        return path.read_bytes()


def _members(groups: Integers) -> list[Integers]:
    return np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])


def _statistics(landscape: Landscape, frame: Frame, groups: Integers) -> dict[str, Any]:
    """For each group of cells. A database's columns must differ in more than their letter case."""
    areas, members = np.bincount(groups, landscape.cell_measures), _members(groups)
    table, seen = {"t": np.full(len(areas), frame.time), "area": areas}, Counter[str]()
    for name, values in frame.species.items():
        corners, stem = values[landscape.cells], name + "_" * seen[name.lower()]
        seen[name.lower()] += 1
        totals = np.bincount(groups, np.sum(corners * landscape.corner_measures, axis=1))
        low, high = np.transpose([(corners[cells].min(), corners[cells].max()) for cells in members])
        table |= {f"{stem}_mean": totals / areas, f"{stem}_total": totals, f"{stem}_min": low, f"{stem}_max": high}
    return table


def pyvista_mesh(landscape: Landscape, frame: Frame) -> "pyvista.UnstructuredGrid":
    try:
        import pyvista
    except ImportError as error:
        raise InputError(f"PyVista did not load ({error}). Install it: pip install pyvista") from None

    kind = pyvista.CellType.TRIANGLE if landscape.dimension == 2 else pyvista.CellType.LINE
    points = np.pad(landscape.points, [(0, 0), (0, 3 - landscape.points.shape[1])])
    mesh = pyvista.UnstructuredGrid({kind: landscape.cells}, points)
    for name, values in frame.species.items():
        mesh.point_data[name] = values
    mesh.cell_data["patch"] = landscape.tags
    mesh.field_data["TimeValue"] = [frame.time]
    return mesh
