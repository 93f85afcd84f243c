"""Interval arithmetic (Moore, Interval Analysis, 1966): bounds on an expression over whole ranges of its symbols.

Unlike values at a few points, bounds cannot miss a narrow pulse. They may be wider than the true range.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from sympy import Expr

from fempattern.symbolic import functions as f
from fempattern.symbolic.evaluation import Operations, Translator


class Interval(NamedTuple):
    """Numbers, or arrays of them."""

    low: Any
    high: Any


ANYTHING, NON_NEGATIVE = Interval(-math.inf, math.inf), Interval(0.0, math.inf)


class Bounds(Translator):
    """Gives each expression its `Interval`. A symbol that has none may be anything."""

    def __init__(self, ranges: Mapping[Expr, Interval]) -> None:
        super().__init__(ranges, _OPERATIONS)

    def __call__(self, expression: Expr) -> Interval:
        if expression.is_Symbol:
            return self.known.get(expression, ANYTHING)
        with np.errstate(all="ignore"):
            return super().__call__(expression)


def switch_of(part: Expr) -> Expr | None:
    """The expression whose sign chooses between the two formulas of a piecewise function."""
    if isinstance(part, f.Maximum | f.Minimum):
        return part.args[0] - part.args[1]
    return part.args[0] if isinstance(part, f.Choose | f.Magnitude) else None


def _hull(*values: Any) -> Interval:
    return Interval(reduce(np.fmin, values), reduce(np.fmax, values))


def _add(a: Interval, b: Interval) -> Interval:
    # fmax turns the NaN of inf - inf into no bound at all.
    return Interval(np.fmax(a.low + b.low, -math.inf), np.fmin(a.high + b.high, math.inf))


def _multiply(a: Interval, b: Interval) -> Interval:
    if a is b:
        return _monotone(np.square, _magnitude(a))
    products = [np.multiply(x, y) for x in a for y in b]
    return _hull(*(np.where(np.isnan(product), 0, product) for product in products))


def _divide(a: Interval, b: Interval) -> Interval:
    low = np.where((b.low < 0) & (b.high >= 0), -math.inf, np.divide(1, b.high + 0.0))
    high = np.where((b.low <= 0) & (b.high > 0), math.inf, np.divide(1, np.where(b.low == 0, 0, b.low)))
    return _multiply(a, Interval(low, high))


def _monotone(function: Callable[[Any], Any], a: Interval, least: float = -math.inf) -> Interval:
    return Interval(function(np.maximum(a.low, least)), function(np.maximum(a.high, least)))


def _magnitude(a: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(a.low, -a.high), 0), np.maximum(-a.low, a.high))


def _power(base: Interval, exponent: Interval) -> Interval:
    """Its extremes are at the corners, or on either side of a base of 0."""
    zeros = (np.where((base.low < 0) & (base.high >= 0), zero, base.low) for zero in (-0.0, 0.0))
    low, high = _hull(*(np.power(x, y) for x in (*base, *zeros) for y in exponent))
    return Interval(np.fmax(low, -math.inf), np.fmin(high, math.inf))


def _holds(a: Interval, phase: float, period: float) -> Any:
    """Whether it holds the phase, give or take whole periods."""
    return np.floor((a.high - phase) / period) >= np.ceil((a.low - phase) / period)


def _sinusoid(function: Callable[[Any], Any], crest: float, a: Interval) -> Interval:
    low, high = _hull(function(a.low), function(a.high))
    trough, top = _holds(a, crest + math.pi, math.tau), _holds(a, crest, math.tau)
    return Interval(np.where(trough, -1, low), np.where(top, 1, high))


def _tangent(a: Interval) -> Interval:
    pole = _holds(a, math.pi / 2, math.pi)
    return Interval(np.where(pole, -math.inf, np.tan(a.low)), np.where(pole, math.inf, np.tan(a.high)))


def _choose(switch: Interval, then: Interval, otherwise: Interval) -> Interval:
    either = np.minimum(then.low, otherwise.low), np.maximum(then.high, otherwise.high)
    sides = zip(then, otherwise, either, strict=True)
    return Interval(*(np.where(switch.low >= 0, a, np.where(switch.high < 0, b, both)) for a, b, both in sides))


_OPERATIONS: Operations = {
    "number": lambda value: Interval(np.float64(value), np.float64(value)),
    "+": _add,
    "*": _multiply,
    "/": _divide,
    f.Exp: partial(_monotone, np.exp),
    f.Log: partial(_monotone, np.log, least=0),
    f.Sqrt: partial(_monotone, np.sqrt, least=0),
    f.Power: _power,
    f.Sin: partial(_sinusoid, np.sin, math.pi / 2),
    f.Cos: partial(_sinusoid, np.cos, 0),
    f.Tan: _tangent,
    f.Tanh: partial(_monotone, np.tanh),
    f.Magnitude: _magnitude,
    f.Maximum: lambda a, b: Interval(*map(np.maximum, a, b)),
    f.Minimum: lambda a, b: Interval(*map(np.minimum, a, b)),
    f.Choose: _choose,
    f.InTime: lambda *_: ANYTHING,
    f.Lookup: lambda series, t: Interval(*series.extremes(*t)),
    f.Blend: lambda *parts: Interval(parts[3].low, parts[4].high),
}
