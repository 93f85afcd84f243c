"""From a run to the cycle or the seasonal orbit that it has settled on, as a point to continue from."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from scipy.interpolate import make_interp_spline

from fempattern.analysis.continuation.collocation import corners_of
from fempattern.analysis.continuation.corrector import Corrector
from fempattern.analysis.continuation.parameter import share_of
from fempattern.analysis.continuation.periodic_problem import PeriodicProblem
from fempattern.analysis.continuation.steady_equations import SteadyEquations
from fempattern.analysis.continuation.time_mesh import TimeMesh
from fempattern.fem.system import System
from fempattern.runtime.arrays import Floats
from fempattern.solve.integrate import Observer, integrate

MOST_SEASONS = 16
"""In the period of an orbit that a run is found to have settled on."""
_MOST_RETURNS, _FIRST_INTERVALS = 8, 40


@dataclass(eq=False)
class _Path:
    """The unknowns at each step of a run."""

    steady: SteadyEquations
    system: System
    times: list[float] = field(default_factory=list)
    states: list[Floats] = field(default_factory=list)

    def __call__(self, t: float, u: Floats, new_season: bool) -> None:
        # The state after a reset comes just after the one before it.
        self.times.append(max(t, self.times[-1] * (1 + 1e-12)) if self.times else t)
        self.states.append(self.steady.unknowns(self.system.space.nodes.gather(u)))

    def at(self, times: Floats) -> Floats:
        """What stays positive is interpolated by its logarithm, which is right while it is rare."""
        states = np.array(self.states)
        positive = (states > 0).all(axis=0)
        found = make_interp_spline(self.times, np.log(states, out=states, where=positive), k=1)(times)
        return np.exp(found, out=found, where=positive)


class _Enough(Exception):
    """A run has shown all that was wanted of it."""


def orbit_through(
    steady: SteadyEquations, value: float, state: Floats, most: int = MOST_SEASONS
) -> tuple[PeriodicProblem, Floats] | None:
    """The orbit of the fewest seasons after which the state nearly comes back."""
    season, point = steady.parameter.season_at(value), steady.point(state, value)
    misses, path = list[float](), _Path(steady, steady.system(point))

    def observe(t: float, u: Floats, new_season: bool) -> None:
        path(t, u, new_season)
        if new_season and t:
            misses.append(float(np.linalg.norm(path.states[-1] - path.states[0])))
            if misses[-1] < 1e-3:
                raise _Enough

    _run(steady, point, most * season, season, observe)
    seasons = _first_near(misses)
    corners = corners_of(steady, value, seasons)
    if not (found := misses[seasons - 1] < 0.05 and _corrected(path, value, seasons * season, seasons, corners)):
        return None
    # A run that swings as it settles comes back nearer after two seasons than after one.
    starts = found[0].values(found[1])[found[0].season_starts, 0]
    repeats = (np.linalg.norm(starts[1:] - starts[0], axis=1) < 1e-6).any()
    return orbit_through(steady, value, steady.state(starts[0]), seasons - 1) if repeats else found


def cycle_through(
    steady: SteadyEquations, value: float, state: Floats, longest: float
) -> tuple[PeriodicProblem, Floats] | None:
    """From the run's returns, within that time, to the plane across its path."""
    point = steady.point(state, value)
    path, normal = _Path(steady, steady.system(point)), steady.residual(point)
    returns, misses, reach = list[float](), list[float](), 0.0

    def observe(t: float, u: Floats, new_season: bool) -> None:
        nonlocal reach
        path(t, u, new_season)
        reach = max(reach, float(np.linalg.norm(path.states[-1] - point[:-1])))
        if len(path.states) > 2 and reach > 1e-3:
            before, after = ((each - point[:-1]) @ normal for each in path.states[-2:])
            if before < 0 <= after:
                share = float(before / (before - after))
                returns.append(path.times[-2] + share * (t - path.times[-2]))
                crossing = path.states[-2] + share * (path.states[-1] - path.states[-2])
                misses.append(float(np.linalg.norm(crossing - point[:-1])) / reach)
                if misses[-1] < 3e-3 or len(misses) == _MOST_RETURNS:
                    raise _Enough

    _run(steady, point, longest, None, observe)
    if not misses or misses[(number := _first_near(misses)) - 1] > 0.2:
        return None
    found = _corrected(path, value, returns[number - 1], 0, np.array([0.0, 1.0]))
    if not found:
        return None
    # A damped oscillation leads to the steady state, which has any period. One that swings may be gone round twice.
    whole, halves = (np.linalg.norm(part) for _, part in found[0].oscillations(found[1]))
    return None if whole < 1e-4 else found[0].halved(found[1]) if halves < 1e-5 else found


def _run(steady: SteadyEquations, point: Floats, end: float, season: float | None, observe: Observer) -> None:
    system, u = steady.local(point)
    time = system.equations.case.time
    time = time.model_copy(update={"start": 0, "end": end, "season": season, "steady": None})
    observers = iter([observe])

    def observer() -> Observer:
        """A second stepper would start the path again."""
        if (first := next(observers, None)) is None:
            raise _Enough
        return first

    with suppress(_Enough):
        integrate(system, time, u, observer)


def _first_near(misses: list[float]) -> int:
    """The number of the first return that is about as near as any."""
    return 1 + next(k for k, miss in enumerate(misses) if miss <= max(2 * min(misses), 1e-3))


def _corrected(
    path: _Path, value: float, period: float, seasons: int, corners: Floats
) -> tuple[PeriodicProblem, Floats] | None:
    """The time mesh starts from the run's own steps, and is adapted until it suits the solution."""
    steady, steps = path.steady, np.array(path.times) / period
    steps = steps[(steps > 1e-4) & (steps < 1)]
    inner = np.union1d(
        steps[:: 1 + len(steps) // _FIRST_INTERVALS // max(seasons, 1)], np.linspace(0, 1, 7 + 6 * seasons)
    )
    mesh = TimeMesh.through(corners, inner[np.diff(inner, prepend=-1) > 1e-4])
    problem = PeriodicProblem(steady, mesh, seasons, period)
    point = problem.point(path.at(mesh.phases * period * (1 - 1e-13)), period, share_of(steady.axis, value))
    # The run's steps may have been long where a rare species changed by many powers of ten.
    growths = np.ptp(np.log(np.abs(problem.stages(point)) @ problem.by_species + 1e-300), axis=1)
    counts = np.where(steady.signed, 1, growths).max(axis=1).clip(1, 10)
    problem = PeriodicProblem(steady, mesh := mesh.equidistributed(counts, corners), seasons, period)
    point = problem.point(path.at(mesh.phases * period * (1 - 1e-13)), period, point[-1])
    corrector = Corrector.through(problem, point, steady.moves, 1e-6)
    for left in range(8, -1, -1):
        if (found := corrector.on(problem).at_value(point, 0.3 * (1 + float(np.linalg.norm(point[:-1]))))) is None:
            break
        if (finer := problem.adapted(found)) is problem or not left or not finer.is_resolvable:
            return (problem, found) if finer.is_resolvable else None
        problem, point = finer, finer.adopted(problem, found)
    return None
