"""An invariant subspace of a linear map on a system's changes, grown by SLEPc."""

import math
from typing import NamedTuple

import numpy as np
from slepc4py import SLEPc

from fempattern.arrays import Complexes, Floats
from fempattern.errors import SolveError
from fempattern.fem.system import System
from fempattern.parallel import total
from fempattern.solve.linearised import random_change
from fempattern.solve.newton import Action, Shell

_FEWEST_VECTORS = 32


class Outcome(NamedTuple):
    """Of one search: the dominant eigenvalue, converged or not."""

    value: complex
    error: float
    added: int


class Subspace:
    """What has been found is deflated, so a later search finds the other copies of a repeated eigenvalue."""

    def __init__(self, system: System, scale: Floats, tolerance: float, absolute: bool = False) -> None:
        self._system, self._tolerance, self._absolute = system, tolerance, absolute
        # In these coordinates, diffusion is symmetric and units do not matter.
        self._weights = np.sqrt(system.graph.mass / system.operators.measure) / scale
        self._basis = np.empty((0, self._weights.size))
        self._images = self._basis
        self._searches, species = 0, len(system.equations.case.species)
        self._free = ~system.held.held[:species]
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
            self._system.rows(row)[pool] = np.sqrt(self._system.graph.mass / self._system.operators.measure)

    def search(self, act: Action, count: int, restarts: int, *, beyond: float = 0, keep: bool = True) -> Outcome:
        """Add that many dominant eigenvectors of `act`. It gives up early if none seems to be `beyond` in size."""
        system, solver, best = self._system, SLEPc.EPS().create(self._system.comm), [0j, math.inf]
        self._searches += 1

        def deflated(x: Floats) -> Floats:
            y = (act(system.admissible(self._outside(x) / self._weights)) * self._weights).ravel()
            if not math.isfinite(total(system.comm, y.sum())):
                raise SolveError(
                    "a linear solve failed while seeking the eigenvalues. Try a coarser mesh, or another start."
                )
            return self._outside(y)

        def watch(
            _solver: SLEPc.EPS, _iteration: int, _converged: int, values: list[complex], errors: list[float]
        ) -> None:
            if len(values):
                best[:] = max(zip(values, errors, strict=True), key=lambda pair: abs(pair[0]))

        def stop(_solver: SLEPc.EPS, iteration: int, _limit: int, converged: int, wanted: int) -> int:
            reasons = SLEPc.EPS.ConvergedReason
            if converged >= wanted:
                return reasons.CONVERGED_TOL
            hopeless = iteration > 3 and abs(best[0]) <= beyond
            return reasons.CONVERGED_USER if hopeless or iteration >= restarts else reasons.CONVERGED_ITERATING

        matrix = Shell(system, deflated).matrix()
        start = matrix.createVecRight()
        start.array[:] = (random_change(system, f"search {self._searches}") * np.sqrt(system.graph.mass)).ravel()
        solver.setOperators(matrix)
        solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        solver.setDimensions(count, min(max(3 * count, _FEWEST_VECTORS), start.getSize()))
        solver.setTolerances(self._tolerance, restarts)
        solver.setConvergenceTest(SLEPc.EPS.Conv.ABS if self._absolute else SLEPc.EPS.Conv.REL)
        solver.setInitialSpace(start)
        solver.setMonitor(watch)
        solver.setStoppingTest(stop)
        solver.solve()
        before = len(self)
        for vector in solver.getInvariantSubspace() if keep and solver.getConverged() else ():
            self._add(vector.array)
        solver.destroy()
        return Outcome(complex(best[0]), float(np.real(best[1])), len(self) - before)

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
        new = [act(self._system.rows(x) / self._weights) * self._weights for x in self._basis[len(self._images) :]]
        self._images = np.vstack([self._images, *(image.ravel() for image in new)])
        return total(self._system.comm, self._basis @ self._images.T)

    def _outside(self, x: Floats) -> Floats:
        flat = x.ravel()
        return (flat - total(self._system.comm, self._basis @ flat) @ self._basis).reshape(x.shape)

    def _add(self, x: Floats) -> None:
        x = self._outside(self._outside(self._system.admissible(self._system.rows(x) / self._weights) * self._weights))
        if (length := math.sqrt(total(self._system.comm, np.sum(x**2)))) > 0.1:
            self._basis = np.vstack([self._basis, x.ravel() / length])
