"""A validated case: everything that a run needs to know, and nothing about how it is solved."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit
from sympy import Expr, Symbol

from fempattern.case.document import Document
from fempattern.case.domain import Domain
from fempattern.case.evaluation import NUMPY, Operations, Translator
from fempattern.case.schema import Output, Time

type Parameters = Mapping[Symbol, Expr]
"""Each parameter comes after those that it uses."""


@dataclass(frozen=True)
class Species:
    """du/dt = reaction + div(diffusion grad u). The expressions have their definitions written out."""

    name: str
    reaction: Expr
    diffusion: Expr
    initial: Expr
    guess: float | None
    signed: bool

    @property
    def symbol(self) -> Symbol:
        return Symbol(self.name)


@dataclass(frozen=True)
class Case:
    name: str
    title: str
    seed: int
    parameters: Parameters
    patches: Mapping[str, Parameters]
    """All the parameters, as each patch with overrides sees them."""
    species: tuple[Species, ...]
    domain: Domain | None
    time: Time
    output: Output
    document: Document = field(repr=False, compare=False)

    def parameters_in(self, patch: str | None) -> Parameters:
        return self.parameters if patch is None else self.patches.get(patch, self.parameters)

    def translator(self, patch: str | None, symbols: Mapping[Expr, Any], operations: Operations = NUMPY) -> Translator:
        """Gives expressions their values in a patch. `symbols` holds at least x, y and t."""
        translate = Translator(symbols, operations)
        with np.errstate(all="ignore"):
            for symbol, expression in self.parameters_in(patch).items():
                translate.known[symbol] = translate(expression)
        return translate

    def to_toml(self) -> str:
        """The case as one file that runs from anywhere, with its model, overrides and defaults written out."""
        table: dict[str, Any] = {"title": self.title, "seed": self.seed} | self.document.table
        table["time"] = self.time.model_dump(exclude_none=True) | table.get("time", {})
        if self.domain is not None:
            paths = {key: str(value.resolve()) for key, value in self.domain if isinstance(value, Path)}
            table["domain"] = table["domain"] | paths
        return tomlkit.dumps(table)
