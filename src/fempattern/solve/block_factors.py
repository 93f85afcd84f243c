"""Sparse LU on one rank, with each node's species as one dense block. Its solves take an eighth as long as MUMPS's."""

import numpy as np
from petsc4py import PETSc

from fempattern.fem.petsc_calls import stored_entries
from fempattern.runtime.arrays import Floats

_MOST_ROWS, _MOST_UNKNOWNS = 5, 40_000
"""Beyond these, the blocks hold too many zeros, or MUMPS factorises so much faster that it pays."""


def suits_blocks(matrix: PETSc.Mat, rows: int) -> bool:
    return bool(matrix.getComm().size == 1 and rows <= _MOST_ROWS and matrix.getSize()[0] <= _MOST_UNKNOWNS)


class BlockFactors:
    """Of a matrix that acts on so many rows of values. Its entries may change, but not their places."""

    def __init__(self, source: PETSc.Mat, rows: int, dimension: int) -> None:
        (starts, self._columns, _), size, comm = source.getValuesCSR(), source.getSize()[0], source.getComm()
        self._source, self._rows, nodes = source, np.arange(size).repeat(np.diff(starts)), size // rows
        (species, node), (inputs, neighbour) = np.divmod(self._rows, nodes), np.divmod(self._columns, nodes)
        pairs, block = np.unique(node * nodes + neighbour, return_inverse=True)
        self._places, self._count = (block * rows + inputs) * rows + species, len(pairs) * rows**2
        self._diagonal = self._places[self._rows == self._columns]
        self._by_node, self._by_row = (np.arange(size).reshape(shape).T.ravel() for shape in ((rows, -1), (-1, rows)))
        blocks = np.searchsorted(pairs, np.arange(nodes + 1) * nodes), pairs % nodes
        pattern = *(part.astype(PETSc.IntType) for part in blocks), np.zeros(self._count)
        self._matrix = PETSc.Mat().createBAIJ(size, rows, csr=pattern, comm=comm)
        self._factors = PETSc.PC().create(comm)
        self._factors.setType(PETSc.PC.Type.LU)
        self._factors.setFactorOrdering("qmd" if dimension > 1 else "rcm")
        # The default threshold is absolute, and would make the answer depend on units.
        self._factors.setFactorPivot(zeropivot=1e-300)
        self._factors.setFactorShift(PETSc.Mat.FactorShiftType.NONE, 0)
        self._b, self._x = np.zeros((2, size))
        self._vectors = [PETSc.Vec().createWithArray(array, bsize=rows, comm=comm) for array in (self._b, self._x)]
        self._state = "stale"

    def update(self, diagonal: Floats, scale: Floats) -> None:
        """To the matrix as it is now, plus that diagonal. Pivots are chosen in units of the scale."""
        self._scale = scale = scale.ravel()
        with stored_entries(self._source, len(self._rows)) as old, stored_entries(self._matrix, self._count) as new:
            new[self._places] = old * scale.take(self._columns) / scale.take(self._rows)
            new[self._diagonal] += diagonal.ravel()
        self._matrix.assemble()
        self._factors.setOperators(self._matrix)
        self._state = "stale"

    def solve(self, b: Floats) -> Floats:
        """NaN if the matrix is singular."""
        if self._state == "stale":
            self._factors.setFailedReason(0)
            self._factors.setUp()
            self._state = "singular" if self._factors.getFailedReason() else "ready"
        if self._state == "singular":
            return np.full_like(b, np.nan)
        (b.ravel() / self._scale).take(self._by_node, out=self._b, mode="clip")
        self._factors.apply(*self._vectors)
        return (self._x.take(self._by_row) * self._scale).reshape(b.shape)

    def destroy(self) -> None:
        for part in (self._factors, self._matrix, *self._vectors):
            part.destroy()
