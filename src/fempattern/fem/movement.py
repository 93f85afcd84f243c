"""Movement whose Jacobian is one matrix for the whole run, in the forms that the steppers take it."""

from functools import cached_property

import numpy as np

from fempattern.fem.boundary import Exchange, HeldValues
from fempattern.fem.diffusion import Diffusion
from fempattern.fem.formulas import Terrain
from fempattern.fem.fused import Fused
from fempattern.fem.helmholtz import Helmholtz
from fempattern.fem.kernel import Kernel
from fempattern.fem.term import Snapshot


class LinearMovement:
    def __init__(
        self, terrain: Terrain, diffusion: Diffusion, exchange: Exchange, held: HeldValues, empty: Snapshot
    ) -> None:
        """`empty` is a state with no density but what is held."""
        self._terrain, self._diffusion, self._exchange, self._held, self._empty = (
            terrain,
            diffusion,
            exchange,
            held,
            empty,
        )
        self._conductances, self._leaks = diffusion.conductances(empty), exchange.leaks(empty)

    @cached_property
    def fastest_rate(self) -> float:
        """A close bound on the rate at which the finest wiggle decays."""
        return self._diffusion.spectral_bound(self._empty, self._leaks)

    def fused_with(self, reactions: Kernel) -> Fused:
        sources = self._exchange.rate(self._empty)
        return Fused(self._terrain, reactions, self._empty, self._conductances, self._leaks, sources, self._held.held)

    def solvers(self, tolerance: float) -> dict[int, Helmholtz]:
        """For each species that moves."""
        graph, preferences = self._terrain.graph, self._empty.preferences
        return {
            k: Helmholtz(
                graph,
                self._conductances.get(k, np.zeros(graph.edges.shape[1])),
                tolerance,
                preference=None if preferences is None else preferences[k, : graph.layout.owned],
                leak=self._leaks[k],
                held=self._held.held[k] if self._held.any else None,
            )
            for k in sorted({*self._conductances, *(block.species for block in self._exchange.blocks)})
        }
