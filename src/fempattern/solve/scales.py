"""The sizes and rates that a state sets, against which all else is judged."""

import math
from typing import NamedTuple

import numpy as np

from fempattern.fem.system import System
from fempattern.runtime.arrays import Floats
from fempattern.runtime.noise import uniform_noise
from fempattern.runtime.parallel import largest, total
from fempattern.symbolic.functions import Gradient

_POWER_STEPS = 16


def scales(system: System, u: Floats) -> Floats:
    """A column of sizes, one for each species. One that is absent borrows the least of the others."""
    sizes = largest(system.comm, np.abs(u).max(axis=1, initial=0))
    return np.where(sizes > 0, sizes, sizes[sizes > 0].min() if sizes.any() else 1)[:, None]


def balanced_scales(system: System, u: Floats) -> Floats:
    """The same, grown downstream as modes are. Otherwise, in a long river, round-off would decide the eigenvalues."""
    scale = scales(system, u)
    if any(field.operator is not Gradient for field in system.equations.derived):
        return scale
    exponent = np.nan_to_num(system.stiffness.drift_potential(u)) / 2
    low, high = largest(system.comm, [-exponent.min(initial=np.inf), exponent.max(initial=-np.inf)]) * [-1, 1]
    return scale * np.exp((exponent - (high + low) / 2) * min(1, 500 / (high - low))) if high - low > 5 else scale


def random_change(system: System, stream: str) -> Floats:
    """The same on any number of ranks."""
    labels = system.space.layout.labels[: system.space.layout.owned]
    return system.space.admissible(
        np.array([uniform_noise(labels, f"{stream} {k}") for k in range(len(system.space.names))])
    )


class Rates(NamedTuple):
    pace: float
    """Of the state, from its reactions and from crossing the landscape."""
    fastest: float
    """It sets the round-off in a residual, and in a formed Jacobian."""
    rounding: float
    """It sets the round-off in smooth modes. Laplacians add little to it, since they are applied as differences."""


def rates(system: System, u: Floats) -> Rates:
    space, scale = system.space, scales(system, u)
    if space.derived.stiff:
        system.whole.fill(whole := system.whole.create_jacobian(), 0, 0, u)
    jacobian = whole.apply if space.derived.stiff else system.stiffness.reaction_jacobian(u)
    change, growths = random_change(system, "power"), []
    for _ in range(_POWER_STEPS):
        change = jacobian(change * scale) / scale
        growths.append(math.sqrt(total(system.comm, np.sum(change**2))))
        change /= growths[-1] or 1
    radius = math.prod(growth ** (2 / _POWER_STEPS) for growth in growths[_POWER_STEPS // 2 :])
    spreading, bounds = system.stiffness.diffusive_rate(0, u), system.stiffness.bounds(0, u)
    kinetic = max(space.derived.wave_rate(space.snapshot(0, u)), bounds.kinetic) if space.derived.stiff else radius
    across = space.layout.size ** (1 / space.graph.dimension)
    pace = kinetic + 2 * spreading / across**2 + 3 * bounds.drift / across or 1.0
    rounding = pace + spreading + bounds.drift
    return Rates(pace, max(rounding, radius), max(rounding, math.sqrt(pace * radius)))
