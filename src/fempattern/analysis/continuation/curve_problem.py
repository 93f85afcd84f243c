"""A special point in two parameters: its problem's equations, and one more that a test function is 0."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fempattern.analysis.continuation.corrector import Corrector
from fempattern.analysis.continuation.parameter import value_at
from fempattern.analysis.continuation.periodic_problem import PeriodicProblem
from fempattern.analysis.continuation.problem import PAIRED, ContinuationProblem, Solve, unit
from fempattern.runtime.arrays import Complexes, Floats
from fempattern.runtime.errors import SolveError

_STEP = 1e-5
_NEGLIGIBLE = 1e-3
"""Of the ranges, for each factor of e in a period."""


class _Tracked(NamedTuple):
    """The critical eigenvalues at one point, by which they are known at others nearby."""

    values: Complexes
    basis: Floats
    """Orthonormal rows that span their modes."""
    gap: float
    """To the nearest other eigenvalue."""
    critical: Floats
    """The same rows, for those alone that have no real part."""


class CurveProblem(ContinuationProblem):
    """A point is that of the inner problem, and then the second parameter. It is its own `Algebra`, with no spectrum.

    The test function is the critical eigenvalue's real part. Where a real one may be about to meet another, it is
    their product, which stays smooth as they do. A homoclinic orbit is a cycle that keeps as near its saddle.
    """

    kind, parameters, tolerance = "curve", 2, 1e-7

    def __init__(self, inner: Corrector, of: str, multiplicity: int, anchor: Floats) -> None:
        """`of` is the kind of special point, and `anchor` is one."""
        self.inner, self.of, self.multiplicity, self.anchor = inner, of, multiplicity, anchor
        self._problem = problem = inner.problem
        self.steady, self.copies, self.rounding = problem.steady, problem.copies, problem.rounding
        self.algebra, self.precision = self, max(10 * problem.precision, 1e-4)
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
        step = math.copysign(_STEP / 10, 0.5 - point[-1])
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
        inner = self.inner.on(self._problem.adapted(self.within(point)))
        anchor = np.append(inner.problem.adopted(self._problem, point[:-1]), point[-1])
        return CurveProblem(inner, self.of, self.multiplicity, anchor)

    def adopted(self, other: ContinuationProblem, vector: Floats) -> Floats:
        assert isinstance(other, CurveProblem)
        if other._problem is self._problem:
            return vector
        return np.append(self._problem.adopted(other._problem, vector[:-1]), vector[-1])

    def factorise(self, point: Floats) -> Solve:
        """The inner equations leave one direction free, along which the test function is then brought to 0."""
        test, inner = self._test(point), self.inner
        unseen = self._unseen if self.of == "branch" else np.empty((0, len(point) - 1))
        inverse, slope = inner.linearise(self.within(point))
        along = unit(slope - unseen @ slope @ unseen)

        def rise(change: Floats) -> float:
            length = float(np.linalg.norm(change))
            return length and (self._evaluate(point + np.append(change, 0) * _STEP / length) - test) * length / _STEP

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

    def resonance(self, point: Floats) -> float:
        """It changes sign where the critical eigenvalue is double: the square of a frequency, or else the other one."""
        if self.of in ("sideband", "homoclinic") or len(self._tracked.values) == self.multiplicity:
            return 1.0
        total, product = self._sum_and_product(point)
        return product if self.of in PAIRED else total

    def _test(self, point: Floats) -> float:
        if self._tested is None or not np.array_equal(self._tested[0], point):
            self._tested = point.copy(), self._evaluate(point)
        return self._tested[1]

    def _evaluate(self, point: Floats) -> float:
        if not np.isfinite(point).all():
            return math.nan
        if self.of == "homoclinic" and isinstance(cycle := self._problem, PeriodicProblem):
            return (cycle.lingering(point[:-1]) - cycle.lingering(self.anchor[:-1])) * self.steady.pace
        if self.of == "sideband":
            rates = self.inner.algebra.rates(self.within(point), 0)
            return float(rates[np.isinf(rates.imag)].real[0])
        (total, product), values = self._sum_and_product(point), self._tracked.values
        if self.of in PAIRED or len(values) == self.multiplicity:
            return total
        return product / (float(np.abs(values).max()) + 0.01 * self.steady.pace)

    def _sum_and_product(self, point: Floats) -> tuple[float, float]:
        """Of the one or two tracked eigenvalues, each of which a symmetry may repeat."""
        tracked = self._tracked
        values, vectors = self._modes(point, self._centre)
        apart = np.abs(values[:, None] - tracked.values).min(axis=1)
        outside = np.sqrt(np.abs(1 - np.linalg.norm(vectors @ tracked.basis.T, axis=1) ** 2))
        chosen = values[np.argsort(outside + apart / (apart + tracked.gap))[: len(tracked.values)]]
        total, squares = chosen.sum().real / self.multiplicity, (chosen**2).sum().real / self.multiplicity
        return total, (total**2 - squares) / 2

    def _modes(self, point: Floats, centre: float) -> tuple[Complexes, Complexes]:
        """Of length 1, without the neutral ones. A multiplier's angle is measured from the `centre`."""
        within, problem = self.within(point), self._problem
        values, vectors = self.inner.algebra.modes(within, 2 * self.multiplicity + 4)
        vectors = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        kept = np.array([np.linalg.norm(problem.keeping_totals(vector)) > 0.999 for vector in vectors])
        if self.inner.slides:
            kept &= np.abs(vectors[:, : self._shifts.shape[1]] @ self._shifts.T).max(axis=1) < 0.9
        if period := problem.period(within):
            values = values.real + 1j * np.angle(np.exp(1j * (values.imag * period - centre))) / period
        return values[kept], vectors[kept]

    @cached_property
    def _shifts(self) -> Floats:
        """The changes that the least shifts along a periodic mesh make."""
        states, moves = self._problem.states(self.anchor), self.steady.moves
        sizes = np.array([np.linalg.norm(states[:, move] - states) for move in moves])
        least = np.argsort(np.where(sizes > 1e-6, sizes, np.inf))[:8]
        return np.array([(states[:, moves[k]] - states).ravel() / (sizes[k] + 1e-300) for k in least])

    @cached_property
    def _centre(self) -> float:
        """0, or pi for multipliers that are nearer -1 than 1."""
        if self.of != "torus":
            return math.pi * (self.of == "flip")
        values = self._modes(self.anchor, 0)[0]
        angles = np.abs(values.imag) * self._problem.period(self.within(self.anchor))
        paired = (angles > 1e-6) & (angles < math.pi - 1e-6)
        return math.pi * bool(angles[np.argmin(np.where(paired, np.abs(values.real), np.inf))] > math.pi / 2)

    @cached_property
    def _tracked(self) -> _Tracked:
        values, vectors = self._modes(self.anchor, self._centre)
        period, count = self._problem.period(self.within(self.anchor)), self.multiplicity
        paired = (np.abs(values.imag) > 1e-7 * self.steady.pace) & (np.abs(values.imag) * period < math.pi - 1e-6)
        distances = np.where(paired, np.abs(values.real), np.inf) if self.of in PAIRED else np.abs(values)
        chosen, others = np.split(np.argsort(distances), [count * (2 if self.of in PAIRED else 1)])
        if not len(chosen) or not np.isfinite(distances[chosen]).all():
            raise SolveError("its critical eigenvalue was lost.")
        critical = _span(vectors[chosen])
        # Two eigenvalues can meet only as their modes turn parallel.
        partners = others[(np.linalg.norm(vectors[others] @ critical.T, axis=1) > 0.5) & ~paired[others]][:count]
        if self.of not in PAIRED and len(partners) == count and abs(values[partners[0]].imag) * period < 1:
            chosen = np.append(chosen, partners)
        gap = np.abs(np.delete(values, chosen)[:, None] - values[chosen]).min(initial=self.steady.pace)
        return _Tracked(values[chosen], _span(vectors[chosen]), float(gap) + self.noise, critical)

    @cached_property
    def _unseen(self) -> Floats:
        """The critical modes that no symmetry keeps out of a solve, as when a uniform state is on an uneven mesh."""
        rows = [np.append(row, 0) for row in self._tracked.critical]
        return np.reshape(
            [row for row in rows if np.linalg.norm(self.inner.symmetrised(row) - row) < 0.1], (-1, len(self.anchor) - 1)
        )


def _span(vectors: Complexes) -> Floats:
    return np.linalg.svd(np.vstack([vectors.real, vectors.imag]), full_matrices=False).Vh[: len(vectors)]
