"""How large an error is, in a way that depends on no units and overlooks nothing faint."""

import math

import numpy as np

from fempattern.arrays import Floats
from fempattern.case.schema import Time
from fempattern.fem.system import System
from fempattern.parallel import largest, total

SPARSE = 1e-6
"""Below this share of its current maximum, a density's relative error is not controlled."""
_EXTINCT = 1e-100
ROUND_OFF = 1e-13
_TINY = 1e-290
_BRIEF = 1e-9
_HARMLESS = 0.1


class Accuracy:
    """Weighs each species' error against three things, and takes the strictest.

    - The density at each node, so a rare invader is followed as closely as the resident.
    - The pattern's amplitude, for the error's uneven part, so a faint pattern on any background is resolved.
    - The step's own change, loosely, so no step is long enough to damp a mode that is growing.
    """

    def __init__(self, system: System, time: Time, start: Floats, t: float = 0) -> None:
        self._system, self.tolerance, self._order = system, time.tolerance, time.order
        self._floor = np.where(system.signed, 1.0, SPARSE)[:, None]
        # These factors are calibrated on converged runs, to give like errors whichever measure rules.
        # The estimates of the higher orders are hardly larger than the errors, which add up from step to step.
        self._nodal = max(time.tolerance * (0.1 if time.order > 3 else 1), ROUND_OFF)
        self._pattern = min(10 * time.tolerance, 0.1)
        self._motion = math.sqrt(time.tolerance)
        self._diffusive_rate = system.diffusive_rate(t, start)
        self.record = np.zeros(len(system.names))
        """The greatest size that each species has reached."""
        self.restart(t, start)

    def restart(self, t: float, u: Floats) -> None:
        """At the start, or from a state that a reset has made."""
        self.origin = t
        self.start_step(t, u)

    def start_step(self, t: float, u: Floats) -> None:
        self._t, self._old, self._old_size = t, u, np.abs(u)
        self._peak = largest(self._system.comm, self._old_size.max(axis=1, initial=0))
        self.record = np.maximum(self.record, self._peak)
        self.kinetic_rate = self.kinetic_rate_at(t, u)
        """About the largest eigenvalue of the reactions' Jacobian, in size, at any node."""
        self.explicit_rate = self.kinetic_rate + self._system.drift_rate(t, u)
        """The same for all that IMEX takes explicitly."""

    def ratio(self, error: Floats, lasting: Floats, new: Floats, dt: float) -> float:
        """The error over what is allowed, for the step that ends at `new`. Later steps inherit its `lasting` part."""
        comm, nodes = self._system.comm, self._system.graph.layout.size
        size = np.maximum(np.abs(new), self._old_size)
        scale = np.maximum(largest(comm, size.max(axis=1, initial=0)), _EXTINCT * self.record + _TINY)
        # No step is short enough to follow a density in relative terms as it leaves or reaches exactly zero.
        brief = dt <= _BRIEF * self._t
        if brief or self._t == self.origin:
            scale = np.where(self.record > 0, np.maximum(scale, self.record), math.inf)
        unit = 1 / scale[:, None]
        lasting, level, change = lasting * unit, new * unit, (new - self._old) * unit
        weight = 1 / (size * unit + (1 if brief else self._floor))
        mean_error, mean_level = total(comm, [lasting.sum(axis=1), level.sum(axis=1)])[..., None] / nodes
        parts = (error * unit * weight, lasting * weight, lasting - mean_error, level - mean_level, lasting, change)
        squares = total(comm, [np.einsum("ij,ij->i", part, part) for part in parts])
        now, later, uneven, amplitude, whole, moved = np.sqrt(squares / nodes)
        ratios = [now / self.tolerance, later / self._nodal]
        # On a fine mesh, the solves add round-off of their own.
        noise = ROUND_OFF + 1e-17 * dt * self._diffusive_rate * moved
        if not brief:
            ratios.append(uneven / (self._pattern * amplitude + noise))
        if not brief and dt * self.kinetic_rate > _HARMLESS:
            # A species that merely follows another shares that one's allowance.
            ratios.append(whole / (np.minimum(self._motion * moved.max(), 0.3 * moved) + noise))
            ratios.append(np.abs(mean_error[:, 0]) / (0.01 * self._motion * moved.max() + noise))
        return float(np.max(ratios))

    def allowance(self) -> Floats:
        """The error allowed at each node by the first measure alone."""
        return self.tolerance * (self._old_size + self._floor * self._peak[:, None] + _EXTINCT * self.record[:, None])

    def longest_step(self) -> float:
        """Where a species is too sparse for its error to count, its growth must be resolved all the same."""
        system, u = self._system, self._old
        floor = SPARSE * self._peak[:, None]
        sparse = (u > 0) & (u < floor) & ~system.signed[:, None]
        growth = 0.0
        if largest(system.comm, sparse.any()):
            # Taken at the floor, since growth such as sqrt(u) has no bound below it.
            slopes = system.kinetics(self._t, np.where(sparse, floor, u))
            growth = max((np.max(v[sparse[i]], initial=0) for (i, j), v in slopes.items() if i == j), default=0.0)
        growth = float(largest(system.comm, growth))
        return (20 * self.tolerance) ** (1 / self._order) / growth if growth > 0 else math.inf

    def kinetic_rate_at(self, t: float, u: Floats) -> float:
        # The products J_ij J_ji are the same in any units of density.
        slopes = self._system.kinetics(t, u)
        with np.errstate(over="ignore"):
            square = sum(np.abs(slope * slopes[j, i]) for (i, j), slope in slopes.items() if (j, i) in slopes)
        return math.sqrt(largest(self._system.comm, np.max(square, initial=0)))
