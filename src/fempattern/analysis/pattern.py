"""What kind of pattern a field is, from the shapes of the regions above and below its middle."""

import math
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from fempattern.arrays import Flags, Floats, Integers, narrowed
from fempattern.fem.graph import Graph
from fempattern.landscape.atlas import Atlas, NetworkAtlas
from fempattern.landscape.landscape import faces, groups
from fempattern.parallel import from_root

UNIFORM = 1e-3
"""A field whose range is under this share of its size has no pattern."""
_ROUND = 0.7
"""An ellipse is this round when it is 2.75 times as long as it is wide."""
_MOST, _FEW = 0.75, 0.25
_NARROW = 0.42


class Pattern(NamedTuple):
    kind: str
    spots: int
    holes: int


def patterns(graph: Graph, atlas: Atlas | None, fields: Floats) -> list[Pattern]:
    """For each row of values at the owned nodes. Only rank 0 needs the atlas."""
    labels = graph.layout.comm.gather(graph.layout.labels[: graph.layout.owned])
    parts = graph.layout.comm.gather(np.vstack([graph.mass, fields]))

    def classify() -> list[Pattern]:
        assert atlas is not None and labels and parts
        order = np.argsort(everyone := np.concatenate(labels))
        mass, *whole = np.hstack(parts)[:, order]
        return list(map(Relief(atlas, everyone[order], mass).pattern, whole))

    return from_root(graph.layout.comm, classify)


class Relief:
    """The level sets of fields that have a value at each node, in the order of their labels."""

    def __init__(self, atlas: Atlas, labels: Integers, mass: Floats) -> None:
        self._mass, landscape = mass, atlas.landscape
        if isinstance(atlas, NetworkAtlas):
            crossings = atlas.network.crossings()
            self._cells, self._borders = atlas.network.nodes[crossings.cells], crossings.measures
        else:
            nodes = np.searchsorted(labels, atlas.nodes_at(np.arange(len(landscape.points))))
            self._cells, self._borders = narrowed(nodes)[landscape.cells], np.ones(1)
            self._landscape = landscape
        self._planar = self._cells.shape[1] == 3

    def pattern(self, field: Floats) -> Pattern:
        if np.ptp(field) <= UNIFORM * np.abs(field).max():
            return Pattern("uniform", 0, 0)
        height = field - self.middle(field)
        if not self._planar:
            spots, holes = (len(np.unique(self._regions(inside)[inside])) for inside in (height > 0, height <= 0))
            share = self._mass @ (height > 0) / self._mass.sum()
            return Pattern("spots" if share < _NARROW else "holes" if share > 1 - _NARROW else "stripes", spots, holes)
        (spots, spotted), (holes, holed) = self._round_regions(height), self._round_regions(-height)
        most = max(spotted, holed)
        kind = "stripes" if most < _FEW else "mixed" if most < _MOST else "spots" if spotted > holed else "holes"
        return Pattern(kind, spots, holes)

    def middle(self, field: Floats) -> float:
        """Halfway between its typical lows and highs, which a few extreme places do not set."""
        low, high = field.min(), field.max()
        below, above = field[field <= (low + high) / 2], field[field >= (low + high) / 2]
        return float(np.quantile(below, 0.1) + np.quantile(above, 0.9)) / 2

    def extent(self, height: Floats) -> tuple[float, float]:
        """The measure of the land where `height` is positive, and that of its border with the rest."""
        if self._planar:
            areas, lengths = self._cut(height)
            return float(areas.sum()), float(lengths.sum())
        cut = (height[self._cells] > 0).sum(axis=1) == 1
        (first, second), (near, far) = height[self._cells[cut].T], self._mass[self._cells[cut].T]
        # The border lies between two nodes, not always halfway.
        shift = (first + second) / np.abs(first - second) / 2 * np.minimum(near, far)
        return float(self._mass @ (height > 0) + shift.sum()), float(np.sum(cut * self._borders))

    def _regions(self, inside: Flags) -> Integers:
        return groups(len(inside), *self._edges[0][_count(inside, self._edges[0]) == 2].T)

    def _round_regions(self, height: Floats) -> tuple[int, float]:
        """How many of the regions where it is positive are round, and their share of all the borders' length.

        Roundness is how far a border turns, times twice the area, over its length squared. That is 1 for a disk, also
        for one that a straight shore cuts in half, and 0 for a stripe. Gauss and Bonnet's theorem gives the turning.
        """
        inside = height > 0
        region, (edges, on_shore) = self._regions(inside), self._edges
        size, owners = region.max() + 1, np.where(inside, region, 0)

        def by_region(simplices: Integers, weights: Floats | Flags) -> Floats:
            owner = reduce(np.maximum, (owners[corner] for corner in simplices.T))
            return np.bincount(owner, weights, size).astype(np.float64)

        area, length = (by_region(self._cells, part) for part in self._cut(height))
        euler = np.bincount(region, inside, size) - by_region(edges, _count(inside, edges) == 2)
        euler += by_region(self._cells, _count(inside, self._cells) == 3)
        landings = by_region(edges, on_shore & (_count(inside, edges) == 1))
        turning = 2 * math.pi * euler - landings * math.pi / 2 - np.bincount(region, inside * self._shore_turning, size)
        is_round = (length > 0) & (2 * area * turning > _ROUND * length**2)
        return int(is_round.sum()), float(length[is_round].sum() / (length.sum() or 1))

    def _cut(self, height: Floats) -> tuple[Floats, Floats]:
        """In each triangle, the area where it is positive and the length of its zero line."""
        count = _count(height > 0, self._cells)
        cut = np.flatnonzero((count == 1) | (count == 2))
        lone = ((height[self._cells[cut]] > 0) == (count[cut] == 1)[:, None]).argmax(axis=1)
        order = cut[:, None], (lone[:, None] + np.arange(3)) % 3
        values, corners = height[self._cells[order]], self._landscape.points[self._landscape.cells[order]]
        reach = values[:, :1] / (values[:, :1] - values[:, 1:])
        ends = reach[..., None] * (corners[:, 1:] - corners[:, :1])
        shares, lengths = (count == 3).astype(np.float64), np.zeros(len(count))
        shares[cut] = np.where(count[cut] == 1, reach.prod(axis=1), 1 - reach.prod(axis=1))
        lengths[cut] = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)
        return shares * self._landscape.cell_measures, lengths

    @cached_property
    def _edges(self) -> tuple[Integers, Flags]:
        """And whether each is on a shore."""
        if not self._planar:
            return self._cells, np.zeros(len(self._cells), dtype=bool)
        edges, numbers = faces(self._cells, 2)
        return edges, np.bincount(numbers.ravel()) == 1

    @cached_property
    def _shore_turning(self) -> Floats:
        (edges, on_shore), size = self._edges, len(self._mass)
        whole = 2 * math.pi - math.pi / 2 * np.bincount(edges[on_shore].ravel(), minlength=size)
        coastal = (whole < 2 * math.pi)[self._cells]
        cells, corners = np.nonzero(coastal)
        here, ahead, behind = (
            self._landscape.points[self._landscape.cells[cells, (corners + k) % 3]] for k in range(3)
        )
        angles = np.arctan2(2 * self._landscape.cell_measures[cells], np.sum((ahead - here) * (behind - here), axis=1))
        return np.where(whole < 2 * math.pi, whole - np.bincount(self._cells[coastal], angles, size), 0)


def _count(inside: Flags, simplices: Integers) -> Integers:
    """Of each one's corners."""
    return reduce(np.add, (inside.view(np.int8)[corner] for corner in simplices.T))
