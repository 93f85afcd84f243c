"""The unknowns of the discrete problem, and the fields that can be had from them. Both assemblies share it."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
from sympy import Expr

from fempattern.case.equations import Equations
from fempattern.fem.coefficients import Coefficients, Sampler
from fempattern.fem.dirichlet import DirichletConditions
from fempattern.fem.evaluator import ExpressionEvaluator
from fempattern.fem.gathering import Nodes
from fempattern.fem.graph import Graph
from fempattern.fem.nonlocal_fields import DerivedFields
from fempattern.fem.nonlocal_operators import Operators
from fempattern.fem.ranges import RangeViolation, range_checks, worst
from fempattern.fem.tape import Rate, Tape
from fempattern.fem.term import Snapshot
from fempattern.runtime.arrays import Floats
from fempattern.symbolic.functions import Mean


class StateSpace:
    """A state has a row for each species and a column for each owned node: its mean density over that node.

    A pool is a row too, of which expressions read the mean, so that it stays uniform and no solver tells it apart.
    """

    def __init__(self, equations: Equations, graph: Graph) -> None:
        self.equations, self.graph, self.layout, self.sites = equations, graph, graph.layout, graph.sites
        self.mass = graph.mass
        """The diagonal of the lumped mass matrix."""
        self.names = tuple(species.name for species in equations.case.unknowns)
        self.signed = np.array([species.signed for species in equations.case.unknowns])
        dips = [0.05 * (bool(anisotropy) or graph.degree == 2) for anisotropy in equations.anisotropies]
        self.undershoot = np.where(self.signed, np.inf, dips)[:, None]
        """How far below 0 a steady density may be, over its size. Tensors and degree 2 have no maximum principle."""
        self.coefficients = coefficients = Coefficients(equations, graph)
        self.operators = Operators(graph)
        self.measure = self.operators.measure
        """The landscape's length or area."""
        self.evaluator = ExpressionEvaluator(coefficients, self.operators)
        self.derived = DerivedFields(coefficients, self.operators)
        self.dirichlet = DirichletConditions(coefficients)
        self._sample, self._ranges = Sampler(coefficients, graph.sites), list(range_checks(coefficients))

    @cached_property
    def nodes(self) -> Nodes:
        return Nodes(self.graph)

    def set_parameters(self, values: Mapping[str, float]) -> None:
        """Such as {"K": 2.5, "patches.forest.r": 1}, with no compiling. Every rank must call it.

        It raises InputError, and changes nothing, for a bad key or value or a parameter that shapes the problem.
        """
        self.equations.parameters.assign(values)

    def rows(self, array: Floats) -> Floats:
        """A view of a PETSc vector's array with a row for each species."""
        return array.reshape(len(self.names), self.layout.owned)

    def constrain(self, t: float, u: Floats) -> Floats:
        """`u` with its Dirichlet values."""
        return self.dirichlet.apply(t, u, self.coefficients.mean_preferences(t)) if self.dirichlet.any else u

    def admissible(self, change: Floats) -> Floats:
        """The nearest change that leaves held values alone and each pool uniform."""
        change = change.copy()
        change[self.dirichlet.places] = 0
        for pool in change[len(self.equations.case.species) :]:
            pool[:] = self.operators.get(Mean)(pool)
        return change

    def reset(self, t: float, u: Floats, check: Callable[[Floats, list[int]], Floats] | None = None) -> Floats:
        """All the resets at once. `check` may refuse or mend their values at the sites, given with their rows."""
        unknowns, after = self.equations.case.unknowns, u.copy()
        if rows := [k for k, species in enumerate(unknowns) if species.reset is not None]:
            values = self.evaluate([unknowns[k].reset for k in rows], t, u)
            after[rows] = self.graph.average(check(values, rows) if check else values)
        return after

    def snapshot(self, t: float, u: Floats, local: bool = False) -> Snapshot:
        """A `local` one leaves out the derived fields that change. `u` must not be changed in place afterwards."""
        latest = self.coefficients.cached("snapshot", list[tuple[Floats, Snapshot]])
        if latest and latest[0][0] is u and latest[0][1].t == t:
            return latest[0][1]
        now = self._inputs(t, np.ascontiguousarray(self.constrain(t, u), dtype=np.float64), local)
        if not local:
            latest[:] = [(u, now)]
        return now

    def _inputs(self, t: float, u: Floats, local: bool) -> Snapshot:
        return self.derived.extend(Snapshot(t, u, self.coefficients.mean_preferences(t), self.layout), local)

    def recorded(self, function: Callable[[Snapshot], Floats], local: bool = False, taped: bool = True) -> Rate:
        """As a function of t and u, whose next call may reuse the array."""

        def direct(t: float, u: Floats) -> Floats:
            return function(self._inputs(t, np.ascontiguousarray(u, dtype=np.float64), local))

        def replayed(t: float, u: Floats) -> Floats:
            self.coefficients.move_to(t)
            return self.coefficients.cached(direct, lambda: Tape(direct), taped=True)(t, u)

        evaluate = replayed if taped and self.coefficients.fixed_preferences else direct
        return lambda t, u: evaluate(t, self.constrain(t, u))

    def densities(self, t: float, u: Floats) -> Floats:
        """At the graph's sites, where they jump across borders."""
        return self._sample(self.snapshot(t, u, local=True))[: len(self.names)]

    def evaluate(self, formulas: Sequence[Expr], t: float, u: Floats) -> Floats:
        """Any of the case's formulas, at the graph's sites."""
        known = dict(zip(self.equations.species, self.densities(t, u), strict=True))
        return self.evaluator(formulas, t, known)

    def violation(self, t: float, u: Floats, everything: bool = False) -> RangeViolation | None:
        """The first coefficient that is out of its range. After the start, as a rule only those that change."""
        watched = [check for check in self._ranges if check.watched or t == 0 or everything]
        now = self.snapshot(t, u) if watched else None
        return next(filter(None, (check.violation(now) for check in watched)), None) if now else None

    def worst(self, badness: Floats, points: Floats | None = None) -> tuple[float, int, str]:
        """The greatest value, its row and its place. The columns are the owned nodes, or else `points`."""
        return worst(self.layout.comm, badness, self.graph.points if points is None else points)
