"""The whole weak form, for a user's own DOLFINx program."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import ufl
from sympy import Add, Expr, S

from fempattern.case.equations import Equations
from fempattern.case.parameters import PATCH
from fempattern.fem.discretisation import Discretisation
from fempattern.fem.forms import processes
from fempattern.fem.forms.processes import form_of
from fempattern.fem.forms.symbols import Symbols
from fempattern.fem.state_space import StateSpace
from fempattern.runtime.errors import InputError
from fempattern.symbolic.functions import Choose, Magnitude, Nonlocal, step


class WeakForm:
    """Find u in `space` such that d/dt mass(u, v) = rate(u, t; v) for every v.

    Attributes
    ----------
    space : dolfinx.fem.FunctionSpace
        Continuous, of the domain's degree, with one component for each species.
    u : dolfinx.fem.Function
        Each density over its preference.
    t : dolfinx.fem.Constant
    mass, rate : ufl.Form
    constraint : ufl.Form or None
        Where a boundary holds a value, constraint(u, t; v) = 0 takes the place of the equation.
    pools : dict of dolfinx.fem.Constant
    nodes : ndarray
        A number for each local node of `space`. Periodic images share one: give them one value, and add their rows.
    """

    def __init__(self, discretisation: Discretisation) -> None:
        equations, case = discretisation.equations, discretisation.equations.case
        for condition in (condition for condition in case.conditions if condition.permeability is not None):
            problem = "the flux across a line is no integral of UFL's, so there is no whole weak form. Remove this key."
            raise case.document.error([*case.key_of(condition), "permeability"], problem)
        self._states = StateSpace(equations, discretisation.graph)
        self._symbols = s = Symbols(discretisation, len(case.species), case.time.start)
        self.space, self.u, self.t, self.nodes = s.level.function_space, s.level, s.t, s.layout.labels[s.nodes]
        self.pools = {pool.name: s.constant(0) for pool in case.pools}
        s.translator.known |= {equations.rate(pool.symbol): self.pools[pool.name] for pool in case.pools}
        cues = (taxis.towards for species in case.species for taxis in species.taxis)
        self._cues = {cue: s.function(1) for cue in cues if _may_jump(cue, equations)}
        advection = partial(processes.advection, interpolated={cue: field[0] for cue, field in self._cues.items()})
        self.mass = form_of(s, processes.mass)
        self.rate = form_of(s, *processes.SOURCES, *processes.MOVEMENT, processes.loss, advection)
        self.constraint = None if (constraint := form_of(s, processes.constraint)).empty() else constraint
        self.update()

    def update(self) -> None:
        """Work out data, nonlocal fields and cues that may jump, from `u`, `t` and `pools`, on every rank."""
        s, states = self._symbols, self._states
        s.move_to(t := float(self.t.value) - s.equations.case.time.start)
        own = np.arange(len(s.nodes)) < self.space.dofmap.index_map.size_local
        copies, *sums = s.gather(np.vstack([own, self.u.x.array.reshape(len(own), -1).T * own]))
        u = np.array([*sums, *(pool.value * copies for pool in self.pools.values())]) / copies
        if (preferences := states.coefficients.mean_preferences(t)) is not None:
            u *= preferences[:, : len(copies)]
        inputs = s.inputs_at(states.snapshot(t, u))
        for function, rows in list(s.inputs.items())[1:]:
            function.x.array[:] = inputs[rows].T.ravel()
        for cue, function in self._cues.items():
            function.x.array[:] = s.scatter(states.graph.average(states.evaluate([cue], t, u)))[0]

    @property
    def jacobian(self) -> ufl.Form:
        """The derivative of `rate` by `u`, with the pools and what `update` sets held still."""
        return ufl.derivative(self.rate, self.u)

    def set_parameters(self, values: Mapping[str, float]) -> None:
        """Change parameters in all the forms, compiled or not, and `update`. Every rank must call it.

        Parameters
        ----------
        values : mapping
            Numbers, by keys such as "K" or "patches.forest.K".

        Raises
        ------
        InputError
            For an unknown key, a bad value, or a parameter that sets the domain or a kernel's width.
        """
        for key in values:
            self._refuse(key, [])
        self._states.set_parameters(values)
        self.update()

    def parameter_derivative(self, key: str) -> ufl.Form:
        """The derivative of `rate` by a parameter, directly and through those that it defines, with `u` held still.

        Parameters
        ----------
        key : str
            Such as "K" or "patches.forest.K".

        Returns
        -------
        ufl.Form
            It follows later changes of the parameters' values.

        Raises
        ------
        InputError
            As `set_parameters`, and for a parameter within a field that `update` works out.
        """
        s, equations = self._symbols, self._symbols.equations
        terms = [term for _, formula in equations.case.dynamics() for term in formula.atoms(Nonlocal)]
        self._refuse(key, [*terms, *self._cues])
        symbol, parameters = equations.parameters.locate(key)[0], equations.parameters
        inside = Add(*(step(S.Half - Magnitude(PATCH - number)) for number in parameters.patches_of(key)))
        formulas = {symbol: symbol} | parameters.written_out(symbol)
        shift = ufl.variable(s.constant(0))
        shifted = {
            s(name): s(name) + shift * s(inside * formula.diff(symbol))
            for name, formula in formulas.items()
            if name not in parameters.forced
        }
        return ufl.diff(ufl.replace(self.rate, shifted), shift)

    def _refuse(self, key: str, fields: list[Expr]) -> None:
        """A parameter within any of the `fields`, or one by which a cue that UFL differentiates would come to jump."""
        equations = self._symbols.equations
        symbol, patch = equations.parameters.locate(key)
        cues = [taxis.towards for species in equations.case.species for taxis in species.taxis if patch]
        formulas = [*fields, *(cue for cue in cues if cue not in self._cues)]
        if any(equations.uses(part, symbol) for formula in formulas for part in _with_preferences(formula, equations)):
            problem = "it acts within a nonlocal term or a cue that may jump, where UFL cannot follow it"
            raise InputError(f"{equations.case.document.path}: {key}: {problem}. Make a form for each value.")


def _with_preferences(formula: Expr, equations: Equations) -> list[Expr]:
    """And those of the species that it reads."""
    pairs = zip(equations.species, equations.preferences, strict=True)
    return [equations.lower(formula), *(p for u, p in pairs if formula.has(u))]


def _may_jump(cue: Expr, equations: Equations) -> bool:
    return any(part.has(Choose) or equations.may_jump(part) for part in _with_preferences(cue, equations))
