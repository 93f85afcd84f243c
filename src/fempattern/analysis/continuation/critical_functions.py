"""Functions that are 0 at one kind of special point, and smooth around it. Each is made at one, its anchor."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from fempattern.analysis.continuation.algebra import block_arnoldi
from fempattern.analysis.continuation.bloch import LONGEST, Sidebands, long_wave_weight
from fempattern.analysis.continuation.corrector import Corrector
from fempattern.analysis.continuation.periodic_problem import PeriodicProblem
from fempattern.analysis.continuation.problem import PAIRED
from fempattern.runtime.arrays import Complexes, Floats
from fempattern.runtime.errors import SolveError

_CHEAP_SPECTRUM, _MOST_BLOCKS = 30, 20


class CriticalFunction:
    """Its points are those of a curve. `within` gives the inner problem's, and sets the second parameter."""

    step, tolerance = 1e-5, 1e-7
    """For differences, and for Newton's method. Its own round-off sets both."""

    def __init__(
        self,
        inner: Corrector,
        of: str,
        count: int,
        anchor: Floats,
        within: Callable[[Floats], Floats],
        hint: list[float],
    ) -> None:
        """`count` is the multiplicity. `hint` is what the one before gave as its `hint_at` the anchor."""
        self._inner, self._problem, self._pace = inner, inner.problem, inner.problem.steady.pace
        self._of, self._count, self._anchor, self._within, self._hint = of, count, anchor, within, hint

    def __call__(self, point: Floats) -> float:
        raise NotImplementedError

    def resonance(self, point: Floats) -> float:
        """It changes sign where the critical eigenvalue is double."""
        return 1.0

    def hint_at(self, point: Floats) -> list[float]:
        return []

    @property
    def unseen(self) -> Floats:
        """Rows of the inner problem's points, along which a solve has only round-off."""
        return np.empty((0, len(self._anchor) - 1))


class Lingering(CriticalFunction):
    """A homoclinic orbit is taken as a cycle that keeps as near its saddle."""

    def __call__(self, point: Floats) -> float:
        assert isinstance(self._problem, PeriodicProblem)
        return (self._problem.lingering(point[:-1]) - self._problem.lingering(self._anchor[:-1])) * self._pace


class SidebandGrowth(CriticalFunction):
    """That of the sideband which is critical at the anchor, at the angle nearby where it is greatest."""

    step, tolerance = 1e-4, 1e-5

    def __call__(self, point: Floats) -> float:
        return self._peak(point)[0]

    def hint_at(self, point: Floats) -> list[float]:
        return self._peak(point)[1:]

    @cached_property
    def _critical(self) -> list[float]:
        """Its angle and its frequency."""
        if self._hint:
            return self._hint
        rates = self._problem.algebra.rates(within := self._within(self._anchor), 0)
        sidebands = Sidebands(self._problem, within, rates[np.isfinite(rates)])
        angle = sidebands.worst(long_wave_weight)[1]
        return [angle, float(sidebands.at(angle)[0].imag)]

    def _peak(self, point: Floats) -> list[float]:
        """The growth, the angle and the frequency, from a parabola."""
        angle, frequency = self._critical
        sidebands = Sidebands(self._problem, self._within(point), np.empty(0, dtype=np.complex128))
        if angle < 2 * LONGEST or angle > math.pi - 1e-2:
            value = sidebands.nearest(angle := LONGEST if angle < 1 else math.pi, 1j * frequency)
            return [value.real / long_wave_weight(angle), angle, value.imag]
        before, here, after = (sidebands.nearest(angle + k * LONGEST, 1j * frequency) for k in (-1, 0, 1))
        slope, bend = (after - before) / 2, after - 2 * here + before
        shift = min(max(slope.real / max(-bend.real, 1e-300), -3), 3)
        value = here + slope * shift + bend * shift**2 / 2
        return [value.real, angle + shift * LONGEST, value.imag]


class _Tracked(NamedTuple):
    """The critical eigenvalues at the anchor, by which they are known nearby."""

    values: Complexes
    vectors: Complexes
    basis: Floats
    """Orthonormal rows that span those."""
    gap: float
    """To the nearest other eigenvalue."""


