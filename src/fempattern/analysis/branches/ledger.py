"""What has been traced already, so that no branch is traced twice, however it is turned or mirrored."""

import numpy as np

from fempattern.analysis.branches.curve import Arc, Curve, Station
from fempattern.analysis.branches.family import Family
from fempattern.arrays import Floats

_SAME_STATE, _SAME_POINT = 1e-6, 1e-3


class Ledger:
    """Moments that no symmetry changes pick the arcs that a point may lie on. Newton's method then decides."""

    def __init__(self, family: Family) -> None:
        self._family = family
        self._arcs: list[tuple[Curve, Station, Station]] = []
        self._table = np.empty((64, 2, 4 * family.shape[0] + 1))
        """The moments at each arc's ends, then the parameter."""
        self._slack = np.empty(64)
        self._points: list[Station] = []
        self._values: list[float] = []

    def add(self, curve: Curve, first: Station, last: Station) -> None:
        """The parameter must not turn between them."""
        if (count := len(self._arcs)) == len(self._table):
            self._table, self._slack = np.concatenate([self._table] * 2), np.concatenate([self._slack] * 2)
        arc = Arc(first, last)
        start, middle, end = map(self._moments, (first.point, arc.at(0.5), last.point))
        self._table[count] = start, end
        self._slack[count] = 2 * np.linalg.norm(middle - (start + end) / 2) + 0.02 * arc.length + _SAME_STATE
        self._arcs.append((curve, first, last))

    def holder(self, point: Floats) -> Curve | None:
        """The curve that the point, or an image of it, lies on."""
        moments, table = self._moments(point), self._table[: len(self._arcs)]
        ends = table[:, :, -1] - point[-1]
        near = np.flatnonzero((ends[:, 0] * ends[:, 1] <= 0) & (np.abs(ends[:, 0] - ends[:, 1]) > 1e-11))
        offsets, chords = moments - table[near, 0], table[near, 1] - table[near, 0]
        along = (np.sum(offsets * chords, axis=1) / np.sum(chords**2, axis=1)).clip(0, 1)
        misses = np.linalg.norm(offsets - along[:, None] * chords, axis=1) / self._slack[near]
        for number in near[np.argsort(misses)[: np.count_nonzero(misses < 1)]]:
            curve, first, last = self._arcs[number]
            arc = Arc(first, last)
            guess = np.append(arc.at(arc.reaching(point[-1]))[:-1], point[-1])
            if np.linalg.norm(self._moments(guess) - moments) < 0.05 * arc.length + _SAME_STATE:
                found = curve.at_value(guess, 0.2 * arc.length)
                if found is not None and self._family.same(found, point, _SAME_STATE):
                    return curve
        return None

    def knows(self, station: Station) -> bool:
        """Whether this special point has been met before."""
        near = (self._points[k] for k in np.flatnonzero(np.abs(np.subtract(self._values, station.point[-1])) < 1e-6))
        alike = (other for other in near if (other.kind == "hopf") == (station.kind == "hopf"))
        return any(self._family.same(other.point, station.point, _SAME_POINT) for other in alike)

    def note(self, station: Station) -> None:
        self._points.append(station)
        self._values.append(station.point[-1])

    def _moments(self, point: Floats) -> Floats:
        family = self._family
        return np.append(family.ground.moments(family.state(point) / family.sizes[:, None]), point[-1])
