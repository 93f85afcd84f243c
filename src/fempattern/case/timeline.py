"""The times of a table's rows or a raster's bands, as the knots of a series."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fempattern.case.schema import Time
from fempattern.case.sources import Repeating, TableSource
from fempattern.case.table_cells import is_value
from fempattern.case.user_tables import TableError, UserTable, read_table
from fempattern.runtime.arrays import Floats, Integers
from fempattern.symbolic.series import Series

_USUAL_GAPS = (-9999, -999, -99, -99.9, -999.9, -99.99, 99.99, 999.9, 9999, 9999.9)
_SERIAL_DAY = 10_000
"""Spreadsheets count days from 1900, so theirs are above this."""


class TimelineError(ValueError):
    """What is wrong with the times of some data, and the remedy."""


class Timeline(NamedTuple):
    knots: Floats
    """They count from the start."""
    entries: Integers
    """The row or band at each."""
    period: float

    def series(self, values: Floats) -> Series:
        """From a value for each knot."""
        return Series(self.knots, values, self.period)

    def within(self, duration: float | None) -> "Timeline":
        """The part that a run reads."""
        if self.period:
            return self
        first = int(np.searchsorted(self.knots[1:-1], 0, side="right"))
        part = slice(first, max(int(np.searchsorted(self.knots, duration or 0)) + 1, first + 2))
        return Timeline(self.knots[part], self.entries[part], 0)


def timeline(moments: Sequence[float | datetime], source: Repeating, time: Time) -> Timeline:
    """Unless they repeat, they must span the run."""
    times = _times(moments, time)
    entries = np.argsort(times, kind="stable")
    times = times[entries]
    if len(times) < 2:
        raise TimelineError("it has fewer than two times with a value. Give more, or a number in its place.")
    if len(same := np.flatnonzero(np.diff(times) <= 0)):
        raise TimelineError(
            f"the time {_spelt(moments[entries[same[0]]])} comes twice. Keep one series, and for a jump give two "
            "times that are close."
        )
    span = times[-1] - times[0]
    if source.period:
        if source.period < span * (1 - 1e-12):
            raise TimelineError(f"its times span {span:.10g}, which is more than its 'period'. Give a longer one.")
        if source.period > span * (1 + 1e-12):
            times, entries = np.append(times, times[0] + source.period), np.append(entries, entries[0])
    if period := source.period or span * source.repeat:
        return Timeline(times - times[0] - (time.start - times[0]) % period, entries, float(period))
    end, slack = time.start if time.end is None else time.end, 1e-9 * span + 1e-15 * abs(time.start)
    if time.start < times[0] - slack or end > times[-1] + slack:
        first, last = (moments[entry] for entry in entries[[0, -1]])
        dates = f" ({_spelt(first)} to {_spelt(last)})" if isinstance(first, datetime) else ""
        raise TimelineError(
            f"its times run from {times[0]:.10g} to {times[-1]:.10g}{dates}, and the case's from {time.start:.10g} to "
            f"{end:.10g}. Keep time.start and time.end within the data, or add repeat = true."
        )
    return Timeline(times - time.start, entries, 0)


def table_series(path: Path, source: TableSource, time: Time, notes: list[str]) -> Series:
    """It raises `TableError` or `TimelineError`."""
    table = read_table(path, [name for name in (source.column, source.time) if name], source.sheet, source.decimal)
    clock, column = (None if name is None else table.find(name) for name in (source.time, source.column))
    # R's row numbers have no name, but nor may pandas's times.
    free = sorted((k for k in range(len(table.names)) if k not in (clock, column)), key=lambda k: not table.names[k])
    if clock is None:
        clock = free.pop(0) if column is not None or table.names[free[1]] else free.pop(1)
    if column is None:
        if len(named := [k for k in free if table.names[k]]) != 1:
            raise TableError(
                f"it needs the 'column' of values. Give one of: {', '.join(table.names[k] for k in named)}."
            )
        (column,) = named
    moments = table.moments(clock) if source.time else _first_column(table, clock, path, notes)
    values = table.numbers(column)
    for row, when, value in zip(table.rows, moments, values, strict=True):
        if when is None and not math.isnan(value):
            raise TableError(f"line {row.line} has a value, but no time under '{table.names[clock]}'. Give it one.")
    known = np.flatnonzero(~np.isnan(values))
    if gaps := sum(when is not None for when in moments) - len(known):
        notes.append(f"{path.name} lacks {table.names[column]} at {gaps} of its times. It is linear across them.")
    for code in (code for code in _USUAL_GAPS if code in (values[known].min(initial=0), values[known].max(initial=0))):
        notes.append(f"{path.name} has values of {code}, which were taken as data. If they are gaps, write NA.")
    first = next((when for when in moments if when is not None), None)
    if isinstance(first, float) and first > _SERIAL_DAY and "date" in table.names[clock].lower():
        notes.append(
            f"{path.name} has numbers under '{table.names[clock]}', which were taken as t. If they are a "
            "spreadsheet's days, format them as dates."
        )
    if gaps and source.repeat and not source.period:  # a gap at either end must not shorten the period
        span = float(np.ptp(_times([when for when in moments if when is not None], time)))
        source = source.model_copy(update={"period": span})
    line = timeline([when for k in known if (when := moments[k]) is not None], source, time)
    values = values[known][line.entries]
    # A step need not land in the midst of a dry spell.
    corners = np.concatenate([[True], (values[:-2] != values[1:-1]) | (values[1:-1] != values[2:]), [True]])
    return Series(line.knots[corners], values[corners], line.period)


def _first_column(table: UserTable, clock: int, path: Path, notes: list[str]) -> list[float | datetime | None]:
    """It is taken for the times, but may well be a station or a row's number."""
    name, sample = table.names[clock], replace(table, rows=table.rows[:100])
    if not any(is_value(row.cells[clock]) for row in sample.rows) and sample.rows:
        raise TableError(
            f"its first column, '{name}', has '{str(table.rows[0].cells[clock])[:40]}' and no times. Write numbers or "
            f"dates there, or name the column of times as 'time': one of {', '.join(filter(None, table.names))}."
        )
    dated = [other for k, other in enumerate(table.names) if sample.has_dates(k)]
    if dated and name not in dated:
        notes.append(f"The times of {path.name} were taken from '{name}'. For its dates, give time = \"{dated[0]}\".")
    return table.moments(clock)


def _times(moments: Sequence[float | datetime], time: Time) -> Floats:
    try:
        return np.array([time.calendar.time_of(each) if isinstance(each, datetime) else each for each in moments])
    except ValueError as error:
        raise TimelineError(str(error)) from None


def _spelt(when: float | datetime) -> str:
    return str(when).removesuffix(" 00:00:00") if isinstance(when, datetime) else f"{when:.10g}"
