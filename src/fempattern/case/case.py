"""A validated case: everything that a run needs to know, and nothing about how it is solved."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sympy import Add, Expr, Mul, S, Symbol

from fempattern.case.document import Document, Key
from fempattern.case.domain import Domain
from fempattern.case.schema import Output, Solver, Time
from fempattern.case.sources import Source
from fempattern.case.studies import ContinuationTable, SweepTable
from fempattern.case.writing import to_toml
from fempattern.symbolic.evaluation import NUMPY, Operations, Translator
from fempattern.symbolic.functions import RasterValue, T, X, Y
from fempattern.symbolic.tokens import canonical

type Parameters = Mapping[Symbol, Expr]
"""Each parameter comes after those that it uses."""


class Taxis(NamedTuple):
    towards: Expr
    strength: Expr


class VelocityTerm(NamedTuple):
    """Taxis up a cue, or with none, the velocity along an axis."""

    strength: Expr
    cue: Expr | None
    axis: int = 0


@dataclass(frozen=True)
class Species:
    """du/dt = reaction + div(diffusion p grad(u / p) - u (velocity + sum(strength grad(towards)))).

    p is the preference. The expressions have their definitions written out. A pool has one value, and does not move.
    """

    name: str
    reaction: Expr
    diffusion: Expr = S.Zero
    preference: Expr = S.One
    initial: Expr = S.Zero
    guess: float | None = None
    signed: bool = False
    velocity: tuple[Expr, ...] = ()
    taxis: tuple[Taxis, ...] = ()
    reset: Expr | None = None
    is_pool: bool = False
    anisotropy: tuple[Expr, ...] = ()
    """Empty, or (a, b) where the diffusivity is the tensor [[diffusion + a, b], [b, diffusion - a]]."""

    @property
    def symbol(self) -> Symbol:
        return Symbol(self.name)

    def key(self, part: str) -> Key:
        if self.is_pool:
            return ["pools", self.name, "rate" if part == "reaction" else part]
        return ["species", self.name, part]

    def velocity_terms(self) -> tuple[list[VelocityTerm], list[VelocityTerm]]:
        """Those whose flux is the density times their strength, and those whose strength is the whole of it."""
        written = [VelocityTerm(taxis.strength, taxis.towards) for taxis in self.taxis]
        written += [VelocityTerm(speed, None, axis) for axis, speed in enumerate(self.velocity)]
        parts = [[term._replace(strength=part) for part in self.split(term.strength)] for term in written]
        carried, direct = ([both[k] for both in parts if both[k].strength != 0] for k in (0, 1))
        return carried, direct

    def split(self, strength: Expr) -> tuple[Expr, Expr]:
        """a and b, such that it is a + b/u. The u cancels in the flux of b, which is then finite where u is 0."""
        divided = [
            term
            for term in Add.make_args(strength)
            if any(part.is_Pow and part.base == self.symbol and part.exp < 0 for part in Mul.make_args(term))
        ]
        return strength - Add(*divided), Add(*(self.symbol * term for term in divided))

    def formulas(self) -> Iterator[tuple[Key, Expr]]:
        """Those that set its rate of change."""
        for part in ("reaction", "diffusion", "preference"):
            yield self.key(part), getattr(self, part)
        yield from ((self.key("diffusion"), component) for component in self.anisotropy)
        yield from ((self.key("velocity"), component) for component in self.velocity)
        for number, taxis in enumerate(self.taxis):
            yield from (([*self.key("taxis"), number, part], formula) for part, formula in taxis._asdict().items())


@dataclass(frozen=True)
class Condition:
    """What one species does on one boundary: it has a fixed value, or else its flux inwards is inflow - loss * u."""

    boundary: str
    species: int
    value: Expr | None
    inflow: Expr
    loss: Expr
    permeability: Expr | None = None
    """On a line within the land: the flux across it, over the jump in u / p."""


@dataclass(frozen=True)
class Case:
    """A model, its landscape and its options, as `load` gives them. It is frozen, and its formulas are SymPy's."""

    name: str
    title: str
    seed: int
    parameters: Parameters
    patches: Mapping[str, Parameters]
    """All the parameters, as each patch with overrides sees them."""
    species: tuple[Species, ...]
    pools: tuple[Species, ...]
    observables: Mapping[str, Expr]
    conditions: tuple[Condition, ...]
    sources: tuple[Source, ...]
    """Of the parameters that are given by data."""
    domain: Domain | None
    shaping: frozenset[Symbol]
    """The parameters that the domain, the start, the sources and the kernels' widths have read, as numbers."""
    time: Time
    solver: Solver
    output: Output
    sweep: SweepTable
    continuation: ContinuationTable
    document: Document = field(repr=False, compare=False)

    def parameters_in(self, patch: str | None) -> Parameters:
        """Give the parameters as a patch sees them.

        Parameters
        ----------
        patch
            Its name, or None for no patch's overrides.

        Returns
        -------
        Parameters
        """
        return self.parameters if patch is None else self.patches.get(patch, self.parameters)

    @property
    def rasters(self) -> Mapping[tuple[str | int, ...], RasterValue]:
        """Those that never change, by the key that names each one's file."""
        return {source.key: source.symbol for source in self.sources if isinstance(source.symbol, RasterValue)}

    @property
    def files(self) -> Mapping[tuple[str | int, ...], Path]:
        """Every map, mesh and table that it names, by its key."""
        return self.document.files

    @property
    def unknowns(self) -> tuple[Species, ...]:
        """The species, and then the pools."""
        return self.species + self.pools

    def formulas(self) -> Iterator[tuple[Key, Expr]]:
        """List every expression but the parameters, with its key.

        Yields
        ------
        tuple[Key, Expr]
        """
        yield from self.dynamics()
        for species in self.unknowns:
            yield species.key("initial"), species.initial
            if species.reset is not None:
                yield species.key("reset"), species.reset
        yield from ((["observables", name], formula) for name, formula in self.observables.items())

    def dynamics(self) -> Iterator[tuple[Key, Expr]]:
        """List the expressions that a step reads, with their keys.

        Yields
        ------
        tuple[Key, Expr]
        """
        for species in self.unknowns:
            yield from species.formulas()
        for condition in self.conditions:
            for key in ("value", "inflow", "loss", "permeability"):
                if (expression := getattr(condition, key)) is not None:
                    yield [*self.key_of(condition), key], expression

    @property
    def uses_axes(self) -> bool:
        """Whether it names x or y, or gives a velocity or a tensor."""
        parameters = (value for table in (self.parameters, *self.patches.values()) for value in table.values())
        formulas = [*parameters, *(formula for _, formula in self.formulas())]
        directed = any(any(species.velocity) or species.anisotropy for species in self.species)
        return directed or any(formula.has(X, Y) for formula in formulas)

    def unused_name(self, stem: str) -> str:
        """Find a name that the case does not define.

        Parameters
        ----------
        stem
            Underscores are added to it as needed.

        Returns
        -------
        str
        """
        tables = [self.document.table.get(name, {}) for name in ("parameters", "definitions", "species", "pools")]
        while any(stem in table for table in tables):
            stem += "_"
        return stem

    def number_at(self, key: str) -> float | None:
        """Look up a number.

        Parameters
        ----------
        key
            A parameter, or any key's dotted path.

        Returns
        -------
        float or None
            None unless it is one finite number.
        """
        name = Symbol(canonical(key.removeprefix("parameters.")))
        if name in self.parameters:
            unknown = dict.fromkeys([X, Y, T, *(source.symbol for source in self.sources)], np.float64("nan"))
            value: Any = float(self.translator(None, unknown).known[name])
        else:
            value = self.document.value_at(key.split("."))
        return value if isinstance(value, int | float) and np.isfinite(value) else None

    def key_of(self, condition: Condition) -> Key:
        """Give the key of a boundary condition.

        Parameters
        ----------
        condition
            One of `conditions`.

        Returns
        -------
        Key
        """
        return ["boundaries", condition.boundary, self.species[condition.species].name]

    def translator(self, patch: str | None, symbols: Mapping[Expr, Any], operations: Operations = NUMPY) -> Translator:
        """Make an evaluator of expressions that knows the parameters.

        Parameters
        ----------
        patch
            As for `parameters_in`.
        symbols, operations
            The values of at least x, y, t and the sources, and the arithmetic to use on them.

        Returns
        -------
        Translator
        """
        translate = Translator(symbols, operations)
        with np.errstate(all="ignore"):
            for symbol, expression in self.parameters_in(patch).items():
                translate.define(symbol, expression)
        return translate

    def to_toml(self) -> str:
        """Write the case as one file that runs from anywhere, with its model, overrides and defaults written out.

        Returns
        -------
        str
        """
        table: dict[str, Any] = {"title": self.title, "seed": self.seed} | self.document.table
        table["time"] = self.time.model_dump(exclude_none=True) | table.get("time", {})
        table = deepcopy(table)
        for key, path in self.files.items():
            reduce(getitem, key[:-1], table)[key[-1]] = str(path.resolve())  # type: ignore[arg-type, index]
        return to_toml(table)
