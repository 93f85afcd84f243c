"""A raster of measurements as a field over a landscape: georeferenced, averaged and interpolated bilinearly."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS
from pyproj.exceptions import ProjError
from rasterio.transform import Affine
from scipy import ndimage
from scipy.spatial import KDTree

from fempattern.landscape.gis.projection import full_turn, on_globe, source_of, transform, wrapped
from fempattern.landscape.gis.rasters import Raster, block_means, open_raster
from fempattern.landscape.landscape import Landscape, LandscapeError, Projection, measures
from fempattern.runtime.arrays import Floats, Integers

_REACH = 2
"""How many pixels or cells, whichever are larger, a node may lie from the nearest data."""
_TORN = 20
"""A cell that is stretched this many times more than most lies across a seam or a pole of the raster's system."""
_SAMPLED_CELLS = 200
_ROUNDING = 1e-6
_SAMPLED_NODES = 500

type Reader = Callable[[range, range, tuple[int, int], int | None], tuple[Floats, set[int]]]
"""As `block_means`, for each of some frames. They all have the same gaps."""


@dataclass(frozen=True, eq=False)
class Placement:
    """Takes a landscape's points to rows and columns of a raster, counted from its outer corner."""

    projection: Projection
    crs: CRS | None
    pixels: Affine
    meridian: float | None = None
    """On a raster in longitude and latitude, longitudes are taken within half a turn of this one."""
    period: int | None = None
    """The columns in a turn, if the raster goes round the globe."""

    def __call__(self, points: Floats) -> Floats:
        places = self.on_map(points)
        return (np.reshape(self.pixels, (3, 3))[:2] @ np.vstack([places.T, np.ones(len(places))]))[::-1]

    def on_map(self, points: Floats) -> Floats:
        """NaN where the raster's system does not reach."""
        places = points * self.projection.unit
        if self.projection.crs and self.crs:
            places = transform(places, CRS(self.projection.crs), self.crs)
            places[~np.isfinite(places)] = np.nan
        if self.crs and self.meridian is not None:
            places[:, 0] = wrapped(places[:, 0], self.meridian, full_turn(self.crs))
        return places


