"""Local growth and interaction, node by node."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from sympy import Expr

from fempattern.arrays import Floats, Integers
from fempattern.case.equations import Equations, derivatives
from fempattern.fem.graph import Graph, Sites
from fempattern.fem.kernel import Kernel, PointFunction


def at_sites(kernel: Kernel, equations: Equations, graph: Graph, sites: Sites) -> PointFunction:
    return kernel.at(equations.coefficients(graph.points[sites.nodes], sites.patches), len(sites))


def at_nodes(expressions: Sequence[Expr], equations: Equations, graph: Graph) -> PointFunction:
    """The expressions at the owned nodes. On a border, each patch counts by its share of the node."""
    kernel = Kernel(expressions, equations.species, equations.constants, graph.layout.comm)
    sites = graph.sites
    counts = np.bincount(sites.nodes, minlength=graph.layout.owned)
    everywhere = at_sites(kernel, equations, graph, sites[np.cumsum(counts) - counts])
    shared = sites[np.flatnonzero(counts[sites.nodes] > 1)]
    if not len(shared):
        return everywhere
    on_borders = at_sites(kernel, equations, graph, shared)
    border, row = np.unique(shared.nodes, return_inverse=True)
    shares = coo_array((shared.measures / graph.mass[shared.nodes], (row, np.arange(len(shared))))).tocsr()

    def evaluate(t: float, u: Floats) -> Floats:
        # One contiguous pass serves nearly all the nodes; the few on borders are then done again.
        values = everywhere(t, u)
        values[:, border] = (shares @ on_borders(t, u[:, shared.nodes]).T).T
        return values

    return evaluate


class Reaction:
    def __init__(self, equations: Equations, graph: Graph) -> None:
        self._graph, self._count = graph, len(equations.species)
        self._partials = derivatives(equations.reactions, equations.species)
        self._rate = at_nodes(equations.reactions, equations, graph)
        self._slopes = at_nodes(list(self._partials.values()), equations, graph)

    def rate(self, t: float, u: Floats) -> Floats:
        return self._rate(t, u)

    @cached_property
    def places(self) -> tuple[Integers, Integers]:
        unknowns = self._graph.layout.unknowns(self._count)[:, : self._graph.layout.owned]
        rows, columns = np.array(list(self._partials), dtype=np.int64).reshape(-1, 2).T
        return unknowns[rows].ravel(), unknowns[columns].ravel()

    def entries(self, t: float, u: Floats) -> Floats:
        return finite(self._slopes(t, u)).ravel()

    def partials(self, t: float, u: Floats) -> dict[tuple[int, int], Floats]:
        """The Jacobian at each owned node, by row and column."""
        return dict(zip(self._partials, finite(self._slopes(t, u)), strict=True))


def finite(slopes: Floats) -> Floats:
    """Where a slope is undefined, as that of sqrt(u) is at 0, Newton's method does better with 0."""
    slopes[~np.isfinite(slopes)] = 0
    return slopes
