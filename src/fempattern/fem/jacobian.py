"""The matrix shift * I - J of an implicit step, where J is the exact Jacobian of some terms."""

from collections.abc import Iterable, Sequence
from functools import cache, cached_property
from itertools import accumulate, compress, pairwise

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc
from scipy.sparse import csr_array

from fempattern.fem.layout import Layout
from fempattern.fem.nonlocal_fields import DerivedFields, Response
from fempattern.fem.petsc_calls import set_entries
from fempattern.fem.term import Block, Snapshot
from fempattern.runtime.arrays import Floats, Integers


class Jacobian:
    """What acts through derived fields is applied by the chain rule. Of that, the sparse part may also be formed.

    It is A N_k ... N_1, where A is the derivative by the inputs, and N_i extends a change in the inputs to the
    i-th layer of fields.
    """

    def __init__(
        self, layout: Layout, blocks: Sequence[Block], held: NDArray[np.bool_], derived: DerivedFields, whole: bool
    ) -> None:
        """Laplacians are always formed. With `whole`, so is all else, if it can be."""
        formed = derived.stiff or (whole and derived.sparse)
        count, inputs = len(held), derived.variables
        self._free, self._layers = ~held, derived.layers

        @cache
        def numbers(local: Layout, rows: int) -> Integers:
            """For each input, its row or column at each local node. PETSc passes over those that are negative."""
            unknowns = local.unknowns(rows)
            unknowns[:count][local.with_ghosts(held.astype(np.float64)) > 0] = -1
            return unknowns

        def matrix(rows: int, columns: int, some: Iterable[Block], diagonal: bool = True) -> PETSc.Mat:
            """For `set_entries`, which takes the diagonal first."""
            ends = (layout.unknowns(size)[: min(rows, columns) * diagonal, : layout.owned] for size in (rows, columns))
            places = [(next(ends).ravel(), next(ends).ravel())]
            for species, nodes, column, sources, local in some:
                places.append(
                    (numbers(local or layout, rows)[species, nodes], numbers(local or layout, columns)[column, sources])
                )
            return layout.coupling(rows, columns, *places)

        self._is_local = np.array([block.input < count for block in blocks], dtype=bool)
        self.local = self.exact = self._direct = matrix(count, count, compress(blocks, self._is_local))
        """`local` is sparse. `exact` is a PETSc shell if there are derived fields, and has less round-off."""
        self.complete = bool(self._is_local.all()) or (formed and derived.sparse)
        """Whether the two are the same matrix."""
        self._factors: list[PETSc.Mat] = []
        if self._is_local.all():
            return
        through_fields = matrix(count, inputs, compress(blocks, ~self._is_local), diagonal=False)
        self._action = _Action(self._direct, through_fields, self._free, derived.response())
        self.exact = PETSc.Mat().createPython(self.local.getSizes(), self._action, comm=layout.comm)
        self.exact.setUp()
        if formed:
            sizes = pairwise([count, *(layer.end for layer in self._layers)])
            self._factors = [matrix(m, n, layer.blocks) for (n, m), layer in zip(sizes, self._layers, strict=True)]
            self._factors.append(matrix(count, inputs, blocks))
            self._products = list(accumulate(self._factors, lambda right, left: left.matMult(right)))
            self.local = self._products[-1]

    def fill(self, shift: float, entries: Sequence[Floats], now: Snapshot) -> None:
        """`entries` are those of the blocks."""
        diagonal = np.full(self._free.size, -shift)
        set_entries(self._direct, -np.concatenate([diagonal, *compress(entries, self._is_local)]))
        if self.exact is not self.local:
            set_entries(self._action.through_fields, -np.concatenate([*compress(entries, ~self._is_local)]))
            self._action.response.linearise(now)
        if self._factors:
            for factor, layer in zip(self._factors, self._layers, strict=False):
                set_entries(factor, np.concatenate([np.ones(factor.getLocalSize()[1]), *layer.entries(now)]))
            set_entries(self._factors[-1], -np.concatenate([diagonal, *entries]))
            for left, (right, product) in zip(self._factors[1:], pairwise(self._products), strict=True):
                left.matMult(right, product)

    def apply(self, change: Floats) -> Floats:
        """The exact matrix times rows of values."""
        x, product = self._work
        x.array_w[:] = change.ravel()
        self.exact.mult(x, product)
        return product.array_r.reshape(change.shape).copy()

    def dense(self) -> Floats:
        """The exact matrix of a small system on one rank."""
        if self.complete:
            return _dense(self.local)
        return _dense(self._direct) + self._action.dense_part()

    @cached_property
    def _work(self) -> tuple[PETSc.Vec, PETSc.Vec]:
        return self.local.createVecs()


class _Action:
    def __init__(
        self, local: PETSc.Mat, through_fields: PETSc.Mat, free: NDArray[np.bool_], response: Response
    ) -> None:
        self._local, self.through_fields, self._free, self.response = local, through_fields, free, response
        self._fields = through_fields.createVecRight()

    def mult(self, _matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        changes = self.response(x.array_r.reshape(self._free.shape) * self._free)
        self._fields.array_w[:] = changes.ravel()
        self._local.mult(x, y)
        self.through_fields.multAdd(self._fields, y, y)

    def dense_part(self) -> Floats:
        """What acts through the fields."""
        through = csr_array(self.through_fields.getValuesCSR()[::-1], shape=self.through_fields.getSize())
        return through @ self.response.matrix(self._free)


def _dense(sparse: PETSc.Mat) -> Floats:
    (starts, columns, entries), matrix = sparse.getValuesCSR(), np.zeros(sparse.getSize())
    matrix[np.arange(len(matrix)).repeat(starts[1:] - starts[:-1]), columns] = entries
    return matrix
