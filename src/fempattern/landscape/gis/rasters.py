"""Reads GeoTIFF, ESRI ASCII, PNG and NetCDF rasters, pixel by pixel or as means over blocks."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from numpy.typing import NDArray
from pyproj import CRS
from pyproj.exceptions import CRSError
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.transform import Affine
from scipy.sparse import csr_array

from fempattern.case.domain import RASTER_FORMATS
from fempattern.landscape.gis import netcdf
from fempattern.landscape.gis.ascii_grid import read_grid
from fempattern.landscape.gis.isolation import isolated, offline
from fempattern.landscape.landscape import LandscapeError
from fempattern.landscape.sidecars import companions
from fempattern.runtime.arrays import Flags, Floats
from fempattern.runtime.text import decode

_FILL = 9e36
"""No measurement is so large. The usual fill values of float32 (3.4e38) and NetCDF (9.97e36) are."""
_DRIVERS = {".asc": "AAIGrid", ".png": "PNG", ".nc": "netCDF", ".nc4": "netCDF"}
_BATCH = 2**21
"""Pixels that are read at once."""
_USUAL_NODATA = (-9999, -32768, -99999, -2147483648)


@dataclass(frozen=True, eq=False)
class Raster:
    file: rasterio.DatasetReader
    crs: CRS | None
    grid: Floats | None
    """An ASCII grid's values. Its `file` has only the heading."""

    @property
    def transform(self) -> Affine:
        """A picture with no place stands upright."""
        is_picture = self.file.driver == "PNG" and self.file.transform.is_identity
        return Affine(1, 0, 0, 0, -1, self.file.height) if is_picture else self.file.transform

    @property
    def alpha_bands(self) -> list[int]:
        # GDAL calls the last of any four bands of bytes alpha. Its convention is that a nodata value overrules that.
        overruled = self.file.count == 4 and self.file.nodata is not None
        return [k for k, kind in enumerate(self.file.colorinterp, 1) if kind == ColorInterp.alpha and not overruled]

    def read(self, band: int, rows: slice, columns: slice) -> tuple[NDArray[Any], Flags]:
        """The values as they are stored, and which of them are data.

        GDAL heeds only one of a nodata value, a mask and an alpha band, and the last only if it is of small integers.
        """
        file, window = self.file, ((rows.start, rows.stop), (columns.start, columns.stop))
        values = file.read(band, window=window) if self.grid is None else self.grid[rows, columns]
        if values.dtype.kind == "c":
            raise LandscapeError("its values are complex numbers. Export the part that you want.")
        valid = np.abs(values) < _FILL if values.dtype.kind == "f" else np.ones(values.shape, dtype=bool)
        if MaskFlags.all_valid not in file.mask_flag_enums[band - 1]:
            valid &= file.read_masks(band, window=window) > 0
        if (nodata := file.nodatavals[band - 1]) is not None:
            valid &= values != nodata
        for alpha in {*self.alpha_bands} - {band}:
            valid &= file.read(alpha, window=window) > 0
        return values, valid

    def scaled(self, band: int, values: NDArray[Any]) -> Floats:
        return values.astype(float) * self.file.scales[band - 1] + self.file.offsets[band - 1]


