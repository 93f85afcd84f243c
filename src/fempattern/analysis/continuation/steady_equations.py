"""The steady equations, in coordinates that have no units."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sympy import Symbol

from fempattern.analysis.continuation.algebra import SteadyAlgebra
from fempattern.analysis.continuation.parameter import ContinuationParameter, derivative, rising, share_of, value_at
from fempattern.analysis.continuation.structure import Structure
from fempattern.analysis.kinetics.stoichiometry import conserved_totals
from fempattern.analysis.measures.symmetry import Geometry, Symmetry
from fempattern.case.vary import Axis
from fempattern.fem.system import System
from fempattern.runtime.arrays import Floats, Integers
from fempattern.solve.scales import rates
from fempattern.symbolic.functions import Mean, Total

_ZERO = np.zeros(1)


class Order(NamedTuple):
    """Between the unknowns and the states of a system on one rank, for whole arrays of either."""

    spread: Integers
    """The unknown that each entry of a state is, or -1."""
    places: Integers
    """Where each unknown is in a flattened state."""
    weights: Floats

    def states(self, unknowns: Floats) -> Floats:
        padded = np.concatenate([unknowns / self.weights, np.zeros((*unknowns.shape[:-1], 1))], axis=-1)
        return padded.take(self.spread, axis=-1)

    def unknowns(self, states: Floats) -> Floats:
        return states.reshape(*states.shape[:-2], -1)[..., self.places] * self.weights


class SteadyEquations:
    """A point holds the free unknowns and then the parameter.

    Each species is divided by its size and weighted by its nodes' shares. A state is the same with its units, and a row
    for each species and pool.
    """

    algebra: SteadyAlgebra
    """Its maker chooses one."""

    def __init__(
        self,
        parameter: ContinuationParameter,
        axis: Axis,
        geometry: Geometry,
        value: float,
        state: Floats,
        sizes: Floats,
        second: Axis | None = None,
        seasonal: bool = False,
    ) -> None:
        """`state` is a typical one, at that `value`. Symmetries hold all over the `second` range, and all season."""
        self.parameter, self.geometry, self.sizes = parameter, geometry, sizes
        self.axis, self.second = rising(axis), second and rising(second)
        self._parameter, self._season = parameter.system_at, parameter.season_at if seasonal else None
        system = parameter.system_at(value)
        nodes, species = system.space.nodes, len(system.equations.case.species)
        self.shape, self.signed, self._undershoot = state.shape, system.space.signed, system.space.undershoot
        free = nodes.gather(system.space.dirichlet.mask.astype(np.float64)) == 0
        free[species:, 1:] = False
        self.entries = np.flatnonzero(free)
        """Where each unknown is in a flattened state."""
        self.rows = self.entries // state.shape[1]
        numbers = np.cumsum(free).reshape(state.shape) - 1
        self.spread: Integers = np.where(free | (np.arange(len(state)) >= species)[:, None], numbers, -1)
        """The unknown that each entry of a state is, or -1 if it is held."""
        roots = np.sqrt(np.where(self.rows < species, geometry.shares[self.entries % state.shape[1]], 1) / len(state))
        self.weights = roots / sizes[self.rows]
        self.pace, self.fastest, self.rounding = rates(system, nodes.scatter(state))
        self.pace += 1 / self._season(value) if self._season else 0

        ends = [axis.ends for axis in (self.axis, self.second) if axis]
        varied = {symbol: span for symbols, span in zip(parameter.symbols, ends, strict=True) for symbol in symbols}
        self.structure = Structure(system, varied, seasonal)
        self.symmetry = self._symmetry(system, state.shape)
        self.moves = np.array([self._on_unknowns(move) for move in self.symmetry.moves], dtype=np.int32)
        """The symmetries, as orders of the unknowns."""
        self.totals = self._conserved(self._parameter(value), roots, list(varied))
        self.jacobian = lru_cache(maxsize=2)(lambda system: system.whole.create_jacobian(whole=True))
        """One to fill, with all of it formed that can be."""
        self.order = lru_cache(maxsize=2)(self._order)
        self.switches: dict[tuple[float, ...], list[float]] = {}
        """The shares of a season at which the forcing switches, as far as they have been worked out."""
        self.kept: dict[str, Any] = {}
        """The latest factors of any problem that is built on this one."""

    def value(self, point: Floats) -> float:
        return value_at(self.axis, point[-1])

    def system(self, point: Floats) -> System:
        return self._parameter(self.value(point))

    def point(self, state: Floats, value: float) -> Floats:
        return np.append(self.unknowns(state), share_of(self.axis, value))

    def unknowns(self, state: Floats) -> Floats:
        return state.ravel()[self.entries] * self.weights

    def state(self, point: NDArray[Any]) -> NDArray[Any]:
        """With 0 for held values. It takes a change in the unknowns alone, too."""
        return np.concatenate([point[: len(self.weights)] / self.weights, _ZERO])[self.spread]

    def local(self, point: Floats, t: float = 0) -> tuple[System, Floats]:
        """The system there, and this rank's part of the state."""
        system = self.system(point)
        return system, system.space.constrain(t, system.space.nodes.scatter(self.state(point)))

    def residual(self, point: Floats) -> Floats:
        system, u = self.local(point)
        return self.unknowns(system.space.nodes.gather(system.whole.rate(0, u)))

    def sensitivity(self, point: Floats) -> Floats:
        nodes = self.system(point).space.nodes
        u = nodes.scatter(self.state(point))

        def rate(step: float) -> Floats:
            return self._parameter(value_at(self.axis, point[-1] + step)).whole.rate(0, u)

        return self.unknowns(nodes.gather(derivative(rate, point[-1])))

    def keeping_totals(self, change: NDArray[Any]) -> NDArray[Any]:
        """It takes rows of changes too."""
        return change - (change @ self.totals.T) @ self.totals if len(self.totals) else change

    def has_negative(self, unknowns: Floats) -> bool:
        state = self.state(unknowns) / self.sizes[:, None]
        return bool((state < -1e-9 - self._undershoot * state.max(axis=1, keepdims=True, initial=1e-9)).any())

    def same_state(self, first: Floats, second: Floats, tolerance: float) -> bool:
        """But for a symmetry."""
        floor = np.where(self.signed, 1, 1e-3) * self.sizes
        return self.symmetry.same(self.state(first), self.state(second), tolerance, floor)

    def _order(self, system: System) -> Order:
        mine = system.space.nodes.mine
        places = np.arange(self.spread.size).reshape(self.shape)[:, np.argsort(mine)].ravel()[self.entries]
        return Order(self.spread[:, mine], places, self.weights)

    def _on_unknowns(self, move: Integers) -> Integers:
        return self.spread[:, move].ravel()[self.entries]

    def _symmetry(self, system: System, shape: tuple[int, ...]) -> Symmetry:
        """That of the nodes, as far as the equations share it at a random state, time and values of the parameters."""
        hidden, random, held = self.structure.hidden_fields(), np.random.default_rng(0), self.parameter.second
        rough = self.sizes[:, None] * random.uniform(0.5, 1.5, shape)
        # At a rough state, the round-off in Laplacians could hide a lack of symmetry in the other terms.
        uniform = [(rough[:, :1] * np.ones_like(rough), self.rounding)] * system.space.derived.stiff
        self.parameter.second = [value_at(self.second, 0.382)] if self.second else []
        trials = []
        for trial, rate in [(rough, self.fastest), *uniform]:
            point = np.append(self.unknowns(trial), random.uniform(0.1, 0.9))
            trials.append((point, self._dynamics(point), 1e-9 * self.pace + 1e-11 * rate))

        def commutes(move: Integers) -> bool:
            order = self._on_unknowns(move)
            if (order < 0).any() or not np.allclose(self.weights[order], self.weights, rtol=1e-9, atol=0):
                return False
            if any(np.abs(field[move] - field).max() > 1e-9 * np.ptp(field) for field in hidden):
                return False
            for point, change, allowed in trials:
                mismatch = np.abs(self._dynamics(np.append(point[order], point[-1])) - change[:, order])
                if not np.linalg.norm(np.maximum(mismatch - 1e-10 * np.abs(change[:, order]), 0)) <= allowed:
                    return False
            return True

        symmetry = Symmetry(self.geometry, commutes)
        self.parameter.second = held
        return symmetry

    def _dynamics(self, point: Floats) -> Floats:
        """The residual. With seasons, the rate at an unremarkable time and the reset."""
        if not self._season:
            return self.residual(point)[None]
        season = self._season(self.value(point))
        system, u = self.local(point, 0.382 * season)
        changes = system.whole.rate(0.382 * season, u), system.space.reset(season, u) / season
        return np.array([self.unknowns(system.space.nodes.gather(change)) for change in changes])

    def _conserved(self, system: System, roots: Floats, varied: list[Symbol]) -> Floats:
        """Orthonormal rows, one for each sum of the species' totals that no state changes."""
        equations, graph = system.equations, system.space.graph
        islands = system.space.nodes.gather(graph.islands[None].astype(np.float64))[0][self.entries % self.shape[1]]
        joined = any(field.operator in (Mean, Total) for field in equations.derived)
        pieces = [islands >= 0] if joined else [islands == island for island in np.unique(islands)]
        laws = conserved_totals(equations, system.space.measure, varied)
        rows = [(law * self.sizes)[self.rows] * roots * piece for law in laws for piece in pieces]
        return np.linalg.qr(np.transpose(rows)).Q.T if rows else np.empty((0, len(roots)))
