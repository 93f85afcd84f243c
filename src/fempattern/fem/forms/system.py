"""The `System` that DOLFINx assembles from the weak form."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import ufl

from fempattern.fem.discretisation import Discretisation
from fempattern.fem.forms.assembled import AssembledForm
from fempattern.fem.forms.processes import MOVEMENT, SOURCES, form_of, inflow, loss
from fempattern.fem.forms.symbols import Symbols
from fempattern.fem.forms.user_terms import user_form
from fempattern.fem.state_space import StateSpace
from fempattern.fem.stiffness import RateBounds, Stiffness
from fempattern.fem.term import Term
from fempattern.fem.term_sum import TermSum
from fempattern.fem.tuned.advection import Advection, advections, drift_potential
from fempattern.fem.tuned.cross_diffusion import cross_diffusions
from fempattern.fem.tuned.diffusion import Diffusion
from fempattern.fem.tuned.linear_movement import LinearMovement
from fempattern.fem.tuned.robin import RobinFluxes, boundary_fluxes
from fempattern.runtime.arrays import Floats
from fempattern.runtime.parallel import largest


class FormSystem:
    """Advection is the stabilised edge flux here too. Its Galerkin form would oscillate wherever drift dominates.

    The flux across a line is along edges as well, since DOLFINx sees its two sides as two shores. On a mesh that
    is so cut, the boundaries' fluxes are shared among the sides as the edges are.
    """

    assembly: Literal["tuned", "ufl"] = "ufl"
    linear: LinearMovement | None = None

    def __init__(self, discretisation: Discretisation) -> None:
        self.equations, self.comm = discretisation.equations, discretisation.graph.layout.comm
        self.space = space = StateSpace(self.equations, discretisation.graph)
        symbols = Symbols(discretisation, len(space.names))

        def assembled(form: ufl.Form) -> list[AssembledForm]:
            return [] if form.empty() else [AssembledForm(symbols, form, space.mass)]

        is_cut = bool(space.graph.sided)
        sources = form_of(symbols, *(process for process in SOURCES if not (is_cut and process is inflow)))
        leaks = form_of(symbols, *[loss] * (not is_cut))
        movement = form_of(symbols, *MOVEMENT) + leaks
        if discretisation.terms:
            form, self.equations.user_terms = user_form(discretisation.terms, symbols)
            sources += form
        (reactions,), moving, diffusion = assembled(sources), assembled(movement), Diffusion(space.coefficients)
        drifts, crossing = advections(space.coefficients, diffusion), cross_diffusions(space.coefficients)
        fluxes = list(boundary_fluxes(space.coefficients)) if is_cut else []
        robin = [RobinFluxes(space.coefficients, fluxes)] if fluxes else []
        lines: list[Term] = [Diffusion(space.coefficients, only_across_lines=True), *robin] if is_cut else []
        self.whole = TermSum(space, [*assembled(sources + movement), *lines, *drifts, *crossing])
        self.movement, self.forces = TermSum(space, [*moving, *lines]), TermSum(space, [reactions, *drifts, *crossing])
        self.sources = TermSum(space, [reactions, *assembled(leaks), *robin, *crossing])
        self.stiffness: Stiffness = _FormStiffness(space, reactions, moving, drifts, diffusion, robin)


@dataclass(frozen=True, eq=False)
class _FormStiffness:
    """From the assembled Jacobians, since a user's term may be any process."""

    space: StateSpace
    reactions: AssembledForm
    moving: Sequence[AssembledForm]
    drifts: Sequence[Advection]
    diffusion: Diffusion
    robin: Sequence[RobinFluxes]

    def bounds(self, t: float, u: Floats) -> RateBounds:
        jacobian, now = _finite(self._local(t, u)), self.space.snapshot(t, u)
        loops = jacobian * jacobian.swapaxes(0, 1)
        rows = [np.abs(loops).sum(axis=(0, 1)), np.maximum(-loops, 0).sum(axis=(0, 1)) / 2]
        rows += [drift.pace(now) for drift in self.drifts]
        kinetic, cycling, *drifting = largest(self.space.layout.comm, np.max(rows, axis=1, initial=0)).tolist()
        drift = max(drifting, default=0.0)
        return RateBounds(math.sqrt(kinetic), drift, drift + math.sqrt(cycling))

    def diffusive_rate(self, t: float, u: Floats, leaks: bool = False) -> float:
        now = self.space.snapshot(t, u)
        rates = [2 * form.local_parts(now)[1] for form in (self.reactions, *self.moving)]
        rates += [np.abs(form.local_parts(now)[0].diagonal().T) for form in self.moving if leaks]
        rates += [np.abs(fluxes.leaks(now)) for fluxes in self.robin]
        across = self.diffusion.fastest_rate(now) if self.space.graph.sided else 0
        return float(largest(self.space.layout.comm, _finite(np.sum(rates, axis=0)).max(initial=0))) + across

    def own_slopes(self, t: float, u: Floats) -> Floats:
        return self._local(t, u).diagonal().T

    def reaction_jacobian(self, u: Floats) -> Callable[[Floats], Floats]:
        jacobian = _finite(self._local(0, u)) * ~self.space.dirichlet.mask
        return lambda change: np.einsum("ijn,jn->in", jacobian, change)

    def drift_potential(self, u: Floats) -> Floats:
        return drift_potential(self.drifts, self.diffusion, self.space.snapshot(0, u))

    def _local(self, t: float, u: Floats) -> Floats:
        return self.reactions.local_parts(self.space.snapshot(t, u.copy()))[0]


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0)
