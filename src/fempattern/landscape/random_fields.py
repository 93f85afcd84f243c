"""Gaussian fields of mean 0 and variance 1, with the correlation exp(-d^2 / 2 length^2) exp(-|s| / time).

In space, white noise on a lattice is convolved with exp(-d^2 / length^2) (Higdon, 2002). In time each of its values is
an Ornstein-Uhlenbeck process, exact at evenly spaced knots. Every draw is a hash of its place, so no mesh has a say.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fempattern.case.data import Frames
from fempattern.landscape.landscape import LandscapeError
from fempattern.runtime.arrays import Floats, Integers, blocks
from fempattern.runtime.noise import normal_noise
from fempattern.symbolic.series import Series

KNOTS = 16
"""In each correlation time. Linear interpolation between them loses 2% of the variance."""
MAX_KNOTS, MAX_LATTICE = 10_000_000, 100_000_000
_SPACING, _REACH = 0.8, 3.2
"""In lengths: of the lattice, and of the kernel. The correlation is then right to 0.002."""
_INDEPENDENT = 1024
"""Knots apart, at which the correlation is far below round-off."""
_BOUND = 100.0


def _bridge(gap: int) -> tuple[float, float]:
    """Given its values a gap before and after: the weight of each in the process's mean, and its deviation."""
    correlation = math.exp(-gap / KNOTS)
    return correlation / (1 + correlation**2), math.sqrt((1 - correlation**2) / (1 + correlation**2))


def _knots(time: float, start: float, duration: float) -> tuple[int, Floats]:
    """The first one's number, and all their times from the start. They do not move with it."""
    if (count := duration / time * KNOTS) > MAX_KNOTS or abs(start) > 1e9 * time:
        raise LandscapeError(f"its 'time' needs {count:.2g} steps, and the limit is {MAX_KNOTS:,}. Give a longer one.")
    first = math.floor(start / time * KNOTS)
    return first, np.arange(first, first + math.ceil(count) + 3) * (time / KNOTS) - start


def random_series(stream: str, time: float, start: float, duration: float) -> Series:
    """By Levy's construction: knots far apart are drawn first, and then the middle of each gap."""
    first, times = _knots(time, start, duration)
    numbers = np.arange(first - first % _INDEPENDENT, ((first + len(times)) // _INDEPENDENT + 1) * _INDEPENDENT + 1)
    values, gap = normal_noise(numbers, stream), _INDEPENDENT
    while gap := gap // 2:
        (weight, deviation), known = _bridge(gap), values[:: 2 * gap]
        values[gap :: 2 * gap] = weight * (known[:-1] + known[1:]) + deviation * values[gap :: 2 * gap]
    return Series(times, values[first % _INDEPENDENT :][: len(times)])


@dataclass(frozen=True, eq=False)
class GaussianField:
    stream: str
    length: float
    periods: Floats
    """Of the landscape along each axis, or 0."""
    first: int = 0
    """The knot that is frame 0."""

    def __call__(self, points: Floats, _keys: Integers) -> Floats:
        labels, convolve = self._lattice(points)
        return convolve(normal_noise(labels, self.stream))

    def in_time(self, time: float, start: float, duration: float) -> Frames:
        first, times = _knots(time, start, duration)
        low, high = (Series(times, np.full(len(times), bound)) for bound in (-_BOUND, _BOUND))
        return Frames(low, high, GaussianField(self.stream, self.length, self.periods, first)._frames)

    def require_size(self, points: Floats) -> None:
        if np.prod(np.ptp(points, axis=0) / (_SPACING * self.length) + 10) > MAX_LATTICE:
            raise LandscapeError("its 'length' is far below what any mesh of this landscape holds. Give a longer one.")

    def _frames(self, points: Floats) -> Callable[[int], Floats]:
        labels, convolve = self._lattice(points)

        @lru_cache(maxsize=16)
        def noise(knot: int) -> Floats:
            """As in `random_series`, but only along the way to one knot."""
            draws, gap = normal_noise(labels, f"{self.stream} {knot}"), knot & -knot
            if knot % _INDEPENDENT == 0:
                return draws
            weight, deviation = _bridge(gap)
            return weight * (noise(knot - gap) + noise(knot + gap)) + deviation * draws

        return lambda number: convolve(noise(self.first + number))

    def _lattice(self, points: Floats) -> tuple[Integers, Callable[[Floats], Floats]]:
        """The labels of the lattice round some points, and the way from values on it to values at them."""
        if not len(points):
            return np.zeros(0, dtype=np.int64), lambda values: values
        axes = [self._axis(along, period) for along, period in zip(points.T, self.periods, strict=True)]
        if len(axes) == 1:
            axes.append((np.zeros(1, dtype=np.int64), np.zeros(len(points), dtype=np.int64), np.ones((len(points), 1))))
        (rows, row, down), (columns, column, across) = axes

        def convolve(values: Floats) -> Floats:
            windows = np.lib.stride_tricks.sliding_window_view(values, (down.shape[1], across.shape[1]))
            parts = zip(blocks(row), blocks(column), blocks(down), blocks(across), strict=True)
            return np.concatenate([np.einsum("pij,pi,pj->p", windows[i, j], a, b) for i, j, a, b in parts])

        return rows[:, None] + (columns << 32), convolve

    def _axis(self, along: Floats, period: float) -> tuple[Integers, Integers, Floats]:
        """The lattice's labels along it, and for each point the first that it reads and the weights from there."""
        length = min(self.length, 2 * period) if period else self.length
        count = math.ceil(period / (_SPACING * length))
        spacing = period / count if period else _SPACING * length
        half = math.ceil(_REACH * length / spacing - 1e-9)
        first = np.floor(along / spacing).astype(np.int64) - half + 1
        weights = np.exp(-(((along[:, None] - spacing * (first[:, None] + np.arange(2 * half))) / length) ** 2))
        # On a ring, a point may read one value of the noise by several ways.
        images = np.exp(-((np.arange(-20, 21) * period / length) ** 2) / 2).sum() if period else 1
        weights /= np.sqrt(images * np.sum(weights**2, axis=1, keepdims=True))
        labels = np.arange(first.min(), first.max() + 2 * half)
        return labels % count if period else labels, first - first.min(), weights
