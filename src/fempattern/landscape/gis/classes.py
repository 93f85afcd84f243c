"""Polygonises a raster of land-cover classes, or a mask."""

from typing import Any, NamedTuple

import numpy as np
import rasterio.features
import shapely
from numpy.typing import NDArray
from rasterio.enums import ColorInterp
from rasterio.transform import Affine, array_bounds

from fempattern.case.domain import MapFile, label
from fempattern.landscape.gis.cover import Cover, merge_classes
from fempattern.landscape.gis.crop import StudyArea, outside
from fempattern.landscape.gis.projection import chosen_crs
from fempattern.landscape.gis.rasters import Raster, open_raster
from fempattern.landscape.landscape import WHOLE, LandscapeError
from fempattern.runtime.arrays import Flags, Floats

MAX_PIXELS = 400_000_000
MAX_BORDERS = 20_000_000
MAX_CLASSES = 1000


class _PixelWindow(NamedTuple):
    values: NDArray[Any]
    valid: Flags
    transform: Affine


def read_classes(domain: MapFile, notes: list[str], area: StudyArea | None = None) -> Cover:
    """Each connected group of pixels of one class, as a polygon. A mask has one class."""
    for key in ("attribute", "select", "layer"):
        if getattr(domain, key):
            raise LandscapeError("a raster has only its codes. Remove this, and group them with 'classes'.", key)
    with open_raster(domain.file, notes) as raster:
        is_mask = domain.mask or (raster.file.driver == "PNG" and not domain.classes)
        if (count := raster.file.count - len(raster.alpha_bands)) > 1 and not is_mask:
            picture = " As it is a picture, colours that are equally red form one patch."
            red = raster.file.colorinterp[0] == ColorInterp.red
            notes.append(f"The raster has {count} bands, and the first was taken.{picture * red}")
        crs = chosen_crs(raster.crs, domain.crs)
        parts = [part for part, _ in area.within(crs)] if area else [None]
        windows = [some for part in parts if (some := _window(raster, part, is_mask, notes))]
        codes = np.unique(np.concatenate([[], *(np.unique(values[valid]) for values, valid, _ in windows)]))
        meant, bounds = raster.scaled(1, codes), np.array(array_bounds(*raster.file.shape, raster.transform))
    if area and not len(codes):
        raise outside(bounds, crs)
    if not len(codes):
        raise LandscapeError("all its pixels are nodata. Check its nodata value.")
    if len(codes) > MAX_CLASSES or (codes != np.round(codes)).any():
        raise LandscapeError(
            "its values are measurements, not classes. Use it for a parameter instead, as in "
            f'K = {{ raster = "{domain.file.name}" }}; and for its outline, give mask = true.'
        )
    labels = [WHOLE] if is_mask else _labels(codes, meant, notes)
    names, merged = np.unique(merge_classes(labels, domain.classes, notes), return_inverse=True)
    found: list[Any] = []
    for values, valid, transform in windows:
        numbers = merged.astype(np.int16)[
            np.searchsorted(codes, np.where(valid, values, codes[0].astype(values.dtype)))
        ]
        if (
            sum(np.count_nonzero(np.diff(part, axis=axis)) for axis in (0, 1) for part in (numbers, valid))
            > MAX_BORDERS
        ):
            raise LandscapeError(
                f"its classes meet along over {MAX_BORDERS:,} pixel sides. Resample or sieve it in your GIS."
            )
        found += rasterio.features.shapes(numbers, valid, transform=transform)
    polygons, patches = np.array([shapely.geometry.shape(p) for p, _ in found]), names[[int(k) for _, k in found]]
    if area:
        polygons, sources = area.clip(polygons, crs, notes)
        patches = patches[sources]
    return Cover(polygons, patches.tolist(), raster.crs)


def _window(raster: Raster, part: shapely.Geometry | None, is_mask: bool, notes: list[str]) -> _PixelWindow | None:
    """The pixels that a study area touches, or all of them."""
    low, high = np.zeros(2, dtype=int), np.array(raster.file.shape)
    if part is not None:
        pixels = np.array(~raster.transform @ tuple(shapely.get_coordinates(part).T))[::-1]
        low, high = (np.clip(end, low, high).astype(int) for end in (pixels.min(axis=1), np.ceil(pixels.max(axis=1))))
    if not (low < high).all():
        return None
    if np.prod(high - low) > MAX_PIXELS:
        raise LandscapeError(f"it has over {MAX_PIXELS:,} pixels. Give a smaller 'crop', or resample it in your GIS.")
    rows, columns = map(slice, low.tolist(), high.tolist())
    values, valid = raster.read(1, rows, columns)
    if is_mask and raster.file.driver == "PNG" and valid.all():
        valid = _is_light(raster, rows, columns)
        notes.append("The picture has no transparent pixels, so its light ones are land and its dark ones water.")
    transform = raster.transform @ Affine.translation(columns.start, rows.start)
    if part is not None:
        valid &= rasterio.features.geometry_mask([part], valid.shape, transform, all_touched=True, invert=True)
    return _PixelWindow(np.zeros(valid.shape, dtype=np.uint8) if is_mask else values, valid, transform)


def _is_light(raster: Raster, rows: slice, columns: slice) -> Flags:
    """Nearer to the picture's lightest than to black."""
    bands = [band for band in raster.file.indexes if band not in raster.alpha_bands]
    lightness = sum(raster.read(band, rows, columns)[0].astype(np.int32) for band in bands)
    if raster.file.colorinterp[0] == ColorInterp.palette:
        lightness = np.array([sum(colour[:3]) for _, colour in sorted(raster.file.colormap(1).items())])[lightness]
    return np.asarray(2 * lightness > np.max(lightness))


def _labels(stored: NDArray[Any], scaled: Floats, notes: list[str]) -> list[str]:
    """The codes after the raster's scale and offset, if they are still whole."""
    if (stored == scaled).all():
        return [label(code) for code in stored.tolist()]
    if np.allclose(scaled, scaled.round(), rtol=1e-6, atol=1e-6):
        return [label(code) for code in (scaled.round() + 0).tolist()]
    notes.append("The raster's scale and offset give fractions, so its classes are the numbers as they are stored.")
    return [label(code) for code in stored.tolist()]
