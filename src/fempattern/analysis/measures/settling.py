"""The attractor that a run ends on: steady, periodic (by a Poincaré section) or irregular, and its pulses."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from fempattern.analysis.measures.statistics import diagnostics_columns, diagnostics_row
from fempattern.analysis.measures.symmetry import Symmetry, scattered
from fempattern.case.case import Case
from fempattern.fem.gathering import Nodes
from fempattern.fem.system import System
from fempattern.runtime.arrays import TINY, Floats
from fempattern.runtime.errors import suggest

_STILL, _NEARLY_STILL = 1e-3, 2e-2
"""Shares of a species' size: a change that does not count, and one that does not if it is dying away."""
_FAINT, _EXTINCT = 1e-7, 1e-85
_LONG_ENOUGH, _LONGEST_CYCLE = 30, 32
_MOST_MAXIMA = 50
_TOLERANCES = {"steady": 1e-2, "periodic": 2e-2, "irregular": 0.2}
_PROBES, _SNAPSHOTS = 48, 24


def chosen_series(case: Case) -> str:
    """A column of the diagnostics: by default the first observable, or else the first species' mean."""
    columns, name = diagnostics_columns(case), case.sweep.series
    name = next(iter(case.observables), case.species[0].name) if name is None else name
    if name not in columns and f"{name}_mean" not in columns:
        remedy = suggest(name, [*(species.name for species in case.species), *columns])
        raise case.document.error(["sweep", "series"], f"there is no such species, pool or observable. {remedy}")
    return name if name in columns else f"{name}_mean"


class History:
    """An `Observer`. It keeps every step of the run's second half, which is taken to be past its transient."""

    def __init__(self, system: System) -> None:
        case, graph = system.equations.case, system.space.graph
        assert case.time.duration is not None
        self.end, self._season, self._shares = case.time.duration, case.time.season, graph.mass / graph.mass.sum()
        self._probes = np.argsort(Nodes(graph).mine)[scattered(graph.layout.size, _PROBES)]
        self._series = _reader(system, chosen_series(case), self._shares)
        self.trajectory: list[list[float]] = []
        """The time and each species' mean, at every step."""
        self.times: list[float] = []
        self.samples: list[Floats] = []
        """For each species, its mean, its standard deviation and its values at a few nodes."""
        self.series: list[float] = []
        self.season_starts: list[int] = []
        """Places among the times."""
        self.snapshots: list[tuple[float, Floats]] = []

    def __call__(self, t: float, u: Floats, new_season: bool) -> None:
        means = u @ self._shares
        self.trajectory.append([t, *means.tolist()])
        in_phase = new_season or not self._season or self.end < 4 * self._season
        if in_phase and t >= (self.snapshots[-1][0] + self.end / _SNAPSHOTS if self.snapshots else 0):
            self.snapshots.append((t, u.copy()))
        if t >= self.end / 2:
            self.season_starts += [len(self.times)] * new_season
            self.times.append(t)
            sizes = np.abs(u).max(axis=1) + TINY
            spread = sizes * np.sqrt(((u - means[:, None]) / sizes[:, None]) ** 2 @ self._shares)
            self.samples.append(np.column_stack([means, spread, u[:, self._probes]]))
            self.series.append(self._series(t, u))


def _reader(system: System, column: str, shares: Floats) -> Callable[[float, Floats], float]:
    case = system.equations.case
    means = [*(f"{species.name}_mean" for species in case.species), *(pool.name for pool in case.pools)]
    if column in means:
        return lambda t, u: float(u[means.index(column)] @ shares)
    if column in case.observables:
        return lambda t, u: float(system.space.evaluate([case.observables[column]], t, u)[0, 0])
    return lambda t, u: diagnostics_row(system, t, u)[diagnostics_columns(case).index(column)]


class Settling(NamedTuple):
    kind: str
    """steady, periodic, irregular, or transient if it is still on its way."""
    period: float = math.nan


class Pulses(NamedTuple):
    low: float
    high: float
    maxima: list[float]
    interval: float


