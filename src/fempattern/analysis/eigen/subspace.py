"""An invariant subspace of a linear map on a system's changes, by Arnoldi's method and SLEPc's Krylov-Schur."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from slepc4py import SLEPc

from fempattern.analysis.eigen.arnoldi import FAILED_SOLVE, Arnoldi, Vector
from fempattern.fem.petsc_options import watched
from fempattern.fem.system import System
from fempattern.runtime.arrays import Complexes, Floats, by_parts
from fempattern.runtime.errors import SolveError
from fempattern.runtime.parallel import total
from fempattern.solve.scales import random_change
from fempattern.solve.snes import Action, Shell

_RESTARTS = 150


class Subspace:
    """What has been found is deflated, so a later search finds the other copies of a repeated eigenvalue."""

    def __init__(self, system: System, scale: Floats, costly: bool = False, seed: int = 0) -> None:
        """A `costly` map is a season's run, whose errors are absolute."""
        self._system, self._costly = system, costly
        # In these coordinates, diffusion is symmetric and units do not matter.
        self._weights = np.sqrt(system.space.mass / system.space.measure) / scale
        self._basis = np.empty((0, self._weights.size))
        self._images = self._basis
        self._searches, species = 1000 * seed, len(system.equations.case.species)
        self._free = ~system.space.dirichlet.mask[:species]
        self.dimension = int(total(system.comm, self._free.sum())) + len(scale) - species
        """Of the space of all admissible changes."""

    def __len__(self) -> int:
        return len(self._basis)

    def fill(self) -> None:
        """Take the whole space, which must be small."""
        comm, places = self._system.comm, np.flatnonzero(self._free)
        self._basis = np.zeros((self.dimension, self._weights.size))
        self._basis[(comm.exscan(len(places)) or 0) + np.arange(len(places)), places] = 1
        for row, pool in zip(self._basis[::-1], range(len(self._free), len(self._weights)), strict=False):
            self._system.space.rows(row)[pool] = np.sqrt(self._system.space.mass / self._system.space.measure)

    def ritz_values(self, act: Callable[[Any], Any], steps: int) -> tuple[Complexes, Floats]:
        """Ritz values of `act`, with their residuals. Unlike SLEPc's real build, it takes a complex map."""
        krylov = self._arnoldi(act, self._deflated(act, self._start()), steps)
        krylov.extend(steps, pause=1e-9)
        values, _, residuals = krylov.ritz_pairs()
        return values, residuals

    def arnoldi(self, act: Action, start: Floats | None, most: int) -> Arnoldi:
        """From a change, or else from noise that is as strong in every direction."""
        if start is None:
            start = self._system.space.admissible(self._noise() / self._weights)
        return self._arnoldi(act, start * self._weights, most)

    def include(self, vectors: Floats) -> None:
        """Rows that an `Arnoldi` of this subspace gave, and that are invariant along with it."""
        for x in vectors:
            for _ in range(2):
                x = self._outside(x)
            self._basis = np.vstack([self._basis, x / math.sqrt(total(self._system.comm, x @ x))])

    def search(self, act: Action, count: int, tolerance: float, beyond: float = 0) -> int:
        """Add that many dominant eigenvectors of `act`, if one is `beyond` in size, and say how many came."""
        solver, dominant = SLEPc.EPS().create(self._system.comm), [0.0]

        def watch(_solver: SLEPc.EPS, _iteration: int, _converged: int, values: list[complex], _errors: object) -> None:
            dominant[0] = max(map(abs, values), default=0)

        def stop(_solver: SLEPc.EPS, iteration: int, _limit: int, converged: int, wanted: int) -> int:
            reasons = SLEPc.EPS.ConvergedReason
            if converged >= wanted:
                return reasons.CONVERGED_TOL
            hopeless = iteration > 3 and dominant[0] <= beyond
            return reasons.CONVERGED_USER if hopeless or iteration >= _RESTARTS else reasons.CONVERGED_ITERATING

        matrix = Shell(self._system, partial(self._deflated, act)).matrix()
        start = matrix.createVecRight()
        start.array[:] = self._start().ravel()
        solver.setOperators(matrix)
        solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        solver.setDimensions(count, min(2 * count + (10 if self._costly else 24), start.getSize()))
        solver.setTolerances(tolerance, _RESTARTS)
        solver.setConvergenceTest(SLEPc.EPS.Conv.ABS if self._costly else SLEPc.EPS.Conv.REL)
        solver.setInitialSpace(start)
        solver.setMonitor(watch)
        solver.setStoppingTest(stop)
        with watched(solver, "eps"):
            solver.solve()
        before, wanted = len(self), dominant[0] > beyond
        # Schur vectors come in order, and a complex pair must not be parted.
        kept = min(solver.getConverged(), count if self._costly else 3 * count) if wanted else 0
        kept += np.count_nonzero([solver.getEigenvalue(k).imag for k in range(kept)]) % 2
        for vector in solver.getInvariantSubspace()[:kept] if kept else ():
            self._add(vector.array)
        solver.destroy()
        require_convergence(len(self) > before or not wanted)
        return len(self) - before

    def eigenvalues(self, act: Action) -> Complexes:
        """Those of `act` on the subspace. It must be the same map at every call."""
        return np.linalg.eigvals(self._projected(act)).astype(np.complex128)

    def eigenpairs(self, act: Action) -> tuple[Complexes, Complexes, Floats]:
        """The same, with the eigenvectors as changes, and the size of each one's residual."""
        values, mixtures = (part.astype(np.complex128) for part in np.linalg.eig(self._projected(act)))
        vectors = mixtures.T @ self._basis
        residuals = np.abs(mixtures.T @ self._images - values[:, None] * vectors) ** 2
        changes = vectors.reshape(len(values), *self._weights.shape) / self._weights
        return values, changes, np.sqrt(total(self._system.comm, residuals.sum(axis=1)))

    def _projected(self, act: Action) -> Floats:
        new = [
            act(self._system.space.rows(x) / self._weights) * self._weights for x in self._basis[len(self._images) :]
        ]
        self._images = np.vstack([self._images, *(image.ravel() for image in new)])
        return total(self._system.comm, self._basis @ self._images.T)

    def _arnoldi(self, act: Callable[[Any], Any], start: Vector, most: int) -> Arnoldi:
        weights = self._weights

        def weighted(x: Vector) -> Vector:
            return (act(x.reshape(weights.shape) / weights) * weights).ravel()

        return Arnoldi(self._system.comm, weighted, self._basis, start.ravel(), most)

    def _noise(self) -> Floats:
        self._searches += 1
        return random_change(self._system, f"search {self._searches}")

    def _start(self) -> Floats:
        return self._noise() * np.sqrt(self._system.space.mass)

    def _deflated(self, act: Action, x: Floats) -> Floats:
        y = act(by_parts(lambda part: self._system.space.admissible(self._outside(part) / self._weights), x))
        if not math.isfinite(total(self._system.comm, abs(y.sum()))):
            raise SolveError(FAILED_SOLVE)
        return by_parts(self._outside, y * self._weights)

    def _outside(self, x: Floats) -> Floats:
        flat = x.ravel()
        return (flat - total(self._system.comm, self._basis @ flat) @ self._basis).reshape(x.shape)

    def _add(self, x: Floats) -> None:
        x = self._outside(
            self._outside(self._system.space.admissible(self._system.space.rows(x) / self._weights) * self._weights)
        )
        if (length := math.sqrt(total(self._system.comm, np.sum(x**2)))) > 0.1:
            self._basis = np.vstack([self._basis, x.ravel() / length])


def require_convergence(converged: bool) -> None:
    if not converged:
        raise SolveError(
            "the eigenvalues did not converge. Ask for fewer with -n. If drift far outruns diffusion, they may be too "
            "sensitive to find: use a run instead."
        )
