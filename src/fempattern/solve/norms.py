"""The sums and extremes over all ranks by which a step is judged."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fempattern.arrays import Floats
from fempattern.fem.compiler import load_library, source_beside
from fempattern.fem.layout import Layout
from fempattern.fem.tape import call
from fempattern.parallel import largest, total


class Extent(NamedTuple):
    """Of one species."""

    depth: float
    """Below 0."""
    size: float
    least: float
    """Of its positive values."""
    finite: bool


class Deviations(NamedTuple):
    """Root mean squares for one species, in units of its scale."""

    now: float
    """The error, relative to the density at each node."""
    later: float
    """The same for its lasting part, as are the other errors."""
    uneven: float
    amplitude: float
    """Of the density about its mean."""
    whole: float
    moved: float
    """The step's change."""
    mean: float
    """The size of the mean error."""


class Norms:
    def __init__(self, layout: Layout) -> None:
        self._comm, self._nodes = layout.comm, layout.size
        self._library = load_library(source_beside(__file__), layout.comm)
        self._latest: tuple[Floats, list[Extent]] | None = None

    def extents(self, u: Floats) -> list[Extent]:
        """`u` must not be changed in place afterwards."""
        if self._latest is None or self._latest[0] is not u:
            call(self._library.extent, *u.shape, np.ascontiguousarray(u), out := np.empty((len(u), 4)))
            rows = largest(self._comm, out).tolist()
            self._latest = u, [Extent(depth, size, -least, not bad) for depth, size, least, bad in rows]
        return self._latest[1]

    def deviations(
        self, error: Floats, lasting: Floats, old: Floats, new: Floats, scales: Sequence[tuple[float, float]]
    ) -> list[Deviations]:
        """Each species has a scale, and the share of it below which a density counts as no smaller."""
        error, lasting, old, new = map(np.ascontiguousarray, (error, lasting, old, new))
        call(self._library.sums, *new.shape, lasting, new, sums := np.empty((len(new), 2)))
        pairs = zip(scales, total(self._comm, sums).tolist(), strict=True)
        table = [(1 / scale, floor, a / self._nodes, b / self._nodes) for (scale, floor), (a, b) in pairs]
        out = np.empty((len(new), 6))
        call(self._library.squares, *new.shape, np.array(table), error, lasting, old, new, out)
        return [
            Deviations._make([*(math.sqrt(square / self._nodes) for square in squares), abs(unit * mean)])
            for squares, (unit, _, mean, _) in zip(total(self._comm, out).tolist(), table, strict=True)
        ]
