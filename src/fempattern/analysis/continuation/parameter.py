"""A case's system at any value of one key."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from sympy import Symbol

from fempattern.case.case import Case
from fempattern.case.equations import Equations
from fempattern.case.loading import revise
from fempattern.case.parameters import split_key
from fempattern.fem.assembly import create_system
from fempattern.fem.discretisation import Discretisation, discretise
from fempattern.fem.gathering import Nodes
from fempattern.fem.system import System
from fempattern.runtime.errors import InputError


class ContinuationParameter(NamedTuple):
    system_at: Callable[[float], System]
    """The system that it gives may change at the next call."""
    symbols: list[Symbol]
    """The parameter of that system which has the key's value, if there is one."""


def continuation_parameter(case: Case, key: str, like: Discretisation, value: float) -> ContinuationParameter:
    """`like` is the case's at that `value`.

    The key, be it a parameter in one patch or a boundary's value, is set to a new parameter, and one system serves all
    its values. A key that shapes the problem, such as a length or a kernel's width, needs a new system for each.
    """
    name, old = case.unused_name("varied"), like.equations
    with suppress(InputError):
        equations = Equations(
            revise(case, {f"parameters.{name}": value, key: name}), old.patches, old.data, like.graph.points.shape[1]
        )
        if not equations.parameters.shapes(Symbol(name)):
            system = create_system(like._replace(equations=equations))

            def at(value: float) -> System:
                equations.parameters.attempt({name: value})
                return system

            return ContinuationParameter(at, [Symbol(name)])
    return ContinuationParameter(_rebuilding(case, key, like), varied_parameters(case, key))


def varied_parameters(case: Case, key: str) -> list[Symbol]:
    """The parameter that a key sets, everywhere or in one patch, if it sets one."""
    return [symbol] if (symbol := split_key(key)[0]) in case.parameters else []


def _rebuilding(case: Case, key: str, like: Discretisation) -> Callable[[float], System]:
    labels = Nodes(like.graph).labels

    @lru_cache(maxsize=4)
    def at(value: float) -> System:
        revised = revise(case, {key: value}, flag="--vary")
        made = discretise(revised, like.graph.layout.comm, lambda _: None, like)._replace(terms=like.terms)
        graph = made.graph
        remeshed = graph is not like.graph and graph.dimension > 1 and getattr(revised.domain, "resolution", None)
        if (remeshed and not graph.well_mixed) or not np.array_equal(Nodes(graph).labels, labels):
            raise revised.document.error(
                ["domain"],
                f"the mesh changes with {key}, so a state cannot be followed. Give 'cells', not 'resolution'.",
            )
        return create_system(made)

    return at
