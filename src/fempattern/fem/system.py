"""The discrete system, as the solvers see it."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from sympy import Expr, Symbol

from fempattern.arrays import Floats
from fempattern.case.equations import Equations
from fempattern.case.functions import Mean, T
from fempattern.errors import SolveError
from fempattern.fem import passes
from fempattern.fem.appraisal import Appraisal
from fempattern.fem.boundary import Exchange, HeldValues, boundary_fluxes
from fempattern.fem.cross_diffusion import CrossDiffusion
from fempattern.fem.derived import DerivedFields
from fempattern.fem.diffusion import Diffusion
from fempattern.fem.drift import Drift
from fempattern.fem.formulas import Sampler, Terrain
from fempattern.fem.fused import Fused
from fempattern.fem.graph import Graph
from fempattern.fem.jacobian import Jacobian
from fempattern.fem.limits import Fault, limits, worst
from fempattern.fem.movement import LinearMovement
from fempattern.fem.operators import Operators
from fempattern.fem.reaction import Reaction
from fempattern.fem.tape import Rate, Tape
from fempattern.fem.term import Snapshot, Term
from fempattern.parallel import largest


class Paces(NamedTuple):
    """About the fastest rates at any node."""

    kinetic: float
    """The size of the largest eigenvalue of the reactions' Jacobian."""
    drift: float
    turning: float
    """Of drift, and of the cycles that species drive in each other."""


