"""Sparse LU on one rank, with each node's species as one dense block. Its solves take an eighth as long as MUMPS's."""

import numpy as np
from petsc4py import PETSc

from fempattern.runtime.arrays import Floats

_MOST_ROWS, _MOST_UNKNOWNS = 5, 40_000
"""Beyond these, the blocks hold too many zeros, or MUMPS factorises so much faster that it pays."""


def suits_blocks(matrix: PETSc.Mat, rows: int) -> bool:
    return bool(matrix.getComm().size == 1 and rows <= _MOST_ROWS and matrix.getSize()[0] <= _MOST_UNKNOWNS)


class BlockFactors:
    """For matrices with the entries that `pattern` has, which acts on that many rows of values."""

    def __init__(self, pattern: PETSc.Mat, rows: int, dimension: int) -> None:
        (starts, columns, _), size = pattern.getValuesCSR(), pattern.getSize()[0]
        nodes = size // rows
        species, node = np.divmod(np.arange(size).repeat(np.diff(starts)), nodes)
        inputs, source = np.divmod(columns, nodes)
        pairs, block = np.unique(node * nodes + source, return_inverse=True)
        firsts = np.searchsorted(pairs, np.arange(nodes + 1) * nodes)
        self._places = (block * rows + species) * rows + inputs
        self._blocks = firsts.astype(PETSc.IntType), (pairs % nodes).astype(PETSc.IntType)
        self._entries, comm = np.zeros(len(pairs) * rows**2), pattern.getComm()
        self._matrix = PETSc.Mat().createBAIJ(size, rows, nnz=np.diff(self._blocks[0]), comm=comm)
        self._factors = PETSc.PC().create(comm)
        self._factors.setType(PETSc.PC.Type.LU)
        self._factors.setFactorOrdering("qmd" if dimension > 1 else "rcm")
        # The default threshold is absolute, and would make the answer depend on units.
        self._factors.setFactorPivot(zeropivot=1e-300)
        self._b, self._x = np.zeros((2, nodes, rows))
        self._vectors = [PETSc.Vec().createWithArray(array, bsize=rows, comm=comm) for array in (self._b, self._x)]
        self._state = "stale"

    def take(self, matrix: PETSc.Mat) -> None:
        self._entries[self._places] = matrix.getValuesCSR()[2]
        self._matrix.setValuesBlockedCSR(*self._blocks, self._entries)
        self._matrix.assemble()
        self._factors.setOperators(self._matrix)
        self._state = "stale"

    def solve(self, b: Floats) -> Floats:
        """NaN if the matrix is singular. The next call reuses the array."""
        if self._state == "stale":
            self._factors.setFailedReason(0)
            self._factors.setUp()
            self._state = "singular" if self._factors.getFailedReason() else "ready"
        if self._state == "singular":
            return np.full_like(b, np.nan)
        self._b.T[:] = b
        self._factors.apply(*self._vectors)
        return self._x.T

    def destroy(self) -> None:
        for part in (self._factors, self._matrix, *self._vectors):
            part.destroy()
