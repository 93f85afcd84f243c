"""Starting points for isolated branches: the steady states that runs from random starts end on."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fempattern.analysis.problem import Problem, prepare
from fempattern.case.case import Case
from fempattern.case.loading import revise
from fempattern.fem.discretisation import Terms
from fempattern.fem.system import System
from fempattern.runtime.arrays import Floats
from fempattern.runtime.errors import InputError, SolveError
from fempattern.runtime.parallel import SELF
from fempattern.solve.integrate import integrate
from fempattern.solve.lsoda import is_small
from fempattern.solve.scales import rates
from fempattern.solve.steady import steady_state

_FACTORS = 0.2, 2.0
_TOLERANCE = {True: 0.2, False: 2e-3}
"""Any attractor will do, so the way there need not be exact. A small system keeps far inside its tolerance."""
_TIME_SCALES = 2000
"""With no time.end, a run lasts this many of the state's own time scales."""


@dataclass(eq=False)
class Seeder:
    """Seeds are spread evenly over the case's range, however many there are. Each is found on one rank."""

    case: Case
    terms: Terms | None
    seasonal: bool

    def __call__(self, number: int) -> tuple[float, Floats] | None:
        """The parameter's value and the whole state, unless the run or Newton's method fails."""
        axis, random = self.case.continuation.vary[0], np.random.default_rng([self.case.seed, number])
        value = float(axis.at(np.array((number + 1) * 0.6180339887498949 % 1)))
        with suppress(InputError, SolveError):
            case = revise(self.case, {axis.key: value})
            system = prepare(case, SELF, like=self._problem, quiet=True, start=False).system
            typical, factors = self._typical(system), random.uniform(*_FACTORS, self._problem.start.shape)
            factors[len(case.species) :] = factors[len(case.species) :, :1]
            amplitudes = np.abs(typical).max(axis=1, keepdims=True).clip(min=1e-300 if typical.any() else 1)
            u = np.where(
                system.space.signed[:, None],
                typical + 2 * amplitudes * (factors - np.mean(_FACTORS)),
                typical * factors,
            )
            end, tolerance = (
                case.time.duration or _TIME_SCALES / rates(system, u)[0],
                _TOLERANCE[is_small(system, case.time)],
            )
            if self.seasonal and (season := case.time.season):  # the end must lie on its orbit, as a season starts
                end, tolerance = season * math.ceil(end / season - 1e-9), min(tolerance, case.time.tolerance)
            time = case.time.model_copy(update={"start": 0, "end": end, "tolerance": tolerance})
            u = integrate(system, time, system.space.constrain(0, u), lambda: lambda t, u, new_season: None)[1]
            return value, system.space.nodes.gather(u if self.seasonal else steady_state(system, u)[0])
        return None

    def _typical(self, system: System) -> Floats:
        """The uniform state, or the initial values of any species that it lacks."""
        problem = self._problem
        with suppress(InputError, SolveError):
            uniform = system.space.graph.average(problem.equilibrium())
            with suppress(InputError, SolveError):
                uniform = steady_state(system, system.space.constrain(0, uniform))[0]
            return np.where(uniform.any(axis=1, keepdims=True), uniform, problem.start)
        return problem.start

    @cached_property
    def _problem(self) -> Problem:
        return prepare(self.case, SELF, quiet=True, terms=self.terms)

    def __reduce__(self) -> tuple[type, tuple[Case, Terms | None, bool]]:
        return Seeder, (self.case, self.terms, self.seasonal)
