"""A system on a line, seen from a frame that moves along it."""

from collections.abc import Sequence
from copy import copy
from functools import lru_cache

import numpy as np
from scipy.sparse import coo_array

from fempattern.fem.state_space import StateSpace
from fempattern.fem.system import System
from fempattern.fem.term import Block, Snapshot
from fempattern.fem.term_sum import TermSum
from fempattern.runtime.arrays import Floats


class MovingFrame:
    """It adds speed * du/dx to each rate, so that a wave which moves towards greater x at that speed is steady."""

    def __init__(self) -> None:
        self.speed = 0.0
        self._made = lru_cache(maxsize=4)(self._make)

    def __call__(self, system: System) -> System:
        """Only its `whole` is changed, and follows later changes of the speed."""
        return self._made(system)

    @staticmethod
    def slope(system: System, u: Floats) -> Floats:
        """du/dx, in a system that it gave."""
        translation = system.whole.terms[-1]
        assert isinstance(translation, _Translation)
        return translation.slope(system.space.snapshot(0, u))

    def _make(self, system: System) -> System:
        moving = copy(system)
        moving.whole = TermSum(system.space, [*system.whole.terms, _Translation(system.space, self)])
        return moving


class _Translation:
    """The Galerkin derivative. On a line, and for degree 1 or 2, (v_i, dv_j/dx) is half of conductance times offset."""

    def __init__(self, space: StateSpace, frame: MovingFrame) -> None:
        graph, self._layout, self._frame, self._count = space.graph, space.layout, frame, len(space.names)
        rows, columns = graph.laplacian_places(np.arange(graph.layout.local, dtype=np.int32))
        halves = graph.offsets[0] * graph.unit_conductance / 2
        self._entries = graph.per_mass[rows] * np.concatenate([-halves, halves, -halves, halves])
        self._matrix = coo_array((self._entries, (rows, columns)), shape=(graph.layout.local,) * 2).tocsr()
        self.blocks = [Block(k, rows, k, columns) for k in range(len(space.equations.case.species))]

    def slope(self, now: Snapshot) -> Floats:
        return self._layout.sum_to_owners(np.array([self._matrix @ row for row in now.local[: self._count]]))

    def rate(self, now: Snapshot) -> Floats:
        return self._frame.speed * self.slope(now)

    def entries(self, now: Snapshot) -> Sequence[Floats]:
        return [self._frame.speed * self._entries] * len(self.blocks)
