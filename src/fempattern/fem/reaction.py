"""Local growth and interaction, node by node."""

import numpy as np

from fempattern.arrays import Floats
from fempattern.fem.formulas import AtNodes, Terrain
from fempattern.fem.term import Block, Snapshot


class Reaction:
    def __init__(self, terrain: Terrain) -> None:
        self._formulas = AtNodes(terrain.equations.reactions, terrain)
        nodes = np.arange(terrain.graph.layout.owned)
        self.blocks = [Block(row, nodes, column, nodes) for row, column in self._formulas.places]

    def rate(self, now: Snapshot) -> Floats:
        return self._formulas.values(now)

    def entries(self, now: Snapshot) -> list[Floats]:
        return list(self._formulas.slopes(now))
