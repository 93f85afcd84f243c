"""A case's system at any values of one key, or of two."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from itertools import islice

import numpy as np
from sympy import Symbol

from fempattern.case.case import Case
from fempattern.case.equations import Equations
from fempattern.case.loading import revise
from fempattern.case.parameters import split_key
from fempattern.case.vary import Axis, is_wide
from fempattern.fem.assembly import create_system
from fempattern.fem.discretisation import Discretisation, discretise
from fempattern.fem.gathering import Nodes
from fempattern.fem.moving_frame import MovingFrame
from fempattern.fem.sensitivity import richardson
from fempattern.fem.system import System
from fempattern.runtime.arrays import Floats
from fempattern.runtime.errors import InputError

_STEP = 1e-5


def rising(axis: Axis) -> Axis:
    """A range of two decades or more is spaced by ratios."""
    low, high = sorted(axis.ends)
    return Axis(axis.key, (), (low, high), axis.logarithmic or is_wide(low, high))


def value_at(axis: Axis, share: float) -> float:
    return axis.ends[int(share)] if share in (0, 1) else float(axis.at(np.float64(share)))  # type: ignore[arg-type]


def share_of(axis: Axis, value: float) -> float:
    """How far along the range it is."""
    (low, high), scale = axis.ends, (lambda p: math.log(abs(p))) if axis.logarithmic else float
    return (scale(value) - scale(low)) / (scale(high) - scale(low))


def derivative(function: Callable[[float], Floats], share: float) -> Floats:
    """At 0, to second order, from differences that keep a parameter at this share of its range within it."""
    central = _STEP < share < 1 - _STEP
    *_, estimates = islice(richardson(function, math.copysign(_STEP, 0.5 - share), central), 1 if central else 2)
    return estimates[-1]


class ContinuationParameter:
    """The first key's value is an argument. The second's, and the speed of a moving frame, are held until changed.

    A key, be it a parameter in one patch or a boundary's value, is set to a new parameter, and one system serves all
    its values. A key that shapes the problem, such as a length or a kernel's width, needs a new system for each.
    """

    def __init__(self, case: Case, values: dict[str, float], like: Discretisation, moving: bool = False) -> None:
        """`like` is the case's at those `values`, which are by key."""
        self._keys, self.second = list(values), list(values.values())[1:]
        self.frame = MovingFrame() if moving else None
        self._names: dict[str, str] = {}
        """Of the new parameters, by key."""
        for key, value in values.items():
            name = case.unused_name("varied")
            with suppress(InputError):
                revised = revise(case, {f"parameters.{name}": value, key: name})
                if not _equations(revised, like).parameters.shapes(Symbol(name)):
                    case, self._names[key] = revised, name
        self.symbols = [[Symbol(self._names[k])] if k in self._names else varied_parameters(case, k) for k in values]
        """For each key, the parameter of the system that has its value, if there is one."""
        self._season = case.unused_name("season")
        if isinstance(season := case.document.value_at(["time", "season"]), str):
            case = revise(case, {f"parameters.{self._season}": season})
        self.rebuilds = len(self._names) < len(values)
        self._built = _building(case, [key for key in values if key not in self._names], like)

    def system_at(self, value: float) -> System:
        """The system that it gives may change at the next call."""
        values = dict(zip(self._keys, (value, *self.second), strict=True))
        trial = {name: values.pop(key) for key, name in self._names.items()}
        system = self._built(*values.values())
        system.equations.parameters.attempt(trial)
        return self.frame(system) if self.frame else system

    def season_at(self, value: float) -> float:
        equations = self.system_at(value).equations
        return float(np.max(equations.parameters.by_patch.get(Symbol(self._season), equations.case.time.season or 0)))


def varied_parameters(case: Case, *keys: str) -> list[Symbol]:
    """The parameters that the keys set, everywhere or in one patch."""
    return [symbol for key in keys if (symbol := split_key(key)[0]) in case.parameters]


def _equations(case: Case, like: Discretisation) -> Equations:
    return Equations(case, like.equations.patches, like.equations.data, like.graph.points.shape[1])


def _building(case: Case, keys: list[str], like: Discretisation) -> Callable[..., System]:
    """From the values of the keys that shape the problem."""
    labels = Nodes(like.graph).labels

    @lru_cache(maxsize=4)
    def at(*values: float) -> System:
        if not keys:
            return create_system(like._replace(equations=_equations(case, like)))
        revised = revise(case, dict(zip(keys, values, strict=True)), flag="--vary")
        made = discretise(revised, like.graph.layout.comm, lambda _: None, like)._replace(terms=like.terms)
        graph = made.graph
        remeshed = graph is not like.graph and graph.dimension > 1 and getattr(revised.domain, "resolution", None)
        if (remeshed and not graph.well_mixed) or not np.array_equal(Nodes(graph).labels, labels):
            raise revised.document.error(
                ["domain"],
                f"the mesh changes with {' or '.join(keys)}, so a state cannot be followed. Give 'cells', not "
                "'resolution'.",
            )
        return create_system(made)

    return at