class EigenvalueGrowth(CriticalFunction):
    """The critical eigenvalue's real part. Where a real one may meet another, it is their product, which is smooth."""

    def __call__(self, point: Floats) -> float:
        (total, product), values = self._sum_and_product(point), self._tracked.values
        if self._of in PAIRED or len(values) == self._count:
            return total
        return product / (float(np.abs(values).max()) + 0.01 * self._pace)

    def resonance(self, point: Floats) -> float:
        """The square of the frequency, or else the other eigenvalue."""
        if len(self._tracked.values) == self._count:
            return 1.0
        total, product = self._sum_and_product(point)
        return product if self._of in PAIRED else total

    @cached_property
    def unseen(self) -> Floats:
        """At a branch point, the modes that no symmetry keeps out, as when a uniform state is on an uneven mesh."""
        rows = [np.append(row, 0) for row in _span(self._tracked.vectors[: self._count]) if self._of == "branch"]
        kept = [row for row in rows if np.linalg.norm(self._inner.symmetrised(row) - row) < 0.1]
        return np.reshape(kept, (-1, len(self._anchor) - 1))

    def _sum_and_product(self, point: Floats) -> tuple[float, float]:
        """Of the one or two tracked eigenvalues, each of which a symmetry may repeat."""
        tracked = self._tracked
        for values, vectors, errors in self._estimates(point):
            apart = np.abs(values[:, None] - tracked.values).min(axis=1)
            outside = np.sqrt(np.abs(1 - np.linalg.norm(vectors @ tracked.basis.T, axis=1) ** 2))
            chosen = np.argsort(outside + apart / (apart + tracked.gap))[: len(tracked.values)]
            critical = chosen[np.argsort(np.abs(values[chosen].real))[: self._count]]
            if errors[critical].max() < 1e-12 * self._pace and errors[chosen].max() < 1e-7 * self._pace:
                break
        total, squares = (float(np.sum(values[chosen] ** power).real) / self._count for power in (1, 2))
        return total, (total**2 - squares) / 2

    def _estimates(self, point: Floats) -> Iterator[tuple[Complexes, Complexes, Floats]]:
        """Ever better ones, with their errors. From the anchor's modes, a few solves cost far less than a spectrum."""
        tracked, steady = self._tracked, self._problem.steady
        if self._problem.kind == "steady" and len(steady.weights) > _CHEAP_SPECTRUM:
            frequency = float(tracked.values.imag.max()) * (self._of in PAIRED)
            rotates = frequency > 0.05 * tracked.gap
            shift = 0.01 * max(tracked.gap, 0.01 * self._pace) + 1j * frequency * rotates
            solve, keep = steady.algebra.resolvent(self._within(point), shift), steady.keeping_totals
            start = tracked.vectors[tracked.values.imag > 0] if rotates else tracked.basis
            pairs = block_arnoldi(lambda block: np.transpose([keep(solve(b + 0j)) for b in block.T]), start.T)
            for inverses, vectors, residuals in islice(pairs, _MOST_BLOCKS):
                inverses = inverses + 1e-100
                found: tuple[Any, ...] = shift - 1 / inverses, vectors.T, residuals / np.abs(inverses) ** 2
                values, rows, errors = (np.concatenate([part, part.conj()]) if rotates else part for part in found)
                yield values, rows, errors
        values, vectors = self._modes(point, self._centre)
        yield values, vectors, np.zeros(len(values))

    def _modes(self, point: Floats, centre: float) -> tuple[Complexes, Complexes]:
        """Of length 1, without the neutral ones. A multiplier's angle is measured from the `centre`."""
        within, problem = self._within(point), self._problem
        values, vectors = problem.algebra.modes(within, 2 * self._count + 4)
        vectors = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        kept = np.array([np.linalg.norm(problem.keeping_totals(vector)) > 0.999 for vector in vectors])
        if self._inner.slides:
            kept &= np.abs(vectors[:, : self._shifts.shape[1]] @ self._shifts.T).max(axis=1) < 0.9
        if period := problem.period(within):
            values = values.real + 1j * np.angle(np.exp(1j * (values.imag * period - centre))) / period
        return values[kept], vectors[kept]

    @cached_property
    def _shifts(self) -> Floats:
        """The changes that the least shifts along a periodic mesh make."""
        states, moves = self._problem.states(self._anchor), self._problem.steady.moves
        sizes = np.array([np.linalg.norm(states[:, move] - states) for move in moves])
        least = np.argsort(np.where(sizes > 1e-6, sizes, np.inf))[:8]
        return np.array([(states[:, moves[k]] - states).ravel() / (sizes[k] + 1e-300) for k in least])

    @cached_property
    def _centre(self) -> float:
        """0, or pi for multipliers that are nearer -1 than 1."""
        if self._of != "torus":
            return math.pi * (self._of == "flip")
        values = self._modes(self._anchor, 0)[0]
        angles = np.abs(values.imag) * self._problem.period(self._within(self._anchor))
        paired = (angles > 1e-6) & (angles < math.pi - 1e-6)
        return math.pi * bool(angles[np.argmin(np.where(paired, np.abs(values.real), np.inf))] > math.pi / 2)

    @cached_property
    def _tracked(self) -> _Tracked:
        values, vectors = self._modes(self._anchor, self._centre)
        period, count, pairs = self._problem.period(self._within(self._anchor)), self._count, self._of in PAIRED
        paired = (np.abs(values.imag) > 1e-7 * self._pace) & (np.abs(values.imag) * period < math.pi - 1e-6)
        distances = np.where(paired, np.abs(values.real), np.inf) if pairs else np.abs(values)
        chosen, others = np.split(np.argsort(distances), [count * (1 + pairs)])
        if not len(chosen) or not np.isfinite(distances[chosen]).all():
            raise SolveError("its critical eigenvalue was lost.")
        # Two eigenvalues can meet only as their modes turn parallel.
        parallel = np.linalg.norm(vectors[others] @ _span(vectors[chosen]).T, axis=1) > 0.5
        partners = others[parallel & ~paired[others]][:count]
        if not pairs and len(partners) == count and abs(values[partners[0]].imag) * period < 1:
            chosen = np.append(chosen, partners)
        gap = np.abs(np.delete(values, chosen)[:, None] - values[chosen]).min(initial=self._pace)
        return _Tracked(values[chosen], vectors[chosen], _span(vectors[chosen]), float(gap) + self._inner.noise)


def _span(vectors: Complexes) -> Floats:
    return np.linalg.svd(np.vstack([vectors.real, vectors.imag]), full_matrices=False).Vh[: len(vectors)]
