"""The modes that decide whether a state on the landscape is stable."""

from collections.abc import Callable
from contextlib import closing, suppress
from typing import NamedTuple

import numpy as np

from fempattern.analysis.eigen.enclosure import corner
from fempattern.analysis.eigen.following import FollowingSearch, Trail
from fempattern.analysis.eigen.rightmost import RightmostSearch
from fempattern.analysis.eigen.subspace import Subspace, require_convergence
from fempattern.fem.system import System
from fempattern.runtime.arrays import Complexes, Floats
from fempattern.runtime.errors import SolveError
from fempattern.runtime.parallel import largest
from fempattern.solve.linearised import Linearised, linearised_for
from fempattern.solve.period_map import PeriodMap
from fempattern.solve.scales import Rates, balanced_scales, rates

DENSE = 200
"""Up to so many unknowns, every eigenvalue is found."""
_REACH = 24
"""Times the pace. No search looks for modes that grow or turn faster than this."""
_LONGEST_REST = 15

type Pairs = tuple[Complexes, Complexes]


class Spectrum(NamedTuple):
    values: Complexes
    vectors: Complexes
    """Each is a change in the state."""
    resolution: float
    """A growth rate, or the logarithm of a multiplier, cannot be told from 0 below this."""


def rightmost(system: System, u: Floats, count: int, warn: Callable[[str], None]) -> Spectrum:
    """The eigenvalues of the Jacobian with the greatest real parts."""
    scale, (pace, fastest, rounding) = balanced_scales(system, u), rates(system, u)

    def attempt(seed: int) -> Pairs:
        space = Subspace(system, scale, seed=seed)
        if space.dimension <= DENSE + 3 * count:
            space.fill()
        elif not RightmostSearch(space, linearised, u, pace, count).finish() and not seed:
            warn("a mode that oscillates quickly may have been missed, since the search for one did not converge.")
        return _leading(space, linearised, count, pace, fastest)

    with closing(Linearised(system, scale)) as linearised:
        linearised.move(u, 1.1 * pace, pace)
        return Spectrum(*_confirmed(system, attempt, scale, pace, warn), 1e-8 * pace + 1e-14 * rounding)


class Follower:
    """`rightmost` for one state after another. Each search starts from the last, and is checked in full."""

    def __init__(self, typical: Rates, warn: Callable[[str], None]) -> None:
        self._typical, self._warn = typical, warn
        self._last: tuple[Trail, Floats] | None = None
        self._own: Linearised | None = None
        self._searches = self._failures = self._resting = 0

    def __call__(self, system: System, u: Floats, count: int, accuracy: float, factors: Linearised | None) -> Pairs:
        """To that share of the pace. `factors` are at this state, with a real shift near 0, and stay as they are."""
        pairs, self._resting = None, self._resting - 1
        if self._last and self._resting < 0:
            with suppress(SolveError):
                pairs = self._follow(system, u, count, accuracy, factors, *self._last)
            # Where it fails it tends to fail again, so it is tried less and less often.
            self._resting = self._failures = 0 if pairs else min(2 * self._failures + 1, _LONGEST_REST)
        values, vectors = pairs or rightmost(system, u, count, self._warn)[:2]
        spread = max(np.abs(values).max(initial=0), 1e-6 * self._typical.pace)
        trail = Trail(spread, self._last[0].steps if self._last else {})
        self._last = trail, system.space.nodes.gather(vectors.real.sum(axis=0))
        return values, vectors

    def _follow(
        self,
        system: System,
        u: Floats,
        count: int,
        accuracy: float,
        shared: Linearised | None,
        trail: Trail,
        modes: Floats,
    ) -> Pairs:
        scale, (pace, fastest, _) = balanced_scales(system, u), self._typical
        self._own = own = linearised_for(system, self._own)
        own.given_scale = scale

        def move(pole: float) -> Linearised:
            own.move(u, pole, pace)
            return own

        def attempt(seed: int) -> Pairs:
            self._searches += 1
            space = Subspace(system, scale, seed=self._searches)
            require_convergence(space.dimension > DENSE + 3 * count)
            # Factors that are not balanced against drift would lose the modes' small ends.
            shares = shared and not seed and scale.shape[1:] == (1,)
            factors = shared if shared and shares else move(0.1 * (1 + seed) * trail.spread)
            bound = corner(system, factors, scale)
            if max(bound.real, bound.imag) > _REACH * pace:
                reach = _REACH * max(pace, rates(system, u).pace)
                bound = complex(min(bound.real, reach), min(bound.imag, reach))
            search = FollowingSearch(space, pace, bound, count, accuracy, trail)
            require_convergence(search.finish(factors, None if seed else system.space.nodes.scatter(modes), move))
            return _leading(space, factors, count, pace, fastest)

        return _confirmed(system, attempt, scale, pace, lambda _: require_convergence(False))


