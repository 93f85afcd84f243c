"""One walk over an expression, which gives NumPy values, C code or UFL alike."""

import operator
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any

import numpy as np
from sympy import Expr

from fempattern.arrays import Floats
from fempattern.case import functions as f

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

    def _build(self, expression: Expr) -> Any:
        do = self._operations
        if expression.is_Number:
            return do["number"](float(expression))
        if expression.is_Add:
            return reduce(do["+"], map(self, expression.args))
        if expression.is_Mul or expression.is_Pow:
            return self._product(expression.args if expression.is_Mul else [expression])
        return do[expression.func](*map(self, expression.args))

    def _product(self, factors: Iterable[Expr]) -> Any:
        do = self._operations
        above: list[Any] = []
        below: list[Any] = []
        for factor in factors:
            base, exponent = factor.args if factor.is_Pow else (factor, 1)
            (above if exponent > 0 else below).append(self._whole_power(self(base), abs(int(exponent))))
        numerator = reduce(do["*"], above) if above else do["number"](1.0)
        return reduce(do["/"], below, numerator)

    def _whole_power(self, base: Any, exponent: int) -> Any:
        if exponent == 1:
            return base
        multiply = self._operations["*"]
        half = self._whole_power(base, exponent // 2)
        return multiply(multiply(half, half), base) if exponent % 2 else multiply(half, half)


def evaluate(
    expressions: Iterable[Expr],
    symbols: Mapping[Expr, Any],
    shape: tuple[int, ...] = (),
    operations: Operations = NUMPY,
) -> Floats:
    """The expressions' values, stacked, each of the given shape. Where one is undefined it is NaN or infinite."""
    value = Translator({symbol: np.asarray(v, dtype=np.float64) for symbol, v in symbols.items()}, operations)
    with np.errstate(all="ignore"):
        rows = [np.broadcast_to(value(expression), shape) for expression in expressions]
    return np.array(rows, dtype=np.float64).reshape(len(rows), *shape)
