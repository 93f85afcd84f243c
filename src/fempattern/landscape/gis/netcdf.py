"""What GDAL leaves to its caller in a NetCDF file: the variable, the coordinate system and the times."""

import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np
import rasterio
from pyproj import CRS

from fempattern.case.dates import Calendar
from fempattern.landscape.gis.projection import DEGREES
from fempattern.landscape.landscape import LandscapeError
from fempattern.runtime.errors import suggest

_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")


def subdataset(path: Path, variable: str | None) -> str:
    """GDAL's name for that variable, or for the only one."""
    with rasterio.open(path, driver="netCDF") as file:
        names = [name.rpartition(":")[2] for name in file.subdatasets] or [file.tags(1).get("NETCDF_VARNAME", "")]
    names = [name for name in names if not re.search("_(bnds|bounds)$", name)] or names
    if variable is None and len(names) > 1:
        raise LandscapeError(f"it has the variables {', '.join(names)}. For a parameter, name one as 'variable'.")
    if variable is not None and variable not in names:
        raise LandscapeError(f"it has no variable '{variable}' on a grid. {suggest(variable, names)}")
    return f'NETCDF:"{path}":{variable or names[0]}'


def axis_options(path: Path, name: str) -> dict[str, str]:
    """GDAL places no grid on axes that are only called y and x, as xarray saves them, unless it is told to."""
    with rasterio.open(name, driver="netCDF") as file:
        if not file.transform.is_identity:
            return {}
    import xarray  # slow to import

    # Once told, it would as soon take x for y.
    with suppress(OSError, ValueError, KeyError), xarray.open_dataset(path, decode_cf=False) as stored:
        if [str(axis).lower() for axis in stored[name.rpartition(":")[2]].dims[-2:]] == ["y", "x"]:
            return {"IGNORE_XY_AXIS_NAME_CHECKS": "YES"}
    return {}


def coordinate_system(file: rasterio.DatasetReader) -> CRS | None:
    """Most files in longitude and latitude name none."""
    tags = file.tags()
    if file.transform.is_identity or any(re.fullmatch("lon.*|lat.*|[xy]", name.lower()) for name in _extra(file)):
        raise LandscapeError(
            "its variable is not on an evenly spaced grid, with y and x as its last dimensions. Save it so, as with "
            'xarray\'s transpose("time", "lat", "lon").'
        )
    if file.crs:
        return CRS(file.crs.to_wkt())
    in_degrees = any(re.fullmatch("degrees?_?(east|e)", value.lower()) for value in tags.values())
    is_named = any(re.match("lon(gitude)?#", key.lower()) for key in tags)
    return CRS(DEGREES) if in_degrees or is_named else None


def own_times(file: rasterio.DatasetReader, name: str, calendar: Calendar, notes: list[str]) -> list[float | datetime]:
    """Of its bands. They are dates if the case has a unit of time, and else its own numbers."""
    tags = file.tags()
    values = {axis: tags.get(f"NETCDF_DIM_{axis}_VALUES", "").strip("{}").split(",") for axis in _extra(file)}
    axes = [axis for axis, words in values.items() if len(words) == file.count]
    if not axes:
        raise LandscapeError(
            f"its {file.count} bands lie along no one axis ({', '.join(values) or 'none'}). Give 'times' or a 'band'."
        )
    numbers, units = np.array(values[axes[0]], dtype=float), tags.get(f"{axes[0]}#units", "")
    if "since" not in units or not calendar.unit:
        notes += [f"t is taken as {name} has it, in {units}. For another unit, give time.unit."] * ("since" in units)
        return numbers.tolist()
    import cftime

    kind = tags.get(f"{axes[0]}#calendar", "standard").lower()
    try:
        step, _, origin = units.partition(" since ")
        if kind != "360_day" and (unit := step.strip().lower().removesuffix("s")) in ("month", "year"):
            own = Calendar(unit, datetime(*cftime.num2date(0, f"days since {origin}", kind).timetuple()[:6]))
            return list(map(own.date_of, numbers.tolist()))
        dates = cftime.num2date(numbers, units, kind)
        if kind in _REAL_CALENDARS:
            return [datetime(*when.timetuple()[:6]) for when in dates]
        # A model's year, of 360 or 365 days, is stretched over the real one.
        years = [[cftime.datetime(when.year + k, 1, 1, calendar=kind) for k in (0, 1)] for when in dates]
        shares = (when.year + (when - first) / (last - first) for when, (first, last) in zip(dates, years, strict=True))
        return list(map(Calendar("year", None).date_of, shares))
    except (ValueError, OverflowError) as error:
        raise LandscapeError(f"its times, in '{units}', cannot be read ({error}). Give 'times'.") from None


def _extra(file: rasterio.DatasetReader) -> list[str]:
    return list(filter(None, file.tags().get("NETCDF_DIM_EXTRA", "").strip("{}").split(",")))
