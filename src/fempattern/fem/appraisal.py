"""Evaluates what a run needs only now and then: initial values, resets and observables."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from sympy import Expr, Symbol

from fempattern.arrays import Floats
from fempattern.case import functions as f
from fempattern.case.evaluation import NUMPY, evaluate
from fempattern.fem.formulas import Terrain
from fempattern.fem.operators import Operators


class Appraisal:
    """With NumPy, at the graph's sites, and with nonlocal terms worked out as they are met."""

    def __init__(self, terrain: Terrain, operators: Operators) -> None:
        self._equations, self._graph, self._operators = terrain.equations, terrain.graph, operators
        kinds = (f.Total, f.Mean, f.Gaussian, f.Laplace, f.Tophat)
        self._operations = dict(NUMPY)
        self._operations.update((kind, partial(self._apply, kind)) for kind in kinds)
        self._ready: dict[Expr, Expr] = {}

    def __call__(self, formulas: Sequence[Expr], t: float, known: Mapping[Symbol, Any]) -> Floats:
        """A row for each of the case's formulas. `known` holds the values that are not coefficients."""
        self._ready |= {formula: self._equations.whole(formula) for formula in formulas if formula not in self._ready}
        symbols = {**self._coefficients, f.T: t, **known}
        return evaluate(map(self._ready.get, formulas), symbols, (len(self._graph.sites),), self._operations)

    @cached_property
    def _coefficients(self) -> dict[Symbol, Any]:
        return self._equations.coefficients(self._graph.sites.points, self._graph.sites.patches)

    def _apply(self, kind: type[f.Nonlocal], values: Floats, width: float = 0) -> Floats:
        graph = self._graph
        field = graph.average(np.broadcast_to(values, (1, len(graph.sites))))[0]
        return self._operators.get(kind, float(width))(field)[graph.sites.nodes]