@contextmanager
def open_raster(path: Path, notes: list[str], variable: str | None = None) -> Iterator[Raster]:
    if path.suffix.lower() not in RASTER_FORMATS:
        raise LandscapeError(
            "this is not a raster that can be read. Give a GeoTIFF (.tif), an ASCII grid (.asc), NetCDF or a PNG."
        )
    # The driver is named, since some that GDAL might pick by content open other files or addresses.
    driver = _DRIVERS.get(path.suffix.lower(), "GTiff")
    if variable is not None and driver != "netCDF":
        raise LandscapeError("only NetCDF has variables. Remove 'variable', or give a 'band'.")
    try:
        with ExitStack() as stack, offline(), warnings.catch_warnings(), rasterio.Env(AAIGRID_DATATYPE="Float64"):
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            warnings.simplefilter("ignore", rasterio.errors.NodataShadowWarning)
            if driver == "AAIGrid":
                source, grid = stack.enter_context(read_grid(path, notes))
            else:
                source, grid = stack.enter_context(isolated(path)), None
            # Overviews may lie in any other file, and may have been made by any rule.
            name = netcdf.subdataset(source, variable) if driver == "netCDF" else source
            options = netcdf.axis_options(source, str(name)) if driver == "netCDF" else {}
            with rasterio.open(name, driver=driver, OVERVIEW_LEVEL="NONE", **options) as file:
                if not (np.isfinite(file.transform).all() and file.transform.determinant):
                    raise LandscapeError("its pixels have no size. Georeference it again in your GIS.")
                if driver == "netCDF":
                    yield Raster(file, netcdf.coordinate_system(file), None)
                    return
                if file.transform.is_identity and driver != "PNG":
                    notes.append(f"{path.name} is not georeferenced, so x is its column, and y its row from the top.")
                yield Raster(file, CRS(file.crs.to_wkt()) if file.crs else _crs_beside(path, notes), grid)
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError, OSError) as error:
        raise LandscapeError(
            f"it is cut short, corrupt or unreadable ({error.__cause__ or error}). Export it again from your GIS."
        ) from None


def _crs_beside(path: Path, notes: list[str]) -> CRS | None:
    """GDAL reads only ESRI's own dialect in an ASCII grid's .prj file."""
    if path.suffix.lower() not in (".asc", ".png") or not (file := companions(path).get(".prj")):
        return None
    try:
        return CRS.from_wkt(decode(file.read_bytes(), file).strip())
    except (CRSError, UnicodeDecodeError):
        notes.append(f"{file.name} holds no coordinate system that can be read, and was passed over.")
        return None


def block_means(
    raster: Raster, band: int, rows: range, columns: range, shape: tuple[int, int], period: int | None
) -> tuple[Floats, set[int]]:
    """Over the window, cut into equal blocks, and any usual code for nodata that was taken as data.

    A pixel counts by its area in a block, and a block without data is NaN. Columns repeat after `period`. GDAL's own
    averages are rounded to the stored type, go by the colours of a palette, and let one NaN spoil a block.
    """
    down, across = _shares(len(rows), shape[0]).T.tocsr(), _shares(len(columns), shape[1])
    sums, weights, suspects = np.zeros(shape), np.zeros(shape), set[int]()
    step = max(1, _BATCH // len(columns))
    for first in range(0, len(rows), step):
        strip, part = rows[first : first + step], down[first : first + step]
        blocks = slice(part.indices.min(), part.indices.max() + 1)
        gather = part[:, blocks].T.tocsr()
        for theirs, ours in _runs(columns, raster.file.width, period):
            values, valid = raster.read(band, slice(strip.start, strip.stop), theirs)
            values = np.where(valid, values, 0)
            suspects |= {code for code in _USUAL_NODATA if code == values.min()}
            for total, pixels in ((sums, values), (weights, valid)):
                total[blocks] += (gather @ pixels.astype(float)) @ across[:, ours].T
    means = np.divide(sums, weights, out=np.full(shape, np.nan), where=weights > 0)
    return raster.scaled(band, means), suspects


def _shares(pixels: int, blocks: int) -> csr_array:
    """How much of each pixel (a column) lies in each block (a row), which is at least as long."""
    pixel = np.arange(pixels)
    block = pixel * blocks // pixels
    beyond = np.maximum((pixel + 1) * blocks - (block + 1) * pixels, 0) / blocks
    places = np.append(block, np.minimum(block + 1, blocks - 1)), np.append(pixel, pixel)
    return csr_array((np.append(1 - beyond, beyond), places), shape=(blocks, pixels))


def _runs(columns: range, width: int, period: int | None) -> Iterator[tuple[slice, slice]]:
    """Unbroken runs of the columns: where each is in the raster, and where among the columns."""
    for shift in range(columns.start // period * period, columns.stop, period) if period else [0]:
        start, stop = max(columns.start, shift), min(columns.stop, shift + min(width, period or width))
        if start < stop:
            yield slice(start - shift, stop - shift), slice(start - columns.start, stop - columns.start)
