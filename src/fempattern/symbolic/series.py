"""A piecewise linear function of time, as an atom of expressions."""

import hashlib
import math
from typing import Any, Self

import numpy as np
from sympy import AtomicExpr

from fempattern.runtime.arrays import Floats, Integers

LOOKUP_IN_C = """
static double lookup(double address, double t) {
  const double *packed = (const double *)(long)address, period = packed[1], *times = packed + 2;
  long low = 0, high = (long)packed[0] - 1;
  const double *values = times + high + 1;
  if (period) t -= period * floor((t - times[0]) / period);
  while (high - low > 1) *(times[(low + high) / 2] <= t ? &low : &high) = (low + high) / 2;
  const double share = fmin(fmax((t - times[low]) / (times[high] - times[low]), 0), 1);
  return (1 - share) * values[low] + share * values[high];
}
"""
"""The same arithmetic as `Series.__call__`, given the address of `packed`."""


class Series(AtomicExpr):
    """Linear between its knots. Beyond them it keeps its value, or if it has a period, starts again at the last."""

    __slots__ = ("_digest", "packed")
    is_commutative = True
    packed: Floats
    """The number of knots, the period or 0, their times, and their values."""
    _digest: str

    def __new__(cls, times: Floats, values: Floats, period: float = 0) -> Self:
        series = super().__new__(cls)
        series.packed = np.concatenate([[len(times), period], times, values])
        series._digest = hashlib.sha256(series.packed).hexdigest()
        return series

    def __getnewargs__(self) -> tuple[Floats, Floats, float]:
        return self.times, self.values, self.period

    def _hashable_content(self) -> tuple[str]:
        return (self._digest,)

    def _sympystr(self, _printer: Any) -> str:
        return f"series {self._digest[:16]}"

    @property
    def times(self) -> Floats:
        return self.packed[2 : 2 + int(self.packed[0])]

    @property
    def values(self) -> Floats:
        return self.packed[2 + int(self.packed[0]) :]

    @property
    def period(self) -> float:
        return float(self.packed[1])

    def __call__(self, t: Any) -> Floats:
        low, times, values = self.interval(t), self.times, self.values
        share = np.clip((self._phase(t) - times[low]) / (times[low + 1] - times[low]), 0, 1)
        return (1 - share) * values[low] + share * values[low + 1]

    def interval(self, t: Any) -> Integers:
        """The knot that begins the one in which each t lies."""
        return np.searchsorted(self.times[1:-1], self._phase(t), side="right")

    def knots(self, start: float, stop: float) -> Floats:
        """Those after the start, up to and with the stop."""
        times = self.times
        if self.period:
            first, last = (math.floor((end - times[0]) / self.period) for end in (start, stop))
            times = (times[:-1] + self.period * np.arange(first, last + 1)[:, None]).ravel()
        return times[(start < times) & (times <= stop)]

    def extremes(self, start: Any, stop: Any) -> tuple[Floats, Floats]:
        """Its least and greatest values over each span."""
        (start, stop), times, values = np.broadcast_arrays(start, stop), self.times, self.values
        if self.period:
            whole = ~(stop - start < self.period)
            start, stop = np.where(whole, times[0], start), np.where(whole, times[0] + self.period, stop)
            times, values = np.append(times, times + self.period), np.tile(values, 2)
        ends, begin = (self(start), self(stop)), self._phase(start)
        between = np.searchsorted(times, [begin, begin + (stop - start) if self.period else stop], side="right")
        places, padded = between.reshape(2, -1).T.ravel(), np.append(values, 0)
        low, high = (
            way(
                way(*ends), np.where(np.less(*between), way.reduceat(padded, places)[::2].reshape(start.shape), ends[0])
            )
            for way in (np.minimum, np.maximum)
        )
        return low, high

    def _phase(self, t: Any) -> Any:
        return t - self.period * np.floor((t - self.times[0]) / self.period) if self.period else t
