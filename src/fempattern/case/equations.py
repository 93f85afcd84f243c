"""A case's equations for the patches of one landscape, in the form that is evaluated at points."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

from sympy import Expr, Symbol

from fempattern.case.case import Case
from fempattern.case.data import Data
from fempattern.case.parameters import PATCH, ParameterValues
from fempattern.symbolic.derivatives import slopes
from fempattern.symbolic.functions import Gradient, Laplacian, Mean, Nonlocal, T, Total, X, Y
from fempattern.symbolic.guards import guard_densities, guard_poles
from fempattern.symbolic.intervals import NON_NEGATIVE, Interval
from fempattern.symbolic.nonlocal_terms import derive


class UserTerms(NamedTuple):
    """What the structure of a user's own UFL shows."""

    name: str
    digest: str
    formulas: tuple[Expr, ...]
    """Its scalar factors, in the equations' symbols."""
    sources: frozenset[int]
    """The species whose totals it may change."""
    immigrants: frozenset[int]
    """Those that it may bring back when they are absent."""


class Equations:
    """A case's expressions, in a form that holds in every patch at once and is evaluated point by point.

    They use t, the inputs (species, pools and derived fields), and coefficients: x, y, the patch's number and the
    parameters that do not change in time. Parameters stay symbols, so one compiled kernel serves all their values.
    """

    user_terms: UserTerms | None = None
    """Set by the system that assembles them."""

    def __init__(self, case: Case, patches: Sequence[str], data: Data, axes: int) -> None:
        self.patches, self.data = tuple(patches), data
        self.parameters = ParameterValues(case, self.patches, data)
        self.species = tuple(species.symbol for species in case.unknowns)
        """The pools come last."""
        self._shared = {pool.symbol: Mean(pool.symbol) for pool in case.pools}
        self.preferences = tuple(self.lower(s.preference) for s in case.unknowns)

        self.advected = [k for k, s in enumerate(case.species) if any([*s.velocity, *(t.strength for t in s.taxis)])]
        # A network's fluxes see two patches only.
        smooth = (
            []
            if case.domain and case.domain.well_mixed
            else [k for k in self.advected if case.species[k].velocity_terms()[0]]
        )
        slopes = {k: [Gradient(self.species[k] / self.preferences[k], axis) for axis in range(axes)] for k in smooth}
        formulas = [self.lower(formula).xreplace(self._shared) for _, formula in case.dynamics()]
        terms = derive([*formulas, *chain(*slopes.values())], self.species)
        self._names = {term: field.symbol for term, field in terms.items()}
        self._densities = {species.symbol for species in case.unknowns if not species.signed}
        for field in terms.values():
            if field.argument in self._densities and field.operator not in (Gradient, Laplacian):
                self._densities.add(field.symbol)
        guarded = (replace(field, argument=self._guarded(field.argument)) for field in terms.values())
        self.derived = sorted(guarded, key=lambda field: not field.changes)
        self.inputs = (*self.species, *(field.symbol for field in self.derived))
        self.variables = self.inputs[: len(self.species) + sum(field.changes for field in self.derived)]
        """The inputs that can change, which come first."""
        self.stiff_fields = [f for f in self.derived if f.operator is Laplacian and f.argument.has(*self.variables)]
        """The Laplacians that act on the state."""
        self.gradients = {k: [self.inputs.index(self._names[slope]) for slope in row] for k, row in slopes.items()}
        """For each species that drifts, the inputs that hold the gradient of its level."""

        self.reactions = tuple(self.rate(s.reaction) for s in case.unknowns)
        self.diffusivities = tuple(self.mobility(s.diffusion) for s in case.unknowns)
        self.anisotropies = tuple(tuple(map(self.mobility, s.anisotropy)) for s in case.unknowns)
        self.permeabilities = tuple(dict[str, Expr]() for _ in case.unknowns)
        """For each species, by line."""
        for condition in (condition for condition in case.conditions if condition.permeability is not None):
            self.permeabilities[condition.species][condition.boundary] = self.mobility(condition.permeability)

    @property
    def case(self) -> Case:
        """With the parameters as they now are."""
        return self.parameters.case

    @property
    def constants(self) -> dict[Symbol, float]:
        """The parameters that are now the same in every place and at all times."""
        return {symbol: value for symbol, value in self.parameters.by_patch.items() if isinstance(value, float)}

    @property
    def ranges(self) -> dict[Symbol, Interval]:
        """Of the inputs that cannot be negative."""
        return dict.fromkeys(self._densities, NON_NEGATIVE)

    def rate(self, expression: Expr) -> Expr:
        """One of the expressions that a step reads, ready to evaluate."""
        return self._guarded(self._localise(expression))

    def mobility(self, expression: Expr) -> Expr:
        """The same, for one that must not turn negative when a density does by some small error."""
        return guard_densities(self._localise(expression), self._densities)

    def whole(self, expression: Expr) -> Expr:
        """Any of the case's expressions, with its nonlocal terms left in."""
        return self._guarded(self.lower(expression))

    def well_mixed_reactions(self, measure: float) -> tuple[Expr, ...]:
        """As they act on a uniform state, in a landscape of this measure."""
        return tuple(self.whole(well_mixed(self.lower(s.reaction), measure)) for s in self.case.unknowns)

    def _guarded(self, expression: Expr) -> Expr:
        return guard_poles(expression, self._densities, self.case.parameters)

    def _localise(self, expression: Expr) -> Expr:
        return self.lower(expression).xreplace(self._shared).xreplace(self._names)

    def changes(self, expression: Expr) -> bool:
        """Whether an expression that is ready to evaluate can change during a run."""
        return expression.has(T, *self.variables)

    def varies_in_space(self, expression: Expr) -> bool:
        """Within a patch."""
        return self.uses(expression, X, Y, *self.data.placed)

    def differs_by_patch(self, expression: Expr) -> bool:
        tables = [self.case.parameters_in(name) for name in self.patches]
        return self.uses(expression, PATCH, *(s for s in tables[0] if len({table[s] for table in tables}) > 1))

    def may_jump(self, expression: Expr) -> bool:
        """From one cell to the next: by its patch, or by an attribute."""
        attributes = (source.symbol for source in self.case.sources if source.key[-1] == "attribute")
        return self.differs_by_patch(expression) or self.uses(expression, *attributes)

    def lower(self, expression: Expr) -> Expr:
        """`expression` with the parameters that change in time written out."""
        return expression.xreplace(self.parameters.forced)

    def uses(self, expression: Expr, *sources: Symbol) -> bool:
        """Whether `expression` depends on any of these, directly or through a parameter."""
        return expression.has(*sources, *self.parameters.depending_on(*sources))


def well_mixed(expression: Expr, measure: float) -> Expr:
    """As it acts on a uniform state, in a landscape of this measure."""

    def uniform(term: Expr) -> Expr:
        return term.args[0] * (measure if isinstance(term, Total) else 0 if isinstance(term, Laplacian) else 1)

    return expression.replace(lambda part: isinstance(part, Nonlocal), uniform)


def derivatives(expressions: Iterable[Expr], symbols: Sequence[Symbol]) -> dict[tuple[int, int], Expr]:
    """The Jacobian's entries that are not always zero, by row and column."""
    rows = enumerate(slopes(expression, tuple(symbols)) for expression in expressions)
    return {(row, column): found[u] for row, found in rows for column, u in enumerate(symbols) if u in found}
