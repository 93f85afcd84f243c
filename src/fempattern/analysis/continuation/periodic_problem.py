"""A cycle or a seasonal orbit to continue, on a time mesh that follows it."""

import math
from collections.abc import Iterator

import numpy as np

from fempattern.analysis.continuation.collocation import Collocation
from fempattern.analysis.continuation.floquet import Floquet
from fempattern.analysis.continuation.problem import ContinuationProblem
from fempattern.analysis.continuation.steady_equations import SteadyEquations
from fempattern.analysis.continuation.time_mesh import NODES, SLOPES, STAGES, TimeMesh, last_coefficients
from fempattern.runtime.arrays import Floats
from fempattern.solve.forcing import forcing_of

_FEWEST, _MOST, _MOST_IF_SMALL = 6, 300, 1500
"""Intervals in a season or a cycle."""
_TO_START = np.linalg.solve(np.vander(NODES[1:], increasing=True).T, np.eye(STAGES)[0])


class PeriodicProblem(Collocation):
    algebra: Floquet

    def __init__(self, steady: SteadyEquations, mesh: TimeMesh, seasons: int, typical: float) -> None:
        super().__init__(steady, mesh, seasons, typical)
        self.is_resolvable = len(mesh) <= (_MOST_IF_SMALL if len(steady.weights) <= 10 else _MOST) * max(
            seasons, 1
        ) + len(mesh.corners)
        self.algebra = Floquet(self)
        self._needed: tuple[Floats, Floats] | None = None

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
        """By their moments, and by each node's mean over the period, since a pattern and its negative share those."""
        if other.kind != self.kind or np.abs(self.moments(point) - other.moments(theirs))[:-1].max() > tolerance:
            return False
        return self.steady.same_state(self.mean(point), other.mean(theirs), 10 * tolerance)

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
        needs, corners = self._needs(point), self.corners(point)
        if (same := len(corners) == len(self.mesh.corners)) and needs.max() < 1.2 and needs.mean() > 0.55:
            return self
        mesh = self.mesh.equidistributed(needs / 0.8, self.mesh.ends[self.mesh.corners] if same else corners)
        return PeriodicProblem(self.steady, mesh, self.seasons, self.period(point))

    def resolves(self, point: Floats) -> bool:
        return len(self.corners(point)) <= len(self.mesh.corners) and bool(self._needs(point).max() < 1.6)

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

    def _needs(self, point: Floats) -> Floats:
        """For each interval, how many would meet the error: in each species as it then is, and in disturbances."""
        if self._needed and self._needed[0] is point:
            return self._needed[1]
        steady, values, widths = self.steady, self.values(point), np.diff(self.mesh.ends)
        by_species, sizes = self.by_species, self.species_sizes(values)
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
