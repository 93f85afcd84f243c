"""Solves with the Jacobian, and its eigenvalues: dense for a small system, and by PETSc and SLEPc for a large one."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc
from scipy.linalg.lapack import dgetrf, dgetrs, zgetrf, zgetrs

from fempattern.analysis.continuation.algebra import Resolvent, Solve
from fempattern.analysis.continuation.steady_equations import SteadyEquations
from fempattern.analysis.eigen.spectrum import Follower, Pairs
from fempattern.fem.jacobian import Jacobian
from fempattern.fem.system import System
from fempattern.runtime.arrays import Complexes, Floats, Integers, by_parts
from fempattern.solve.linearised import Linearised, linearised_for
from fempattern.solve.scales import Rates, balanced_scales, scales

DENSE = 500
"""The most unknowns that are taken densely, on one rank."""
MOST_MODES = 16
"""On a large system, no more modes than this are followed."""
SPARE_MODES = 3
"""Followed there besides those that grow."""
_WORTH_HALVING = 24
"""The fewest unknowns at which two spectra of half the size are quicker than one."""
_RATE_ERROR, _MODE_ERROR = 1e-11, 1e-12
"""Residuals, as shares of the pace. The eigenvalues that come with modes must bear being differenced."""


def _shift(problem: SteadyEquations) -> float:
    return 1e-9 * problem.pace + 1e-13 * problem.rounding


def _parities(swap: Integers) -> tuple[Floats, int]:
    """Orthonormal rows, of which the first so many are even under the swap and the rest odd."""
    identity, numbers = np.eye(len(swap)), np.arange(len(swap))
    even, odd = (identity + identity[swap])[numbers <= swap], (identity - identity[swap])[numbers < swap]
    rows = np.vstack([even, odd])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True), len(even)


class Dense:
    longest_step = 0.04

    def __init__(self, problem: SteadyEquations) -> None:
        self._problem, self.noise = problem, 1e-9 * problem.pace + 1e-14 * problem.fastest
        self._jacobian = lru_cache(maxsize=2)(self._create_jacobian)
        self._ratios = -problem.weights[:, None] / problem.weights
        self._parities = lru_cache(maxsize=4)(lambda number: _parities(self._swaps[number]))
        self._latest: tuple[Floats, Floats] | None = None
        self._advected = False

    def factorise(self, point: Floats) -> Solve:
        matrix = np.negative(self._matrix(point), order="F")
        matrix.flat[:: len(matrix) + 1] += _shift(self._problem)
        factors, pivots, _ = dgetrf(matrix, overwrite_a=True)
        return lambda b: dgetrs(factors, pivots, b)[0]

    def resolvent(self, point: Floats, shift: complex) -> Resolvent:
        matrix = self._matrix(point)
        factors, pivots, _ = zgetrf((shift or _shift(self._problem)) * np.eye(len(matrix)) - matrix)
        return lambda b: zgetrs(factors, pivots, b)[0]

    def rates(self, point: Floats, wanted: int) -> Complexes:
        blocks = self._blocks(point, self._balanced(point)[0])
        return np.sort(np.concatenate([np.linalg.eigvals(block) for block in blocks], dtype=np.complex128))[::-1]

    def modes(self, point: Floats, wanted: int) -> tuple[Complexes, Complexes]:
        matrix, scale = self._balanced(point)
        values, vectors = np.linalg.eig(matrix)
        return values.astype(np.complex128), (vectors.T * scale).astype(np.complex128)

    def _blocks(self, point: Floats, matrix: Floats) -> list[Floats]:
        """About a state with a mirror symmetry, even and odd changes do not mix, and are quicker apart."""
        if len(matrix) >= _WORTH_HALVING:
            for number in np.flatnonzero((point.take(self._swaps) == point[: len(matrix)]).all(axis=1))[:1].tolist():
                basis, even = self._parities(number)
                turned = basis @ matrix @ basis.T
                if max(np.abs(turned[even:, :even]).max(), np.abs(turned[:even, even:]).max()) < 1e-2 * self.noise:
                    return [turned[:even, :even], turned[even:, even:]]
        return [matrix]

    @cached_property
    def _swaps(self) -> Integers:
        """The symmetries that exchange unknowns in pairs."""
        moves, still = self._problem.moves, np.arange(len(self._ratios))
        return moves[(np.take_along_axis(moves, moves, 1) == still).all(axis=1) & (moves != still).any(axis=1)]

    def _balanced(self, point: Floats) -> tuple[Floats, Floats | float]:
        """Scaled as modes grow downstream, and that scale. In a long river, round-off would else decide the rates."""
        problem, matrix = self._problem, self._matrix(point)
        if not self._advected:
            return matrix, 1.0
        system, u = problem.local(point)
        growth = np.broadcast_to(balanced_scales(system, u) / scales(system, u), u.shape)
        scale = system.space.nodes.gather(growth).ravel()[problem.entries]
        return matrix * scale / scale[:, None], scale

    def _create_jacobian(self, system: System) -> tuple[Jacobian, Integers]:
        """And where each pair of unknowns is in its flattened matrix."""
        numbers = np.arange(math.prod(self._problem.shape)).reshape(self._problem.shape)
        places = numbers[:, np.argsort(system.space.nodes.mine)].ravel()[self._problem.entries]
        return system.whole.create_jacobian(), numbers.size * places[:, None] + places

    def _matrix(self, point: Floats) -> Floats:
        if self._latest is None or self._latest[0] is not point:
            problem, (system, u) = self._problem, self._problem.local(point)
            (jacobian, places), nodes = self._jacobian(system), system.space.nodes
            self._advected = bool(system.equations.advected)
            system.whole.fill(jacobian, 0, 0, u)
            if jacobian.complete and not system.equations.case.pools:
                matrix = jacobian.dense().take(places) * self._ratios
            else:
                changes = (nodes.scatter(problem.state(column)) for column in np.eye(len(problem.weights)))
                matrix = -np.column_stack(
                    [problem.unknowns(nodes.gather(jacobian.apply(change))) for change in changes]
                )
            # The neutral mode of a conserved total would magnify round-off in the slow modes that are coupled to it.
            self._latest = point, problem.keeping_totals(problem.keeping_totals(matrix).T).T
        return self._latest[1]


class Sparse:
    longest_step = 0.08

    def __init__(self, problem: SteadyEquations, warn: Callable[[str], None]) -> None:
        self._problem, self.noise = problem, 1e-7 * problem.pace + 1e-13 * problem.rounding
        self._follower = Follower(Rates(problem.pace, problem.fastest, problem.rounding), warn)
        self._factors: Linearised | None = None
        self._factorised: Floats | None = None
        self._count = SPARE_MODES

    def factorise(self, point: Floats) -> Solve:
        problem, (system, u) = self._problem, self._problem.local(point)
        self._factors = factors = linearised_for(system, self._factors)
        factors.given_scale, self._factorised = problem.sizes[:, None], point
        factors.move(u, _shift(problem), problem.pace)
        return self._on_unknowns(point, factors)

    def resolvent(self, point: Floats, shift: complex) -> Resolvent:
        problem, (system, u) = self._problem, self._problem.local(point)
        PETSc.garbage_cleanup(system.comm)
        linearised = Linearised(system, problem.sizes[:, None])
        linearised.move(u, shift or _shift(problem), problem.pace)
        solve = self._on_unknowns(point, linearised)
        return lambda b: solve(b) if shift.imag else by_parts(solve, b.astype(np.complex128))

    def _on_unknowns(self, point: Floats, linearised: Linearised) -> Callable[[NDArray[Any]], NDArray[Any]]:
        problem = self._problem

        def solve(b: NDArray[Any]) -> NDArray[Any]:
            nodes = problem.system(point).space.nodes
            return problem.unknowns(nodes.gather(linearised.solve(nodes.scatter(problem.state(b)))))

        return solve

    def rates(self, point: Floats, wanted: int) -> Complexes:
        return self._spectrum(point, wanted, _RATE_ERROR)[0]

    def modes(self, point: Floats, wanted: int) -> tuple[Complexes, Complexes]:
        values, vectors = self._spectrum(point, wanted, _MODE_ERROR)
        problem, nodes = self._problem, self._problem.system(point).space.nodes
        return values, np.array([problem.unknowns(nodes.gather(vector)) for vector in vectors], dtype=np.complex128)

    def _spectrum(self, point: Floats, wanted: int, accuracy: float) -> Pairs:
        (system, u), count = self._problem.local(point), max(self._count, wanted)
        shared = (
            self._factors if self._factorised is point and self._factors and self._factors.system is system else None
        )
        while True:
            # Under MPI, petsc4py frees nothing until it is asked.
            PETSc.garbage_cleanup(system.comm)
            found = self._follower(system, u, min(count, MOST_MODES), accuracy, shared)
            lasting = int(np.count_nonzero(found[0].real > -self.noise))
            self._count = lasting + SPARE_MODES
            if lasting < count or count >= MOST_MODES:
                return found
            count = 2 * lasting
