"""The regions into which a diagram's curves cut the plane of two parameters, where its branches can name them."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely
from matplotlib.transforms import Transform

from fempattern.plot.diagram_states import runs, stable_at
from fempattern.results.diagram import Diagram, SecondParameter
from fempattern.runtime.arrays import Floats

_GAP = 0.02
"""The widest that is closed between a curve's end and another curve, as a share of the ranges."""
_SLACK = 1e-3
_INSET = 1e-7
"""Of the frame, so that a curve which ends on it is sure to cross it."""


class Region(NamedTuple):
    name: str
    """What is stable there."""
    rings: list[Floats]
    """Its outline, anticlockwise, and then its holes."""


def regions(diagram: Diagram, second: SecondParameter, to_square: Transform) -> list[Region]:
    """`to_square` takes both ranges to the unit square, as they are drawn.

    A region is left out if the slice misses it, or finds nothing stable or different things in it, or if a curve ends
    inside it. A stopped diagram may lack any curve, so it has none.
    """
    certain, extended = _borders(diagram, to_square)
    if diagram.status != "completed" or not certain:
        return []
    frame, back = shapely.box(_INSET, _INSET, 1 - _INSET, 1 - _INSET), to_square.inverted()
    lines = [*extended, frame.exterior]
    faces = shapely.polygonize([shapely.union_all([*lines, *_bridges(lines)], grid_size=1e-9)]).geoms
    bands = [diagram.range, *(band for branch in diagram.branches for band in branch.stable)]
    cuts, heights = to_square.transform([(value, second.value) for value in np.unique(bands)]).T
    height, borders = np.clip(heights[0], 2 * _INSET, 1 - 2 * _INSET), shapely.MultiLineString(certain)
    found = []
    for face in shapely.orient_polygons(faces):
        if not frame.contains(face.point_on_surface()) or face.buffer(-_SLACK).intersection(borders).length > _GAP:
            continue
        names = {stable_at(diagram, back.transform((x, height))[0]) for x in _samples(face, height, cuts)}
        if len(names) == 1 and all(names):
            rings = [back.transform(shapely.get_coordinates(ring)) for ring in shapely.get_rings(face)]
            found.append(Region(names.pop(), rings))
    return sorted(found, key=lambda region: region.name)


def _borders(diagram: Diagram, to_square: Transform) -> tuple[list[shapely.LineString], list[shapely.LineString]]:
    """Where the curves bound stability; and the same a step further, within which another border takes over."""
    certain, extended = [], []
    for curve in diagram.curves:
        places, stable = to_square.transform(np.array(curve.values)), np.array(curve.stable)
        certain += [shapely.LineString(places[rows]) for rows in runs(stable[:-1] & stable[1:])]
        extended += [shapely.LineString(places[rows]) for rows in runs(stable[:-1] | stable[1:])]
    return certain, extended


def _bridges(lines: list[shapely.LineString]) -> Iterator[shapely.LineString]:
    """Curves stop a little short of where they meet, since their equations are singular there."""
    for line in lines:
        others = shapely.MultiLineString([other for other in lines if other is not line])
        ends = shapely.get_parts(line.boundary)
        bridges = list(shapely.shortest_line(ends, others))
        if len(ends) and line.length > 4 * _GAP:
            bridges.append(shapely.LineString(ends))
        for bridge in bridges:
            if 0 < bridge.length < _GAP:
                start, stop = shapely.get_coordinates(bridge)
                # A little too long, or rounding may leave it short.
                yield shapely.LineString([start, stop + _INSET * (stop - start) / bridge.length])


def _samples(face: shapely.Polygon, height: float, cuts: Floats) -> Iterator[float]:
    """A place on the slice within the face, between each two at which stability changes."""
    for part in shapely.get_parts(face.intersection(shapely.LineString([(0, height), (1, height)]))):
        if part.length:
            low, _, high, _ = part.bounds
            slack = min(_SLACK, part.length / 4)
            inner = np.sort(cuts[(low + slack < cuts) & (cuts < high - slack)])
            yield from ((a + b) / 2 for a, b in pairwise([low + slack, *inner, high - slack]) if b - a > 1e-6 * slack)
