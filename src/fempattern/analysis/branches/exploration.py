"""Traces one branch after another, those nearest to stability first."""

import heapq
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from fempattern.analysis.branches.algebra import Algebra
from fempattern.analysis.branches.curve import Curve, Station, unit
from fempattern.analysis.branches.family import Family
from fempattern.analysis.branches.ledger import Ledger
from fempattern.analysis.branches.switching import FIRST_STEP, branch_off, directions
from fempattern.analysis.branches.tracing import trace
from fempattern.arrays import Floats

_OPENING_STEP = 0.01


@dataclass(eq=False)
class Branch:
    number: int
    parent: int | None
    depth: int
    curve: Curve
    stations: list[Station]
    ends: list[str] = field(default_factory=lambda: ["unfinished"] * 2)
    """Why it stops, before its first station and after its last."""
    points: list[Station] = field(default_factory=list)
    """The special stations that no earlier branch has."""

    def unstable_counts(self) -> list[int]:
        """For each piece between two stations. A mode that grows too slowly to see counts if it shows further on."""
        counts, marks = list[int](), [k for k, station in enumerate(self.stations) if station.kind]
        for start, stop in pairwise(sorted({0, *marks, len(self.stations) - 1})):
            piece = self.stations[start : stop + 1]
            plain = [self.curve.growing(station) for station in piece if not station.kind]
            if not plain:
                first, last = piece[0].rates.real, piece[-1].rates.real
                plain = [sum(a + b > self.curve.noise for a, b in zip(first, last, strict=False))]
            counts += [max(plain)] * (stop - start)
        return counts

    def stretches(self) -> list[list[Station]]:
        """The stable ones. In each, the parameter runs one way."""
        found: list[list[Station]] = []
        for (first, last), unstable in zip(pairwise(self.stations), self.unstable_counts(), strict=True):
            if not unstable:
                if found and found[-1][-1] is first and not first.turns:
                    found[-1].append(last)
                else:
                    found.append([first, last])
        closed = len(found) > 1 and "loop" in self.ends and not (self.stations[0].kind or self.stations[-1].kind)
        if closed and found[0][0] is self.stations[0] and found[-1][-1] is self.stations[-1]:
            found[0] = found.pop() + found[0]
        return [stretch for stretch in found if np.ptp([station.point[-1] for station in stretch]) > 1e-10]


class Junction(NamedTuple):
    """A branch point to switch at. They sort in the order in which they are taken."""

    secondary: bool
    unstable: int
    depth: int
    order: int
    parent: Branch
    station: Station