def place_on(raster: Raster, projection: Projection, points: Floats) -> Placement:
    """A raster with no place on the globe shares the system of the map's file, or else of the landscape."""
    systems = [raster.crs]
    if projection.crs and not (raster.crs and on_globe(raster.crs)):
        systems = [source_of(own := CRS(projection.crs)), own]
    sample = points[:: len(points) // _SAMPLED_NODES + 1]

    def covered(place: Placement) -> int:
        pixels = place(sample).T
        return int(((pixels >= 0) & (pixels <= raster.file.shape)).all(axis=1).sum())

    try:
        return max((_placed(raster, projection, crs, sample) for crs in systems), key=covered)
    except ProjError as error:
        raise LandscapeError(
            f"its coordinate system cannot be matched to the landscape's ({error}). Put them in the same one."
        ) from None


def _placed(raster: Raster, projection: Projection, crs: CRS | None, sample: Floats) -> Placement:
    file = raster.file
    place = Placement(projection, crs, ~raster.transform)
    if crs is None or not crs.is_geographic:
        return place
    turn, places = full_turn(crs), place.on_map(sample)
    if not (np.abs(places) <= [1.01 * turn, turn / 3]).all():
        return place  # these are no longitudes
    mean = np.angle(np.exp(2j * np.pi * places[:, 0] / turn).mean()) * turn / (2 * np.pi)
    middle = (raster.transform @ (file.width / 2, file.height / 2))[0]
    columns = turn / abs(raster.transform.a) if raster.transform.b == raster.transform.d == 0 else np.inf
    if file.width < 0.99 * columns:
        return replace(place, meridian=middle)
    return replace(place, meridian=float(wrapped(np.array(mean), middle, turn)), period=round(columns))


@dataclass(frozen=True, eq=False)
class Blocks:
    """A window of a raster, averaged over blocks of one size."""

    values: Floats
    """By frame, with no gaps."""
    corner: Floats
    size: Floats
    """Both in rows and columns of pixels."""

    def __call__(self, pixels: Floats, frame: int) -> Floats:
        """Bilinear between the centres of blocks."""
        places = (pixels - self.corner) / self.size - 0.5
        return ndimage.map_coordinates(self.values[frame], places, order=1, mode="nearest")


@dataclass(frozen=True, eq=False)
class RasterField:
    place: Placement
    levels: list[Blocks]
    """One, unless the cells differ much in size."""
    nodes: tuple[KDTree, Integers] | None
    """Then a point takes the level of the nearest node."""

    def __call__(self, points: Floats, _keys: Integers | None = None) -> Floats:
        return self.frames(points)(0)

    def frames(self, points: Floats) -> Callable[[int], Floats]:
        pixels = self.place(points)
        if self.nodes is None:
            return partial(self.levels[0], pixels)
        level = self.nodes[1][self.nodes[0].query(points)[1]]

        def frame(number: int) -> Floats:
            values = np.empty(len(points))
            for kind, blocks in enumerate(self.levels):
                values[level == kind] = blocks(pixels[:, level == kind], number)
            return values

        return frame


def read_field(path: Path, band: int, landscape: Landscape, needed: Integers, notes: list[str]) -> RasterField:
    with open_raster(path, notes) as raster:
        return resampled(path, raster, partial(one_band, raster, band), landscape, needed, notes)


def one_band(raster: Raster, band: int, *window: Any) -> tuple[Floats, set[int]]:
    """As a `Reader`, once the first two are given."""
    if band > raster.file.count:
        raise LandscapeError(f"the raster has {raster.file.count} bands. Choose a lower 'band'.")
    values, suspects = block_means(raster, band, *window)
    return values[None], suspects


def resampled(
    path: Path, raster: Raster, read: Reader, landscape: Landscape, needed: Integers, notes: list[str]
) -> RasterField:
    """The part of a raster that covers the `needed` nodes, averaged down to about the size of the cells round each."""
    if landscape.points.shape[1] == 1:
        raise LandscapeError("a raster needs a landscape with x and y. Use an expression in x instead.")
    points = landscape.points[needed]
    place = place_on(raster, landscape.projection, points)
    pixels = place(landscape.points)
    if np.isnan(pixels[:, needed]).any():
        raise _apart(landscape, raster, place)
    usual, doublings = _cell_sizes(landscape, place, pixels)
    kinds, level = np.unique(doublings[:, needed].T @ [1, 1j], return_inverse=True)
    levels, distances, suspects = [], np.empty(len(needed)), set[int]()
    for number, kind in enumerate(kinds):
        cell, here = usual * 2 ** np.array([[kind.real], [kind.imag]]), level == number
        blocks, distances[here] = _averaged(raster, read, pixels[:, needed[here]], cell, place.period, suspects)
        levels.append(blocks)
    if np.isinf(distances).all():
        raise _apart(landscape, raster, place)
    if (bare := distances > _REACH).any():
        where = ", ".join(f"{coordinate:.6g}" for coordinate in points[bare][0])
        raise LandscapeError(
            f"it has no data near {bare.sum()} of the landscape's {len(needed)} nodes, such as ({where}). Fill its "
            "gaps in your GIS, or use it only in the patches that it covers."
        )
    if place.crs and place.crs is not raster.crs:
        notes.append(f"{path.name} has no coordinate system on the globe, and was taken to be in {place.crs.name}.")
    if filled := np.count_nonzero(distances > 1e-3):
        notes.append(f"{filled} nodes lie just outside the data of {path.name}, and take the nearest value.")
    for code in sorted(suspects):
        notes.append(f"{path.name} has pixels of {code}, which were taken as data. If they are gaps, mark them nodata.")
    return RasterField(place, levels, (KDTree(points), level) if len(levels) > 1 else None)


def _cell_sizes(landscape: Landscape, place: Placement, pixels: Floats) -> tuple[Floats, Floats]:
    """The rows and columns that a usual cell spans, and how many times those round each node double them."""
    points, cells = landscape.points, landscape.cells
    side, sample = np.median(measures(points, cells[:, :2])), points[:: len(points) // _SAMPLED_CELLS + 1]
    steps = side * np.array([[[0, 0]], [[1, 0]], [[0, 1]]])
    start, *ends = np.split(place(np.vstack(sample + steps)), 3, axis=1)
    usual = np.nan_to_num(np.nanmedian(np.hypot(*(ends - start)), axis=1, keepdims=True), nan=1)
    corners = np.ascontiguousarray(cells.T)
    lengths = np.hypot(*(np.ptp(axis[corners], axis=0) for axis in points.T)) / side
    sizes = np.ones(pixels.shape)
    for size, along, unit in zip(sizes, pixels, usual, strict=True):
        spans = np.ptp(along[corners], axis=0) / unit
        whole = spans < _TORN * lengths
        nodes = corners[:, whole].ravel()
        counts, sums = (np.bincount(nodes, w, len(points)) for w in (None, np.tile(spans[whole], len(corners))))
        np.divide(sums, counts, out=size, where=counts > 0)
    # Blocks are never under a pixel, so smaller cells need no level of their own.
    sizes = np.maximum(sizes, np.minimum(1, 1 / usual))
    return usual, np.trunc(np.log2(sizes) * (1 - _ROUNDING))


def _averaged(
    raster: Raster, read: Reader, pixels: Floats, cell: Floats, period: int | None, suspects: set[int]
) -> tuple[Blocks, Floats]:
    """The blocks round these places, and how far each is from data, in pixels or cells."""
    margin = _REACH * np.maximum(cell[:, 0], 1) + 1
    low, high = np.floor(pixels.min(axis=1) - margin + _ROUNDING), np.ceil(pixels.max(axis=1) + margin - _ROUNDING)
    limits = np.array([[0, -np.inf if period else 0], [raster.file.height, np.inf if period else raster.file.width]])
    low, high = np.maximum(low, limits[0]).astype(int), np.minimum(high, limits[1]).astype(int)
    nothing = Blocks(np.empty((0, 0, 0)), cell, cell), np.full(pixels.shape[1], np.inf)
    if not (low < high).all():
        return nothing
    shape = np.maximum(1, (high - low) // np.maximum(1, (cell[:, 0] * (1 + _ROUNDING)).astype(int)))
    values, found = read(range(low[0], high[0]), range(low[1], high[1]), tuple(shape), period)
    suspects |= found
    if (missing := np.isnan(values[0])).all():
        return nothing
    corner, size = low[:, None].astype(float), ((high - low) / shape)[:, None]
    units = np.minimum(1, size / cell)
    gaps, nearest = ndimage.distance_transform_edt(missing, sampling=units[:, 0], return_indices=True)
    places = (pixels - corner) / size
    inside = np.clip(places, 0, shape[:, None] - 1e-9)
    distances = gaps[tuple(inside.astype(int))] + np.hypot(*((places - inside) * units))
    return Blocks(values[:, *nearest], corner, size), distances


def _apart(landscape: Landscape, raster: Raster, place: Placement) -> LandscapeError:
    ours = place.on_map(landscape.points)
    boxes = raster.file.bounds, np.concatenate([np.fmin.reduce(ours), np.fmax.reduce(ours)])
    spans = [", ".join(f"{value:.7g}" for value in box) for box in boxes]
    if not (raster.crs and on_globe(raster.crs)):
        remedy = "Give the raster its coordinate system in your GIS, or put them in the same one."
    elif not landscape.projection.crs:
        remedy = "The landscape has no coordinate system: give a map its 'crs', or put them in the same one."
    else:
        remedy = "Check both their coordinate systems, and the raster's nodata value."
    return LandscapeError(
        f"it has no data on the landscape: it spans ({spans[0]}), and the landscape ({spans[1]}). {remedy}"
    )
