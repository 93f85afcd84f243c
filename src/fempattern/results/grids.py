"""A run's frames on a regular grid: as an xarray dataset, and as CF NetCDF."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fempattern.case.dates import Calendar, moment
from fempattern.landscape.landscape import Landscape, measures
from fempattern.landscape.pixels import Pixels
from fempattern.results.loading import read_case
from fempattern.results.stored import StoredRun
from fempattern.runtime.arrays import Floats
from fempattern.runtime.errors import InputError
from fempattern.runtime.versions import versions

if TYPE_CHECKING:
    import xarray

_MOST_PIXELS, _MOST_VALUES = 100_000_000, 1_000_000_000
_WIDEST_BY_DEFAULT = 4000


class Grid(NamedTuple):
    axes: dict[str, Floats]
    """The centres along y and x, or x alone, in the map's own units."""
    sample: Callable[[Floats], Floats]
    """From values at the landscape's points. Water is NaN."""


def pixel_size(landscape: Landscape, resolution: float | None) -> float:
    """By default half a cell's side."""
    spans = np.ptp(landscape.points, axis=0)
    if resolution is None:
        side = float(np.median(measures(landscape.points, landscape.cells[:, :2])))
        resolution = max(float(f"{side / 2:.2g}"), spans.max() / _WIDEST_BY_DEFAULT * (len(spans) - 1))
    if not (0 < resolution < math.inf and np.prod(spans / resolution) <= _MOST_PIXELS):
        raise InputError(f"resolution {resolution:g}: give a positive one that makes at most {_MOST_PIXELS:,} pixels.")
    return resolution


def grid_of(landscape: Landscape, resolution: float | None) -> Grid:
    if landscape.dimension < landscape.points.shape[1]:
        raise InputError("a network of rivers covers no pixels. Use `sample`, or `to_pyvista`.")
    size, unit = pixel_size(landscape, resolution), landscape.projection.unit if landscape.projection.crs else 1
    if landscape.dimension == 1:
        from fempattern.landscape.transfer import sampler

        low, span = landscape.points.min(), np.ptp(landscape.points)
        x = low + np.linspace(0, span, max(1, math.ceil(span / size - 1e-9)) + 1)
        return Grid({"x": x}, sampler(landscape, x[:, None]))
    pixels = Pixels(landscape, size)
    down, across = ((np.arange(count) + 0.5) * size for count in pixels.shape)
    return Grid({"y": (pixels.top - down) * unit, "x": (pixels.left + across) * unit}, pixels)


def dataset(run: StoredRun, resolution: float | None) -> "xarray.Dataset":
    grid, names = grid_of(run.landscape, resolution), list(run.frame().species)
    shape = len(names), len(run.times), *map(len, grid.axes.values())
    if math.prod(shape) > _MOST_VALUES:
        raise InputError(f"that is over {_MOST_VALUES:,} values. Give a coarser resolution, or use `to_netcdf`.")
    values = np.empty(shape)
    for number in range(len(run.times)):
        values[:, number] = [grid.sample(row) for row in run.frame(number).species.values()]
    found, dimensions, attributes = _coordinates(run, grid)
    return found.assign({name: (dimensions, rows, attributes) for name, rows in zip(names, values, strict=True)})


def write_netcdf(path: Path, run: StoredRun, resolution: float | None) -> None:
    """A frame at a time, so that it may be larger than memory."""
    import h5netcdf

    grid = grid_of(run.landscape, resolution)
    found, dimensions, attributes = _coordinates(run, grid)
    chunks = 1, *(min(len(axis), 512) for axis in grid.axes.values())
    packing = {"chunks": chunks, "compression": "gzip", "compression_opts": 1, "shuffle": True}
    # HDF5 locks no file that is open already.
    with path.open("w+b") as opened:
        opened.write(found.to_netcdf(engine="h5netcdf", encoding={name: {"_FillValue": None} for name in found.coords}))
        with h5netcdf.File(opened, "a") as file:
            for number in range(len(run.times)):
                for name, row in run.frame(number).species.items():
                    if not number:
                        variable = file.create_variable(name, dimensions, "f8", fillvalue=np.nan, **packing)
                        variable.attrs.update(attributes)
                    file[name][number] = grid.sample(row)


def _coordinates(run: StoredRun, grid: Grid) -> tuple["xarray.Dataset", tuple[str, ...], dict[str, str]]:
    """A dataset with all but the species, and their dimensions and attributes."""
    import xarray

    case, projection = read_case(run.folder), run.landscape.projection
    taken = {*case["species"], *case.get("pools", ())}
    time, system = (next(n for n in (name, f"{name}_", f"{name}__") if n not in taken) for name in ("time", "crs"))
    times, dates = np.array(run.times), _dates(run.times, stored_calendar(case))
    unit = {"long_name": f"t, in {case['time']['unit'].lower().removesuffix('s')}s"} if "unit" in case["time"] else {}
    coordinates: dict[str, Any] = {time: (time, times, {"axis": "T", "long_name": "t", **unit})}
    if dates is not None:
        encoding = {"units": f"days since {dates[0].astype('M8[D]')}", "dtype": "f8", "calendar": "proleptic_gregorian"}
        coordinates = {time: (time, dates, {"axis": "T", "standard_name": "time"}, encoding), "t": (time, times, unit)}
    axes, variables = {name: {"axis": name.upper()} for name in grid.axes}, dict[str, Any]()
    if projection.crs:
        from pyproj import CRS

        crs = CRS(projection.crs)
        metres = crs.axis_info[0].unit_conversion_factor
        units = {1: "m", 1000: "km"}.get(metres, f"{metres!r} m")  # type: ignore[call-overload]
        axes = {n: own | {"standard_name": f"projection_{n}_coordinate", "units": units} for n, own in axes.items()}
        variables[system] = (), 0, crs.to_cf() | {"spatial_ref": crs.to_wkt()}
    coordinates |= {name: (name, values, axes[name]) for name, values in grid.axes.items()}
    pools = [run.frame(number).pools for number in range(len(times))] if "pools" in case else [{}]
    variables |= {name: (time, [each[name] for each in pools]) for name in pools[0]}
    source = f"fempattern {versions()['fempattern']}"
    found = xarray.Dataset(variables, coordinates, {"Conventions": "CF-1.8", "source": source})
    found.attrs |= {"title": case["title"]} if case.get("title") else {}
    return found, (time, *grid.axes), {"grid_mapping": system} if projection.crs else {}


def stored_calendar(case: dict[str, Any]) -> Calendar:
    unit, origin = (case.get("time", {}).get(key) for key in ("unit", "origin"))
    return Calendar(unit and unit.strip().lower().removesuffix("s"), origin and moment(origin))


def _dates(times: list[float], calendar: Calendar) -> np.ndarray | None:
    try:
        return np.array(list(map(calendar.date_of, times)), dtype="M8[us]") if calendar.is_dated else None
    except (ValueError, OverflowError):  # years that count from 0
        return None
