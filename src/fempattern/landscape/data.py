"""Reads the data behind a case's parameters, on its landscape. Each reader's libraries are loaded when it is needed."""

from contextlib import suppress
from typing import Any

import numpy as np

from fempattern.case import sources
from fempattern.case.case import Case
from fempattern.case.data import Data, Field, Frames
from fempattern.case.document import spell
from fempattern.case.loading import require_uniform_sources
from fempattern.case.timeline import TimelineError, table_series
from fempattern.case.user_tables import TableError
from fempattern.landscape.building import spelt_boundary
from fempattern.landscape.landscape import Landscape, LandscapeError, bounding_box
from fempattern.landscape.random_fields import GaussianField, random_series
from fempattern.runtime.arrays import Floats, Integers
from fempattern.runtime.errors import suggest
from fempattern.runtime.noise import normal_noise
from fempattern.symbolic.series import Series


def read_data(case: Case, landscape: Landscape | None, notes: list[str]) -> Data:
    """A source need only cover the patches that use it."""
    if landscape is None:
        require_uniform_sources(case)
    kinds: dict[type, dict[Any, Any]] = {Series: {}, Frames: {}, float: {}}
    fields: dict[Any, Field] = {}
    for symbol, source in {source.symbol: source for source in reversed(case.sources)}.items():
        patches: Any = landscape.patches if landscape else {None: 0}
        users = [tag for name, tag in patches.items() if any(f.has(symbol) for f in case.parameters_in(name).values())]
        if not users:
            continue
        try:
            if landscape is None or source.is_uniform:
                found: Any = _uniform(case, source, notes)
            else:
                found = _placed(case, source, landscape, np.flatnonzero(np.isin(landscape.tags, users)), notes)
        except (LandscapeError, TableError, TimelineError) as error:
            raise case.document.error(source.key, str(error)) from None
        kinds.get(type(found), fields)[symbol] = found
    return Data(fields, kinds[Series], kinds[Frames], kinds[float])


def data_key(case: Case) -> tuple[object, ...]:
    """All that `read_data` takes from a case, besides its domain and its patches."""
    time, is_random = case.time, any(source.key[-1] == "random" for source in case.sources)
    is_timed = any(source.is_timed for source in case.sources)
    return case.sources, is_random and case.seed, is_timed and (time.start, time.end, time.calendar)


def _uniform(case: Case, source: sources.Source, notes: list[str]) -> Series | float:
    if isinstance(table := source.table, sources.TableSource):
        return table_series(source.files[0], table, case.time, notes)
    assert isinstance(table, sources.RandomSource)
    if table.random.time is None:
        return float(normal_noise(np.zeros(1, dtype=np.int64), _stream(case, source))[0])
    return random_series(_stream(case, source), table.random.time, case.time.start, case.time.duration or 0)


def _placed(
    case: Case, source: sources.Source, landscape: Landscape, cells: Integers, notes: list[str]
) -> Field | Frames:
    table, well_mixed = source.table, bool(case.domain and case.domain.well_mixed)
    if isinstance(table, sources.RasterSource):
        from fempattern.landscape.gis.frames import read_raster

        return read_raster(source.files, table, case.time, landscape, np.unique(landscape.cells[cells]), notes)
    if isinstance(table, sources.RandomSource):
        return _random(case, source, table.random, landscape, notes)
    from fempattern.landscape import site_fields

    if isinstance(table, sources.AttributeSource):
        return site_fields.attribute(landscape, table.attribute, cells, well_mixed)
    if isinstance(table, sources.PointSource):
        return site_fields.spike(landscape, _place(table.point, landscape), well_mixed, notes)
    if isinstance(table, sources.DistanceToPoint):
        place = _place(table.distance, landscape)
        if landscape.projection.crs and _is_swapped(table.distance, landscape):
            notes.append(f"{spell(source.key)} lies far off the map. If that is not meant, give its longitude first.")
        return site_fields.PointDistance(place)
    assert isinstance(table, sources.DistanceToNamed)
    names = [*landscape.all_boundaries, *landscape.patches]
    if (name := table.distance if table.distance in names else spelt_boundary(table.distance, landscape)) in names:
        return site_fields.distance_to_named(landscape, name, well_mixed)
    if not source.files:
        raise LandscapeError(f"the landscape has no such boundary, line or patch. {suggest(name, names)}")
    from fempattern.landscape.gis.layers import shapes_on

    return site_fields.distance_to(landscape, shapes_on(source.files[0], landscape.projection, notes), well_mixed)


def _random(
    case: Case, source: sources.Source, table: sources.RandomField, landscape: Landscape, notes: list[str]
) -> Field | Frames:
    assert table.length is not None
    points, is_network = landscape.points, case.domain and case.domain.well_mixed
    periods = np.abs(points - (points if landscape.images is None else points[landscape.images])).max(axis=0)
    field = GaussianField(_stream(case, source), table.length, periods)
    field.require_size(points)
    spacing = float(np.median(landscape.cell_measures * landscape.dimension)) ** (1 / landscape.dimension)
    if spacing > 1.5 * table.length and not (is_network or getattr(case.domain, "is_automatic", False)):
        notes.append(
            f"{spell(source.key)} has a length of {table.length:g}, and the nodes are {spacing:.2g} apart, so the mesh "
            "cannot hold it. Give a resolution below that length."
        )
    return field if table.time is None else field.in_time(table.time, case.time.start, case.time.duration or 0)


def _stream(case: Case, source: sources.Source) -> str:
    return f"{case.seed} {spell(source.key)}"


def _place(coordinates: tuple[float, ...], landscape: Landscape) -> Floats:
    """From degrees, if the landscape is on the globe."""
    if len(coordinates) != landscape.points.shape[1]:
        remedy = "is a line. Give x alone" if len(coordinates) > 1 else "has x and y. Give both"
        raise LandscapeError(f"the landscape {remedy}.")
    if not landscape.projection.crs:
        return np.array(coordinates)
    from fempattern.landscape.gis.projection import from_degrees

    return from_degrees(np.array([coordinates]), landscape.projection)[0]


def _is_swapped(degrees: tuple[float, ...], landscape: Landscape) -> bool:
    """Whether a place lies by the landscape only if its latitude is read first."""
    low, high = bounding_box(landscape.points)

    def is_near(place: tuple[float, ...]) -> bool:
        with suppress(LandscapeError):
            return bool(np.abs(_place(place, landscape) - (low + high) / 2).max() < (high - low).max())
        return False

    return is_near(degrees[::-1]) and not is_near(degrees)
