"""The equations of a cycle or an orbit, by collocation in time (Doedel, Keller and Kernevez 1991)."""

import math
from itertools import pairwise

import numpy as np

from fempattern.analysis.continuation.problem import ContinuationProblem
from fempattern.analysis.continuation.steady_equations import SteadyEquations
from fempattern.analysis.continuation.time_mesh import NODES, SLOPES, STAGES, TimeMesh
from fempattern.runtime.arrays import Floats
from fempattern.solve.forcing import forcing_of

FEW_UNKNOWNS = 40
"""Up to so many in a state, matrices are dense and the error is held far smaller."""

_ERROR = {True: 1e-9, False: 2e-7}
"""In one interval, by whether there are few unknowns."""


class Collocation(ContinuationProblem):
    """A point holds the state at each stage of a time mesh, the logarithm of a cycle's period, and the parameter.

    An interval starts from the last stage of the one before, after any reset. It runs on one rank.
    """

    period_weight = 0.15
    """Of the period's logarithm, in the length of a step."""

    def __init__(self, steady: SteadyEquations, mesh: TimeMesh, seasons: int, typical: float) -> None:
        """An orbit lasts so many `seasons`, and a cycle none. `typical` is about its period."""
        self.steady, self.mesh, self.seasons, self.typical = steady, mesh, seasons, typical
        self.kind, self.copies = "orbit" if seasons else "cycle", mesh.weights.size
        self.roots, self.dense = np.sqrt(mesh.weights)[..., None], len(steady.weights) <= FEW_UNKNOWNS
        self.by_species = steady.rows[:, None] == np.arange(steady.shape[0])
        self.error = _ERROR[self.dense]
        self.tolerance, self.precision = max(1e-9, self.error / 10), max(1e-5, 300 * self.error)
        if not self.dense:  # new factors cost as much as ten solves
            self.contraction, self.iterations = 0.25, 20
        self.rounding = steady.rounding + 30 * float(np.sqrt(np.sum(1 / np.diff(mesh.ends)))) / typical
        self.season_starts = np.searchsorted(mesh.ends, np.arange(seasons) / (seasons or 1) - 1e-12).tolist()
        self.resets = self.season_starts if steady.structure.resets else []
        """The intervals that start with one."""

    def point(self, stages: Floats, period: float, share: float) -> Floats:
        lasting = [] if self.seasons else [self.period_weight * math.log(period * self.steady.pace)]
        return np.concatenate([(stages * self.roots).ravel(), lasting, [share]])

    def stages(self, vector: Floats) -> Floats:
        """The unknowns, by interval and stage."""
        return self.states(vector).reshape(len(self.mesh), STAGES, -1) / self.roots

    def values(self, point: Floats) -> Floats:
        """The same, with each interval's start before its stages."""
        starts = np.roll((stages := self.stages(point))[:, -1], 1, axis=0)
        for number in self.resets:
            starts[number] = self.reset(point, starts[number])
        return np.concatenate([starts[:, None], stages], axis=1)

    def species_sizes(self, values: Floats) -> Floats:
        """Each one's greatest root mean square in each interval."""
        return np.sqrt(values**2 @ self.by_species).max(axis=1)

    def period(self, point: Floats) -> float:
        if self.seasons:
            return self.seasons * self.steady.parameter.season_at(self.value(point))
        return float(np.exp(point[-2] / self.period_weight)) / self.steady.pace

    def schedule(self, point: Floats) -> tuple[Floats, Floats]:
        """Each interval's length, and the times of its start and stages within their season, clear of any switch."""
        ends, period = self.mesh.ends, self.period(point)
        if not self.seasons:
            return period * np.diff(ends), np.zeros((len(self.mesh), STAGES + 1))
        if len(corners := self.corners(point)) == len(self.mesh.corners):
            ends = np.interp(ends, ends[self.mesh.corners], corners)
        lengths, season = period * np.diff(ends), period / self.seasons
        starts = period * ends[:-1] - season * np.floor(self.seasons * (ends[:-1] + ends[1:]) / 2)
        margins = np.append(1, np.append(np.zeros(STAGES - 1), -1)) * 1e-12 * season
        return lengths, starts[:, None] + lengths[:, None] * NODES + margins

    def reset(self, point: Floats, unknowns: Floats) -> Floats:
        season, system = self.period(point) / self.seasons, self.steady.system(point)
        order, space = self.steady.order(system), system.space
        return order.unknowns(space.reset(season, space.constrain(season, order.states(unknowns))))

    def residual(self, point: Floats) -> Floats:
        (lengths, times), values, system = self.schedule(point), self.values(point), self.steady.system(point)
        states = (order := self.steady.order(system)).states(values[:, 1:])
        for t, u in zip(times[:, 1:].ravel().tolist(), states.reshape(-1, *order.spread.shape), strict=True):
            u[:] = system.whole.passing_rate(t, u)
        defects = order.unknowns(states) - SLOPES @ (values - values[:, :1]) / lengths[:, None, None]
        return np.append(defects * self.roots, [] if self.seasons else [0.0])

    def mean(self, point: Floats) -> Floats:
        return self.roots.ravel() @ self.states(point)

    def corners(self, point: Floats) -> Floats:
        if not self.seasons:
            return np.array([0.0, 1.0])
        return corners_of(self.steady, self.value(point), self.seasons)


def corners_of(steady: SteadyEquations, value: float, seasons: int) -> Floats:
    """The phases at which a season starts or ends, or its forcing has a jump or a corner."""
    season, fixed = steady.parameter.season_at(value), not (steady.structure.switches_move or steady.parameter.rebuilds)
    key = (season,) if fixed else (season, value, *steady.parameter.second)
    if steady.structure.may_switch and len(steady.switches.get(key, ())) < 2:  # at some values, forcing may vanish
        forcing, times = forcing_of(steady.parameter.system_at(value), season), [0.0]
        while (time := forcing.stretch(times[-1], season)[0]) < season:
            times.append(time)
        steady.switches[key] = [t / season for t, later in pairwise([*times, season]) if later - t > 1e-9 * season]
    return np.append((np.arange(seasons)[:, None] + steady.switches.get(key, [0.0])).ravel() / seasons, 1)
