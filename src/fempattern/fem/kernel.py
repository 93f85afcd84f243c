"""Expressions compiled to one vectorised loop over points."""

import ctypes
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sympy import Expr, Symbol

from fempattern.case.parameters import PATCH
from fempattern.fem.compiler import address, load_library
from fempattern.fem.tape import call, clock
from fempattern.runtime.arrays import Floats
from fempattern.runtime.parallel import Comm
from fempattern.symbolic import functions as f
from fempattern.symbolic.evaluation import Translator, may_need_limit
from fempattern.symbolic.series import LOOKUP_IN_C

_C_OPERATIONS = {
    "number": "{!r}",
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
    f.Maximum: "{1} >= {0} || {1} != {1} ? {1} : {0}",
    f.Minimum: "{1} <= {0} || {1} != {1} ? {1} : {0}",
    f.Choose: "{} >= 0 ? {} : {}",
    f.Blend: "(1 - {0}) * {1} + {0} * {2}",
}
_EXTENDED_OPERATIONS = {
    "number": "normal({!r}, 0)",
    "+": "add({}, {}, trial)",
    "*": "multiply({}, {})",
    "/": "divide({}, {})",
    f.Exp: "exponential(value({}))",
    f.Log: "normal(log({0}.mantissa) + {0}.exponent, 0)",
    f.Sqrt: "normal(sqrt({0}.mantissa), {0}.exponent / 2)",
    f.Power: "power({}, value({}))",
    f.Sin: "odd(sin, {})",
    f.Cos: "normal(cos(value({})), 0)",
    f.Tan: "odd(tan, {})",
    f.Tanh: "odd(tanh, {})",
    f.Magnitude: "{{fabs({0}.mantissa), {0}.exponent}}",
    f.Maximum: "extreme(1, {}, {})",
    f.Minimum: "extreme(-1, {}, {})",
    f.Choose: "value({}) >= 0 ? {} : {}",
    f.Blend: "moved((1 - value({0})) * value({1}) + value({0}) * value({2}), 0, trial, 1)",
}

_LOOP = """#include <math.h>
{trial}
void kernel(long n, long stride, const double *t, const double *restrict constants, const double *restrict fields,
            const double *restrict u, double *restrict out) {{
  long undefined = 0;{lookups}
#pragma GCC ivdep
  for (long i = 0; i < n; i++) {{
    {body}
  }}
  {limits}
}}
"""
_BY_PATCH = """{loop}
/* `table` has a row of constants for each patch. The first ends with whether the rows differ. */
void kernel(long n, long stride, const double *t, const double *table, const double *fields, const double *u,
            double *out) {{
  const double *patch = fields + {patch} * stride;
  for (long i = 0, end; i < n; i = end) {{
    for (end = table[{width}] ? i + 1 : n; end < n && patch[end] == patch[i];) end++;
    loop(end - i, stride, t, table + (table[{width}] ? ({width} + 1) * (long)patch[i] : 0), fields + i, u + i, out + i);
  }}
}}
"""
_TRIAL = """{header}
static const int rows[] = {{{rows}}};
static __attribute__((cold)) void attempt(int trial, long i, long stride, const double *t, const double *constants,
                                          const double *fields, const double *u, double *values) {{{lookups}
    {body}
}}
"""
_LIMITS = "if (undefined) take_limits(attempt, {}, rows, {}, {}, n, stride, t, constants, fields, u, out);"


class Kernel:
    """Parameters are arguments, not text, so a model compiles once for all their values. No name reaches the C."""

    def __init__(
        self,
        expressions: Sequence[Expr],
        species: Sequence[Symbol],
        constants: Collection[Symbol],
        comm: Comm,
        fields: Sequence[Symbol] = (),
        patches: int = 1,
    ) -> None:
        """`fields`, if given, fixes the order of the coefficients that are not constants.

        With several `patches`, the constants may come to differ among them.
        """
        used = set().union(*(expression.free_symbols for expression in expressions)) - {*species, f.T}
        self.constants = sorted(used.intersection(constants), key=str)
        self.patches = patches if self.constants else 1
        used |= {PATCH} if self.patches > 1 else set()
        self.fields = list(fields) or sorted(used.difference(constants), key=str)
        self.shape = (len(species), len(expressions))
        symbols = {f.T: "*t"} | {symbol: f"constants[{k}]" for k, symbol in enumerate(self.constants)}
        symbols |= {symbol: f"fields[{k} * stride + i]" for k, symbol in enumerate(self.fields)}
        symbols |= {symbol: f"u[{k} * stride + i]" for k, symbol in enumerate(species)}
        self.lookups = sorted(set().union(*(expression.atoms(f.Lookup) for expression in expressions)), key=str)
        """The address of each one's series follows the constants."""
        ahead = ""
        for k, lookup in enumerate(self.lookups, start=len(self.constants)):
            symbols[lookup] = f"lookup(constants[{k}], {symbols[lookup.args[1]]})"
            if lookup.args[1] == f.T:
                ahead, symbols[lookup] = f"{ahead}\n  const double series{k} = {symbols[lookup]};", f"series{k}"
        self.source = _generate(expressions, symbols, set(self.constants), (len(self.fields), len(species)), ahead)
        if self.lookups:
            self.source = f"#include <math.h>{LOOKUP_IN_C}{self.source}"
        if self.patches > 1:
            loop = self.source.replace("void kernel(", "static void loop(")
            width = len(self.constants) + len(self.lookups)
            self.source = _BY_PATCH.format(loop=loop, patch=self.fields.index(PATCH), width=width)
        self.function = load_library(self.source, comm).kernel
        self.address = ctypes.cast(self.function, ctypes.c_void_p)
        """For other compiled code to call."""

    def at(self, coefficients: Mapping[Symbol, Any], count: int) -> "BoundKernel":
        """The kernel at `count` points, given each field's values there and each constant's, perhaps by patch."""
        bound = BoundKernel(self, count)
        bound.assign(coefficients, bound.symbols)
        return bound


