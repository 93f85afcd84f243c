"""How much of a species its velocity and taxis carry along each edge."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from sympy import Expr

from fempattern.arrays import Floats, Integers
from fempattern.case.case import Pull
from fempattern.fem import passes
from fempattern.fem.formulas import AtNodes, AtSites, Terrain
from fempattern.fem.term import Snapshot


class Dependence(NamedTuple):
    """Something on these edges changes with one input at these local nodes."""

    edges: Integers
    input: int
    sources: Integers


class Carriage(Protocol):
    def __call__(self, now: Snapshot) -> Floats:
        """From each edge's first node to its second, in a new array."""

    def dependences(self) -> Iterator[Dependence]: ...

    def slopes(self, now: Snapshot) -> Iterator[Floats]:
        """For each dependence."""


class Pulls:
    """A sum of pulls. Each is a strength, combined as a diffusivity would be, times the rise of a cue along the edge.

    A velocity pulls towards x and y. A cue has one value at a node, so its jump at a border spreads over two cells.
    """

    def __init__(self, terrain: Terrain, pulls: Sequence[Pull], weight: Expr) -> None:
        """Each strength is multiplied by the `weight`."""
        equations, self._graph = terrain.equations, terrain.graph
        pulls = sorted(pulls, key=lambda pull: pull.cue is None)
        strengths = [equations.rate(pull.strength) * weight for pull in pulls]
        cues = [equations.rate(pull.cue) for pull in pulls if pull.cue is not None]
        self._strengths, self._cues = AtSites(strengths, terrain, self._graph.edge_sites), AtNodes(cues, terrain)
        self._offsets = [self._graph.offsets[pull.axis] for pull in pulls[len(cues) :]]
        self._has_cues = bool(cues)
        self._fixed = [not any(map(equations.changes, expressions)) for expressions in (strengths, cues)]
        self._kept: list[list[Floats]] = []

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
            for (pull, _), slope in zip(self._strengths.places, self._strengths.slopes(now), strict=True):
                yield (
                    graph.conductance_slopes(values[pull]) * slope[graph.coupling.indices] * rises[pull][graph.links[0]]
                )
        if self._cues.places:
            slopes = graph.layout.with_ghosts(self._cues.slopes(now))
            for (pull, _), slope in zip(self._cues.places, slopes, strict=True):
                yield (slope[graph.edges] * weights[pull] * [[-1], [1]]).ravel()

    def _factors(self, now: Snapshot) -> list[list[Floats]]:
        makers = enumerate((self._weights, self._rises))
        self._kept = [self._kept[k] if self._kept and self._fixed[k] else make(now) for k, make in makers]
        return self._kept

    def _weights(self, now: Snapshot) -> list[Floats]:
        return [self._graph.conductance(row) for row in self._strengths.values(now)]

    def _rises(self, now: Snapshot) -> list[Floats]:
        cues = self._graph.layout.with_ghosts(self._cues.values(now)) if self._has_cues else ()
        return [*(passes.rises(self._graph.edges, cue) for cue in cues), *self._offsets]


class Combined:
    def __init__(self, parts: Sequence[Carriage]) -> None:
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
