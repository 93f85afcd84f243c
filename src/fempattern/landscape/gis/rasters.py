"""GeoTIFF and ESRI ASCII rasters."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import rasterio
import rasterio.features
import shapely
from pyproj import CRS

from fempattern.case.domain import RASTER_FORMATS, MapFile, label
from fempattern.landscape.gis.ascii_grid import checked_copy
from fempattern.landscape.gis.cover import Cover, merge_classes
from fempattern.landscape.gis.isolation import isolated, offline
from fempattern.landscape.landscape import LandscapeError

MAX_PIXELS = 400_000_000
MAX_BORDERS = 20_000_000
MAX_CLASSES = 1000


@contextmanager
def open_raster(path: Path) -> Iterator[rasterio.DatasetReader]:
    if path.suffix.lower() not in RASTER_FORMATS:
        raise LandscapeError(
            "this is not a raster that can be read. Give a GeoTIFF (.tif) or an ESRI ASCII grid (.asc)."
        )
    # The driver is named, since some that GDAL might pick by content open other files or addresses.
    driver = "AAIGrid" if path.suffix.lower() == ".asc" else "GTiff"
    source = checked_copy(path) if driver == "AAIGrid" else isolated(path)
    try:
        with source as file, offline(), warnings.catch_warnings(), rasterio.Env(AAIGRID_DATATYPE="Float64"):
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            # Overviews may lie in any other file, and may have been made by any rule.
            with rasterio.open(file, driver=driver, OVERVIEW_LEVEL="NONE") as raster:
                yield raster
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError, OSError) as error:
        raise LandscapeError(
            f"it is cut short, corrupt or unreadable ({error.__cause__ or error}). Export it again from your GIS."
        ) from None


def crs_of(raster: rasterio.DatasetReader) -> CRS | None:
    return CRS(raster.crs.to_wkt()) if raster.crs else None


def read_classes(domain: MapFile, notes: list[str]) -> Cover:
    """Each connected group of pixels of one class, as a polygon."""
    for key in ("attribute", "select", "layer"):
        if getattr(domain, key):
            raise LandscapeError("a raster has only its codes. Remove this, and group them with 'classes'.", key)
    with open_raster(domain.file) as raster:
        if raster.width * raster.height > MAX_PIXELS:
            raise LandscapeError(f"it has over {MAX_PIXELS:,} pixels. Crop it, or resample it in your GIS.")
        if raster.count > 1:
            notes.append(f"The raster has {raster.count} bands, and the first was taken.")
        band, transform, crs = np.ma.masked_invalid(raster.read(1, masked=True)), raster.transform, crs_of(raster)
    codes = np.unique(band.compressed())
    if not len(codes):
        raise LandscapeError("all its pixels are nodata. Check its nodata value.")
    if len(codes) > MAX_CLASSES or (codes != np.round(codes)).any():
        raise LandscapeError(
            "its values are measurements, not classes. Use it for a parameter instead, as in "
            f'K = {{ raster = "{domain.file.name}" }}.'
        )
    names, merged = np.unique(
        merge_classes([label(c) for c in codes.tolist()], domain.classes, notes), return_inverse=True
    )
    numbers = merged.astype(np.int16)[np.searchsorted(codes, band.filled(codes[0]))]
    if sum(np.count_nonzero(np.diff(numbers, axis=axis)) for axis in (0, 1)) > MAX_BORDERS:
        raise LandscapeError(
            f"its classes meet along over {MAX_BORDERS:,} pixel sides. Resample or sieve it in your GIS."
        )
    found = list(rasterio.features.shapes(numbers, ~np.ma.getmaskarray(band), transform=transform))
    polygons = np.array([shapely.geometry.shape(polygon) for polygon, _ in found])
    return Cover(polygons, [str(names[int(number)]) for _, number in found], crs)