def settling(history: History, season: float | None, tolerance: float, pace: float) -> Settling:
    """`season` is None unless resets or forcing make it matter. `tolerance` is the steps', and `pace` the state's."""
    t, still = np.array(history.times), min(max(_STILL, 5 * tolerance), _NEARLY_STILL)
    if history.trajectory[-1][0] < history.end:  # time.steady has stopped it
        return Settling("periodic", season) if season else Settling("steady")
    raw, record = np.array(history.samples), np.abs(history.trajectory)[:, 1:].max(axis=0)
    own = np.abs(raw).max(axis=(0, 2)) + _EXTINCT * record + TINY
    samples = raw / np.maximum(own, _STILL * record)[:, None]
    if len(t) < 2:
        # One step crossed the whole second half, so only the means are known on both sides of it.
        moved = np.ptp(np.array(history.trajectory)[-2:, 1:], axis=0) > still * np.maximum(own, _STILL * record)
        return Settling("transient" if moved.any() else "steady")
    swings = _swings(t, samples)
    # A run that is short beside the state's own time scale has had no time to change.
    change = swings[-1].max() / min((t[-1] - t[0]) * pace / _LONG_ENOUGH, 1) ** 2
    if change <= still or (change <= _NEARLY_STILL and _fades(swings.max(axis=1))):
        # A faint pattern or a rare invader may be growing all the same.
        return Settling(
            "transient" if any(_swells(part, _FAINT) for part in _swings(t, raw / own[:, None]).T) else "steady"
        )
    flat, swing = samples.reshape(len(t), -1), swings.max(axis=1)
    if season:
        marks, returns, tolerance = t[history.season_starts], flat[history.season_starts], still
    else:
        (marks, returns), tolerance = _poincare_section(t, flat), 5 * still * swing[-1]
    # An oscillation that is slowly dying or swelling comes back nearly to the same place each time.
    trending = (np.diff(swing) < -0.05 * swing[1:]).all() or (np.diff(swing) > 0.05 * swing[1:]).all()
    cycle = _cycle(returns, tolerance)
    if cycle and (season or not trending or len(marks) < 4 * cycle):
        turns = min((len(marks) - 1) // cycle, 2)
        return Settling("periodic", cycle * season if season else (marks[-1] - marks[-1 - turns * cycle]) / turns)
    return Settling("transient" if trending or len(marks) < 4 or _one_way(returns) else "irregular")


def pulses(history: History, period: float) -> Pulses:
    """Over the run's second half, or over its last period if it has one.

    The interval is the time for each pulse of full height: twice the range, over the rate of total variation.
    """
    t, series = _smoothed(np.array(history.times), np.array(history.series))
    if period > 0:
        late = t > t[-1] - period
        t, series = np.append(t[-1] - period, t[late]), np.append(series[-1], series[late])
    low, high, variation = float(series.min()), float(series.max()), float(np.abs(np.diff(series)).sum())
    if not high - low > 1e-6 * max(-low, high) + TINY:
        return Pulses(low, high, [], math.nan)
    from scipy.signal import find_peaks  # slow to import

    # A period is read from trough to trough, so that no peak lies across its ends.
    looped = np.append(np.roll(series, -int(series.argmin())), low) if period > 0 else series
    maxima = looped[find_peaks(looped, prominence=2e-3 * (high - low))[0]][-_MOST_MAXIMA:]
    return Pulses(low, high, sorted(maxima.tolist(), reverse=True), 2 * (t[-1] - t[0]) * ((high - low) / variation))


def signature(history: History) -> Floats:
    """The least and greatest of each species' mean and standard deviation, which no symmetry or phase changes."""
    t, moments = np.array(history.times), np.array(history.samples)[:, :, :2]
    smooth = _smoothed(t, moments)[1]
    return np.hstack([smooth.min(axis=0), smooth.max(axis=0)])


class FinalState(NamedTuple):
    kind: str
    period: float
    state: Floats
    signature: Floats
    """The ranges of its moments over time."""
    peaks: Floats
    """The greatest mean that each species had."""


def same_attractor(first: FinalState, second: FinalState, symmetry: Symmetry) -> bool:
    """Steady states are compared place by place. Others are at any phase, so their periods and ranges are compared."""
    if first.kind != second.kind:
        return False
    # What is left of a species that is dying out differs from run to run.
    tolerance, floor = _TOLERANCES[first.kind], 0.02 * np.maximum(first.peaks, second.peaks)
    if first.kind == "steady":
        return symmetry.same(first.state, second.state, tolerance, floor)
    sizes = np.abs(np.hstack([first.signature, second.signature])).max(axis=1) + floor + TINY
    alike = (np.abs(first.signature - second.signature) <= tolerance * sizes[:, None]).all()
    return bool(alike and not abs(first.period - second.period) > tolerance * first.period)


def _swings(t: Floats, samples: Floats) -> Floats:
    """For each third of the time, how far each species moves."""
    bounds = np.linspace(t[0], t[-1], 4)
    places = np.interp(bounds, t, np.arange(len(t)))
    ends = [samples[math.floor(p)] + p % 1 * (samples[math.ceil(p)] - samples[math.floor(p)]) for p in places]
    parts = ([ends[k], *samples[(t > bounds[k]) & (t < bounds[k + 1])], ends[k + 1]] for k in range(3))
    return np.array([np.ptp(part, axis=0).max(axis=1) for part in parts])


def _fades(sizes: Floats) -> bool:
    """Whether three successive sizes fall as if to 0, and not to some limit above it."""
    first, second, third = sizes.tolist()
    return second < 0.9 * first and third <= second * (second / first) ** 0.8


def _swells(sizes: Floats, floor: float) -> bool:
    """Whether they grow at about one rate, which the steps' own errors seldom do."""
    earlier, later = np.diff(np.log(sizes + 1e-300))
    return bool(sizes[-1] > floor and min(earlier, later) > max(0.4, earlier / 2, later / 2))


def _poincare_section(t: Floats, flat: Floats) -> tuple[Floats, Floats]:
    """The times and states at which whatever swings most rises through its middle, each with the wait for it."""
    t, first = np.unique(t, return_index=True)
    spline, lead = CubicSpline(t, flat[first]), flat[first, np.ptp(flat, axis=0).argmax()]
    line = CubicSpline(t, lead - (lead.min() + lead.max()) / 2)
    marks = line.roots(extrapolate=False)
    marks = marks[line(marks, 1) > 0]
    if len(marks) < 3:
        return marks, spline(marks)
    # Under forcing, the state alone does not tell one return from another.
    waits = np.diff(marks) / np.diff(marks).mean() * np.ptp(lead)
    return marks[1:], np.column_stack([spline(marks[1:]), waits])


def _cycle(returns: Floats, tolerance: float) -> int | None:
    """After how many returns the state repeats."""
    lengths = range(1, min(_LONGEST_CYCLE, (len(returns) - 1) // 2 or len(returns) - 1) + 1)
    all_gaps = {length: np.abs(returns[length:] - returns[:-length]).max(axis=1) for length in lengths}
    latest = {length: gaps[-max(length, 3) :].max() for length, gaps in all_gaps.items()}
    for length, gaps in all_gaps.items():
        thirds = np.array([part.max(initial=0) for part in np.array_split(gaps, 3)])
        # The steps' own errors neither cancel over a longer cycle nor add up.
        longer = [latest[multiple] / (latest[length] + 1e-300) for multiple in lengths[length - 1 :: length][1:4]]
        jitter = len(longer) > 1 and latest[length] <= 5 * tolerance and all(0.2 < ratio < 1.8 for ratio in longer)
        if latest[length] <= tolerance or jitter:
            return None if len(gaps) >= 6 and _swells(thirds, tolerance / 10) else length
        # Near a period doubling, a slowly fading wobble would pass for a cycle of twice the length.
        if len(gaps) >= 9 and thirds[-1] <= 10 * tolerance and _fades(thirds):
            return length
    return None


def _one_way(returns: Floats) -> bool:
    lead = np.diff(returns[:, np.ptp(returns, axis=0).argmax()])
    return bool((lead > 0).all() or (lead < 0).all())


def _smoothed(t: Floats, values: Floats) -> tuple[Floats, Floats]:
    """With points between the steps. A time comes twice where a reset makes a jump."""
    pieces = []
    for start, stop in pairwise([0, *(np.flatnonzero(np.diff(t) <= 0) + 1), len(t)]):
        times, part = t[start:stop], values[start:stop]
        if len(times) > 3 and np.isfinite(part).all():
            between = np.interp(np.arange(8 * len(times) - 7) / 8, np.arange(len(times)), times)
            sizes = np.abs(part).max(axis=0) + TINY
            times, part = (
                between,
                sizes * CubicSpline(times, part / sizes)(between).clip(min=0 if part.min() >= 0 else None),
            )
        pieces.append((times, part))
    smooth_t, smooth = map(np.concatenate, zip(*pieces, strict=True))
    return smooth_t, smooth
