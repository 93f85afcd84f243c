"""Takes a quantity from what a study found, by JMESPath with a few functions of our own."""

import math
from typing import Any

import jmespath
import numpy as np
from jmespath.functions import Functions, signature

_NUMBER, _NUMBERS = {"types": ["number"]}, {"types": ["array-number"]}


class _Functions(Functions):
    @signature(_NUMBER, _NUMBER)
    def _func_times(self, a: float, b: float) -> float:
        return a * b

    @signature(_NUMBER)
    def _func_exp(self, x: float) -> float:
        return math.exp(x)

    @signature(_NUMBER)
    def _func_turn(self, angular: float) -> float:
        """A period or a wavelength."""
        return math.tau / abs(angular)

    @signature(_NUMBERS, _NUMBERS)
    def _func_period(self, t: list[float], series: list[float]) -> float:
        """The mean time between upward crossings of the mean."""
        times, y = np.array(t), np.array(series) - np.mean(series)
        k = np.flatnonzero((y[:-1] < 0) & (y[1:] >= 0))
        return float(np.diff(times[k] - y[k] * (times[k + 1] - times[k]) / (y[k + 1] - y[k])).mean())

    @signature(_NUMBERS, _NUMBERS)
    def _func_slope(self, x: list[float], y: list[float]) -> float:
        return float(np.polyfit(x, y, 1)[0])

    @signature(_NUMBERS, _NUMBERS, _NUMBER)
    def _func_reaching(self, x: list[float], y: list[float], level: float) -> float:
        """Where the line through two points has that level."""
        return x[0] + (level - y[0]) * (x[1] - x[0]) / (y[1] - y[0])

    @signature({"types": ["array"]}, _NUMBERS)
    def _func_along(self, curve: list[list[float]], places: list[float]) -> list[float]:
        """A curve's second value wherever its first passes each place, by the cubic through the nearest points."""
        x, y = np.reshape(curve, (-1, 2)).T
        crossings = ((at, k) for at in places for k in np.flatnonzero((x[:-1] < at) != (x[1:] < at)).tolist())
        nearest = ((at, slice(max(k - 1, 0), k + 3)) for at, k in crossings)
        return [float(np.polyfit(x[near] - at, y[near], len(x[near]) - 1)[-1]) for at, near in nearest]


def take(path: str, found: Any) -> list[float | str | None]:
    """Nothing, if what the path needs is not there."""
    try:
        value = jmespath.search(path, found, jmespath.Options(custom_functions=_Functions()))
    except (jmespath.exceptions.JMESPathTypeError, ArithmeticError):
        return []
    return value if isinstance(value, list) else [value]
