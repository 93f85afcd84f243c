"""What the equations are like at every state and time, and at every value of the varied keys."""

import math
from collections.abc import Mapping

import numpy as np
from sympy import Add, Expr, S, Symbol

from fempattern.case.equations import well_mixed
from fempattern.fem.system import System
from fempattern.runtime.arrays import Flags, Floats
from fempattern.solve.forcing import step_formulas
from fempattern.symbolic.functions import Choose, Exp, Laplacian, Lookup, T, Tanh
from fempattern.symbolic.intervals import Bounds, Interval
from fempattern.symbolic.partial_evaluation import PIECEWISE, PartialEvaluation


class Structure:
    def __init__(self, system: System, varied: Mapping[Symbol, tuple[float, float]], seasonal: bool = False) -> None:
        """`varied` has the range of each key that is a parameter."""
        self._system, equations = system, system.equations
        self._dependents = {s: e for symbol in varied for s, e in equations.parameters.written_out(symbol).items()}
        known = {s: v for s, v in system.space.coefficients.at(system.space.sites).items() if s not in varied}
        ranges = equations.ranges | {s: Interval(*ends) for s, ends in varied.items()}
        ranges[T] = Interval(0.0, math.inf if seasonal else 0.0)
        self._resets = [(s.key("reset"), s.reset) for s in equations.case.unknowns if seasonal and s.reset is not None]
        self.resets = bool(self._resets)
        self._special = PartialEvaluation(known, ranges, system.comm)
        self._sources = [
            [s.reaction, *(s.symbol * taxis.strength for taxis in s.taxis)] for s in equations.case.unknowns
        ]
        for sources, species in zip(self._sources, equations.case.unknowns, strict=True):
            sources += [species.reset] * (seasonal and species.reset is not None)
        for condition in equations.case.conditions:
            self._sources[condition.species] += [condition.inflow, condition.value or S.Zero]
        for k in equations.user_terms.immigrants if equations.user_terms else ():
            self._sources[k].append(S.One)
        self._sources = [list(map(self._specialised, formulas)) for formulas in self._sources]
        timed = (formula.xreplace(self._dependents) for formula in step_formulas(equations) if formula.has(T))
        parts = [part for formula in timed for part in formula.atoms(*PIECEWISE, Lookup) if part.has(T)]
        self.may_switch = bool(parts)
        """Whether the forcing can have jumps or corners."""
        self.switches_move = any((part.args[0] if isinstance(part, Choose) else part).has(*varied) for part in parts)

    def staying_absent(self, absent: Flags) -> Flags:
        """Those of some absent species that nothing would bring back."""
        ranges = {symbol: bounds for symbol, bounds in self._special.bounds.known.items() if symbol.is_Symbol}
        while absent.any():
            none = (symbol for symbol, gone in zip(self._system.equations.species, absent, strict=True) if gone)
            bounds = Bounds(ranges | dict.fromkeys(none, Interval(0.0, 0.0)))
            arriving = np.array(
                [gone and any(any(bounds(f)) for f in row) for gone, row in zip(absent, self._sources, strict=True)]
            )
            if not arriving.any():
                break
            absent = absent & ~arriving
        return absent

    def hidden_fields(self) -> Floats:
        """At the nodes, what places differ by in terms that may be switched off at some states or values of the key.

        An analytic term that shares a symmetry at a random state shares it at all. These need not.
        """
        system, sites = self._system, self._system.space.sites
        cues = [taxis.towards for species in system.equations.case.species for taxis in species.taxis]
        pointed = any(map(system.equations.varies_in_space, cues))
        pointed |= any(any(species.velocity) for species in system.equations.case.species)
        directed = ["velocity", "taxis"] * pointed + ["diffusion"] * any(system.equations.anisotropies)
        own = system.equations.user_terms
        rows = list(sites.points.T) * any(f.has(*PIECEWISE, Exp, Tanh) for f in (own.formulas if own else ()))
        rows += list(sites.points.T) * bool(system.equations.data.frames)
        for key, formula in (*system.equations.case.dynamics(), *self._resets):
            for term in Add.make_args(self._specialised(formula)):
                if term.has(*PIECEWISE, Exp, Tanh, Lookup):
                    rows += [values for field, values in self._special.fields.items() if term.has(field)]
                    if key[0] == "species" and key[2] in directed:
                        rows += list(sites.points.T)
                    if key[0] == "boundaries":
                        rows += [
                            np.isin(sites.keys, boundary.keys).astype(np.float64)
                            for boundary in system.space.graph.boundaries
                        ]
        return system.space.nodes.gather(system.space.graph.average(np.array(rows))) if rows else np.empty((0, 0))

    def _specialised(self, formula: Expr) -> Expr:
        """A Laplacian may have either sign, unless its field is 0."""
        formula = formula.replace(Laplacian, lambda field: field * Symbol("any number"))
        return self._special(well_mixed(self._system.equations.lower(formula).xreplace(self._dependents), 1))
