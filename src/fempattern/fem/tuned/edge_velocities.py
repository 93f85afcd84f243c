"""How much of a species its velocity and taxis carry along each edge."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
from sympy import Expr

from fempattern.case.case import VelocityTerm
from fempattern.fem import passes
from fempattern.fem.coefficients import AtNodes, AtSites, Coefficients
from fempattern.fem.term import Snapshot
from fempattern.runtime.arrays import Floats, Integers


class Dependence(NamedTuple):
    """Something on these edges changes with one input at these local nodes."""

    edges: Integers
    input: int
    sources: Integers


class EdgeVelocity(Protocol):
    def __call__(self, now: Snapshot) -> Floats:
        """From each edge's first node to its second, in a new array."""

    def dependences(self) -> Iterator[Dependence]: ...

    def slopes(self, now: Snapshot) -> Iterator[Floats]:
        """For each dependence."""


class GradientVelocity:
    """A sum of pulls. Each is a strength, combined as a diffusivity would be, times the rise of a cue along the edge.

    A velocity pulls towards x and y. A cue has one value at a node, so its jump at a border spreads over two cells.
    """

    def __init__(
        self, coefficients: Coefficients, velocity_terms: Sequence[VelocityTerm], species: int, weight: Expr
    ) -> None:
        """Each strength is multiplied by the `weight`."""
        equations, self._graph = coefficients.equations, coefficients.graph
        self._coupling = self._graph.couplings_between(equations.permeabilities[species])[0]
        velocity_terms = sorted(velocity_terms, key=lambda term: term.cue is None)
        strengths = [equations.rate(term.strength) * weight for term in velocity_terms]
        cues = [equations.rate(term.cue) for term in velocity_terms if term.cue is not None]
        self._strengths, self._cues = (
            AtSites(strengths, coefficients, self._graph.edge_sites),
            AtNodes(cues, coefficients),
        )
        self._offsets = [self._graph.offsets[term.axis] for term in velocity_terms[len(cues) :]]
        self._has_cues = bool(cues)
        self._fixed = [not any(map(equations.changes, expressions)) for expressions in (strengths, cues)]
        self._coefficients = coefficients

    def __call__(self, now: Snapshot) -> Floats:
        return passes.sum_of_products(*self._factors(now))

    def dependences(self) -> Iterator[Dependence]:
        graph = self._graph
        yield from (Dependence(graph.links[0], column, graph.links[1]) for _, column in self._strengths.places)
        both_ends = np.tile(np.arange(graph.edges.shape[1]), 2)
        yield from (Dependence(both_ends, column, graph.edges.ravel()) for _, column in self._cues.places)

    def slopes(self, now: Snapshot) -> Iterator[Floats]:
        graph, (weights, rises) = self._graph, self._factors(now)
        if self._strengths.places:
            values = self._strengths.values(now)
            for (term, _), slope in zip(self._strengths.places, self._strengths.slopes(now), strict=True):
                by_strength = graph.conductance_slopes(values[term], self._coupling)
                yield by_strength * slope[graph.coupling.indices] * rises[term][graph.links[0]]
        if self._cues.places:
            slopes = graph.layout.with_ghosts(self._cues.slopes(now))
            for (term, _), slope in zip(self._cues.places, slopes, strict=True):
                yield (slope[graph.edges] * weights[term] * [[-1], [1]]).ravel()

    def _factors(self, now: Snapshot) -> list[list[Floats]]:
        cached, varies = self._coefficients.cached, self._coefficients.movement_varies
        return [
            cached(make, partial(make, now), taped=True) if fixed and not varies else make(now)
            for make, fixed in zip((self._weights, self._rises), self._fixed, strict=True)
        ]

    def _weights(self, now: Snapshot) -> list[Floats]:
        return [self._graph.conductance(row, self._coupling) for row in self._strengths.values(now)]

    def _rises(self, now: Snapshot) -> list[Floats]:
        cues = self._graph.layout.with_ghosts(self._cues.values(now)) if self._has_cues else ()
        return [*(passes.rises(self._graph.edges, cue) for cue in cues), *self._offsets]


class VelocitySum:
    def __init__(self, parts: Sequence[EdgeVelocity]) -> None:
        self._parts = parts

    def __call__(self, now: Snapshot) -> Floats:
        result = self._parts[0](now)
        for part in self._parts[1:]:
            passes.add(part(now), result)
        return result

    def dependences(self) -> Iterator[Dependence]:
        return (dependence for part in self._parts for dependence in part.dependences())

    def slopes(self, now: Snapshot) -> Iterator[Floats]:
        return (slope for part in self._parts for slope in part.slopes(now))
