"""Shares a landscape's elements among ranks, by recursive coordinate bisection."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from fempattern.landscape.landscape import Landscape
from fempattern.runtime.arrays import Flags, Floats, Integers, distinct, narrowed
from fempattern.runtime.parallel import Comm, ask_root


class Share(NamedTuple):
    """One rank's elements, and the points that they touch."""

    elements: Integers
    """A row of places among these points for each."""
    zones: Integers
    points: Integers
    """The landscape's number for each."""
    coordinates: Floats
    owned: Flags
    shared: Flags
    """Whether another rank's elements touch it too."""


def share_of(landscape: Landscape | None, comm: Comm) -> Share:
    """Only rank 0 has the landscape. A point belongs to the first rank that touches it."""
    parts, (first, last) = None, np.zeros((2, len(landscape.points) if landscape else 0), dtype=np.int32)
    if landscape:
        elements, zones = narrowed(landscape.elements), landscape.element_zones
        parts = [(elements[own], zones[own]) for own in bisection(landscape, comm.size)]
        for rank in range(1, comm.size):
            first[parts[-rank][0]], last[parts[rank][0]] = comm.size - rank, rank
        first[parts[0][0]] = 0
    elements, zones = parts[0] if parts and comm.size == 1 else comm.scatter(parts)
    firsts, places = distinct(elements.ravel())
    points = elements.ravel()[firsts]

    def describe(asked: Integers) -> tuple[Floats, Integers, Flags]:
        assert landscape is not None
        return landscape.points[asked], first[asked], first[asked] != last[asked]

    coordinates, owners, shared = ask_root(comm, describe, points)
    return Share(places.reshape(elements.shape), zones, points, coordinates, owners == comm.rank, shared)


def bisection(landscape: Landscape, ranks: int) -> list[Integers]:
    """Each rank's elements, halved across their longer side again and again. Straight cuts keep stencils regular."""
    corners = landscape.elements[:, : landscape.element.vertices].T
    if ranks == 1:
        return [np.arange(corners.shape[1])]
    # The two triangles of a square have the same least coordinates, and so stay together.
    places = reduce(np.minimum, (landscape.points[corner] for corner in corners))

    def divide(elements: Integers, among: int) -> list[Integers]:
        if among == 1:
            return [np.sort(elements)]
        along, half = max(places[elements].T, key=np.ptp), among // 2
        first, second = np.split(elements[np.argsort(along, kind="stable")], [len(elements) * half // among])
        return [*divide(np.sort(first), half), *divide(np.sort(second), among - half)]

    return divide(np.arange(len(places)), ranks)
