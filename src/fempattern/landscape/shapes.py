"""Intervals, rectangles and disks."""

import math

import numpy as np

from fempattern.arrays import Floats, Integers
from fempattern.case.domain import Disk, Interval, Rectangle
from fempattern.landscape.landscape import Landscape, one_patch
from fempattern.landscape.mesher import triangulate_polygon

MIN_DISK_SIDES = 12


def interval(shape: Interval) -> Landscape:
    low, high = shape.bounds
    count = shape.cells or divisions(high - low, shape.resolution)
    nodes = np.arange(count + 1)
    ends = {"left": nodes[:1, None], "right": nodes[-1:, None]}
    return one_patch(np.linspace(low, high, count + 1)[:, None], np.column_stack([nodes[:-1], nodes[1:]]), ends)


def rectangle(shape: Rectangle) -> Landscape:
    (left, right), (bottom, top) = shape.bounds
    nx, ny = shape.cells or (divisions(high - low, shape.resolution) for low, high in shape.bounds)
    xs, ys = np.linspace(left, right, nx + 1), np.linspace(bottom, top, ny + 1)
    if shape.resolution is None:
        points, cells = _grid(xs, ys)
    else:
        x = np.concatenate([xs[:-1], np.full(ny, right), xs[:0:-1], np.full(ny, left)])
        y = np.concatenate([np.full(nx, bottom), ys[:-1], np.full(nx, top), ys[:0:-1]])
        points, cells = triangulate_polygon(np.column_stack([x, y]), shape.resolution)
    outline = one_patch(points, cells, {}).outline
    sides = {"left": (0, left), "right": (0, right), "bottom": (1, bottom), "top": (1, top)}
    boundaries = {name: outline[(points[outline, axis] == at).all(axis=1)] for name, (axis, at) in sides.items()}
    return one_patch(points, cells, boundaries)


def disk(shape: Disk) -> Landscape:
    sides = max(MIN_DISK_SIDES, divisions(2 * math.pi * shape.radius, shape.resolution))
    angles = np.linspace(0, 2 * math.pi, sides, endpoint=False)
    shore = shape.radius * np.column_stack([np.cos(angles), np.sin(angles)])
    return one_patch(*triangulate_polygon(shore, 2 * math.pi * shape.radius / sides), {})


def divisions(length: float, resolution: float | None) -> int:
    """The fewest equal parts that are no longer than the resolution."""
    assert resolution is not None
    return max(1, math.ceil(length / resolution * (1 - 1e-12)))


def _grid(xs: Floats, ys: Floats) -> tuple[Floats, Integers]:
    """Right triangles, on which the lumped P1 Laplacian is the five-point stencil."""
    nodes = np.arange(len(xs) * len(ys)).reshape(len(ys), len(xs))
    a, b, c, d = nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]
    return np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2), np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)