def _leading(space: Subspace, linearised: Linearised, count: int, pace: float, fastest: float) -> Pairs:
    values, vectors, residuals = space.eigenpairs(linearised.apply)
    chosen = np.lexsort((-values.imag, -values.real))[:count]
    allowed = 1e-5 * (pace + np.abs(values[chosen])) + 1e-8 * fastest
    require_convergence(len(chosen) == min(count, space.dimension) and bool((residuals[chosen] <= allowed).all()))
    return values[chosen], vectors[chosen]


def _confirmed(
    system: System, attempt: Callable[[int], Pairs], scale: Floats, pace: float, warn: Callable[[str], None]
) -> Pairs:
    values, vectors = attempt(0)
    if (
        (system.equations.advected or system.equations.user_terms)
        and len(values)
        and _badly_scaled(system, vectors / scale)
    ):
        # A small residual then proves little, but a value that round-off has made does not come twice.
        agree = np.abs(attempt(1)[0] - values) <= 1e-4 * (np.abs(values) + pace / 100)
        require_convergence(agree[0])
        if not agree.all():
            warn(f"drift makes all but the first {agree.argmin()} modes too sensitive to find, so they are left out.")
            values, vectors = values[: agree.argmin()], vectors[: agree.argmin()]
    return values, vectors


def _badly_scaled(system: System, vectors: Complexes) -> bool:
    """Whether, in some place, a species' part in every mode is as small as the residual that is allowed."""
    sizes = np.abs(vectors).max(axis=0)
    high, low = largest(
        system.comm,
        [sizes.max(axis=1, initial=0), -sizes.min(axis=1, where=~system.space.dirichlet.mask, initial=np.inf)],
    )
    return bool(((-low < 1e-4 * high) & (high > 1e-6 * high.max())).any())


def dominant(system: System, period_map: PeriodMap, u: Floats, count: int) -> Spectrum:
    """The multipliers of greatest modulus."""
    act, rough = (period_map.derivative(u, central) for central in (True, False))
    space = Subspace(system, period_map.sizes(u), costly=True)
    if space.dimension <= 40 + 3 * count:
        space.fill()
    else:
        least = 0.0
        for _ in range(count + 1):
            if not space.search(rough, max(count - len(space), 1), 2e-6, beyond=least):
                break
            if len(space) >= count:
                least = np.sort(np.abs(space.eigenvalues(act)))[-count] + 1e-5
    values, vectors, residuals = space.eigenpairs(act)
    chosen = np.lexsort((-values.imag, -np.abs(values)))[:count]
    require_convergence(
        len(chosen) == min(count, space.dimension)
        and bool((residuals[chosen] <= 1e-3 * np.abs(values).max(initial=1)).all())
    )
    # Below this, a multiplier is the error of the differences.
    values = np.where(np.abs(values) > 1e-6 * np.abs(values).max(initial=1), values, 0)
    return Spectrum(values[chosen], vectors[chosen], 1e-5)