class System:
    """du/dt = movement + forces, where `u` has a row for each species and a column for each owned node.

    The mass matrix is diagonal, so every rate is already divided by it. A pool is a row too, of which expressions read
    the mean, so that it stays uniform and the solvers need not tell it apart.
    """

    def __init__(self, equations: Equations, graph: Graph) -> None:
        self.equations, self.graph = equations, graph
        self.comm = graph.layout.comm
        self.names = tuple(species.name for species in equations.case.unknowns)
        self.signed = np.array([species.signed for species in equations.case.unknowns])
        self._terrain = terrain = Terrain(equations, graph)
        self.operators = Operators(graph)
        self.appraisal = Appraisal(terrain, self.operators)
        self.derived = DerivedFields(terrain, self.operators)
        self._sample, self._limits = Sampler(terrain, graph.sites), list(limits(terrain))
        self._latest: tuple[Floats, Snapshot] | None = None
        self.held = HeldValues(terrain)
        self.frozen: float | None = None
        """If set, every expression sees this value of t. A parameter that is written as t can so be changed freely."""

        self._reaction, self._diffusion = Reaction(terrain), Diffusion(terrain)
        pulls = {k: equations.case.species[k].pulls() for k in equations.drifters}
        self._drifts = [Drift(terrain, k, self._diffusion) for k, (carried, _) in pulls.items() if carried]
        crossing = [CrossDiffusion(terrain, k, direct) for k, (_, direct) in pulls.items() if direct]
        fluxes = list(boundary_fluxes(terrain))
        passive, active = ([flux for flux in fluxes if flux.passive == wanted] for wanted in (True, False))
        self._exchange = Exchange(terrain, passive)
        leaks, births = [self._exchange] if passive else [], [Exchange(terrain, active)] if active else []
        spreading = [self._diffusion] if self._diffusion.movers and graph.layout.size > 1 else []
        self.linear_movement = self._diffusion.constant and all(flux.constant for flux in passive)
        """Whether the Jacobian of movement is one matrix for the whole run, which couples no two species."""
        self.movement = Sum(self, [self._diffusion, *leaks], local=self.linear_movement)
        """Diffusion and leaks, which IMEX takes implicitly."""
        self.forces = Sum(self, [self._reaction, *births, *self._drifts, *crossing])
        """The rest."""
        self.whole = Sum(self, [*self.forces.terms, *spreading, *leaks])
        self.reactions = Sum(self, [self._reaction, *births])
        self.sources = Sum(self, [self._reaction, *births, *leaks])
        """Everything that changes totals."""
        self.drains = Sum(self, [*self.sources.terms, *crossing]) if crossing else self.sources
        """Everything that can take a species below 0."""
        self.still = not (spreading or leaks)
        """Whether there is no movement for IMEX to take implicitly."""
        timed = [equations.lower(c.value) for c in equations.case.conditions if c.value is not None]
        timed += [flux.expression for flux in passive]
        self.fusible = (
            self.linear_movement
            and terrain.fixed_preferences
            and not (births or pulls or any(formula.has(T) for formula in timed))
            and equations.variables == equations.species
        )
        """Whether there are only local reactions, and movement that never changes."""
        self._paces = self.recorded(self._pace_rows)
        self.own_slopes = self.recorded(self._reaction.own_slopes)
        """The diagonal of the reactions' Jacobian."""

    @property
    def stiff_taxis(self) -> bool:
        """Whether a species climbs the gradient of one that diffusion does not keep smooth, as in cross-diffusion."""
        equations = self.equations
        smooth = set(self._diffusion.movers) - set(equations.drifters)
        rough = [symbol for k, symbol in enumerate(equations.species) if k not in smooth]
        cues = (taxis.towards for species in equations.case.species for taxis in species.taxis if taxis.strength != 0)
        return any(equations.rate(cue).has(*rough) for cue in cues)

    def coefficients(self) -> dict[Symbol, Any]:
        """At the graph's sites."""
        return self._terrain.coefficients(self.graph.sites)

    def rows(self, array: Floats) -> Floats:
        """A view of a PETSc vector's array with a row for each species."""
        return array.reshape(len(self.names), self.graph.layout.owned)

    def hold(self, t: float, u: Floats) -> Floats:
        """`u` with the values that the boundaries hold."""
        t = self._clock(t)
        return self.held.apply(t, u, self._terrain.mean_preferences(t)) if self.held.any else u

    def _clock(self, t: float) -> float:
        return t if self.frozen is None else self.frozen

    def admissible(self, change: Floats) -> Floats:
        """The nearest change that leaves held values alone and each pool uniform."""
        change = change.copy()
        change[self.held.places] = 0
        for pool in change[len(self.equations.case.species) :]:
            pool[:] = self.operators.get(Mean)(pool)
        return change

    def reset(self, t: float, u: Floats, check: Callable[[Floats, list[int]], Floats] | None = None) -> Floats:
        """All the resets at once. `check` may refuse or mend their values at the sites, given with their rows."""
        unknowns, after = self.equations.case.unknowns, u.copy()
        if rows := [k for k, species in enumerate(unknowns) if species.reset is not None]:
            values = self.appraise([unknowns[k].reset for k in rows], t, u)
            after[rows] = self.graph.average(check(values, rows) if check else values)
        return after

    def snapshot(self, t: float, u: Floats, local: bool = False) -> Snapshot:
        """A `local` one leaves out the derived fields that change. `u` must not be changed in place afterwards."""
        t = self._clock(t)
        if self._latest and self._latest[0] is u and self._latest[1].t == t:
            return self._latest[1]
        now = self._inputs(t, np.ascontiguousarray(self.hold(t, u), dtype=np.float64), local)
        self._latest = self._latest if local else (u, now)
        return now

    def _inputs(self, t: float, u: Floats, local: bool) -> Snapshot:
        return self.derived.extend(Snapshot(t, u, self._terrain.mean_preferences(t), self.graph.layout), local)

    def recorded(self, function: Callable[[Snapshot], Floats], local: bool = False) -> Rate:
        """As a function of t and u, whose next call may reuse the array."""

        def direct(t: float, u: Floats) -> Floats:
            return function(self._inputs(t, np.ascontiguousarray(u, dtype=np.float64), local))

        evaluate = Tape(direct, self.comm) if self._terrain.fixed_preferences else direct
        return lambda t, u: evaluate(self._clock(t), self.hold(t, u))

    def densities(self, t: float, u: Floats) -> Floats:
        """At the graph's sites, where they jump across borders."""
        return self._sample(self.snapshot(t, u, local=True))[: len(self.names)]

    def appraise(self, formulas: Sequence[Expr], t: float, u: Floats) -> Floats:
        """Any of the case's formulas, at the graph's sites."""
        known = dict(zip(self.equations.species, self.densities(t, u), strict=True))
        return self.appraisal(formulas, self._clock(t), known)

    def paces(self, t: float, u: Floats) -> Paces:
        kinetic, cycling, *drifting = largest(self.comm, self._paces(t, u).max(axis=1, initial=0)).tolist()
        drift = max(drifting, default=0.0)
        return Paces(math.sqrt(kinetic), drift, drift + math.sqrt(cycling))

    def _pace_rows(self, now: Snapshot) -> Floats:
        if not self._drifts:
            return self._reaction.squared_paces(now)
        paces = [*self._reaction.squared_paces(now), *(drift.pace(now) for drift in self._drifts)]
        rows = np.empty((len(paces), self.graph.layout.owned))
        for row, pace in zip(rows, paces, strict=True):
            passes.copy(pace, row)
        return rows

    def diffusive_rate(self, t: float, u: Floats) -> float:
        """A quick bound on the rate at which the finest wiggle decays."""
        return self._diffusion.fastest_rate(self.snapshot(t, u))

    def movement_rate(self, t: float, u: Floats) -> float:
        """The same with leaks."""
        now = self.snapshot(t, u)
        return self._diffusion.fastest_rate(now) + float(largest(self.comm, self._exchange.leaks(now).max(initial=0)))

    @cached_property
    def linear(self) -> LinearMovement:
        assert self.linear_movement
        empty = self.snapshot(0, np.zeros((len(self.names), self.graph.layout.owned)), local=True)
        return LinearMovement(self._terrain, self._diffusion, self._exchange, self.held, empty)

    def fuse(self) -> Fused:
        assert self.fusible and self.frozen is None
        return self.linear.fused_with(self._reaction.kernel)

    def drift_potential(self, t: float, u: Floats) -> Floats:
        """The mean of `Drift.potential` over the species that diffuse."""
        found = [field for drift in self._drifts if (field := drift.potential(self.snapshot(t, u))) is not None]
        return sum(found, np.zeros(u.shape[1])) / max(len(self._diffusion.movers), 1)

    def fault(self, t: float, u: Floats) -> Fault | None:
        """The first coefficient that is out of its range. After the start, only those that change are looked at."""
        watched = [limit for limit in self._limits if limit.watched or t == 0]
        now = self.snapshot(t, u) if watched else None
        return next(filter(None, (limit.fault(now) for limit in watched)), None) if now else None

    def require_slopes(self, u: Floats) -> None:
        """Refuse a state that has no linearisation. A Jacobian would hold 0 for the slopes that it lacks."""
        slopes = np.where(self.held.held, 0, self.own_slopes(0, u))
        size, row, place = self.worst(np.abs(slopes))
        if size == np.inf:
            name = self.names[row]
            raise SolveError(
                f"the reaction of {name} has no finite slope by {name} at {place}, as a root, a logarithm or a ratio "
                "has none at 0. So linear stability says nothing of this state. Start from another, or use `run`."
            )

    def worst(self, badness: Floats, points: Floats | None = None) -> tuple[float, int, str]:
        """The greatest value, its row and its place. The columns are the owned nodes, or else `points`."""
        return worst(self.comm, badness, self.graph.points if points is None else points)


