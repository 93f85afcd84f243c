"""Arnoldi's method, a few steps at a time, on what lies outside an invariant subspace."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fempattern.runtime.arrays import Complexes, Floats
from fempattern.runtime.errors import SolveError
from fempattern.runtime.parallel import Comm

type Vector = NDArray[Any]

FAILED_SOLVE = "a solve failed while seeking the eigenvalues. Try a coarser mesh, or another start."


class Arnoldi:
    """A V[:m] = V[:m + 1] H, for orthonormal V and a Hessenberg H. A is complex if the start is."""

    def __init__(self, comm: Comm, act: Callable[[Vector], Vector], known: Floats, start: Vector, most: int) -> None:
        """`known` has orthonormal rows, which are projected out."""
        self._comm, self._act, self._known, self._most = comm, act, len(known), most
        self._alone = comm.size == 1
        self._basis = np.empty((len(known) + most + 1, start.size), start.dtype)
        self._basis[: len(known)] = known
        self._projection, self.steps = np.zeros((most + 1, most), start.dtype), 0
        self.ended = not self._append(start, len(known))[1]
        """Whether there is no room for another step, or no direction left."""

    def extend(self, steps: int, pause: float = 0.0) -> None:
        """To so many steps in all, or until the new part of one is that share of it."""
        while self.steps < steps and not self.ended:
            k, row = self.steps, self._known + self.steps
            overlaps, length = self._append(self._act(self._basis[row]), row + 1)
            self._projection[: k + 1, k], self._projection[k + 1, k] = overlaps[self._known :], length
            self.steps, size = k + 1, np.abs(overlaps[self._known :]).max()
            self.ended = length <= 1e-14 * size or self.steps == self._most
            if length <= pause * size:
                break

    def ritz_pairs(self) -> tuple[Complexes, Complexes, Floats]:
        """The values, each one's mixture of the basis as a column, and the residuals."""
        values, mixtures = (
            part.astype(np.complex128) for part in np.linalg.eig(self._projection[: self.steps, : self.steps])
        )
        return values, mixtures, self.residuals(mixtures)

    def residuals(self, mixtures: Vector) -> Floats:
        return np.abs(self._projection[self.steps, self.steps - 1] * mixtures[-1])

    def images(self, mixtures: Vector) -> Vector:
        """A times these, as rows. It costs no product, and after a solve they are smoother than the mixtures."""
        rows = self._basis[self._known : self._known + self.steps + 1]
        return (self._projection[: self.steps + 1, : self.steps] @ mixtures).T @ rows

    def magnification(self, values: Complexes, places: Complexes) -> Floats:
        """log |p(z)| at these places, where the newest vector is p(A) times the first, and p has the Ritz values.

        Both have length 1. So if z is an eigenvalue, the first's part along its left eigenvector is at most 1 / |p(z)|.
        """
        lengths = np.abs(np.diagonal(self._projection, -1)[: self.steps])
        return np.log(np.abs(places[:, None] - values) + 1e-300).sum(axis=1) - np.log(lengths + 1e-300).sum()

    def _append(self, x: Vector, row: int) -> tuple[Vector, float]:
        """Classical Gram-Schmidt, twice."""
        basis = self._basis[:row]
        first = self._overlaps(basis, x)
        x = x - np.dot(first, basis)
        second = self._overlaps(basis, x)
        x -= np.dot(second, basis)
        if not math.isfinite(length := math.sqrt(self._total(np.vdot(x, x).real))):
            raise SolveError(FAILED_SOLVE)
        np.divide(x, length or 1, out=self._basis[row])
        return first + second, length

    def _overlaps(self, basis: Vector, x: Vector) -> Vector:
        return self._total(np.dot(basis, x) if x.dtype == np.float64 else np.dot(basis, x.conj()).conj())

    def _total(self, values: Any) -> Any:
        return values if self._alone else self._comm.allreduce(values)
