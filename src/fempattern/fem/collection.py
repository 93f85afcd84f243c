"""Values at all the sites of a landscape, on rank 0, in an order that does not depend on the ranks."""

import numpy as np

from fempattern.arrays import Floats, Integers
from fempattern.fem.graph import Graph


class Collection:
    def __init__(self, graph: Graph) -> None:
        self._comm = graph.layout.comm
        parts = self._comm.gather(graph.sites.keys) or [graph.sites.keys[:0]]
        self._order = np.argsort(np.concatenate(parts))
        self._ends = np.cumsum([len(part) for part in parts])
        self._keys = np.concatenate(parts)[self._order]

    def gather(self, values: Floats) -> Floats:
        """From rows at each rank's sites to rows at all of them. Other ranks get empty rows."""
        return np.hstack(self._comm.gather(values) or [values[:, :0]])[:, self._order]

    def scatter(self, whole: Floats) -> Floats:
        """The reverse."""
        parts = np.split(whole[:, np.argsort(self._order)], self._ends[:-1], axis=1)
        return self._comm.scatter(parts if self._comm.rank == 0 else None)

    def columns(self, keys: Integers) -> Integers:
        """Where these sites are in what `gather` gives."""
        return np.searchsorted(self._keys, keys)
