"""A system's exact Jacobian at one state, and solves with it."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from fempattern.fem.jacobian import Jacobian
from fempattern.fem.petsc_calls import set_entries, set_places
from fempattern.fem.petsc_options import configure, keeping_accuracy, use_factors, users_options
from fempattern.fem.system import System
from fempattern.runtime.arrays import Floats, by_parts
from fempattern.solve.block_factors import BlockFactors, suits_blocks
from fempattern.solve.scales import scales

PREFIX = "modes_"


class Linearised:
    """It acts on admissible changes only, so held values and pools add no modes of their own."""

    def __init__(self, system: System, scale: Floats | None = None) -> None:
        """Solves are accurate relative to `scale`, by default each species' size."""
        self.system, self._jacobian, self.given_scale = system, system.whole.create_jacobian(whole=True), scale
        self._local = self._jacobian.exact is self._jacobian.local
        self._near: PETSc.Mat | None = None
        self._doubled: PETSc.Mat | None = None
        self._solvers: dict[bool, PETSc.KSP] = {}
        self._blocks: BlockFactors | None = None
        plain = self._local and not any(key.startswith(PREFIX) for key in users_options())
        self._in_blocks = plain and suits_blocks(self._jacobian.local, len(system.space.names))
        self._bound = system.space.dirichlet.any or system.equations.case.pools
        self.shift: complex = math.nan

    @property
    def formed(self) -> PETSc.Mat | None:
        """The shift's real part less J, if all of that is formed."""
        return self._jacobian.local if self._jacobian.complete else None

    def move(self, u: Floats, shift: complex, pace: float) -> None:
        system, jacobian, self.shift = self.system, self._jacobian, shift
        system.whole.fill(jacobian, shift.real, 0, u)
        self._scale = np.broadcast_to(scales(system, u) if self.given_scale is None else self.given_scale, u.shape)
        # The local part alone may be singular, and has nothing in the rows of held values and pools.
        extra = np.where(system.space.dirichlet.mask, abs(shift) + pace, 0 if self._local else self._margin(pace))
        extra[len(system.equations.case.species) :] = abs(shift) + pace
        if self._in_blocks and not shift.imag:
            self._blocks = self._blocks or BlockFactors(jacobian.local, len(u), system.space.graph.dimension)
            self._blocks.update(extra, self._scale)
            return
        self._near = near = jacobian.local.copy(self._near)
        diagonal, inverse, scale = (system.space.layout.vector(len(u)) for _ in range(3))
        diagonal.array[:], inverse.array[:], scale.array[:] = (
            extra.ravel(),
            1 / self._scale.ravel(),
            self._scale.ravel(),
        )
        near.setDiagonal(diagonal, PETSc.InsertMode.ADD)
        near.diagonalScale(inverse, scale)
        exact = near = self._in_pairs(near) if shift.imag else near
        if not self._local:
            exact = PETSc.Mat().createPython(
                near.getSizes(), _Exact(jacobian, self._scale, shift.imag), comm=system.comm
            )
            exact.setUp()
        if (kind := bool(shift.imag)) in self._solvers:
            self._solvers[kind].setOperators(exact, near)
        else:
            self._solvers[kind] = self._create_solver(exact, near)

    def apply(self, change: Floats) -> Floats:
        return self.shift.real * change - self._jacobian.apply(change)

    def solve(self, b: NDArray[Any]) -> NDArray[Any]:
        """(shift - J)^-1 b, or NaN. It is complex if the shift is."""
        if self._blocks and not self.shift.imag:
            return self.system.space.admissible(self._blocks.solve(b)) if self._bound else self._blocks.solve(b)
        solver, kind = self._solvers[bool(self.shift.imag)], np.complex128 if self.shift.imag else np.float64
        x, right = solver.getOperators()[1].createVecs()
        right.array.view(kind)[:] = (b / self._scale).ravel()
        solver.solve(right, x)
        result = self.system.space.rows(x.array.view(kind)) * self._scale
        if solver.getConvergedReason() < 0:
            return np.full_like(result, np.nan)
        return by_parts(self.system.space.admissible, result)

    def close(self) -> None:
        """Under MPI, factors that are merely dropped keep their memory and their communicators, which run out."""
        parts = self._near, self._doubled, self._blocks, self._jacobian.local
        for part in filter(None, (*self._solvers.values(), *parts)):
            part.destroy()

    def _margin(self, pace: float) -> Floats:
        """Formed Laplacians have enough round-off to swallow a small shift, so their factors too only precondition."""
        diagonal = self.system.space.rows(self._jacobian.local.getDiagonal().array)
        return 1e-15 * np.abs(diagonal) + (not self._jacobian.complete) * 1e-3 * pace

    def _in_pairs(self, near: PETSc.Mat) -> PETSc.Mat:
        """PETSc is built for real numbers, so each complex unknown becomes two."""
        (starts, columns, entries), (own, size) = near.getValuesCSR(), near.getSizes()[0]
        diagonal = near.getOwnershipRange()[0] + np.arange(own)
        rows, columns = 2 * diagonal.repeat(np.diff(starts)), 2 * columns
        if self._doubled is None:
            self._doubled = PETSc.Mat().create(self.system.comm)
            self._doubled.setSizes([(2 * own, 2 * size)] * 2)
            self._doubled.setType(PETSc.Mat.Type.AIJ)
            places = (
                [rows, rows + 1, 2 * diagonal, 2 * diagonal + 1],
                [columns, columns + 1, 2 * diagonal + 1, 2 * diagonal],
            )
            set_places(self._doubled, *(np.concatenate(part, dtype=PETSc.IntType) for part in places))
        set_entries(self._doubled, np.concatenate([entries, entries, np.repeat([-1, 1], own) * self.shift.imag]))
        return self._doubled

    def _create_solver(self, exact: PETSc.Mat, near: PETSc.Mat) -> PETSc.KSP:
        solver = PETSc.KSP().create(self.system.comm)
        solver.setOperators(exact, near)
        chosen = PETSc.Options(PREFIX).getString("pc_type", "lu") != "lu"
        if not (factored := not chosen and use_factors(solver, PETSc.PC.Type.LU, self.system.space.graph.dimension)):
            solver.getPC().setType(PETSc.PC.Type.ASM)
        if not (factored and self._local):
            solver.setType(PETSc.KSP.Type.GMRES)
            solver.setGMRESRestart(200)
        solver.setTolerances(rtol=1e-11, atol=0, max_it=2000)
        solver.setOptionsPrefix(PREFIX)
        with keeping_accuracy(solver, 1e-8):
            configure(solver)
        return solver


def linearised_for(system: System, old: Linearised | None) -> Linearised:
    """The old one if it is this system's, since its ordering and symbolic factors then serve again."""
    if old and old.system is system:
        return old
    if old:
        old.close()
    return Linearised(system)


class _Exact:
    """The whole matrix, as a PETSc shell."""

    def __init__(self, jacobian: Jacobian, scale: Floats, frequency: float) -> None:
        self._apply, self._scale, self._frequency = jacobian.apply, scale.ravel(), frequency

    def mult(self, _matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        kind = np.complex128 if self._frequency else np.float64
        z = x.array_r.view(kind)
        product = by_parts(self._apply, z * self._scale) / self._scale
        y.array_w.view(kind)[:] = product + 1j * self._frequency * z if self._frequency else product
