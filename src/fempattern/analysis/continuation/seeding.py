"""Starting points for isolated branches: the steady states that runs from random starts end on."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from fempattern.analysis.continuation.parameter import ContinuationParameter
from fempattern.analysis.problem import Problem, prepare
from fempattern.case.case import Case
from fempattern.case.loading import revise
from fempattern.case.schema import Time
from fempattern.fem.discretisation import Terms
from fempattern.fem.system import System
from fempattern.runtime.arrays import Floats
from fempattern.runtime.errors import InputError, SolveError
from fempattern.runtime.parallel import SELF
from fempattern.solve.integrate import last_state
from fempattern.solve.scales import rates, scales
from fempattern.solve.steady import steady_state

_FACTORS = 0.2, 2.0
_TOLERANCE = 2e-3
"""Any attractor will do, so the way there need not be exact."""
_SETTLED = 1e-4
"""A state that would change by less than this in another run, over its size, needs no Newton's method here."""
_LEVELS = 128
"""Values of the parameter at which the uniform state is found. A seed is scattered about the nearest."""
_TIME_SCALES = 2000
"""With no time.end, a run lasts this many of the state's own time scales."""


def _is_settled(system: System, u: Floats, duration: float) -> bool:
    return bool((duration * np.abs(system.whole.rate(0, u)) <= _SETTLED * scales(system, u)).all())


@dataclass(eq=False)
class Seeder:
    """Seeds are spread evenly over the case's range, however many there are. Each is found on one rank."""

    case: Case
    terms: Terms | None
    seasonal: bool

    def __call__(self, number: int) -> tuple[float, Floats] | None:
        """The parameter's value and the whole state, unless the run or Newton's method fails."""
        share, random = (number + 1) * 0.6180339887498949 % 1, np.random.default_rng([self.case.seed, number])
        with suppress(InputError, SolveError):
            typical = self._typical((math.floor(share * _LEVELS) + 0.5) / _LEVELS)
            system = self._system_at(value := self._value(share))
            case, factors = self._case_at(value), random.uniform(*_FACTORS, self._problem.start.shape)
            factors[len(case.species) :] = factors[len(case.species) :, :1]
            amplitudes = np.abs(typical).max(axis=1, keepdims=True).clip(min=1e-300 if typical.any() else 1)
            u = np.where(
                system.space.signed[:, None],
                typical + 2 * amplitudes * (factors - np.mean(_FACTORS)),
                typical * factors,
            )
            end, tolerance = case.time.duration or _TIME_SCALES / rates(system, u)[0], _TOLERANCE
            if self.seasonal and (season := case.time.season):  # the end must lie on its orbit, as a season starts
                end, tolerance = season * math.ceil(end / season - 1e-9), min(tolerance, case.time.tolerance)
            time = case.time.model_copy(update={"start": 0, "end": end, "tolerance": tolerance})
            u = last_state(system, time, system.space.constrain(0, u), rough=not self.seasonal)
            done = self.seasonal or _is_settled(system, u, end)
            return value, system.space.nodes.gather(u if done else steady_state(system, u)[0])
        return None

    def _value(self, share: float) -> float:
        return float(self.case.continuation.vary[0].at(np.array(share)))

    def _case_at(self, value: float) -> Case:
        """Only its time is read. Revising takes as long as a small run, so it is done only if that may have changed."""
        formulas = any(isinstance(self.case.document.value_at(["time", key]), str) for key in Time.model_fields)
        return revise(self.case, {self.case.continuation.vary[0].key: value}) if formulas else self.case

    @cached_property
    def _system_at(self) -> Callable[[float], System]:
        key, like = self.case.continuation.vary[0].key, self._problem.discretisation
        return ContinuationParameter(like.equations.case, {key: self._value(0.5)}, like).system_at

    @cached_property
    def _typical(self) -> Callable[[float], Floats]:
        return cache(self._uniform)

    def _uniform(self, share: float) -> Floats:
        """The uniform state at that share of the range, or the initial values of any species that it lacks."""
        problem, system = self._problem, self._system_at(self._value(share))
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
