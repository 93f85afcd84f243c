"""A special point in two parameters: its problem's equations, and one more that a test function is 0."""

import math
from collections.abc import Iterator

import numpy as np

from fempattern.analysis.continuation.algebra import Solve, unit
from fempattern.analysis.continuation.corrector import Corrector
from fempattern.analysis.continuation.critical_functions import EigenvalueGrowth, Lingering, SidebandGrowth
from fempattern.analysis.continuation.parameter import value_at
from fempattern.analysis.continuation.periodic_problem import PeriodicProblem
from fempattern.analysis.continuation.problem import ContinuationProblem
from fempattern.runtime.arrays import Complexes, Floats

_NEGLIGIBLE = 1e-3
"""Of the ranges, for each factor of e in a period."""


class CurveProblem(ContinuationProblem):
    """A point is that of the inner problem, and then the second parameter. It is its own `Algebra`, with no rates."""

    kind, parameters = "curve", 2

    def __init__(self, inner: Corrector, of: str, multiplicity: int, anchor: Floats, hint: list[float]) -> None:
        """`of` is the kind of special point, and `anchor` is one. `hint` is for its test function."""
        kind = {"homoclinic": Lingering, "sideband": SidebandGrowth}.get(of, EigenvalueGrowth)
        self.function, self.hint = kind(inner, of, multiplicity, anchor, self.within, hint), hint
        self.tolerance = self.function.tolerance
        self.inner, self.of, self.multiplicity = inner, of, multiplicity
        self._problem = problem = inner.problem
        self.steady, self.copies, self.rounding = problem.steady, problem.copies, problem.rounding
        self.algebra, self.precision = self, max(10 * problem.precision, 100 * self.tolerance, 1e-4)
        self.noise, self.longest_step = inner.algebra.noise, 0.6 * inner.algebra.longest_step
        self._latest: tuple[Floats, Floats] | None = None
        self._tested: tuple[Floats, float] | None = None

    def within(self, point: Floats) -> Floats:
        """The inner problem's point, with the second parameter set. One point always gives the same array."""
        self.steady.parameter.second = [self.values(point)[1]]
        if self._latest is None or self._latest[0] is not point:
            self._latest = point, point[:-1].copy()
        return self._latest[1]

    def values(self, point: Floats) -> tuple[float, float]:
        assert self.steady.second is not None
        return self.steady.value(point[:-1]), value_at(self.steady.second, point[-1])

    def value(self, point: Floats) -> float:
        return self.values(point)[0]

    def place(self, point: Floats) -> str:
        assert self.steady.second is not None
        return f"{super().place(point)}, {self.steady.second.key} = {self.values(point)[1]:.6g}"

    def residual(self, point: Floats) -> Floats:
        test = self._test(point)
        return np.append(self._problem.residual(self.within(point)), test)

    def sensitivity(self, point: Floats) -> Floats:
        """One-sided, as the test function's other derivatives are."""
        step = math.copysign(self.function.step, 0.5 - point[-1])
        here = self.residual(point)
        return (self.residual(np.append(point[:-1], point[-1] + step)) - here) / step

    def mean(self, point: Floats) -> Floats:
        return self._problem.mean(point)

    def moments(self, point: Floats) -> Floats:
        return np.append(self._problem.moments(point[:-1]), point[-1])

    def same(self, point: Floats, other: ContinuationProblem, theirs: Floats, tolerance: float) -> bool:
        """Homoclinic orbits may be taken at different periods."""
        assert isinstance(other, CurveProblem)
        near = abs(point[-2] - theirs[-2]) <= tolerance
        return near and (
            self.of == "homoclinic" or self._problem.same(point[:-1], other._problem, theirs[:-1], tolerance)
        )

    def oscillations(self, vector: Floats) -> Iterator[tuple[str, Floats]]:
        parts = self._problem.oscillations(vector[:-1]) if self.of != "homoclinic" else ()
        return (("", np.append(part, 0)) for _, part in parts)

    def ending(self, point: Floats, tangent: Floats, last_tangent: Floats) -> str | None:
        """A homoclinic orbit's saddle degenerates if the curve halts as the period grows, or depends on the period."""
        if not isinstance(cycle := self._problem, PeriodicProblem):
            return None
        if not cycle.is_resolvable or self.of != "homoclinic":
            return None if cycle.is_resolvable else "unresolved"
        moving = float(np.linalg.norm(tangent[-2:]))
        halts = moving * cycle.period_weight < _NEGLIGIBLE * min(tangent[-3], last_tangent[-3])
        sideways = cycle.period_weight * abs(tangent[-1] / self.inner.linearise(self.within(point))[1][-2])
        return "degenerate" if halts or sideways > _NEGLIGIBLE * moving else None

    def adapted(self, point: Floats) -> "CurveProblem":
        hint = self.function.hint_at(point)
        inner = self.inner.on(self._problem.adapted(self.within(point)))
        anchor = np.append(inner.problem.adopted(self._problem, point[:-1]), point[-1])
        return CurveProblem(inner, self.of, self.multiplicity, anchor, hint)

    def adopted(self, other: ContinuationProblem, vector: Floats) -> Floats:
        assert isinstance(other, CurveProblem)
        if other._problem is self._problem:
            return vector
        return np.append(self._problem.adopted(other._problem, vector[:-1]), vector[-1])

    def factorise(self, point: Floats) -> Solve:
        """The inner equations leave one direction free, along which the test function is then brought to 0."""
        test, inner, unseen, step = self._test(point), self.inner, self.function.unseen, self.function.step
        inverse, slope = inner.linearise(self.within(point))
        along = unit(slope - unseen @ slope @ unseen)

        def rise(change: Floats) -> float:
            if (length := float(np.linalg.norm(change))) < 1e-3 * self.tolerance:
                return 0.0
            return (self._evaluate(point + np.append(change, 0) * step / length) - test) * length / step

        steepness = rise(along)

        def solve(b: Floats) -> Floats:
            self.within(point)
            change = inner.solved(inverse, b[:-1], 0)
            change -= unseen @ change @ unseen
            change -= (change @ along) * along
            return change - along * (b[-1] + rise(change)) / np.float64(steepness)

        return solve

    def rates(self, point: Floats, wanted: int) -> Complexes:
        return np.empty(0, dtype=np.complex128)

    def modes(self, point: Floats, wanted: int) -> tuple[Complexes, Complexes]:
        return self.rates(point, wanted), np.empty((0, len(point) - 1), dtype=np.complex128)

    def _test(self, point: Floats) -> float:
        if self._tested is None or not np.array_equal(self._tested[0], point):
            self._tested = point.copy(), self._evaluate(point)
        return self._tested[1]

    def _evaluate(self, point: Floats) -> float:
        return self.function(point) if np.isfinite(point).all() else math.nan
