"""A case's system at any value of one key."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from fempattern.case.case import Case
from fempattern.case.equations import Equations
from fempattern.case.loading import revise
from fempattern.errors import InputError
from fempattern.fem.collection import Nodes
from fempattern.fem.discretisation import Discretisation, discretise
from fempattern.fem.system import System

type Dial = Callable[[float], System]
"""The system that it gives may change at the next call."""


def dial(case: Case, key: str, like: Discretisation) -> Dial:
    """`like` is the case's at some value.

    Time stands still in a steady state, so the key is written as t, and one system serves all its values. A key that
    must be a constant, such as a length of the domain or a kernel's width, needs a new system for each.
    """
    try:
        timed = revise(case, {key: "t"})
    except InputError:
        return _rebuilding(case, key, like)
    old = like.equations
    system = System(Equations(timed, old.patches, old.rasters, like.graph.points.shape[1]), like.graph)

    def at(value: float) -> System:
        system.frozen = value
        return system

    return at


def _rebuilding(case: Case, key: str, like: Discretisation) -> Dial:
    labels = Nodes(like.graph).labels

    @lru_cache(maxsize=4)
    def at(value: float) -> System:
        revised = revise(case, {key: value}, flag="--vary")
        _, equations, graph = discretise(revised, like.graph.layout.comm, lambda _: None, like)
        remeshed = graph is not like.graph and graph.dimension > 1 and getattr(revised.domain, "resolution", None)
        if (remeshed and not graph.well_mixed) or not np.array_equal(Nodes(graph).labels, labels):
            raise revised.document.error(
                ["domain"],
                f"the mesh changes with {key}, so a state cannot be followed. Give 'cells', not 'resolution'.",
            )
        return System(equations, graph)

    return at
