"""A mesh of segments or triangles, with its patches and boundaries."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations, count

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fempattern.landscape.elements import ELEMENTS, Element
from fempattern.runtime.arrays import Flags, Floats, Integers, blocks, distinct, narrowed

WHOLE = "domain"
"""The name of the one patch of a landscape that has no tags."""
EDGE = "edge"
"""The name of the whole outer boundary."""


class LandscapeError(ValueError):
    """What is wrong with a landscape and how to mend it, with the key of [domain] that is to blame."""

    def __init__(self, problem: str, *key: str) -> None:
        super().__init__(problem)
        self.key = key or ("file",)


class MissingAttribute(LandscapeError):
    """The parameter that reads it is to blame."""

    def __init__(self, name: str, problem: str) -> None:
        super().__init__(problem)
        self.name = name


@dataclass(frozen=True)
class Projection:
    """Where a landscape lies on a map."""

    crs: str | None = None
    """As WKT, or None for plain coordinates."""
    unit: float = 1.0
    """Multiplies the landscape's coordinates to give the map's."""
    unit_name: str | None = None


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
    projection: Projection = field(default_factory=Projection)
    images: Integers | None = None
    """If periodic, the point that each one is the same as. Most are their own."""
    origins: Integers | None = None
    """If cut apart along its borders or lines, the point that each one is a copy of."""
    cells_per_element: int = 1
    """An element of degree 2 is held as the cells between its nodes, which follow one another."""
    attributes: Mapping[str, Floats] = field(default_factory=dict)
    """Those that a case reads, with a number for each cell."""

    @property
    def dimension(self) -> int:
        return self.cells.shape[1] - 1

    @property
    def element(self) -> Element:
        return ELEMENTS[self.cells_per_element, self.cells.shape[1]]

    @property
    def elements(self) -> Integers:
        """One row of nodes for each."""
        if self.cells_per_element == 1:
            return self.cells
        return self.cells.reshape(-1, self.element.cells.size)[:, np.unique(self.element.cells, return_index=True)[1]]

    @property
    def element_patches(self) -> Integers:
        return self.cell_patches[:: self.cells_per_element]

    @property
    def corner_measures(self) -> Floats:
        """The part of each cell that each of its corners stands for, in the elements' quadrature."""
        cells = self.element.cells
        shares = len(cells) * (self.element.weights / np.bincount(cells.ravel()))[cells]
        return (self.cell_measures.reshape(-1, len(cells), 1) * shares).reshape(self.cells.shape)

    @cached_property
    def cell_patches(self) -> Integers:
        """The place in `patches` of each cell's patch."""
        return np.searchsorted(list(self.patches.values()), self.tags)

    @cached_property
    def cell_zones(self) -> Integers:
        """A zone is the cells of one patch that agree in all the attributes."""
        if not self.attributes:
            return self.cell_patches
        table = np.nan_to_num([self.cell_patches, *self.attributes.values()], nan=np.inf, posinf=np.inf)
        return np.unique(table, axis=1, return_inverse=True)[1].ravel()

    @property
    def element_zones(self) -> Integers:
        return self.cell_zones[:: self.cells_per_element]

    @cached_property
    def zone_patches(self) -> Integers:
        if not self.attributes:
            return np.arange(len(self.patches))
        return self.cell_patches[np.unique(self.cell_zones, return_index=True)[1]]

    @cached_property
    def cell_measures(self) -> Floats:
        return np.concatenate([measures(self.points, part) for part in blocks(self.cells)])

    @cached_property
    def all_boundaries(self) -> dict[str, Integers]:
        """The named ones and the edge, which on a periodic shape is only the sides that remain."""
        edge = self.outline if self.images is None else np.vstack([self.outline[:0], *self.boundaries.values()])
        return {**self.boundaries, EDGE: edge} if len(edge) else {}

    @cached_property
    def sides(self) -> Integers:
        """The nodes of each facet of each cell. Side s belongs to cell s // (dimension + 1)."""
        return _sides(self.cells)

    def end_measures(self, sides: Integers) -> Floats:
        """The part of each side that each of its ends stands for: by the trapezium rule, or at degree 2 Simpson's."""
        ends = _sides(self.element.cells)
        shares = np.where(ends < self.element.vertices, 1, 2)[sides % len(ends)]
        return shares * (measures(self.points, self.sides[sides]) / shares.sum(axis=1))[:, None]

    def sides_on(self, facets: Integers) -> tuple[Integers, Floats]:
        """The sides that lie on these facets, and each one's share of its facet: a half, inside the landscape."""
        keys = face_keys(self.sides if self.origins is None else self.origins[self.sides])
        sides = np.flatnonzero(np.isin(keys, face_keys(facets)))
        _, facet, counts = np.unique(keys[sides], return_inverse=True, return_counts=True)
        return sides, 1 / counts[facet]

    @property
    def joined_cells(self) -> Integers:
        return self.cells if self.origins is None else self.origins[self.cells]

    @cached_property
    def outline(self) -> Integers:
        """The facets of the outer boundary, lake shores and periodic seams included."""
        facets, outer = facets_of(self.joined_cells)
        return facets[outer].astype(np.int64)

    @cached_property
    def lines(self) -> dict[str, Integers]:
        """The facets of each boundary that lie within the land, if it has any."""
        shore = face_keys(self.outline)
        inner = {name: facets[~np.isin(face_keys(facets), shore)] for name, facets in self.boundaries.items()}
        return {name: facets for name, facets in inner.items() if len(facets)}

    @cached_property
    def borders(self) -> Integers:
        """The facets between two patches."""
        if len(self.patches) == 1:
            return self.cells[:0, 1:]
        facets, cell_facets = faces(self.joined_cells, self.dimension)
        one_side = np.empty(len(facets), dtype=self.tags.dtype)
        one_side[cell_facets] = self.tags[:, None]
        return facets[np.unique(cell_facets[one_side[cell_facets] != self.tags[:, None]])]

    @cached_property
    def islands(self) -> Integers:
        """The number of the separate piece that each point is in."""
        return groups(len(self.points), np.repeat(self.cells[:, 0], self.dimension), self.cells[:, 1:].ravel())

    @property
    def components(self) -> int:
        return int(self.islands.max()) + 1