class Exploration:
    def __init__(
        self, family: Family, algebra: Algebra, depth: int, limit: int, watch: Callable[[Branch], None]
    ) -> None:
        """At most `limit` branches are switched to. `watch` is told of a branch whenever it grows or ends."""
        self._family, self._algebra, self._depth, self._room, self._watch = family, algebra, depth, limit, watch
        self._ledger, self._order = Ledger(family), count()
        self._owners: dict[Curve, Branch] = {}
        self.branches: list[Branch] = []
        self.waiting: list[Junction] = []
        """The branch points within the depth that have not been switched at."""

    def start(self, point: Floats) -> bool:
        """Trace the branch through a state that is nearly steady. False if there is none, or it is known."""
        family, algebra = self._family, self._algebra
        # A pattern on a periodic mesh is drawn to the nearest place where it is symmetric.
        for tolerance in (1e-4, *([0.1] if family.symmetry.slides else []))[::-1]:
            curve = Curve.through(family, algebra, point, family.moves, tolerance)
            found = curve.at_value(point, 0.1 * (1 + float(np.linalg.norm(point[:-1]))))
            if found is not None and (tolerance < 0.1 or family.same(found, point, 1e-3)):
                break
        if found is None or family.is_negative(found) or self._ledger.holder(found):
            return False
        curve = Curve.through(family, algebra, found, family.moves, 1e-8)
        if (first := self._regular(curve, curve.symmetrised(found))) is None:
            return False
        branch = Branch(len(self.branches), None, 0, curve, [first])
        self._extend(branch, curve, first, _OPENING_STEP)
        if branch.ends[1] == "known" and not any(station.kind for station in branch.stations):
            self.branches.pop()
            return False
        self._reverse(branch)
        if branch.ends[0] == "loop":
            branch.ends[1] = "loop"
        else:
            self._extend(branch, curve, branch.stations[-1], _OPENING_STEP)
        self._reverse(branch)
        self._finish(branch)
        return True

    def switch(self, most_unstable: float = np.inf) -> None:
        """At branch 0's branch points, and at every other beside which no more than so many modes grow."""
        while self.waiting and self._room > 0 and self.waiting[0][:2] <= (True, most_unstable):
            junction = heapq.heappop(self.waiting)
            for direction in list(directions(junction.parent.curve, junction.station)):
                self._branch_off(junction, direction)

    def seed(self, points: Iterable[Floats]) -> None:
        for point in points:
            if self.start(point):
                self.switch(most_unstable=0)

    def _regular(self, curve: Curve, point: Floats) -> Station | None:
        """A station at the point, or just beside it if something happens exactly there."""
        upwards, stations = np.append(np.zeros(len(point) - 1), 1), []
        for shift in (0, 1e-3 if point[-1] < 0.5 else -1e-3, -1e-3):
            if station := curve.station(curve.at_value(point + shift * upwards, 0.1), upwards):
                station.rates = self._algebra.rates(station.point, 0)
                stations.append((np.count_nonzero(np.abs(station.rates.real) <= curve.noise), station))
                if not stations[-1][0] or len(stations) > 1:
                    break
        return min(stations, key=lambda entry: entry[0])[1] if stations else None

    def _branch_off(self, junction: Junction, direction: Floats) -> None:
        branch = None
        for side in (direction, -direction):
            found = branch_off(junction.parent.curve, junction.station, side)
            if found is None:
                continue
            if holder := self._ledger.holder(found[1].point):
                self._adopt(junction.parent, self._owners[holder])
                continue
            curve, first = found
            first.rates = self._algebra.rates(first.point, 0)
            chord = unit(first.point - junction.station.point)
            vertex = replace(junction.station, tangent=2 * (first.tangent @ chord) * chord - first.tangent, turns=False)
            if branch is None:
                branch = Branch(len(self.branches), junction.parent.number, junction.parent.depth + 1, curve, [vertex])
                branch.ends[0] = "parent"
            else:
                self._reverse(branch)
                branch.stations[-1].turns = bool(branch.stations[-2].tangent[-1] * first.tangent[-1] < 0)
            branch.stations.append(first)
            self._ledger.add(curve, vertex, first)
            self._extend(branch, curve, first, 2 * FIRST_STEP)
        if branch:
            self._room -= 1
            self._finish(branch)

    def _extend(self, branch: Branch, curve: Curve, start: Station, step: float) -> None:
        self._owners[curve] = branch
        if branch.number == len(self.branches):
            self.branches.append(branch)
        stations, branch.ends[1] = trace(curve, self._ledger, start, step), "unfinished"
        while True:
            try:
                station = next(stations)
            except StopIteration as end:
                branch.ends[1] = end.value
                return
            branch.stations.append(station)
            if station.kind and not self._ledger.knows(station):
                self._ledger.note(station)
                branch.points.append(station)
            self._watch(branch)

    @staticmethod
    def _reverse(branch: Branch) -> None:
        """The ledger keeps the old stations."""
        turned = {station: replace(station, tangent=-station.tangent) for station in branch.stations}
        branch.stations, branch.points = list(turned.values())[::-1], [turned[point] for point in branch.points]
        branch.ends.reverse()

    def _finish(self, branch: Branch) -> None:
        if branch.depth < self._depth:
            self._queue(branch)
        self._watch(branch)

    def _adopt(self, parent: Branch, child: Branch) -> None:
        """A branch that was first reached the long way round is not as deep as it seemed."""
        if child.depth > parent.depth + 1:
            was_too_deep, child.parent, child.depth = child.depth >= self._depth, parent.number, parent.depth + 1
            if was_too_deep:
                self._queue(child)
            for grandchild in (branch for branch in self.branches if branch.parent == child.number):
                self._adopt(child, grandchild)

    def _queue(self, branch: Branch) -> None:
        counts = branch.unstable_counts()
        for k, station in enumerate(branch.stations if counts else ()):
            # From the tip of a pitchfork, only the branch that it grows from is found. That one finds the rest.
            passes_through = 0 < k < len(counts) and not station.turns
            if station.kind == "branch" and (passes_through or station in branch.points):
                unstable = min(counts[max(k - 1, 0) : k + 1])
                junction = Junction(branch.number > 0, unstable, branch.depth, next(self._order), branch, station)
                heapq.heappush(self.waiting, junction)
