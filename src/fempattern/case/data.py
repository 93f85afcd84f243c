"""The data behind a case's parameters, once read: fields in space, series in time, and frames of both."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from sympy import Expr, Symbol

from fempattern.runtime.arrays import Floats, Integers
from fempattern.symbolic.functions import Blend, InTime, Lookup, T
from fempattern.symbolic.series import Series


class Field(Protocol):
    def __call__(self, points: Floats, keys: Integers, /) -> Floats:
        """A value for each row of points. `keys` are the dof map's, of those sites or of the nearest."""


@dataclass(frozen=True, eq=False)
class Frames:
    """A field that is linear in time between frames. Expressions hold two at once: an even one and an odd one."""

    low: Series
    high: Series
    """Bounds over all places, with a knot for each frame."""
    at: Callable[[Floats], Callable[[int], Floats]]
    """Given points, each frame's values there."""

    @cached_property
    def weight(self) -> Series:
        """Of the odd frame."""
        return Series(self.low.times, np.arange(len(self.low.times), dtype=np.float64) % 2, self.low.period)

    def numbers(self, t: float) -> tuple[int, int]:
        """Of the even frame and the odd one that t lies between."""
        first = int(self.low.interval(t))
        return first + first % 2, first + 1 - first % 2


@dataclass(frozen=True, eq=False)
class Data:
    """Each by the symbol of its source, which stands for its value at the start."""

    fields: Mapping[Symbol, Field] = field(default_factory=dict)
    series: Mapping[Symbol, Series] = field(default_factory=dict)
    frames: Mapping[Symbol, Frames] = field(default_factory=dict)
    numbers: Mapping[Symbol, float] = field(default_factory=dict)

    @cached_property
    def slots(self) -> dict[Symbol, tuple[Symbol, int]]:
        """The symbols of the frames that are held, each with its source and its parity."""
        return {_slot(symbol, parity): (symbol, parity) for symbol in self.frames for parity in (0, 1)}

    @property
    def placed(self) -> list[Symbol]:
        """Those that differ from place to place."""
        return [*self.fields, *self.frames, *self.slots]

    @property
    def symbols(self) -> list[Symbol]:
        return [*self.placed, *self.series, *self.numbers]

    def lower(self, expression: Expr) -> Expr:
        """With each source that changes in time as the lookups by which it is evaluated."""
        return expression.xreplace({part: self._lowered(part.args[0]) for part in expression.atoms(InTime)})

    def _lowered(self, symbol: Symbol) -> Expr:
        if (frames := self.frames.get(symbol)) is None:
            return Lookup(self.series[symbol], T) if symbol in self.series else symbol
        weight, low, high = (Lookup(series, T) for series in (frames.weight, frames.low, frames.high))
        return Blend(weight, _slot(symbol, 0), _slot(symbol, 1), low, high)

    def averaged(self, points: Floats, weights: Floats) -> "Data":
        """With each source's frames as the series of their means. Only those that repeat have a state to analyse."""

        def means(frames: Frames) -> Series:
            frame, times = frames.at(points), frames.low.times
            if not frames.low.period:
                times = times[(first := min(frames.numbers(0))) : first + 2]
            numbers = np.searchsorted(frames.low.times, times).tolist()
            return Series(times, np.array([frame(number) @ weights for number in numbers]), frames.low.period)

        return replace(self, series={**self.series, **{s: means(f) for s, f in self.frames.items()}}, frames={})


class DataAtSites:
    """It keeps what it has worked out, and of the frames the latest."""

    def __init__(self, data: Data, points: Floats, keys: Integers) -> None:
        self._data, self._points, self._keys = data, points, keys
        self._frames = {symbol: frames.at(points) for symbol, frames in data.frames.items()}
        self._held: dict[Symbol, tuple[int, Floats]] = {}

    @cached_property
    def start(self) -> dict[Symbol, Floats]:
        """Every symbol's values at t = 0."""
        data, values = self._data, self.slots(0)
        for symbol, frames in data.frames.items():
            weight = frames.weight(0.0)
            values[symbol] = (1 - weight) * values[_slot(symbol, 0)] + weight * values[_slot(symbol, 1)]
        uniform = {symbol: series(0.0) for symbol, series in data.series.items()} | dict(data.numbers)
        values |= {symbol: np.full(len(self._points), value) for symbol, value in uniform.items()}
        return values | {symbol: read(self._points, self._keys) for symbol, read in data.fields.items()}

    def slots(self, t: float) -> dict[Symbol, Floats]:
        """The frames that t lies between. An array is the same object for as long as it is the same frame."""
        for slot, (symbol, parity) in self._data.slots.items():
            number = self._data.frames[symbol].numbers(t)[parity]
            if slot not in self._held or self._held[slot][0] != number:
                self._held[slot] = number, self._frames[symbol](number)
        return {slot: values for slot, (_, values) in self._held.items()}


def _slot(symbol: Symbol, parity: int) -> Symbol:
    return Symbol(f"{('even', 'odd')[parity]} frame of {symbol.name}")
