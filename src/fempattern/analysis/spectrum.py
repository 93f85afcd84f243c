"""The modes that decide whether a state on the landscape is stable."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fempattern.analysis.hunt import Hunt
from fempattern.analysis.subspace import Subspace, require_convergence
from fempattern.arrays import Complexes, Floats
from fempattern.fem.system import System
from fempattern.solve.linearised import Linearised
from fempattern.solve.period_map import PeriodMap
from fempattern.solve.scales import rates, scales

DENSE = 200
"""Up to so many unknowns, every eigenvalue is found."""


class Spectrum(NamedTuple):
    values: Complexes
    vectors: Complexes
    """Each is a change in the state."""
    resolution: float
    """A growth rate, or the logarithm of a multiplier, cannot be told from 0 below this."""


def rightmost(system: System, u: Floats, count: int, warn: Callable[[str], None]) -> Spectrum:
    """The eigenvalues of the Jacobian with the greatest real parts."""
    (pace, fastest), linearised = rates(system, u), Linearised(system)
    space = Subspace(system, scales(system, u), 1e-10)
    linearised.move(u, 1.1 * pace, pace)
    if space.dimension <= DENSE + 3 * count:
        space.fill()
    elif not Hunt(space, linearised, u, pace, count).finish():
        warn("a mode that oscillates quickly may have been missed, since the search for one did not converge.")
    values, vectors, residuals = space.eigenpairs(linearised.apply)
    chosen = np.lexsort((-values.imag, -values.real))[:count]
    allowed = 1e-5 * (pace + np.abs(values[chosen])) + 1e-8 * fastest
    require_convergence(len(chosen) == min(count, space.dimension) and bool((residuals[chosen] <= allowed).all()))
    return Spectrum(values[chosen], vectors[chosen], 1e-8 * pace + 1e-14 * fastest)


def dominant(system: System, period_map: PeriodMap, u: Floats, count: int) -> Spectrum:
    """The multipliers of greatest modulus."""
    act, rough = (period_map.derivative(u, central) for central in (True, False))
    space = Subspace(system, period_map.sizes(u), 2e-6, costly=True)
    if space.dimension <= 40 + 3 * count:
        space.fill()
    else:
        least = 0.0
        for _ in range(count + 1):
            if not space.search(rough, max(count - len(space), 1), beyond=least):
                break
            if len(space) >= count:
                least = np.sort(np.abs(space.eigenvalues(act)))[-count] + 1e-5
    values, vectors, residuals = space.eigenpairs(act)
    chosen = np.lexsort((-values.imag, -np.abs(values)))[:count]
    require_convergence(
        len(chosen) == min(count, space.dimension)
        and bool((residuals[chosen] <= 1e-3 * np.abs(values).max(initial=1)).all())
    )
    return Spectrum(values[chosen], vectors[chosen], 1e-5)
