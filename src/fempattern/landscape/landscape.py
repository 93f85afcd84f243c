"""A mesh of segments or triangles, with its patches and boundaries."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fempattern.arrays import Floats, Integers

WHOLE = "domain"
"""The name of the one patch of a landscape that has no tags."""
EDGE = "edge"
"""The name of the whole outer boundary."""


class LandscapeError(ValueError):
    """What is wrong with a landscape and how to mend it, with the key of [domain] that is to blame."""

    def __init__(self, problem: str, key: str = "file") -> None:
        super().__init__(problem)
        self.key = key


@dataclass(frozen=True, eq=False)
class Landscape:
    points: Floats
    """One row for each node: x, or x and y."""
    cells: Integers
    """One row of 2 or 3 nodes for each cell."""
    tags: Integers
    """The number of each cell's patch."""
    patches: Mapping[str, int]
    """Those numbers by name, in rising order."""
    boundaries: Mapping[str, Integers] = field(default_factory=dict)
    """Facets by name: one row of 1 or 2 nodes for each."""
    notes: tuple[str, ...] = ()
    """What was changed or assumed on the way in."""

    @property
    def dimension(self) -> int:
        return self.cells.shape[1] - 1

    @cached_property
    def cell_patches(self) -> Integers:
        """The place in `patches` of each cell's patch."""
        return np.searchsorted(list(self.patches.values()), self.tags)

    @cached_property
    def cell_measures(self) -> Floats:
        return measures(self.points, self.cells)

    @cached_property
    def outline(self) -> Integers:
        """The facets of the outer boundary, lake shores included."""
        facets, cell_facets = faces(self.cells, self.dimension)
        return facets[np.bincount(cell_facets.ravel()) == 1]

    @cached_property
    def borders(self) -> Integers:
        """The facets between two patches."""
        facets, cell_facets = faces(self.cells, self.dimension)
        one_side = np.empty(len(facets), dtype=self.tags.dtype)
        one_side[cell_facets] = self.tags[:, None]
        return facets[np.unique(cell_facets[one_side[cell_facets] != self.tags[:, None]])]

    @cached_property
    def components(self) -> int:
        """The number of separate islands."""
        first, others = np.repeat(self.cells[:, 0], self.dimension), self.cells[:, 1:].ravel()
        links = coo_array((np.ones(len(first), dtype=bool), (first, others)), shape=(len(self.points),) * 2)
        return int(connected_components(links, directed=False, return_labels=False))


def one_patch(points: Floats, cells: Integers, boundaries: Mapping[str, Integers]) -> Landscape:
    return Landscape(points, cells, np.zeros(len(cells), dtype=np.int64), {WHOLE: 0}, boundaries)


def measures(points: Floats, simplices: Integers) -> Floats:
    """The area of each triangle, the length of each segment, or 1 for each point."""
    if simplices.shape[1] == 1:
        return np.ones(len(simplices))
    sides = points[simplices[:, 1:]] - points[simplices[:, :1]]
    if simplices.shape[1] == 2:
        return np.linalg.norm(sides[:, 0], axis=1)
    return np.abs(sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0]) / 2


def faces(cells: Integers, size: int) -> tuple[Integers, Integers]:
    """The distinct nodes (size 1) or edges (size 2) of the cells, and each cell's numbers among them."""
    local = list(combinations(range(cells.shape[1]), size))
    every = np.sort(cells[:, local], axis=2).reshape(-1, size)
    _, first, numbers = np.unique(face_keys(every), return_index=True, return_inverse=True)
    return every[first], numbers.reshape(len(cells), len(local))


def face_keys(facets: Integers) -> Integers:
    """One integer for each node or edge, whichever way round it is given. `faces` come in their order."""
    return (facets.min(axis=1).astype(np.int64) << 32) | facets.max(axis=1)
