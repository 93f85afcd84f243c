"""Keeps drift within the bounds that its strength sets, as volume filling does at full density."""

from collections.abc import Collection, Iterator, Sequence
from functools import partial

import numpy as np
from scipy.sparse import csr_array, vstack
from sympy import Expr, Mul, Symbol

from fempattern.case.case import VelocityTerm
from fempattern.fem import passes
from fempattern.fem.coefficients import AtSites, Coefficients
from fempattern.fem.compiler import load_library
from fempattern.fem.tape import call
from fempattern.fem.term import Snapshot
from fempattern.fem.tuned.edge_velocities import Dependence, EdgeVelocity, GradientVelocity, VelocitySum
from fempattern.runtime.arrays import Floats
from fempattern.symbolic.functions import Choose, Exp, Magnitude, Maximum, Minimum, Power, Sqrt
from fempattern.symbolic.intervals import Interval, switch_of
from fempattern.symbolic.partial_evaluation import PartialEvaluation

_LIMIT = """
/* `binding` is the end that limits each edge, or -1. `values` and `slopes` have a row for each end. */
void limit(long n, long active, const double *velocity, const double *values, const double *slopes,
           double *restrict out, double *restrict binding, double *restrict mean) {
  for (long e = 0; e < n; e++) {
    double share = 1;
    binding[e] = -1, mean[e] = (values[e] + values[n + e]) / 2;
    for (int end = 0; end < 2 * active; end++) {
      const int fills = (velocity[e] >= 0) == end;
      /* With this sign, the factor is positive if the flux takes it towards its root. */
      const double slope = slopes[end * n + e], sign = (slope < 0) == fills ? 1 : -1;
      const double own = 2 * sign * values[end * n + e], whole = sign * mean[e];
      if (slope != 0 && whole >= 0 && own <= share * whole) {
        share = own > 0 ? own / whole : 0;
        binding[e] = end;
      }
    }
    out[e] = share * velocity[e];
  }
}
"""


def limited_velocity(coefficients: Coefficients, species: int, velocity_terms: Sequence[VelocityTerm]) -> EdgeVelocity:
    """For each unit of the species' level. Pulls whose strengths vanish alike are limited together."""
    equations, alike = coefficients.equations, dict[tuple[Expr, ...], list[VelocityTerm]]()
    density = equations.species[species]
    for term in velocity_terms:
        # On a network the strength is a harmonic mean, which vanishes with either end's.
        factors = (
            () if coefficients.graph.well_mixed else _factors(coefficients, equations.rate(term.strength), density)
        )
        alike.setdefault(factors, []).append(term)
    parts = []
    for factors, some in alike.items():
        part: EdgeVelocity = GradientVelocity(coefficients, some, species, equations.preferences[species])
        for factor in factors:
            part = VolumeFillingLimiter(coefficients, part, factor, density)
        parts.append(part)
    return VelocitySum(parts)


def _factors(coefficients: Coefficients, strength: Expr, density: Symbol) -> tuple[Expr, ...]:
    """Those that may vanish at some density of the species itself, other than 0, for some values of the parameters."""
    found = (g for g in dict.fromkeys(_vanishing_with(strength, density)) if g != density)
    return tuple(g for g in found if _may_vanish(coefficients, g, density, coefficients.equations.case.parameters))


def _may_vanish(coefficients: Coefficients, factor: Expr, density: Symbol, free: Collection[Symbol] = ()) -> bool:
    """With the coefficients as they are, but for any `free` ones."""
    graph, ranges = coefficients.graph, coefficients.equations.ranges
    ranges |= {density: Interval(1e-30, 1e30)} if density in ranges else {}
    known = {symbol: values for symbol, values in coefficients.at(graph.sites).items() if symbol not in free}
    special = PartialEvaluation(known, ranges, graph.layout.comm)
    low, high = special.bounds(special(factor))
    return bool(low <= 0 <= high)


def _vanishing_with(product: Expr, density: Symbol) -> Iterator[Expr]:
    """Of g^2, max(g, 0) or step(g) it is g, which crosses 0 where they reach it."""
    for factor in Mul.make_args(product):
        if not factor.has(density) or isinstance(factor, Exp) or (factor.is_Pow and factor.exp < 0):
            continue
        cuts = (
            switch
            for part in sorted(factor.atoms(Choose, Maximum, Minimum), key=str)
            if (switch := switch_of(part)) is not None and switch.has(density)
            if any(factor.xreplace({part: branch}) == 0 for branch in part.args[-2:])
        )
        if factor.is_Pow or isinstance(factor, Power | Sqrt | Magnitude):
            yield from _vanishing_with(factor.args[0], density)
        else:
            yield from list(cuts) or [factor]


class VolumeFillingLimiter:
    """A velocity whose strength has a factor g, such as 1 - u, at whose root the species stops moving.

    The mean of g along an edge would still fill a node that is full. So at an end which the flux takes towards the
    root, twice that end's own g replaces the mean if it is less (the minmod limiter). Smooth fields are not changed.
    """

    def __init__(self, coefficients: Coefficients, inner: EdgeVelocity, factor: Expr, density: Symbol) -> None:
        self._graph = graph = coefficients.graph
        self._inner, vanishes = inner, partial(_may_vanish, coefficients, factor, density)
        coefficients.untaped |= factor.free_symbols
        self._active = partial(coefficients.cached, self, vanishes, taped=True)
        self._factor, self._own_slope = (
            AtSites([g], coefficients, graph.edge_sites) for g in (factor, factor.diff(density))
        )
        edges, nodes = graph.links
        own = graph.edges[:, edges] == nodes
        self._at_ends = own / np.array([np.bincount(edges, row, graph.edges.shape[1])[edges] for row in own]).clip(1)
        places, shape = (graph.coupling.indices, graph.coupling.indptr), graph.coupling.shape
        self._ends = vstack([csr_array((weights, *places), shape) for weights in self._at_ends], format="csr")
        self._limit = load_library(_LIMIT, graph.layout.comm).limit

    def __call__(self, now: Snapshot) -> Floats:
        return self._limited(now)[0]

    def dependences(self) -> Iterator[Dependence]:
        yield from self._inner.dependences()
        yield from (Dependence(self._graph.links[0], column, self._graph.links[1]) for _, column in self._factor.places)

    def slopes(self, now: Snapshot) -> Iterator[Floats]:
        graph, edges = self._graph, self._graph.links[0]
        limited, binding, whole, mean = self._limited(now)
        share = np.divide(limited, whole, out=(binding < 0) * 1.0, where=whole != 0)
        inner = zip(self._inner.dependences(), self._inner.slopes(now), strict=True)
        yield from (share[dependence.edges] * slope for dependence, slope in inner)
        scale = np.divide(whole, mean, out=np.zeros_like(mean), where=(binding >= 0) & (share > 0))[edges]
        own = np.where(binding[edges] == 1, self._at_ends[1], self._at_ends[0])
        by_factor = scale * (2 * own - share[edges] * self._at_ends.mean(axis=0))
        yield from (by_factor * slope[graph.coupling.indices] for slope in self._factor.slopes(now))

    def _limited(self, now: Snapshot) -> tuple[Floats, Floats, Floats, Floats]:
        whole, values = self._inner(now), self._factor.values(now)[0]
        limited, binding, mean = np.empty((3, len(whole)))
        at_ends = (passes.product(self._ends, row) for row in (values, self._own_slope.values(now)[0]))
        call(self._limit, len(whole), self._active(), whole, *at_ends, limited, binding, mean)
        return limited, binding, whole, mean
