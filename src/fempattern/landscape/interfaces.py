"""A mesh cut open along the lines that have a permeability, so that a density can jump across them.

Every species gets a value on each side. For one that a line does not slow, each edge to a node on it is shared among
that node's copies by their masses, and so is a boundary's flux there. Equal values then stay equal, and are those of
the mesh before it was cut.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fempattern.landscape.geometry import cut_apart
from fempattern.landscape.landscape import Landscape, face_keys, faces, groups, neighbours
from fempattern.runtime.arrays import Floats, Integers

type Lines = frozenset[str]


class Copies(NamedTuple):
    """Each pair of points with one origin, in the order of the first. A point is paired with itself too."""

    points: Integers
    copies: Integers
    shares: Floats
    """A column for each set of lines: the part of the first's edges that the second takes."""

    def pairs_of(self, points: Integers) -> tuple[Integers, Integers]:
        """All the pairs that start with one of these points: the place of that point, and the pair's number."""
        first, last = (np.searchsorted(self.points, points, side) for side in ("left", "right"))
        counts = last - first
        places = np.arange(len(counts)).repeat(counts)
        return places, first[places] + np.arange(len(places)) - (np.cumsum(counts) - counts)[places]


def cut_along(landscape: Landscape, facets: Integers) -> Landscape:
    return cut_apart(landscape, _fans(landscape, facets))


def _fans(landscape: Landscape, facets: Integers) -> Integers:
    """A number for each corner of each cell. Corners at a point share it unless some of these facets part them."""
    joined, fans = landscape.joined_cells, np.zeros(landscape.cells.shape, dtype=np.int64)
    near = np.flatnonzero(np.isin(joined, facets).any(axis=1))
    cells, width = joined[near], joined.shape[1]
    distinct, numbers = faces(cells, landscape.dimension)
    sides = np.stack(neighbours(numbers))
    sides = sides[:, ~np.isin(face_keys(distinct), face_keys(facets))[numbers.ravel()[sides[0]]]]
    first, second = sides // width
    pair, here, there = np.nonzero(cells[first][:, :, None] == cells[second][:, None])
    found = groups(cells.size, first[pair] * width + here, second[pair] * width + there).reshape(cells.shape)
    fans[near] = np.where(np.isin(cells, facets), found + 1, 0)
    return fans


@dataclass(frozen=True, eq=False)
class Interfaces:
    landscape: Landscape
    """It is cut along all the lines."""
    lines: Mapping[str, Integers]
    """Their facets."""
    kinds: tuple[Lines, ...]
    """Sets of them that a species may be slowed by. The first is empty."""
    closed: Lines
    """Those that nothing crosses."""

    def facets(self, lines: Iterable[str]) -> Integers:
        return np.vstack([self.landscape.cells[:0, 1:], *(self.lines[name] for name in lines)])

    @cached_property
    def sides(self) -> Integers:
        """Two rows, of the sides that face each other."""
        landscape = self.landscape
        assert landscape.origins is not None
        sides, _ = landscape.sides_on(self.facets(self.lines))
        keys = face_keys(landscape.origins[landscape.sides[sides]])
        return sides[np.stack(neighbours(np.unique(keys, return_inverse=True)[1]))]

    @cached_property
    def crossings(self) -> tuple[list[Lines], Integers]:
        """The sets of lines that run together somewhere, and the one at each pair of sides."""
        assert self.landscape.origins is not None
        keys = face_keys(self.landscape.origins[self.landscape.sides[self.sides[0]]])
        on = np.column_stack([np.isin(keys, face_keys(facets)) for facets in self.lines.values()])
        sets, which = np.unique(on, axis=0, return_inverse=True)
        return [frozenset(np.array(list(self.lines))[row].tolist()) for row in sets], which.ravel()

    @cached_property
    def ends(self) -> tuple[Integers, Floats]:
        """The points that face each other at the ends of those sides, and the length that each pair stands for."""
        landscape, points = self.landscape, self.landscape.sides[self.sides]
        assert landscape.origins is not None
        order = landscape.origins[points].argsort(axis=2)
        lengths = np.take_along_axis(landscape.end_measures(self.sides[0]), order[0], axis=1)
        return np.take_along_axis(points, order, axis=2), lengths

    @cached_property
    def islands(self) -> Integers:
        """As the landscape's, with those joined that anything can pass between."""
        (sets, which), pieces = self.crossings, self.landscape.islands
        is_open = np.array([self.closed.isdisjoint(lines) for lines in sets], dtype=bool)[which]
        return groups(self.landscape.components, *pieces[self.ends[0][:, is_open, 0]])[pieces]

    def shared(self, points: Integers, measures: Floats, lines: Lines) -> tuple[Integers, Integers, Floats]:
        """A boundary's measures, for a species that these lines slow. Each part comes with its former place."""
        places, pairs = self.copies.pairs_of(points)
        shares = self.copies.shares[pairs, self.kinds.index(lines)]
        plain, tied = np.setdiff1d(np.arange(len(points)), places), shares > 0
        places = np.append(plain, places[tied])
        parts = measures[places] * np.append(np.ones(len(plain)), shares[tied])
        return places, np.append(points[plain], self.copies.copies[pairs[tied]]), parts

    @cached_property
    def copies(self) -> Copies:
        landscape, origins = self.landscape, self.landscape.origins
        assert origins is not None
        points = np.flatnonzero(np.bincount(origins)[origins] > 1)
        first, second = neighbours(np.unique(origins[points], return_inverse=True)[1]) if len(points) else (points,) * 2
        pairs = np.hstack([[points, points], points[np.array([first, second])], points[np.array([second, first])]])
        own, other = pairs[:, np.argsort(pairs[0], kind="stable")]
        mass, shares = np.bincount(landscape.cells.ravel(), landscape.corner_measures.ravel()), []
        for lines in self.kinds:
            fan = np.zeros(len(origins), dtype=np.int64)
            if lines:
                fan[landscape.cells] = _fans(landscape, self.facets(lines))
            tied = mass[other] * (fan[own] == fan[other])
            shares.append(tied / np.bincount(own, tied)[own])
        return Copies(own, other, np.column_stack(shares))
