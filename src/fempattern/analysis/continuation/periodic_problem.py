"""Cycles and seasonal orbits, by collocation in time (Doedel, Keller and Kernevez 1991), with Radau's points."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from fempattern.analysis.continuation.floquet import Floquet
from fempattern.analysis.continuation.problem import ContinuationProblem
from fempattern.analysis.continuation.steady_problem import SteadyProblem
from fempattern.analysis.continuation.time_mesh import NODES, SLOPES, STAGES, TimeMesh, last_coefficients
from fempattern.runtime.arrays import Floats
from fempattern.solve.forcing import forcing_of

FEW_UNKNOWNS = 40
"""Up to so many in a state, matrices are dense and the error is held far smaller."""

_ERROR = {True: 1e-9, False: 2e-7}
"""In one interval, by whether there are few unknowns."""
_FEWEST, _MOST = 6, 300
"""Intervals in a season or a cycle."""
_TO_START = np.linalg.solve(np.vander(NODES[1:], increasing=True).T, np.eye(STAGES)[0])


class PeriodicProblem(ContinuationProblem):
    """A point holds the state at each stage of a time mesh, the logarithm of a cycle's period, and the parameter.

    An interval starts from the last stage of the one before, after any reset. It runs on one rank.
    """

    algebra: Floquet
    period_weight = 0.15
    """Of the period's logarithm, in the length of a step."""

    def __init__(self, steady: SteadyProblem, mesh: TimeMesh, seasons: int, typical: float) -> None:
        """An orbit lasts so many `seasons`, and a cycle none. `typical` is about its period."""
        self.steady, self.mesh, self.seasons, self.typical = steady, mesh, seasons, typical
        self.kind, self.copies = "orbit" if seasons else "cycle", mesh.weights.size
        self.roots, self.dense = np.sqrt(mesh.weights)[..., None], len(steady.weights) <= FEW_UNKNOWNS
        self.error = _ERROR[self.dense]
        self.tolerance, self.precision = max(1e-9, self.error / 10), max(1e-5, 300 * self.error)
        if not self.dense:  # new factors cost as much as ten solves
            self.contraction, self.iterations = 0.25, 20
        self.rounding = steady.rounding + 30 * float(np.sqrt(np.sum(1 / np.diff(mesh.ends)))) / typical
        self.resets = np.searchsorted(
            mesh.ends, np.arange(seasons * steady.structure.resets) / (seasons or 1) - 1e-12
        ).tolist()
        """The intervals that start with one."""
        self.is_resolvable = len(mesh) <= _MOST * max(seasons, 1) + len(mesh.corners)
        self.algebra = Floquet(self)
        self._needed: tuple[Floats, Floats] | None = None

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

    def period(self, point: Floats) -> float:
        if self.seasons:
            return self.seasons * self.steady.parameter.season_at(self.value(point))
        return float(np.exp(point[-2] / self.period_weight)) / self.steady.pace

    def schedule(self, point: Floats) -> tuple[Floats, Floats]:
        """Each interval's length, and the times of its start and stages within their season, clear of any switch."""
        ends, period = self.mesh.ends, self.period(point)
        if not self.seasons:
            return period * np.diff(ends), np.zeros((len(self.mesh), STAGES + 1))
        if len(corners := self._corners(point)) == len(self.mesh.corners):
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

    def moments(self, point: Floats) -> Floats:
        """Each is the root of a polynomial's mean, so that it depends on neither the phase nor the time mesh."""
        steady, weights = self.steady, self.mesh.weights.ravel()
        unknowns = self.stages(point).reshape(self.copies, -1)
        states = np.column_stack([unknowns / steady.weights, 0 * weights])[:, steady.spread] / steady.sizes[:, None]
        shapes = steady.geometry.moments(states.reshape(-1, steady.shape[1])).reshape(self.copies, -1, 4)
        powers = np.array([1, 2, 4, 2])
        means = np.tensordot(weights, shapes**powers, 1)
        swings = np.bincount(steady.rows, weights @ (unknowns - self.mean(point)) ** 2, steady.shape[0])
        lasting = self.period_weight * math.log(self.seasons) if self.seasons else point[-2]
        return np.concatenate([(means ** (1 / powers)).ravel(), np.sqrt(swings), [lasting, point[-1]]])

    def same(self, point: Floats, other: ContinuationProblem, theirs: Floats, tolerance: float) -> bool:
        alike = other.kind == self.kind
        return alike and bool(np.abs(self.moments(point) - other.moments(theirs))[:-1].max() <= tolerance)

    def crossing(self, point: Floats, rate: complex) -> str:
        angle = abs(rate.imag) * self.period(point)
        return "branch" if angle < 1e-4 else "flip" if angle > math.pi - 1e-4 else "torus"

    def oscillations(self, vector: Floats) -> Iterator[tuple[str, Floats]]:
        """The whole of a cycle's, and the difference between the halves of what may have doubled."""
        stages, rest = self.stages(vector), np.zeros(len(vector) - self.states(vector).size)
        if not self.seasons:
            yield "hopf", np.append((stages - self.mean(vector)) * self.roots, rest)
        if self.seasons % 2 == 0:
            later = self.mesh.phases + np.where(self.mesh.phases > 0.5 + 1e-12, -0.5, 0.5)
            yield "flip", np.append((stages - self._interpolated(vector, later)) * self.roots / 2, rest)

    def ending(self, point: Floats, tangent: Floats, last_tangent: Floats) -> str | None:
        """A cycle is homoclinic once its period grows with no change in the parameter, as it lingers at one state."""
        if not self.is_resolvable:
            return "unresolved"
        if self.seasons or min(tangent[-2], last_tangent[-2]) <= 0:
            return None
        # For each factor of e in the period, the parameter's change, and that of the rates.
        drift = max(abs(each[-1]) * self.period_weight / each[-2] for each in (tangent, last_tangent))
        if drift > 1e-3 or drift * np.linalg.norm(self.sensitivity(point)) > 30 * self.error * self.steady.pace:
            return None
        stages = self.stages(point).reshape(self.copies, -1)
        distances = np.linalg.norm(stages - stages[self._speeds(point).argmin()], axis=1)
        return "homoclinic" if self.mesh.weights.ravel() @ (distances < 0.05 * distances.max()) > 0.3 else None

    def adapted(self, point: Floats) -> "PeriodicProblem":
        needs, corners = self._needs(point), self._corners(point)
        if (same := len(corners) == len(self.mesh.corners)) and needs.max() < 1.2 and needs.mean() > 0.55:
            return self
        mesh = self.mesh.equidistributed(needs / 0.8, self.mesh.ends[self.mesh.corners] if same else corners)
        return PeriodicProblem(self.steady, mesh, self.seasons, self.period(point))

    def resolves(self, point: Floats) -> bool:
        return len(self._corners(point)) <= len(self.mesh.corners) and bool(self._needs(point).max() < 1.6)

    def adopted(self, other: ContinuationProblem, vector: Floats) -> Floats:
        assert isinstance(other, PeriodicProblem)
        if other.mesh is self.mesh:
            return vector
        return np.append(
            other._interpolated(vector, self.mesh.phases) * self.roots, vector[other.states(vector).size :]
        )

    def doubled(self, point: Floats) -> tuple["PeriodicProblem", Floats]:
        """The same solution, gone round twice."""
        twice = PeriodicProblem(self.steady, self.mesh.doubled(), 2 * self.seasons, 2 * self.period(point))
        return twice, twice.point(np.concatenate([self.stages(point)] * 2), twice.typical, point[-1])

    def halved(self, point: Floats) -> tuple["PeriodicProblem", Floats]:
        """The first half, as a period of its own."""
        ends, corners = 2 * self.mesh.ends, 2 * self.mesh.ends[self.mesh.corners]
        mesh = TimeMesh.through(np.append(corners[corners < 1 - 1e-9], 1), ends[ends < 1])
        once = PeriodicProblem(self.steady, mesh, self.seasons // 2, self.period(point) / 2)
        return once, once.point(self._interpolated(point, mesh.phases / 2), once.typical, point[-1])

    def lingering(self, point: Floats) -> float:
        """The mean logarithm of a cycle's speed over its usual size. It falls as the cycle passes nearer a saddle."""
        speeds = self._speeds(point)
        return float(np.sum(self.mesh.weights * np.log(speeds / np.sqrt(np.sum(self.mesh.weights * speeds**2)))))

    def _speeds(self, point: Floats) -> Floats:
        values = self.values(point)
        return np.linalg.norm(SLOPES @ (values - values[:, :1]), axis=-1) / np.diff(self.mesh.ends)[:, None]

    def _interpolated(self, vector: Floats, phases: Floats) -> Floats:
        """It is linear, so the start after a reset is extrapolated from the stages."""
        starts = np.roll((stages := self.stages(vector))[:, -1], 1, axis=0)
        starts[self.resets] = _TO_START @ stages[self.resets]
        return self.mesh.at(np.concatenate([starts[:, None], stages], axis=1), phases)

    def _corners(self, point: Floats) -> Floats:
        if not self.seasons:
            return np.array([0.0, 1.0])
        return corners_of(self.steady, self.value(point), self.seasons)

    def _needs(self, point: Floats) -> Floats:
        """For each interval, how many would meet the error: in each species as it then is, and in disturbances."""
        if self._needed and self._needed[0] is point:
            return self._needed[1]
        steady, values, widths = self.steady, self.values(point), np.diff(self.mesh.ends)
        by_species = steady.rows[:, None] == np.arange(steady.shape[0])
        sizes = np.sqrt(values**2 @ by_species).max(axis=1)
        # A density that is there is followed in relative terms, however rare it becomes.
        floors = np.where((values @ by_species > 0).all(axis=1), 1e-150, 1e-10)
        sizes = np.where(steady.signed, sizes.max(axis=0) + 1e-10, sizes + floors)
        errors = (np.sqrt(last_coefficients(values) ** 2 @ by_species) / sizes).max(axis=1)
        disturbances, count = self.algebra.disturbances(point), max(self.seasons, 1)
        lengths = np.linalg.norm(disturbances, axis=2).max(axis=1) + 1e-300
        others = (np.linalg.norm(last_coefficients(disturbances), axis=1) / lengths).max(axis=1)
        needs, more = ((error / math.sqrt(self.error)) ** (1 / STAGES) for error in (errors, others))
        needs = np.fmax(needs, np.minimum(more, widths * count * _MOST / 2))
        if self.seasons:
            spans, times = self.schedule(point)
            forcing = forcing_of(steady.system(point), self.period(point) / self.seasons)
            needs = np.maximum(needs, spans / [1.5 * forcing.longest_step(t) for t in times[:, 0].tolist()])
        densities = np.maximum(needs / widths, _FEWEST * count)
        # One coefficient may vanish by chance.
        beside = np.maximum(np.roll(densities, 1), np.roll(densities, -1))
        self._needed = point, np.maximum(densities * widths, np.minimum(0.6 * beside * widths, 1))
        return self._needed[1]


def corners_of(steady: SteadyProblem, value: float, seasons: int) -> Floats:
    """The phases at which a season starts or ends, or its forcing has a jump or a corner."""
    season, fixed = steady.parameter.season_at(value), not (steady.structure.switches_move or steady.parameter.rebuilds)
    key = (season,) if fixed else (season, value, *steady.parameter.second)
    if steady.structure.may_switch and len(steady.switches.get(key, ())) < 2:  # at some values, forcing may vanish
        forcing, times = forcing_of(steady.parameter.system_at(value), season), [0.0]
        while (time := forcing.stretch(times[-1], season)[0]) < season:
            times.append(time)
        steady.switches[key] = [t / season for t, later in pairwise([*times, season]) if later - t > 1e-9 * season]
    return np.append((np.arange(seasons)[:, None] + steady.switches.get(key, [0.0])).ravel() / seasons, 1)