class Sum:
    """Several terms, taken as one function of the unknowns."""

    def __init__(self, system: System, terms: Sequence[Term], local: bool = False) -> None:
        self._system, self.terms, self._local = system, terms, local
        self._rate = system.recorded(self._add_up, local)

    def rate(self, t: float, u: Floats) -> Floats:
        return self.passing_rate(t, u).copy()

    def passing_rate(self, t: float, u: Floats) -> Floats:
        """In an array that the next call reuses."""
        result = self._rate(t, u)
        if self._system.held.any:
            result[self._system.held.places] = 0
        return result

    def _add_up(self, now: Snapshot) -> Floats:
        result = self.terms[0].rate(now)
        for term in self.terms[1:]:
            passes.add(term.rate(now), result)
        return result

    def create_jacobian(self) -> Jacobian:
        system, blocks = self._system, [block for term in self.terms for block in term.blocks]
        return Jacobian(system.graph.layout, blocks, system.held.held, system.derived)

    def fill(self, jacobian: Jacobian, shift: float, t: float, u: Floats) -> None:
        """Set it to shift * I - J, where J is the Jacobian of `rate`."""
        now = self._system.snapshot(t, u, self._local)
        entries = [entries for term in self.terms for entries in term.entries(now)]
        jacobian.fill(shift, entries, now)
