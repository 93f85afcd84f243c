"""Piecewise polynomials over a period, with their nodes at the Radau IIA points (Hairer and Wanner 1996, IV.5)."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from fempattern.runtime.arrays import Floats, Integers

STAGES = 5
"""In each interval, besides its start. The order at the intervals' ends is 9."""

NODES = np.append(0, (np.sort(legendre.legroots([0] * (STAGES - 1) + [-1, 1]).real) + 1) / 2)
NODES[-1] = 1
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(2 * NODES - 1, STAGES))
SLOPES = 2 * legendre.legvander(2 * NODES[1:] - 1, STAGES - 1) @ legendre.legder(_TO_LEGENDRE)
"""From the values at an interval's start and stages, the derivatives at the stages, if its length is 1."""
_WEIGHTS = np.linalg.inv(legendre.legvander(2 * NODES[1:] - 1, STAGES - 1))[0]


def lagrange(places: Floats) -> Floats:
    """A row for each place in an interval, from 0 to 1, of the weights of its start and stages."""
    return legendre.legvander(2 * places - 1, STAGES) @ _TO_LEGENDRE


def last_coefficients(values: Floats) -> Floats:
    """Of the Legendre series in each interval. The error at its end is about the square of this, in relative terms."""
    return np.einsum("j,kj...->k...", _TO_LEGENDRE[-1], values)


@dataclass(frozen=True, eq=False)
class TimeMesh:
    """Values on it have a row for each interval, with its start and then its stages."""

    ends: Floats
    """Of the intervals, from 0 to 1."""
    corners: Integers
    """Those of the ends that must stay: the first, the last, and any at which a season ends or the forcing switches."""

    @classmethod
    def through(cls, corners: Floats, others: Floats) -> "TimeMesh":
        apart = np.abs(others[:, None] - corners).min(axis=1, initial=1) > 1e-6
        ends = np.union1d(corners, others[apart])
        return cls(ends, np.searchsorted(ends, corners))

    def __len__(self) -> int:
        return len(self.ends) - 1

    @cached_property
    def phases(self) -> Floats:
        """Of the stages."""
        return self.ends[:-1, None] + np.diff(self.ends)[:, None] * NODES[1:]

    @cached_property
    def weights(self) -> Floats:
        """Of the stages, in a mean over the period."""
        return np.diff(self.ends)[:, None] * _WEIGHTS

    def at(self, values: Floats, phases: Floats) -> Floats:
        """Where there is a jump, the value before it."""
        number = (np.searchsorted(self.ends, phases.ravel() - 1e-13) - 1).clip(0, len(self) - 1)
        places = (phases.ravel() - self.ends[number]) / np.diff(self.ends)[number]
        found = sum(weights[:, None] * values[number, node] for node, weights in enumerate(lagrange(places).T))
        return np.reshape(found, (*phases.shape, -1))

    def equidistributed(self, needs: Floats, corners: Floats) -> "TimeMesh":
        """With so many intervals in the place of each, and with these corners (de Boor 1973)."""
        total = np.append(0, np.cumsum(needs))
        levels = np.interp(corners, self.ends, total)
        inner = [np.linspace(low, high, int(np.ceil(high - low)) + 1)[1:-1] for low, high in pairwise(levels)]
        return TimeMesh.through(corners, np.interp(np.concatenate(inner), total, self.ends))

    def doubled(self) -> "TimeMesh":
        ends = np.append(self.ends, self.ends[1:] + 1) / 2
        return TimeMesh(ends, np.append(self.corners, self.corners[1:] + len(self)))
