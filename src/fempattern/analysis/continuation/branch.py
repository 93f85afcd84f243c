"""One traced branch, and where it is stable."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from fempattern.analysis.continuation.corrector import Solution


@dataclass(eq=False)
class Branch:
    number: int
    parent: int | None
    depth: int
    solutions: list[Solution]
    ends: list[str] = field(default_factory=lambda: ["unfinished"] * 2)
    """Why it stops, before its first solution and after its last."""
    points: list[Solution] = field(default_factory=list)
    """The special points that no earlier branch has."""
    notes: list[str] = field(default_factory=list)
    """Of what failed, where that ended it."""

    @property
    def kind(self) -> str:
        return self.solutions[0].problem.kind

    def reverse(self) -> None:
        """`KnownBranches` keeps the old solutions."""
        turned = {solution: solution.reversed() for solution in self.solutions}
        self.solutions, self.points = list(turned.values())[::-1], [turned[point] for point in self.points]
        self.ends.reverse()

    def unstable_counts(self) -> list[int]:
        """For each piece between two solutions. A mode that grows too slowly to see counts if it shows further on."""
        counts, cuts = list[int](), [k for k, each in enumerate(self.solutions) if each.kind not in ("", "mark")]
        for start, stop in pairwise(sorted({0, *cuts, len(self.solutions) - 1})):
            piece = self.solutions[start : stop + 1]
            plain = [solution.corrector.growing(solution) for solution in piece if not solution.kind]
            if not plain:
                first, last = piece[0].rates.real, piece[-1].rates.real
                plain = [int(sum(a + b > piece[0].corrector.noise for a, b in zip(first, last, strict=False)))]
            counts += [max(plain)] * (stop - start)
        return counts

    def stretches(self) -> list[list[Solution]]:
        """The stable ones. In each, the parameter runs one way."""
        found: list[list[Solution]] = []
        for (first, last), unstable in zip(pairwise(self.solutions), self.unstable_counts(), strict=True):
            if not unstable:
                if found and found[-1][-1] is first and not first.turns:
                    found[-1].append(last)
                else:
                    found.append([first, last])
        closed = len(found) > 1 and "loop" in self.ends and not (self.solutions[0].kind or self.solutions[-1].kind)
        if closed and found[0][0] is self.solutions[0] and found[-1][-1] is self.solutions[-1]:
            found[0] = found.pop() + found[0]
        return [stretch for stretch in found if np.ptp([solution.point[-1] for solution in stretch]) > 1e-10]
