"""How fast any mode can grow or turn, from the Jacobian's entries alone."""

import numpy as np
from petsc4py import PETSc

from fempattern.fem.system import System
from fempattern.runtime.arrays import Floats
from fempattern.runtime.parallel import largest
from fempattern.solve.linearised import Linearised


def corner(system: System, linearised: Linearised, scale: Floats) -> complex:
    """No eigenvalue has a greater real part, or a greater imaginary one. Both are infinite if J is not formed.

    By Bendixson's theorem, they lie within the spectra of (J + J*) / 2 and (J - J*) / 2i, and Gershgorin's bounds
    those. The adjoint is in the mass's inner product, where diffusion is symmetric and adds to neither bound.
    """
    if (formed := linearised.formed) is None:
        return complex(np.inf, np.inf)
    scale, mass = _balanced(system, linearised, scale), system.space.mass
    left, right = formed.createVecs()

    def scaled(matrix: PETSc.Mat, factors: Floats) -> PETSc.Mat:
        system.space.rows(left.array)[:], system.space.rows(right.array)[:] = 1 / factors, factors
        matrix.diagonalScale(left, right)
        return matrix

    direct, adjoint = scaled(formed.copy(), scale), scaled(formed.transpose(PETSc.Mat()), mass / scale)
    sums = []
    for sign in (1, -1):
        part = direct.copy()
        part.axpy(sign, adjoint, PETSc.Mat.Structure.UNKNOWN)
        starts, _, entries = part.getValuesCSR()
        diagonal = part.getDiagonal(left).array_r
        rows = np.add.reduceat(np.abs(entries), starts[:-1]) - np.abs(diagonal) - diagonal
        sums.append(rows.max(initial=-np.inf) / 2)
        part.destroy()
    for made in (direct, adjoint, left, right):
        made.destroy()
    growth, frequency = largest(system.comm, sums)
    return complex(growth + linearised.shift.real, frequency)


def _balanced(system: System, linearised: Linearised, scale: Floats) -> Floats:
    """Any scales give true bounds. Osborne's, in which each species drives as much as it is driven, give close ones."""
    sizes = np.broadcast_to(scale, (len(scale), system.space.layout.owned))
    effects = [
        np.abs(linearised.apply(sizes * row[:, None]) / sizes).max(axis=1, initial=0) for row in np.eye(len(scale))
    ]
    drives, factors = largest(system.comm, effects).T * (1 - np.eye(len(scale))), np.ones(len(scale))
    for _ in range(2):
        for k, (driven, driving) in enumerate(zip(drives, drives.T, strict=True)):
            if driven.any() and driving.any():
                factors[k] = np.sqrt((driven @ factors) / (driving @ (1 / factors)))
    return scale * factors[:, None]
