"""Local growth and interaction, node by node."""

from functools import cached_property

import numpy as np
from sympy import Add, Expr

from fempattern.arrays import Floats
from fempattern.case.equations import derivatives
from fempattern.case.functions import Choose, Magnitude
from fempattern.fem.formulas import AtNodes, Terrain
from fempattern.fem.term import Block, Snapshot


class Reaction:
    def __init__(self, terrain: Terrain) -> None:
        self._terrain, self._formulas = terrain, AtNodes(terrain.equations.reactions, terrain)
        self.kernel = self._formulas.kernel

    def rate(self, now: Snapshot) -> Floats:
        return self._formulas.values(now)

    def squared_pace(self, now: Snapshot) -> Floats:
        """At each owned node, about the square of the size of the Jacobian's largest eigenvalue."""
        return self._pace.values(now)[0]

    def own_slopes(self, now: Snapshot) -> Floats:
        return self._own_slopes.values(now)

    @cached_property
    def _own_slopes(self) -> AtNodes:
        equations = self._terrain.equations
        return AtNodes([r.diff(u) for r, u in zip(equations.reactions, equations.species, strict=True)], self._terrain)

    @cached_property
    def _pace(self) -> AtNodes:
        equations = self._terrain.equations
        slopes = derivatives(equations.reactions, equations.species)
        sizes = {place: _size(slope) for place, slope in slopes.items()}
        # The products J_ij J_ji are the same in any units of density.
        return AtNodes([Add(*(size * sizes[j, i] for (i, j), size in sizes.items() if (j, i) in sizes))], self._terrain)

    @cached_property
    def blocks(self) -> list[Block]:
        nodes = np.arange(self._terrain.graph.layout.owned)
        return [Block(row, nodes, column, nodes) for row, column in self._formulas.places]

    def entries(self, now: Snapshot) -> list[Floats]:
        return list(self._formulas.slopes(now))


def _size(slope: Expr) -> Expr:
    """0 where it is undefined."""
    return Choose(1e308 - Magnitude(slope), Magnitude(slope), 0)
