"""Evaluates an expression by one walk over its tree, which gives NumPy values, C code or UFL alike."""

import operator
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
from sympy import Expr, Pow

from fempattern.runtime.arrays import Floats
from fempattern.symbolic import functions as f
from fempattern.symbolic import limits
from fempattern.symbolic.series import Series

type Operations = Mapping[object, Callable[..., Any]]
"""How to make a "number", do "+", "*" and "/", and apply each class of `functions`."""

ARITHMETIC: Operations = {"+": operator.add, "*": operator.mul, "/": operator.truediv}

NUMPY: Operations = {
    **ARITHMETIC,
    "number": np.float64,
    f.Exp: np.exp,
    f.Log: np.log,
    f.Sqrt: np.sqrt,
    f.Power: np.power,
    f.Sin: np.sin,
    f.Cos: np.cos,
    f.Tan: np.tan,
    f.Tanh: np.tanh,
    f.Magnitude: np.abs,
    f.Maximum: np.maximum,
    f.Minimum: np.minimum,
    f.Choose: lambda switch, then, otherwise: np.where(switch >= 0, then, otherwise),
    f.InTime: lambda start, _t: start,
    f.Lookup: Series.__call__,
    f.Blend: lambda weight, even, odd, *_: (1 - weight) * even + weight * odd,
}


class Translator:
    """Rebuilds expressions from the values of their symbols, doing each shared part once."""

    def __init__(self, symbols: Mapping[Expr, Any], operations: Operations) -> None:
        self.known = dict(symbols)
        self._operations = operations

    def __call__(self, expression: Expr) -> Any:
        if expression not in self.known:
            self.known[expression] = self._build(expression)
        return self.known[expression]

    def define(self, symbol: Expr, expression: Expr) -> None:
        """Give a symbol the value of an expression, or with NumPy its limit."""
        value = self(expression)
        if self._operations is NUMPY and not np.isfinite(value).all():
            value = evaluate([expression], {s: self.known[s] for s in expression.free_symbols}, np.shape(value))[0]
        self.known[symbol] = value

    def _build(self, expression: Expr) -> Any:
        do = self._operations
        if expression.is_Number:
            return do["number"](float(expression))
        if isinstance(expression, Series):
            return expression
        if expression.is_Add:
            return reduce(do["+"], map(self, expression.args))
        if expression.is_Mul or expression.is_Pow:
            return self._product(expression.args if expression.is_Mul else [expression])
        return do[expression.func](*map(self, expression.args))

    def _product(self, factors: Sequence[Expr]) -> Any:
        """It divides first. In u v/(u + v) at 1e-200 the numerator would underflow, and unlike overflow, unseen."""
        do = self._operations
        if factors[0] == -1 and sum(not factor.is_Pow for factor in factors) > 2:
            # With the sign last, one species' loss and another's gain share their divisions.
            return do["*"](self(factors[0]), self._product(factors[1:]))
        powers = [(self(p.base), int(p.exp)) if p.is_Pow else (self(p), 1) for p in factors]
        below = [self._whole_power(base, -exponent) for base, exponent in powers if exponent < 0]
        above = [
            self._whole_power(base, part)
            for base, exponent in powers
            for part in ((1, exponent - 1) if below and exponent > 1 else (exponent,))
            if part > 0
        ]
        first, *rest = above or [do["number"](1.0)]
        return reduce(do["*"], rest, reduce(do["/"], below, first))

    def _whole_power(self, base: Any, exponent: int) -> Any:
        if exponent == 1:
            return base
        multiply = self._operations["*"]
        half = self._whole_power(base, exponent // 2)
        return multiply(multiply(half, half), base) if exponent % 2 else multiply(half, half)


def evaluate(expressions: Iterable[Expr], symbols: Mapping[Expr, Any], shape: tuple[int, ...] = ()) -> Floats:
    """The expressions' values, stacked, each of the given shape. Where one has no limit, it is NaN."""
    known = {symbol: np.asarray(values, dtype=np.float64) for symbol, values in symbols.items()}
    value, expressions = Translator(known, NUMPY), list(expressions)
    with np.errstate(all="ignore"):
        rows = np.array([np.broadcast_to(value(expression), shape) for expression in expressions], dtype=np.float64)
        rows = rows.reshape(len(expressions), *shape)
        if not np.isfinite(rows).all():
            _take_limits(expressions, known, rows)
    return rows


def may_need_limit(expression: Expr, constants: Collection[Expr] = ()) -> bool:
    """Whether it has a part that can be infinite where the whole is not."""
    poles = (part.base for part in expression.atoms(Pow) if part.exp < 0)
    parts = [*poles, *expression.atoms(f.Exp, f.Log, f.Power)]
    return any(symbol not in constants for part in parts for symbol in part.free_symbols)


def _take_limits(expressions: list[Expr], known: Mapping[Expr, Floats], rows: Floats) -> None:
    undefined = ~np.isfinite(rows)
    chosen = [k for k, expression in enumerate(expressions) if undefined[k].any() and may_need_limit(expression)]
    where = undefined[chosen].any(axis=0)
    used = [symbol for symbol in known if any(expressions[k].has(symbol) for k in chosen)]
    values = [np.broadcast_to(known[s], where.shape)[where] if known[s].ndim else known[s] for s in used]
    trials = [
        Translator({s: limits.moved(values[n], n, trial) for n, s in enumerate(used)}, limits.operations(trial))
        for trial in (0, 1)
    ]
    for k in chosen:
        limit, row = limits.limit(*(trial(expressions[k]).value for trial in trials)), rows[k, ...]
        row[where] = np.where(undefined[k][where] & ~np.isnan(limit), limit, row[where])
