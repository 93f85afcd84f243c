"""A raster as a parameter: one band, or a frame for each of some times."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fempattern.case.data import Field, Frames
from fempattern.case.schema import Time
from fempattern.case.sources import RasterSource
from fempattern.case.timeline import Timeline, timeline
from fempattern.landscape.gis import netcdf
from fempattern.landscape.gis.fields import one_band, resampled
from fempattern.landscape.gis.rasters import Raster, open_raster
from fempattern.landscape.gis.unpacking import unpacked_raster
from fempattern.landscape.landscape import Landscape, LandscapeError
from fempattern.runtime.arrays import Floats, Integers

MAX_VALUES = 500_000_000
"""In all the frames that are held."""


def read_raster(
    files: Sequence[Path], source: RasterSource, time: Time, landscape: Landscape, needed: Integers, notes: list[str]
) -> Field | Frames:
    """Over the `needed` nodes. Of its frames, only those are kept that the run reads."""
    path, band = files[0], source.band or 1
    with _opened(path, notes, source.variable) as raster:
        if not source.is_timed or (source.times is None and raster.file.count == 1):
            return resampled(path, raster, partial(one_band, raster, band), landscape, needed, notes)
        moments = source.times or netcdf.own_times(raster.file, path.name, time.calendar, notes)
        if len(files) == 1 and len(moments) != raster.file.count:
            raise LandscapeError(f"it has {raster.file.count} bands, for {len(moments)} times. Give a time for each.")
        whole = timeline(moments, source, time)
        line, filled = whole.within(time.duration), []

        def frame(entry: int, window: Any) -> tuple[Floats, set[int]]:
            if len(files) == 1:
                return one_band(raster, entry + 1, *window)
            with _opened(files[entry], [], source.variable, is_listed=True) as other:
                if (other.file.shape, other.crs) != (raster.file.shape, raster.crs) or not np.allclose(
                    other.transform, raster.transform, rtol=1e-9, atol=0
                ):
                    raise LandscapeError(f"it is on another grid than {path.name}. Resample it to that.")
                return one_band(other, band, *window)

        def stack(some: Timeline, window: Any) -> tuple[Floats, set[int]]:
            if (size := len(some.entries) * np.prod(window[2])) > MAX_VALUES:
                raise LandscapeError(
                    f"its {len(some.entries):,} frames take {size:.2g} values on this mesh, and the limit is "
                    f"{MAX_VALUES:,}. Give fewer times, a shorter run or a coarser mesh."
                )
            found = [frame(entry, window) for entry in some.entries.tolist()]
            return np.concatenate([values for values, _ in found]), set().union(*(codes for _, codes in found))

        def read(*window: Any) -> tuple[Floats, set[int]]:
            (values, suspects), used = stack(line, window), line
            gaps = np.isnan(values)
            if (gaps[[0, -1]] & ~gaps.all(axis=0)).any() and len(line.knots) < len(whole.knots):
                values, used = stack(whole, window)[0], whole
            filled.append(_fill_in_time(values, used))
            return values[np.searchsorted(used.knots, line.knots)], suspects

        field = resampled(path, raster, read, landscape, needed, notes)
    if any(filled):
        notes.append(f"Some frames of {path.name} have gaps, as clouds leave. There it is linear in time across them.")
    low = np.array([level.values.min(axis=(1, 2)) for level in field.levels]).min(axis=0)
    high = np.array([level.values.max(axis=(1, 2)) for level in field.levels]).max(axis=0)
    return Frames(line.series(low), line.series(high), field.frames)


@contextmanager
def _opened(path: Path, notes: list[str], variable: str | None, is_listed: bool = False) -> Iterator[Raster]:
    """Of a list of files, an error names the one."""
    try:
        with unpacked_raster(path) as file, open_raster(file, notes, variable) as raster:
            yield raster
    except LandscapeError as error:
        raise LandscapeError(f"{path.name}: {error}") if is_listed else error from None


def _fill_in_time(values: Floats, line: Timeline) -> bool:
    """In place, wherever some frames have data. It tells whether there were any such gaps."""
    gaps = np.isnan(values)
    patchy = np.argwhere(gaps.any(axis=0) & ~gaps.all(axis=0))
    for row, column in patchy.tolist():
        series, missing = values[:, row, column], gaps[:, row, column]
        series[missing] = np.interp(
            line.knots[missing], line.knots[~missing], series[~missing], period=line.period or None
        )
    return len(patchy) > 0
