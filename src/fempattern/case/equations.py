"""A case's equations for the patches of one landscape, in the form that is evaluated at points."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from sympy import Expr, Symbol

from fempattern.arrays import Floats, Integers
from fempattern.case.case import Case
from fempattern.case.functions import Choose, Maximum, Power, Sqrt, T, X, Y

PATCH = Symbol("patch number")

type Field = Callable[[Floats], Floats]
"""Gives a value for each row of points."""


class Equations:
    """A case's expressions, in a form that holds in every patch at once.

    They use the species, t, and coefficients: x, y, the patch's number and the parameters that do not change
    in time. Parameters stay symbols, so one compiled kernel serves all their values.
    """

    def __init__(self, case: Case, patches: Sequence[str], rasters: Mapping[Symbol, Field] | None = None) -> None:
        self.case = case
        self.patches = tuple(patches)
        self.rasters = rasters or {}
        self.species = tuple(species.symbol for species in case.species)
        self.inputs = self.species
        self._forced = self._forced_parameters()
        self.reactions = tuple(self.rate(s.reaction) for s in case.species)
        self.diffusivities = tuple(guard_densities(self.lower(s.diffusion), case) for s in case.species)
        self.preferences = tuple(self.lower(s.preference) for s in case.species)

    def rate(self, expression: Expr) -> Expr:
        """One of the case's expressions that may use the species, ready to evaluate."""
        return guard_roots(self.lower(expression), self.case)

    def changes(self, expression: Expr) -> bool:
        """Whether a lowered expression can change during a run."""
        return expression.has(T, *self.inputs)

    def varies_in_space(self, expression: Expr) -> bool:
        """Within a patch."""
        return self.uses(expression, X, Y, *self.rasters)

    def differs_by_patch(self, expression: Expr) -> bool:
        tables = [self.case.parameters_in(name) for name in self.patches]
        return self.uses(expression, PATCH, *(s for s in tables[0] if len({table[s] for table in tables}) > 1))

    def lower(self, expression: Expr) -> Expr:
        """`expression` with the parameters that change in time written out."""
        return expression.xreplace(self._forced)

    def coefficients(self, points: Floats, patch: Integers) -> dict[Symbol, Any]:
        """Each coefficient at the given points and patches: a number if it is the same everywhere, else an array."""
        y = points[:, 1] if points.shape[1] > 1 else np.zeros(len(points))
        values: dict[Symbol, Any] = {X: points[:, 0], Y: y, PATCH: patch.astype(np.float64)}
        values |= {raster: field(points) for raster, field in self.rasters.items()}
        values |= {symbol: np.empty(len(points)) for symbol in self._fields}
        for number, name in enumerate(self.patches if self._fields else ()):
            inside = patch == number
            place = {symbol: values[symbol][inside] for symbol in (X, Y, *self.rasters)}
            known = self.case.translator(name, place | {T: np.float64(0)}).known
            for symbol in self._fields:
                values[symbol][inside] = known[symbol]
        return values | self.constants

    @cached_property
    def constants(self) -> dict[Symbol, float]:
        """The parameters that are the same in every place and at all times."""
        zeros = dict.fromkeys([X, Y, T, *self.rasters], np.float64(0))
        by_patch = [self.case.translator(name, zeros).known for name in self.patches]
        varying = self._depending_on(*zeros)
        return {
            symbol: float(by_patch[0][symbol])
            for symbol in self.case.parameters
            if symbol not in varying and len({float(known[symbol]) for known in by_patch}) == 1
        }

    @cached_property
    def _fields(self) -> list[Symbol]:
        return [s for s in self.case.parameters if s not in self.constants and s not in self._forced]

    def uses(self, expression: Expr, *sources: Symbol) -> bool:
        """Whether `expression` depends on any of these, directly or through a parameter."""
        return expression.has(*sources, *self._depending_on(*sources))

    def _depending_on(self, *sources: Symbol) -> set[Symbol]:
        """The parameters that depend on any of `sources`, in any patch."""
        found: set[Symbol] = set()
        for name in self.patches:
            reached = set(sources)
            for symbol, expression in self.case.parameters_in(name).items():
                if expression.free_symbols & reached:
                    reached.add(symbol)
            found |= reached
        return found - set(sources)

    def _forced_parameters(self) -> dict[Symbol, Expr]:
        forced = self._depending_on(T)
        combined: dict[Symbol, Expr] = {}
        for number, name in enumerate(self.patches):
            written: dict[Symbol, Expr] = {}
            for symbol, expression in self.case.parameters_in(name).items():
                if symbol in forced:
                    written[symbol] = expression.xreplace(written)
            combined = {s: Choose(PATCH - number, value, combined.get(s, value)) for s, value in written.items()}
        return combined


def guard_densities(expression: Expr, case: Case) -> Expr:
    """Read densities as at least 0, so that a rounding error below 0 cannot make a diffusivity negative."""
    return expression.xreplace({s.symbol: Maximum(s.symbol, 0) for s in case.species if not s.signed})


def guard_roots(expression: Expr, case: Case) -> Expr:
    """The same guard under roots and fractional powers alone, where such an error would give NaN."""
    if expression.func in (Sqrt, Power):
        return expression.func(guard_densities(expression.args[0], case), *expression.args[1:])
    if not expression.has(Sqrt, Power):
        return expression
    return expression.func(*(guard_roots(argument, case) for argument in expression.args))


def derivatives(expressions: Iterable[Expr], symbols: Sequence[Symbol]) -> dict[tuple[int, int], Expr]:
    """The Jacobian's entries that are not always zero, by row and column."""
    entries = {
        (row, column): expression.diff(symbol)
        for row, expression in enumerate(expressions)
        for column, symbol in enumerate(symbols)
        if expression.has(symbol)
    }
    return {place: entry for place, entry in entries.items() if entry != 0}
