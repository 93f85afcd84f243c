"""The discrete system, as the solvers see it."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from petsc4py import PETSc

from fempattern.arrays import Floats, Integers
from fempattern.case.equations import Equations
from fempattern.fem.diffusion import Diffusion
from fempattern.fem.graph import Graph
from fempattern.fem.reaction import Reaction
from fempattern.parallel import largest


class Term(Protocol):
    """One process that changes the densities. `u` has a row for each species and a column for each owned node."""

    def rate(self, t: float, u: Floats) -> Floats:
        """Its part of du/dt, in a new array."""

    @property
    def places(self) -> tuple[Integers, Integers]:
        """The rows and columns of its Jacobian's entries, as unknowns of the layout. Repeats add up."""

    def entries(self, t: float, u: Floats) -> Floats:
        """The exact derivatives of `rate`, at `places`."""


class Sum:
    """Several terms, taken as one."""

    def __init__(self, system: "System", terms: Sequence[Term]) -> None:
        self._system, self._terms = system, terms

    def rate(self, t: float, u: Floats) -> Floats:
        result = self._terms[0].rate(t, u)
        for term in self._terms[1:]:
            result += term.rate(t, u)
        return result

    def create_matrix(self) -> PETSc.Mat:
        return self._system.graph.layout.matrix(len(self._system.names), *(term.places for term in self._terms))

    def fill_matrix(self, matrix: PETSc.Mat, shift: float, t: float, u: Floats) -> None:
        """Set the matrix to shift * I - J, where J is the Jacobian of `rate`."""
        matrix.setValuesCOO(np.concatenate([np.full(u.size, shift), *(-term.entries(t, u) for term in self._terms)]))


class System:
    """du/dt = movement + reaction. The mass matrix is diagonal, so every rate is already divided by it."""

    def __init__(self, equations: Equations, graph: Graph) -> None:
        self.equations, self.graph = equations, graph
        self.comm = graph.layout.comm
        self.names = tuple(species.name for species in equations.case.species)
        self.signed = np.array([species.signed for species in equations.case.species])
        self.reaction = Reaction(equations, graph)
        self.diffusion = Diffusion(equations, graph)
        self.movement = Sum(self, [self.diffusion])
        self.whole = Sum(self, [self.diffusion, self.reaction])

    def rows(self, array: Floats) -> Floats:
        """A view of a PETSc vector's array with a row for each species."""
        return array.reshape(len(self.names), self.graph.layout.owned)

    def diffusion_fault(self, t: float, u: Floats) -> tuple[str, str] | None:
        """A species whose diffusivity is negative or undefined somewhere, and what to tell the user."""
        values = self.diffusion.diffusivities(t, u)
        scale = largest(self.comm, np.nan_to_num(values).max(axis=1, initial=0))[:, None]
        excess = np.where(np.isfinite(values), -values - 1e-12 * scale, np.inf)
        if largest(self.comm, excess.max(initial=0)) <= 0:
            return None
        worst, mover, place = self.worst(excess, self.graph.cell_sites.nodes)
        problem = "is negative" if worst < np.inf else "is not a finite number"
        return self.names[self.diffusion.movers[mover]], f"{problem} at {place}. Keep it at 0 or more everywhere."

    def worst(self, badness: Floats, nodes: Integers | None = None) -> tuple[float, int, str]:
        """Over all ranks, the greatest value (NaN above all), its row, and its place in words."""
        badness = np.where(np.isnan(badness), np.inf, badness)
        found = (-np.inf, 0, 0, "")
        if badness.size:
            row, column = np.unravel_index(badness.argmax(), badness.shape)
            node = column if nodes is None else nodes[column]
            place = ", ".join(
                f"{axis} = {value:.6g}" for axis, value in zip("xy", self.graph.points[node], strict=False)
            )
            found = (float(badness[row, column]), -int(row), -int(self.graph.layout.labels[node]), place)
        value, negated_row, _, place = max(self.comm.allgather(found))
        return value, -negated_row, place
