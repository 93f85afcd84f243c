"""Expressions compiled to one vectorised loop over points."""

import ctypes
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
from sympy import Expr, Symbol

from fempattern.arrays import Floats
from fempattern.case import functions as f
from fempattern.case.evaluation import Translator
from fempattern.fem.compiler import load_library
from fempattern.fem.tape import call, clock
from fempattern.parallel import Comm

_C_OPERATIONS = {
    "+": "{} + {}",
    "*": "{} * {}",
    "/": "{} / {}",
    f.Exp: "exp({})",
    f.Log: "log({})",
    f.Sqrt: "sqrt({})",
    f.Power: "pow({}, {})",
    f.Sin: "sin({})",
    f.Cos: "cos({})",
    f.Tan: "tan({})",
    f.Tanh: "tanh({})",
    f.Magnitude: "fabs({})",
    f.Maximum: "{0} > {1} || {0} != {0} ? {0} : {1}",
    f.Minimum: "{0} < {1} || {0} != {0} ? {0} : {1}",
    f.Choose: "{} >= 0 ? {} : {}",
}

_LOOP = """#include <math.h>
void kernel(long n, long stride, const double *t, const double *restrict constants, const double *restrict fields,
            const double *restrict u, double *restrict out) {{
#pragma GCC ivdep
  for (long i = 0; i < n; i++) {{
    {}
  }}
}}
"""

type PointFunction = Callable[[float, Floats], Floats]
"""Takes t and one row of values for each species. Gives one row for each expression."""


class Kernel:
    """Parameters are arguments, not text, so a model compiles once for all their values. No name reaches the C."""

    def __init__(
        self,
        expressions: Sequence[Expr],
        species: Sequence[Symbol],
        constants: Collection[Symbol],
        comm: Comm,
        fields: Sequence[Symbol] = (),
    ) -> None:
        """`fields`, if given, fixes the order of the coefficients that are not constants."""
        used = set().union(*(expression.free_symbols for expression in expressions)) - {*species, f.T}
        self._constants = sorted(used.intersection(constants), key=str)
        self._fields = list(fields) or sorted(used.difference(constants), key=str)
        self._shape = (len(species), len(expressions))
        symbols = {f.T: "*t"} | {symbol: f"constants[{k}]" for k, symbol in enumerate(self._constants)}
        symbols |= {symbol: f"fields[{k} * stride + i]" for k, symbol in enumerate(self._fields)}
        symbols |= {symbol: f"u[{k} * stride + i]" for k, symbol in enumerate(species)}
        self.source = _generate(expressions, symbols)
        self._function = load_library(self.source, comm).kernel
        self.address = ctypes.cast(self._function, ctypes.c_void_p)
        """For other compiled code to call."""

    def arguments(self, coefficients: Mapping[Symbol, Any], count: int) -> tuple[Floats, Floats]:
        """Its constants, and a row for each of its fields, from the coefficients at `count` points."""
        constants = np.array([coefficients[symbol] for symbol in self._constants], dtype=np.float64)
        fields = np.array([coefficients[symbol] for symbol in self._fields], dtype=np.float64)
        return constants, fields.reshape(len(self._fields), count)

    def at(self, coefficients: Mapping[Symbol, Any], count: int) -> PointFunction:
        """The kernel at those points."""
        (constants, fields), (inputs, outputs) = self.arguments(coefficients, count), self._shape

        def evaluate(t: float, u: Floats) -> Floats:
            assert u.shape == (inputs, count)
            u, out = np.ascontiguousarray(u, dtype=np.float64), np.empty((outputs, count))
            call(self._function, count, count, clock(t), constants, fields, u, out)
            return out

        return evaluate


def _generate(expressions: Sequence[Expr], symbols: Mapping[Symbol, str]) -> str:
    lines: list[str] = []

    def assign(value: str) -> str:
        lines.append(f"const double v{len(lines)} = {value};")
        return f"v{len(lines) - 1}"

    def emitter(template: str) -> Callable[..., str]:
        return lambda *arguments: assign(template.format(*arguments))

    operations: dict[object, Callable[..., str]] = {key: emitter(text) for key, text in _C_OPERATIONS.items()}
    operations["number"] = lambda value: f"({value!r})"
    translate = Translator({symbol: assign(text) for symbol, text in symbols.items()}, operations)
    stores = [f"out[{row} * stride + i] = {translate(expression)};" for row, expression in enumerate(expressions)]
    return _LOOP.format("\n    ".join(lines + stores))