class BoundKernel:
    """A kernel with its coefficients, in arrays that keep their addresses."""

    def __init__(self, kernel: Kernel, count: int) -> None:
        self._kernel, self._count = kernel, count
        self.constants = np.zeros((kernel.patches, len(kernel.constants) + len(kernel.lookups) + 1))
        self.constants[:, len(kernel.constants) : -1] = [address(lookup.args[0].packed) for lookup in kernel.lookups]
        self.fields = np.empty((len(kernel.fields), count))
        self._slots = dict(zip(kernel.fields, self.fields, strict=True))
        self._columns = dict(zip(kernel.constants, self.constants.T, strict=False))
        self.symbols, self._by_patch = {*kernel.constants, *kernel.fields}, dict[Symbol, bool]()
        self.frames: Callable[[float], Mapping[Symbol, Floats]] | None = None
        """Gives the fields that are exchanged as time goes on, if it reads any."""
        self._held: Mapping[Symbol, Floats] = {}

    def assign(self, coefficients: Mapping[Symbol, Any], symbols: Iterable[Symbol]) -> None:
        for symbol in symbols:
            if (column := self._columns.get(symbol)) is None:
                self._slots[symbol][:] = coefficients[symbol]
            else:
                column[:] = value = coefficients[symbol]
                self._by_patch[symbol] = isinstance(value, np.ndarray)
        self.constants[0, -1] = any(self._by_patch.values())

    def move_to(self, t: float) -> bool:
        """Whether that took other frames."""
        held, self._held = self._held, self.frames(t) if self.frames else {}
        stale = [slot for slot, values in self._held.items() if slot in self._slots and values is not held.get(slot)]
        self.assign(self._held, stale)
        return bool(stale)

    def __call__(self, t: float, u: Floats) -> Floats:
        """From a row of values for each species, a row for each expression."""
        if self.frames:
            self.move_to(t)
        count, (inputs, outputs) = self._count, self._kernel.shape
        assert u.shape == (inputs, count)
        u, out = np.ascontiguousarray(u, dtype=np.float64), np.empty((outputs, count))
        call(self._kernel.function, count, count, clock(t), self.constants, self.fields, u, out)
        return out


def _generate(
    expressions: Sequence[Expr],
    symbols: Mapping[Symbol, str],
    constants: Collection[Symbol],
    counts: tuple[int, int],
    lookups: str,
) -> str:
    """The loop notes whether any value is not finite. Only then are limits taken, in a second one.

    `counts` are of the fields and the species. `lookups` are the statements that come before the loop.
    """
    rows = [row for row, expression in enumerate(expressions) if may_need_limit(expression, constants)]
    lines, values = _statements(expressions, symbols, "double", _C_OPERATIONS)
    lines += [f"out[{row} * stride + i] = {value};" for row, value in enumerate(values)]
    if not rows:
        return _LOOP.format(trial="", lookups=lookups, body="\n    ".join(lines), limits="")
    lines.append(f"undefined |= !(fabs({' + '.join(values[row] for row in rows)}) < INFINITY);")
    used = set().union(*(expressions[row].free_symbols | expressions[row].atoms(f.Lookup) for row in rows))
    moved = {
        symbol: f"moved({text}, {place}, trial, {64 if symbol in constants or symbol.has(f.T, f.Lookup) else 1})"
        for place, (symbol, text) in enumerate(symbols.items())
        if symbol in used
    }
    again, values = _statements([expressions[row] for row in rows], moved, "Extended", _EXTENDED_OPERATIONS)
    again += [f"values[{k}] = value({value});" for k, value in enumerate(values)]
    header = Path(__file__).with_name("limits.h").read_text(encoding="utf-8")
    trial = _TRIAL.format(header=header, lookups=lookups, rows=", ".join(map(str, rows)), body="\n    ".join(again))
    return _LOOP.format(
        trial=trial, lookups=lookups, body="\n    ".join(lines), limits=_LIMITS.format(len(rows), *counts)
    )


def _statements(
    expressions: Sequence[Expr], symbols: Mapping[Symbol, str], kind: str, templates: Mapping[Any, str]
) -> tuple[list[str], list[str]]:
    """Lines of C, and the variable that holds each expression."""
    lines: list[str] = []

    def assign(template: str, *arguments: object) -> str:
        lines.append(f"const {kind} v{len(lines)} = {template.format(*arguments)};")
        return f"v{len(lines) - 1}"

    operations = {key: partial(assign, template) for key, template in templates.items()}
    translate = Translator({symbol: assign(text) for symbol, text in symbols.items()}, operations)
    return lines, [translate(expression) for expression in expressions]
