"""Evaluates what a run needs only now and then: initial values, resets and observables."""

from collections.abc import Mapping, Sequence
from typing import Any

from sympy import Expr, Symbol, postorder_traversal

from fempattern.fem.coefficients import Coefficients
from fempattern.fem.nonlocal_operators import Operators
from fempattern.runtime.arrays import Floats
from fempattern.symbolic import functions as f
from fempattern.symbolic.evaluation import evaluate


class ExpressionEvaluator:
    """With NumPy, at the graph's sites, and with nonlocal terms worked out from the innermost."""

    def __init__(self, coefficients: Coefficients, operators: Operators) -> None:
        self._equations, self._graph, self._operators = coefficients.equations, coefficients.graph, operators
        self._coefficients = coefficients
        self._ready: dict[Expr, tuple[Expr, list[f.Nonlocal]]] = {}

    def __call__(self, formulas: Sequence[Expr], t: float, known: Mapping[Symbol, Any]) -> Floats:
        """A row for each of the case's formulas. `known` holds the values that are not coefficients."""
        self._ready |= {formula: self._prepare(formula) for formula in formulas if formula not in self._ready}
        graph, ready = self._graph, [self._ready[formula] for formula in formulas]
        coefficients = self._coefficients.cached(self, lambda: self._coefficients.at(graph.sites))
        frames = self._coefficients.data_at(graph.sites).slots(t)
        symbols, shape = {**coefficients, **frames, f.T: t, **known}, (len(graph.sites),)
        for term in dict.fromkeys(term for _, terms in ready for term in terms):
            argument, *width = term.args
            field = graph.average(evaluate([argument], symbols, shape))[0]
            symbols[term] = self._operators.get(type(term), float(sum(width)))(field)[graph.sites.nodes]
        return evaluate([expression for expression, _ in ready], symbols, shape)

    def _prepare(self, formula: Expr) -> tuple[Expr, list[f.Nonlocal]]:
        whole = self._equations.whole(formula)
        return whole, [part for part in postorder_traversal(whole) if isinstance(part, f.Nonlocal)]
