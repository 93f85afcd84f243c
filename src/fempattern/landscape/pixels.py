"""A mesh of triangles as a grid of pixels. It is worked out once, and each field is then one sparse product."""

import math
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

from fempattern.arrays import Floats, Integers
from fempattern.landscape.landscape import Landscape

_BATCH = 1_000_000
"""Pixels that are tried at once."""


class Pixels:
    """Square, from the top left corner of the landscape."""

    def __init__(self, landscape: Landscape, size: float) -> None:
        (self.left, bottom), (right, self.top) = landscape.points.min(axis=0), landscape.points.max(axis=0)
        self.size = size
        height, width = (max(1, math.ceil(span / size - 1e-9)) for span in (self.top - bottom, right - self.left))
        self.shape = height, width
        # In these units the pixels' centres are the whole numbers.
        corners = ((landscape.points - [self.left, self.top]) / [size, -size] - 0.5)[landscape.cells]
        low = np.ceil(corners.min(axis=1) - 1e-9).astype(np.int64).clip(min=0)
        spans = np.minimum(np.floor(corners.max(axis=1) + 1e-9).astype(np.int64) + 1, [width, height]) - low
        counts = spans.clip(min=0).prod(axis=1)
        cells, weights = np.full(height * width, -1), np.zeros((height * width, 3))
        for batch in np.split(np.arange(len(counts)), np.flatnonzero(np.diff(np.cumsum(counts) // _BATCH)) + 1):
            cell = batch.repeat(counts[batch])
            number = np.arange(len(cell)) - (np.cumsum(counts[batch]) - counts[batch]).repeat(counts[batch])
            place = low[cell] + np.column_stack(np.divmod(number, spans[cell, 0])[::-1])
            shares = _barycentric(corners[cell], place)
            inside = (shares >= -1e-9).all(axis=1)
            pixel = place[inside] @ [1, width]
            cells[pixel], weights[pixel] = cell[inside], shares[inside]
        self._land = cells >= 0
        rows = weights[self._land].ravel(), landscape.cells[cells[self._land]].ravel()
        starts = np.arange(0, len(rows[0]) + 1, 3)
        self._operator = csr_array((*rows, starts), shape=(len(starts) - 1, len(landscape.points)))

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """Left, right, bottom and top."""
        return self.left, self.left + self.size * self.shape[1], self.top - self.size * self.shape[0], self.top

    def __call__(self, values: Floats) -> Floats:
        """From the landscape's points to rows of pixels. Water is NaN."""
        image = np.full(len(self._land), np.nan)
        image[self._land] = self._operator @ values
        return image.reshape(self.shape)


@lru_cache(maxsize=2)
def pixels_across(landscape: Landscape, count: int) -> Pixels:
    return Pixels(landscape, float(np.ptp(landscape.points, axis=0).max()) / count)


def _barycentric(corners: Floats, points: Integers) -> Floats:
    x, y = (corners - points[:, None]).T
    areas = np.roll(x, -1, axis=0) * np.roll(y, 1, axis=0) - np.roll(x, 1, axis=0) * np.roll(y, -1, axis=0)
    return (areas / areas.sum(axis=0)).T
