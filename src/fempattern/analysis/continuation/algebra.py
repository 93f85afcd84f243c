"""What continuation asks of linear algebra."""

import math
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from fempattern.runtime.arrays import Complexes, Floats

_MOST_PAIRS = 24

type Solve = Callable[[Floats], Floats]
type Resolvent = Callable[[Complexes], Complexes]


class Algebra(Protocol):
    """Solves with a problem's Jacobian, and the spectrum that decides its stability."""

    noise: float
    """A growth rate under this cannot be told from 0."""
    longest_step: float

    def factorise(self, point: Floats) -> Solve:
        """The inverse of minus the Jacobian, until the next call. A tiny shift keeps it finite."""

    def rates(self, point: Floats, wanted: int) -> Complexes:
        """The eigenvalues by falling real part: all that grow, a few more, and at least so many."""

    def modes(self, point: Floats, wanted: int) -> tuple[Complexes, Complexes]:
        """The same in any order, with a row of unknowns for each."""


class SteadyAlgebra(Algebra, Protocol):
    def resolvent(self, point: Floats, shift: complex) -> Resolvent:
        """b -> (shift - J)^-1 b, with factors of its own. A shift of 0 becomes the tiny one."""


def unit(vector: Floats) -> Floats:
    return vector / math.sqrt(vector @ vector)


def block_arnoldi(
    apply: Callable[[NDArray[Any]], NDArray[Any]], block: NDArray[Any]
) -> Iterator[tuple[Complexes, Complexes, Floats]]:
    """After each block of columns: the Ritz values by falling modulus, a column for each, and their residuals.

    Unlike one vector's, it finds each copy of an eigenvalue that a symmetry repeats.
    """
    basis = images = block[:, :0]
    while basis.shape[1] < len(basis):
        for _ in range(2):
            block = np.linalg.qr(block - basis @ (basis.conj().T @ block)).Q
        basis = np.hstack([basis, block := block[:, : len(basis) - basis.shape[1]]])
        if not np.isfinite(images := np.hstack([images, block := apply(block)])).all():
            return
        values, weights = np.linalg.eig(basis.conj().T @ images)
        order = np.argsort(-np.abs(values), kind="stable")[:_MOST_PAIRS]
        values, weights = values[order].astype(np.complex128), weights[:, order].astype(np.complex128)
        vectors = basis @ weights
        yield values, vectors, np.linalg.norm(images @ weights - vectors * values, axis=0)
