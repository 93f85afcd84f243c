"""Reaction and linear movement as one compiled pass for each stage of a three-term recurrence."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from fempattern.fem.coefficients import Coefficients, Sampler
from fempattern.fem.compiler import address, bound, load_library, source_beside
from fempattern.fem.kernel import Kernel
from fempattern.fem.stencil import HEADER
from fempattern.fem.term import Snapshot
from fempattern.fem.tuned.wavefront import wavefront
from fempattern.runtime.arrays import Flags, Floats, Integers, blocks
from fempattern.runtime.parallel import largest

DEPTH = 12
"""Stages in one wavefront."""


class Fused:
    """A species moves at the rate: factor * sum of weight * (neighbour - self) + diagonal * self + source.

    So a uniform state stays so exactly, and species whose conductances are in proportion share their weights.
    """

    def __init__(
        self,
        coefficients: Coefficients,
        reactions: Kernel,
        rest: Snapshot,
        conductances: Mapping[int, Floats],
        leaks: Floats,
        sources: Floats,
        held: Flags,
    ) -> None:
        """`rest` holds the inputs and the preferences that never change."""
        self._graph = graph = coefficients.graph
        self._stencil, self._count, self._kept = graph.stencil, len(held), list[object]()
        stencil, comm, inputs = self._stencil, graph.layout.comm, len(rest.owned)
        self._start, *self._turns = states = stencil.workspace(3, inputs)
        states[:, self._count :, : graph.layout.owned] = rest.owned[self._count :]
        slope, rates = stencil.workspace(2, self._count)
        self._at_nodes = kernel = coefficients.as_now(reactions, coefficients.first_sites)
        self._fields, self._on_borders = (
            self._padded(kernel.fields),
            coefficients.as_now(reactions, coefficients.borders),
        )

        weights, factors, diagonals = self._operators(rest, conductances)
        movement = [
            (weights[k], factors[k, None], *map(self._row, (diagonals[k] - leaks[k], sources[k])), self._mask(held[k]))
            for k in range(self._count)
        ]
        shared = not largest(comm, any(own is not weights[0] for own in weights))
        self._description = self._words(
            *(stencil.description, reactions.address.value, kernel.constants, self._fields),
            *(shared, stencil.common_weights(weights[0])),
            *(self._start, slope, *self._turns, rates),
            *self._borders(coefficients, rest),
            *(word for words in movement for word in words),
        )
        sizes = f"#define SPECIES {self._count}\n#define INPUTS {inputs}\n"
        perform = load_library(sizes + HEADER + source_beside(__file__), comm).perform
        self._wavefront = inner, outer = wavefront(stencil, DEPTH)
        self._inner, *self._outer = (bound(perform, self._description, len(t), t, free=3) for t in (inner, *outer))

    def advance(self, u: Floats, stages: Floats) -> tuple[Floats, Floats]:
        """The last two stages, in arrays that the next call reuses. `stages` has a row for each, as C's `Stage`."""
        layout, count, table = self._graph.layout, len(stages), address(stages)
        self._start[: self._count, : (owned := layout.owned)] = u
        # No step passes a frame of the data, so one pair serves all its stages.
        if self._at_nodes.frames and self._at_nodes.move_to(middle := stages[:, 0].mean()):
            self._fields[:, :owned] = self._at_nodes.fields
            self._on_borders.move_to(middle)
        for base in range(0, count, DEPTH):
            self._refresh(base)
            self._inner(table, base, count)
            for stage in range(1, min(DEPTH, count - base)) if layout.comm.size > 1 else ():
                self._refresh(base + stage)
                self._outer[stage](table, base, count)
        return self._turns[count % 2][: self._count, :owned], self._turns[(count - 1) % 2][: self._count, :owned]

    def clear(self) -> None:
        """After a step that failed, since lanes with no weight would spread what is not finite."""
        for state in (self._start, *self._turns):
            state[: self._count] = 0

    def _refresh(self, stage: int) -> None:
        self._stencil.refresh((self._turns[(stage - 1) % 2] if stage else self._start)[: self._count])

    def _operators(self, rest: Snapshot, conductances: Mapping[int, Floats]) -> tuple[list[Floats], Floats, Floats]:
        """Each species' weights, factor and diagonal."""
        graph, comm = self._graph, self._graph.layout.comm
        factors, diagonals = np.zeros(self._count), np.zeros((self._count, graph.layout.owned))
        made: list[tuple[list[Floats], Floats]] = []
        chosen = {}
        for k, conductance in conductances.items():
            factors[k] = largest(comm, np.abs(conductance).max(initial=0))
            entries = [conductance / (factors[k] or 1)] * 2
            if rest.preferences is not None:
                entries = [entries[0] * rest.per_preference(k, ends) for ends in graph.edges[::-1]]
                diagonals[k] = factors[k] * graph.sum_at_ends(gap := entries[0] - entries[1], -gap) / graph.mass
            # A conductance may be what is left of far larger terms, so its round-off is that of its neighbours.
            slack = 4e-15 * graph.layout.with_ghosts(graph.sum_at_ends(*map(np.abs, entries))[None])[0]
            alike = (
                w for old, w in made if not largest(comm, any(map(partial(_differ, graph.edges, slack), old, entries)))
            )
            if (weights := next(alike, None)) is None:
                made.append((entries, weights := self._stencil.weights(*entries)))
                self._stencil.scale_rows(weights, 1 / graph.mass)
            chosen[k] = weights
        unused = made[0][1] if made else self._stencil.weights(*np.zeros(graph.edges.shape))
        return [chosen.get(k, unused) for k in range(self._count)], factors, diagonals

    def _borders(self, coefficients: Coefficients, rest: Snapshot) -> tuple[object, ...]:
        """As C's `Borders`."""
        sites, stencil = coefficients.borders, self._stencil
        first = np.searchsorted(sites.nodes, np.arange(stencil.slices + 1) * stencil.lanes)
        fields = self._on_borders.fields
        bias, inputs, rates = np.ones((3, len(rest.owned), len(sites)))
        if (uneven := Sampler(coefficients, sites).bias(rest)) is not None:
            bias[: self._count] = uneven
        return len(sites), first, sites.nodes.astype(np.int64), fields, coefficients.border_shares, bias, inputs, rates

    def _padded(self, rows: Floats) -> Floats:
        padded = self._stencil.workspace(len(rows))
        padded[:, : rows.shape[1]] = rows
        return padded

    def _row(self, values: Floats) -> Floats | int:
        return self._padded(values[None]) if values.any() else 0

    def _mask(self, held: Flags) -> Floats | int:
        return self._padded(np.where(held[None], 0.0, 1.0)) if held.any() else 0

    def _words(self, *parts: object) -> np.ndarray:
        self._kept += parts
        return np.array([address(part) if isinstance(part, np.ndarray) else part for part in parts], dtype=np.int64)


def _differ(edges: Integers, slack: Floats, first: Floats, second: Floats) -> bool:
    """On any edge, by more than the slack at one of its ends, or in being closed."""
    parts = zip(blocks(edges.T), blocks(first), blocks(second), strict=True)
    return any(((np.abs(a - b) > slack[ends.T]) | ((a == 0) != (b == 0))).any() for ends, a, b in parts)
