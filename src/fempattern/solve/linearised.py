"""A system's exact Jacobian at one state, and solves with it."""

import math

import numpy as np
from petsc4py import PETSc

from fempattern.arrays import Floats
from fempattern.fem.initial import uniform_noise
from fempattern.fem.options import configure, use_factors
from fempattern.fem.system import System
from fempattern.parallel import largest, total

PREFIX = "modes_"
_POWER_STEPS = 16


def scales(system: System, u: Floats) -> Floats:
    """A column of sizes, one for each species. One that is absent borrows the least of the others."""
    sizes = largest(system.comm, np.abs(u).max(axis=1, initial=0))
    return np.where(sizes > 0, sizes, sizes[sizes > 0].min() if sizes.any() else 1)[:, None]


def random_change(system: System, stream: str) -> Floats:
    """The same on any number of ranks."""
    labels = system.graph.layout.labels[: system.graph.layout.owned]
    return system.admissible(np.array([uniform_noise(labels, f"{stream} {k}") for k in range(len(system.names))]))


def rates(system: System, u: Floats) -> tuple[float, float]:
    """The pace of the state, from its reactions and from crossing the landscape; and the fastest rate of all."""
    jacobian, scale = system.reactions.create_jacobian(), scales(system, u)
    system.reactions.fill(jacobian, 0, 0, u)
    change, growths = random_change(system, "power"), []
    for _ in range(_POWER_STEPS):
        change = jacobian.apply(change * scale) / scale
        growths.append(math.sqrt(total(system.comm, np.sum(change**2))))
        change /= growths[-1] or 1
    kinetic = math.prod(growth ** (2 / _POWER_STEPS) for growth in growths[_POWER_STEPS // 2 :])
    spreading, drifting = system.diffusive_rate(0, u), system.drift_rate(0, u)
    across = system.graph.layout.size ** (1 / system.graph.dimension)
    pace = kinetic + 2 * spreading / across**2 + 3 * drifting / across or 1.0
    return pace, pace + spreading + drifting


class Linearised:
    """It acts on admissible changes only, so held values and pools add no modes of their own."""

    def __init__(self, system: System) -> None:
        self._system, self._jacobian = system, system.whole.create_jacobian()
        self._x, self._b = self._jacobian.local.createVecs()
        self._preconditioner: PETSc.Mat | None = None
        self._solver = PETSc.KSP().create(system.comm)
        self.shift = math.nan

    def move(self, u: Floats, shift: float, pace: float) -> None:
        system, jacobian, self.shift, self._scale = self._system, self._jacobian, shift, scales(self._system, u)
        system.whole.fill(jacobian, shift, 0, u)
        first = self._preconditioner is None
        self._preconditioner = jacobian.local.copy(self._preconditioner)
        # The local part alone may be singular, and has nothing in the rows of held values and pools.
        extra = np.where(system.held.held, abs(shift) + pace, 0 if jacobian.exact is jacobian.local else 1e-3 * pace)
        extra[len(system.equations.case.species) :] = abs(shift) + pace
        self._b.array[:] = extra.ravel()
        self._preconditioner.setDiagonal(self._b, PETSc.InsertMode.ADD)
        self._solver.setOperators(jacobian.exact, self._preconditioner)
        if first:
            self._choose_solver()

    def apply(self, change: Floats) -> Floats:
        return self.shift * change - self._jacobian.apply(change)

    def solve(self, b: Floats) -> Floats:
        """(shift - J)^-1 b, or NaN."""
        self._b.array[:] = b.ravel()
        self._solver.solve(self._b, self._x)
        if self._solver.getConvergedReason() < 0:
            return np.full_like(b, np.nan)
        return self._system.admissible(self._system.rows(self._x.array))

    def _choose_solver(self) -> None:
        solver, local = self._solver, self._jacobian.exact is self._jacobian.local
        if not (factored := use_factors(solver, PETSc.PC.Type.LU, self._system.graph.dimension)):
            solver.getPC().setType(PETSc.PC.Type.ASM)
        if not (factored and local):
            solver.setType(PETSc.KSP.Type.GMRES)
            solver.setGMRESRestart(200)
            solver.setTolerances(rtol=1e-11, atol=0, max_it=2000)
        solver.setOptionsPrefix(PREFIX)
        configure(solver)
