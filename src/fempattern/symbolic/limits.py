"""Limits of expressions where double precision gives 0/0, 0 * inf or inf/inf. `fem/limits.h` is the same in C.

A number is held as mantissa * exp(exponent), which neither overflows nor underflows, and each symbol that is 0 is moved
to about exp(-10^6). That is done twice, at other distances and from other directions. Where both give the same
value, it is the limit. So S I/(S + I) is 0 where nobody lives, and S/(S + I) stays undefined.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fempattern.runtime.arrays import Floats
from fempattern.symbolic import functions as f

_DISTANCE = 2.0**20
_ZERO = -1e300
"""The exponent of an exact 0."""


class ExtendedFloat(NamedTuple):
    mantissa: Any
    exponent: Any

    @property
    def value(self) -> Floats:
        return np.asarray(self.mantissa * np.exp(self.exponent))


def moved(values: Floats, place: int, trial: int) -> ExtendedFloat:
    """A symbol's values. One number for all points, such as a parameter, stays far nearer to 0 than densities do."""
    zero = ExtendedFloat(1 + trial * (0.618034 * place % 1), -_DISTANCE * (1 + trial) * (1 if values.ndim else 64))
    return _where(values == 0, zero, _normal(values))


def limit(first: Floats, second: Floats) -> Floats:
    """From the values of the two trials. It is NaN where there is none. One that doubles is the logarithm of 0."""
    agree = (first == second) | (np.abs(first - second) < 1e-7 * np.abs(second) + 1e-100)
    doubles = np.abs(second / first - 2) < 1e-4
    return np.select([first == 0, agree, doubles], [0, second, first * np.inf], np.nan)


def operations(trial: int) -> dict[object, Callable[..., ExtendedFloat]]:
    return {
        "number": lambda value: _normal(np.float64(value)),
        "+": partial(_add, residue=0 if trial else 1e-200),
        "*": lambda a, b: _normal(a.mantissa * b.mantissa, a.exponent + b.exponent),
        "/": lambda a, b: _normal(a.mantissa / b.mantissa, a.exponent - b.exponent),
        f.Exp: lambda a: _exp(a.value),
        f.Log: lambda a: _normal(np.log(a.mantissa) + a.exponent),
        f.Sqrt: lambda a: _normal(np.sqrt(a.mantissa), a.exponent / 2),
        f.Power: _power,
        f.Sin: partial(_odd, np.sin),
        f.Cos: lambda a: _normal(np.cos(a.value)),
        f.Tan: partial(_odd, np.tan),
        f.Tanh: partial(_odd, np.tanh),
        f.Magnitude: lambda a: ExtendedFloat(np.abs(a.mantissa), a.exponent),
        f.Maximum: partial(_extreme, 1),
        f.Minimum: partial(_extreme, -1),
        f.Choose: lambda switch, then, otherwise: _where(switch.value >= 0, then, otherwise),
        f.InTime: lambda start, _t: start,
        f.Lookup: lambda series, t: moved(np.asarray(series(t.value)), 0, trial),
        f.Blend: lambda w, a, b, *_: moved(np.asarray((1 - w.value) * a.value + w.value * b.value), 0, trial),
    }


def _where(condition: Any, a: ExtendedFloat, b: ExtendedFloat) -> ExtendedFloat:
    return ExtendedFloat(np.where(condition, a.mantissa, b.mantissa), np.where(condition, a.exponent, b.exponent))


def _normal(mantissa: Any, exponent: Any = 0.0) -> ExtendedFloat:
    size = np.abs(mantissa)
    scaled = _exp(np.log(size))
    scaled = ExtendedFloat(np.sign(mantissa) * scaled.mantissa, exponent + scaled.exponent)
    kept = ExtendedFloat(mantissa, np.where(size == 0, _ZERO, exponent))
    return _where((size > 1e30) | ((size < 1e-30) & (size > 0)), scaled, kept)


def _exp(z: Any) -> ExtendedFloat:
    """Whole exponents add up exactly."""
    whole = np.rint(z)
    return ExtendedFloat(np.where(np.isinf(z), 1, np.exp(z - whole)), whole)


def _add(a: ExtendedFloat, b: ExtendedFloat, residue: float) -> ExtendedFloat:
    """Where the two cancel, digits may have been lost. One trial leaves a `residue`, to show whether they matter."""
    large, small = _where(a.exponent >= b.exponent, a, b), _where(a.exponent >= b.exponent, b, a)
    total = large.mantissa + small.mantissa * np.exp(small.exponent - large.exponent)
    return _normal(np.where(np.abs(total) < 1e-13 * np.abs(large.mantissa), residue, total), large.exponent)


def _power(base: ExtendedFloat, exponent: ExtendedFloat) -> ExtendedFloat:
    p = exponent.value
    size = _exp(p * np.log(np.abs(base.mantissa)))
    result = ExtendedFloat(np.power(np.sign(base.mantissa), p) * size.mantissa, size.exponent + p * base.exponent)
    return _where(base.mantissa == 0, _normal(np.power(0.0, p)), result)


def _odd(function: Callable[[Floats], Floats], a: ExtendedFloat) -> ExtendedFloat:
    """One whose slope is 1 at 0."""
    return _where(np.abs(a.value) < 1e-30, a, _normal(function(a.value)))


def _extreme(sign: int, a: ExtendedFloat, b: ExtendedFloat) -> ExtendedFloat:
    lead = sign * _add(a, ExtendedFloat(-b.mantissa, b.exponent), 0).mantissa
    return _where(np.isnan(lead), ExtendedFloat(lead, 0.0), _where(lead >= 0, a, b))
