"""Partial evaluation, which shows what an expression truly depends on once its coefficients are known."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from sympy import Expr, Float, S, Symbol

from fempattern.runtime.arrays import Floats
from fempattern.runtime.parallel import Comm, largest
from fempattern.symbolic.evaluation import evaluate
from fempattern.symbolic.functions import Blend, Choose, Lookup, Magnitude, Maximum, Minimum, T
from fempattern.symbolic.intervals import Bounds, Interval, switch_of

PIECEWISE = (Choose, Magnitude, Maximum, Minimum)


class PartialEvaluation:
    """Each part that has only known symbols becomes a number, or one of the `fields` if it differs from place to place.

    A product with 0 then vanishes, and so does a branch that cannot be taken. All ranks get the same result.
    """

    def __init__(self, known: Mapping[Symbol, Any], ranges: Mapping[Symbol, Interval], comm: Comm) -> None:
        """`known` has a number for each symbol, or a value for each of this rank's places. `ranges` limit others."""
        self._known, self.comm = dict(known), comm
        self._shape = np.broadcast_shapes(*map(np.shape, known.values()))
        self._done: dict[Expr, Expr] = {}
        self.fields: dict[Symbol, Floats] = {}
        self.bounds = Bounds(ranges)
        """Over all places, and the whole of the ranges."""

    def __call__(self, expression: Expr) -> Expr:
        if expression not in self._done:
            self._done[expression] = self._build(expression)
        return self._done[expression]

    def _is_known(self, expression: Expr) -> bool:
        return bool(expression.free_symbols <= self._known.keys())

    def _build(self, expression: Expr) -> Expr:
        if isinstance(expression, Lookup | Blend) and T not in self._known:
            return expression
        if expression.args and not self._is_known(expression):
            expression = self._simplified(expression.func(*map(self, self._grouped(expression))))
        if expression.has(S.ComplexInfinity):
            return S.NaN
        return self._value(expression) if self._is_known(expression) and not expression.is_Number else expression

    def _grouped(self, expression: Expr) -> list[Expr]:
        """Its arguments, with the known terms or factors taken as one."""
        if not (expression.is_Add or expression.is_Mul):
            return list(expression.args)
        known = expression.func(*filter(self._is_known, expression.args))
        return [known, *(argument for argument in expression.args if not self._is_known(argument))]

    def _value(self, expression: Expr) -> Expr:
        if expression in self.fields:
            return expression
        used = {symbol: self._known[symbol] for symbol in expression.free_symbols}
        values = evaluate([expression], used, np.broadcast_shapes(*map(np.shape, used.values())))[0]
        extremes = [np.fmax.reduce(sign * values, axis=None, initial=-math.inf) for sign in (-1, 1)]
        low, high = largest(self.comm, extremes) * [-1, 1]
        if not low < high:
            return S(int(low)) if low in (0, 1) else Float(low)
        field = Symbol(f"field {len(self.fields)}")
        self._known[field] = self.fields[field] = np.broadcast_to(values, self._shape)
        self.bounds.known[field] = Interval(low, high)
        return field

    def _simplified(self, part: Expr) -> Expr:
        if part.is_Add:
            return _without_identity(part)
        if (switch := switch_of(part)) is None:
            return part
        low, high = self.bounds(switch)
        if low < 0 <= high:
            return part
        if isinstance(part, Magnitude):
            return switch if low >= 0 else -switch
        return part.args[-2 if (low >= 0) != isinstance(part, Minimum) else -1]


def _without_identity(total: Expr) -> Expr:
    """Analytic terms in t that each change, yet add up to the same at many times, do so always: sin(t)^2 + cos(t)^2."""
    timed = [term for term in total.args if term.free_symbols == {T} and not term.has(*PIECEWISE, Lookup)]
    if len(timed) < 2:
        return total
    times = np.geomspace(1e-3, 1e3, 64)
    values = evaluate(timed, {T: times}, times.shape)
    if not (np.isfinite(values).all() and np.ptp(values.sum(axis=0)) < 1e-12 * np.ptp(values, axis=1).min()):
        return total
    level = float(np.median(values.sum(axis=0)))
    rest = total.func(*(term for term in total.args if term not in timed))
    cancels = abs(level + float(rest.as_coeff_Add()[0])) < 1e-12 * np.abs(values).max()
    return rest.as_coeff_Add()[1] if cancels else rest + level
