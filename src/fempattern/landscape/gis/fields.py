"""A raster of measurements, as a field over a landscape."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pyproj import CRS
from rasterio.enums import Resampling
from rasterio.transform import Affine
from rasterio.windows import Window
from scipy import ndimage

from fempattern.arrays import Floats
from fempattern.landscape.gis.projection import transform
from fempattern.landscape.gis.rasters import crs_of, open_raster
from fempattern.landscape.landscape import Landscape, LandscapeError, Projection, measures

_REACH = 2
"""How many pixels or cells, whichever are larger, a node may lie from the nearest data."""


@dataclass(frozen=True, eq=False)
class Placement:
    """Takes a landscape's points to rows and columns of a grid, counted from its outer corner."""

    projection: Projection
    crs: CRS | None
    pixels: Affine

    def __call__(self, points: Floats) -> Floats:
        places = points * self.projection.unit
        if self.projection.crs and self.crs:
            places = transform(places, CRS(self.projection.crs), self.crs)
        return (np.reshape(self.pixels, (3, 3))[:2] @ np.vstack([places.T, np.ones(len(places))]))[::-1]


@dataclass(frozen=True, eq=False)
class RasterField:
    values: Floats
    """With no gaps."""
    place: Placement

    def __call__(self, points: Floats) -> Floats:
        """Bilinear between the centres of pixels."""
        return ndimage.map_coordinates(self.values, self.place(points) - 0.5, order=1, mode="nearest")


def read_field(path: Path, band: int, landscape: Landscape, needed: Floats, notes: list[str]) -> RasterField:
    """The part of a raster that covers the `needed` points, averaged down to about the size of the cells.

    Where either has no coordinate system, the landscape's file is taken to share the raster's.
    """
    if landscape.points.shape[1] == 1:
        raise LandscapeError("a raster needs a landscape with x and y. Use an expression in x instead.")
    with open_raster(path) as raster:
        if band > raster.count:
            raise LandscapeError(f"the raster has {raster.count} bands. Choose a lower 'band'.")
        place = Placement(landscape.projection, crs_of(raster), ~raster.transform)
        pixels = place(needed)
        cell = float(np.nanmedian(measures(place(landscape.points).T, landscape.cells[:, :2])))
        margin = _REACH * max(cell, 1) + 1
        low, high = np.maximum(pixels.min(axis=1) - margin, 0), np.minimum(pixels.max(axis=1) + margin, raster.shape)
        if not (low < high).all():
            raise _apart(landscape, raster.bounds)
        window = Window.from_slices(*((math.floor(a), math.ceil(b)) for a, b in zip(low, high, strict=True)))
        shape = tuple(max(1, size // max(1, int(cell))) for size in (window.height, window.width))
        data = raster.read(
            band, window=window, out_shape=shape, out_dtype="float64", masked=True, resampling=Resampling.average
        )
        values = data.filled(np.nan) * raster.scales[band - 1] + raster.offsets[band - 1]
        corner = Affine.translation(window.col_off, window.row_off)
        shrink = Affine.scale(window.width / shape[1], window.height / shape[0])
        place = Placement(place.projection, place.crs, ~(raster.transform @ corner @ shrink))
        bounds = raster.bounds
    missing = ~np.isfinite(values)
    if missing.all():
        raise _apart(landscape, bounds)
    gaps, nearest = ndimage.distance_transform_edt(missing, return_indices=True)
    pixels = place(needed)
    inside = np.clip(pixels, 0, np.array(shape)[:, None] - 1e-9)
    distances = gaps[tuple(inside.astype(int))] + np.hypot(*(pixels - inside))
    if (bare := ~(distances <= _REACH * max(1, cell / shrink.a))).any():
        where = ", ".join(f"{coordinate:.6g}" for coordinate in needed[bare][0])
        raise LandscapeError(
            f"it has no data near {bare.sum()} of the landscape's {len(needed)} nodes, such as ({where}). Fill its "
            "gaps in your GIS, or use it only in the patches that it covers."
        )
    if filled := np.count_nonzero(distances > 1e-3):
        notes.append(f"{filled} nodes lie just outside the data of {path.name}, and take the nearest value.")
    return RasterField(values[tuple(nearest)], place)


def _apart(landscape: Landscape, bounds: tuple[float, ...]) -> LandscapeError:
    ours = np.concatenate([landscape.points.min(axis=0), landscape.points.max(axis=0)]) * landscape.projection.unit
    spans = [", ".join(f"{value:.7g}" for value in box) for box in (bounds, ours)]
    return LandscapeError(
        f"it has no data on the landscape: it spans ({spans[0]}), and the landscape ({spans[1]}). Give both their "
        "coordinate systems, or put them in the same one."
    )
