"""The sizes and rates that a state sets, against which all else is judged."""

import math

import numpy as np

from fempattern.arrays import Floats
from fempattern.fem.initial import uniform_noise
from fempattern.fem.system import System
from fempattern.parallel import largest, total

_POWER_STEPS = 16


def scales(system: System, u: Floats) -> Floats:
    """A column of sizes, one for each species. One that is absent borrows the least of the others."""
    sizes = largest(system.comm, np.abs(u).max(axis=1, initial=0))
    return np.where(sizes > 0, sizes, sizes[sizes > 0].min() if sizes.any() else 1)[:, None]


def random_change(system: System, stream: str) -> Floats:
    """The same on any number of ranks."""
    labels = system.graph.layout.labels[: system.graph.layout.owned]
    return system.admissible(np.array([uniform_noise(labels, f"{stream} {k}") for k in range(len(system.names))]))


def rates(system: System, u: Floats) -> tuple[float, float]:
    """The pace of the state, from its reactions and from crossing the landscape; and the fastest rate of all."""
    jacobian, scale = system.reactions.create_jacobian(), scales(system, u)
    system.reactions.fill(jacobian, 0, 0, u)
    change, growths = random_change(system, "power"), []
    for _ in range(_POWER_STEPS):
        change = jacobian.apply(change * scale) / scale
        growths.append(math.sqrt(total(system.comm, np.sum(change**2))))
        change /= growths[-1] or 1
    kinetic = math.prod(growth ** (2 / _POWER_STEPS) for growth in growths[_POWER_STEPS // 2 :])
    spreading, drifting = system.diffusive_rate(0, u), system.drift_rate(0, u)
    across = system.graph.layout.size ** (1 / system.graph.dimension)
    pace = kinetic + 2 * spreading / across**2 + 3 * drifting / across or 1.0
    return pace, pace + spreading + drifting