def _sides(cells: Integers) -> Integers:
    size = cells.shape[1] - 1
    return cells[:, list(combinations(range(size + 1), size))].reshape(-1, size)


def groups(size: int, a: Integers, b: Integers) -> Integers:
    """Numbers `size` things so that those joined by a chain of pairs (a, b) have the same number."""
    return connected_components(coo_array((np.ones(len(a), dtype=bool), (a, b)), shape=(size, size)), directed=False)[1]


def neighbours(cell_facets: Integers) -> tuple[Integers, Integers]:
    """Each pair of places in the flattened `cell_facets` that hold the same facet."""
    flat = cell_facets.ravel()
    order = np.argsort(flat, kind="stable")
    pairs = [np.empty((2, 0), dtype=np.int64)]
    # More than two segments can meet at a node.
    for gap in range(1, np.bincount(flat).max()):
        pairs.append(np.stack([order[:-gap], order[gap:]])[:, flat[order[:-gap]] == flat[order[gap:]]])
    first, second = np.hstack(pairs)
    return first, second


def one_patch(points: Floats, cells: Integers, boundaries: Mapping[str, Integers]) -> Landscape:
    return Landscape(points, cells, np.zeros(len(cells), dtype=np.int64), {WHOLE: 0}, boundaries)


def number_patches(names: Iterable[str]) -> dict[str, int]:
    """Tags, in rising order. A name that is a number keeps it, and the others take the lowest that are free."""
    names = list(dict.fromkeys(names))
    tags = {name: int(name) for name in names if re.fullmatch(r"0|-?[1-9][0-9]{0,8}", name)}
    taken = set(tags.values())
    free = (number for number in count(1) if number not in taken)
    tags |= {name: next(free) for name in names if name not in tags}
    return dict(sorted(tags.items(), key=lambda item: item[1]))


def measures(points: Floats, simplices: Integers) -> Floats:
    """The area of each triangle, the length of each segment, or 1 for each point."""
    if simplices.shape[1] == 1:
        return np.ones(len(simplices))
    sides = points.take(simplices[:, 1:], axis=0) - points.take(simplices[:, :1], axis=0)
    if simplices.shape[1] == 2:
        return np.linalg.norm(sides[:, 0], axis=1)
    return np.abs(sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0]) / 2


def faces(cells: Integers, size: int) -> tuple[Integers, Integers]:
    """The distinct nodes (size 1) or edges (size 2) of the cells, and each cell's numbers among them."""
    local = list(combinations(range(cells.shape[1]), size))
    every = cells[:, local].reshape(-1, size)
    first, numbers = distinct(face_keys(every))
    return np.sort(every[first], axis=1), numbers.astype(np.int64).reshape(len(cells), len(local))


def facets_of(cells: Integers) -> tuple[Integers, Flags]:
    """The distinct ones, as `faces` has them but sooner, and whether only one cell has each."""
    keys = np.concatenate([face_keys(_sides(part)) for part in blocks(cells)])
    keys.sort()
    first = np.append(True, keys[1:] != keys[:-1])
    keys = keys[first]
    facets = np.column_stack([narrowed(keys >> 32), narrowed(keys & (2**32 - 1))])
    return facets[:, : cells.shape[1] - 1], np.append(first[1:], True)[first]


def bounding_box(points: Floats) -> Floats:
    """The least coordinates, and the greatest. NumPy is slow to reduce down a narrow array."""
    return np.array([[axis.min(), axis.max()] for axis in points.T]).T


def face_keys(facets: Integers) -> Integers:
    """One integer for each node or edge, whichever way round it is given. `faces` come in their order."""
    first, last = facets[:, 0], facets[:, -1]
    return (np.minimum(first, last).astype(np.int64) << 32) | np.maximum(first, last)
