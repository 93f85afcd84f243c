"""A stored run's values at any places and times."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fempattern.case.dates import moment
from fempattern.landscape.landscape import Landscape
from fempattern.landscape.transfer import sampler
from fempattern.results.grids import stored_calendar
from fempattern.results.loading import read_case
from fempattern.results.stored import StoredRun
from fempattern.runtime.arrays import Floats
from fempattern.runtime.errors import InputError


def sample(run: StoredRun, species: str, x: ArrayLike, y: ArrayLike | None, t: ArrayLike | None, crs: Any) -> Floats:
    landscape, times = run.landscape, np.array(run.times)
    if (y is None) != (landscape.points.shape[1] == 1):
        raise InputError(
            "the landscape has x and y. Give both." if y is None else "a line has no y. Give t by its name."
        )
    given = times[-1] if t is None else _as_numbers(t, run), x, *([] if y is None else [y])
    try:
        when, *axes = np.broadcast_arrays(*(np.asarray(each, dtype=np.float64) for each in given))
    except (TypeError, ValueError) as error:
        raise InputError(f"x, y and t must be numbers, with shapes that fit together ({error}).") from None
    slack = 1e-12 * np.abs(times).max()
    if len(beyond := when[~((times[0] - slack <= when) & (when <= times[-1] + slack))]):
        raise InputError(
            f"t = {beyond[0]:.10g}: the frames run from {times[0]:.10g} to {times[-1]:.10g}. Keep to that."
        )
    points, where = np.unique(np.column_stack([axis.ravel() for axis in axes]), axis=0, return_inverse=True)
    read = sampler(landscape, points if crs is None else _projected(points, crs, landscape))
    place, values = np.interp(when.ravel(), times, np.arange(len(times))), np.zeros(when.size)
    for number in np.union1d(np.floor(place), np.ceil(place)).astype(int).tolist():
        values += np.maximum(1 - np.abs(place - number), 0) * read(run.frame(number)[species])[where.ravel()]
    return values.reshape(when.shape)


def _as_numbers(t: Any, run: StoredRun) -> ArrayLike:
    """Dates may be Python's, NumPy's, pandas's or ISO text."""
    try:
        if (given := np.asarray(t)).dtype.kind != "M":
            return given.astype(np.float64)
    except (TypeError, ValueError):
        given = np.asarray(t, dtype=object)
    calendar = stored_calendar(read_case(run.folder))
    try:
        dates = (given.astype("M8[us]") if given.dtype.kind == "M" else given).ravel().tolist()
        return np.reshape([calendar.time_of(moment(each)) for each in dates], given.shape)
    except (AttributeError, ValueError) as error:
        raise InputError(f"t must be numbers, or dates like 2020-03-31: {error}") from None


def _projected(points: Floats, crs: Any, landscape: Landscape) -> Floats:
    from pyproj import CRS
    from pyproj.exceptions import ProjError

    from fempattern.landscape.gis.projection import transform

    if not landscape.projection.crs:
        raise InputError("the landscape has no coordinate system. Give its own coordinates, and no crs.")
    try:
        return transform(points, CRS.from_user_input(crs), CRS(landscape.projection.crs)) / landscape.projection.unit
    except ProjError:
        raise InputError(f'crs = {crs!r}: this is no known coordinate system. Give one like "EPSG:4326".') from None
