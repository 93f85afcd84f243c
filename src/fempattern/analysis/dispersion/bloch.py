"""Bloch waves on an endless row of tiles: one tile as a unit cell."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import groupby, takewhile
from typing import NamedTuple

import numpy as np
from sympy import Tuple

from fempattern.analysis.dispersion.habitat import WellMixedCell
from fempattern.analysis.kinetics.conservation import Laws, left_null_space
from fempattern.analysis.kinetics.stoichiometry import conserved_totals
from fempattern.case.case import Case
from fempattern.case.data import Data
from fempattern.case.domain import Tiles, provisional
from fempattern.case.equations import Equations
from fempattern.fem.discretisation import discretise
from fempattern.fem.graph import Graph
from fempattern.fem.jacobian import Jacobian
from fempattern.fem.state_space import StateSpace
from fempattern.fem.tuned.system import TunedSystem
from fempattern.runtime.arrays import Complexes, Floats, Integers
from fempattern.runtime.parallel import SELF
from fempattern.solve.periodicity import season_of
from fempattern.symbolic.functions import Convolution, Gaussian, LaplaceKernel, Laplacian, Tophat

MAX_UNKNOWNS = 240
"""In one tile. A finer one is coarsened, since each wavenumber costs a dense eigenproblem."""
_REACH = {Gaussian: 7, LaplaceKernel: 25, Tophat: 2}
"""In widths."""


class Profile(NamedTuple):
    """Densities in one patch, at places that repeat along x."""

    x: Floats
    densities: Floats
    period: float


def ring(case: Case) -> Tiles:
    """Enough tiles that no tile feels another from both sides."""
    assert isinstance(case.domain, Tiles)
    domain = provisional(case.domain)
    parts, length = list(domain.tile), sum(part.width for part in domain.tile)
    # A patch that runs on from one tile into the next is made whole.
    while parts[-1].patch == parts[0].patch:
        parts.insert(0, parts.pop())
    parts = [
        run[0].model_copy(update={"width": sum(part.width for part in run)})
        for run in (list(group) for _, group in groupby(parts, lambda part: part.patch))
    ]
    formulas = Tuple(*(formula for _, formula in case.formulas()))
    kernels = formulas.atoms(Convolution)
    reach = sum(_REACH[type(kernel)] * float(kernel.args[1]) for kernel in kernels)
    either_side = (math.ceil(reach / length) + 6 if kernels else 1) + len(formulas.atoms(Laplacian)) // 2
    coarsest = domain.degree * length * len(case.species) / MAX_UNKNOWNS
    resolution = None if domain.well_mixed else max(domain.resolution or 0, coarsest)
    return domain.model_copy(update={"tile": parts, "tiles": 2 * either_side + 1, "resolution": resolution})


class BlochCell:
    """A `UnitCell` that is discretised as a run would be, on a short ring."""

    bounded, has_totals = True, False

    def __init__(
        self,
        case: Case,
        data: Data,
        graphs: dict[str, Graph],
        points: Callable[[], Mapping[str, WellMixedCell]],
        lasting: bool,
    ) -> None:
        """`graphs` keeps those that were assembled, and `points` gives each patch by itself."""
        assert isinstance(case.domain, Tiles)
        parts, domain = case.domain.tile, ring(case)
        self._lead = sum(part.width for part in takewhile(lambda part: part.patch == parts[0].patch, parts[::-1]))
        """How far before x = 0 the ring's first tile starts."""
        self._tiles, self._points, case = domain.tiles, points, replace(case, domain=domain)
        self.length = sum(part.width for part in parts)
        if (key := repr(domain)) not in graphs:
            graphs[key] = discretise(case, SELF, lambda _: None).graph
        graph = graphs[key]
        self._system = system = TunedSystem(StateSpace(Equations(case, graph.patches, data, 1), graph))
        self._nodes = np.argsort(graph.points[:, 0]).reshape(self._tiles, -1)
        self.species: Integers = np.arange(len(system.space.names)).repeat(self._nodes.shape[1])
        self.signed = system.space.signed[self.species]
        self.guess = np.array([math.nan if s.guess is None else s.guess for s in case.species])[self.species]
        self.season = season_of(system, lasting=lasting)
        self._known: dict[tuple[float, bytes], Floats] = {}

    def means(self, u: Floats) -> tuple[Floats, dict[str, Floats]]:
        """Each species' mean density over the tile, and in each patch."""
        graph, densities = self._system.space.graph, self._system.space.densities(0, self._repeat(u))
        weights = {name: graph.sites.measures * (graph.sites.patches == k) for k, name in enumerate(graph.patches)}
        whole = np.average(densities, axis=1, weights=graph.sites.measures)
        return whole, {name: np.average(densities, axis=1, weights=share) for name, share in weights.items()}

    def profiles(self, u: Floats) -> dict[str, Profile]:
        graph, densities = self._system.space.graph, self._system.space.densities(0, self._repeat(u))
        x, inside = graph.sites.points[:, 0] - self._lead, graph.sites.patches == np.arange(len(graph.patches))[:, None]
        return {
            name: Profile(x[mask], densities[:, mask], self.length)
            for name, mask in zip(graph.patches, inside, strict=True)
        }

    @cached_property
    def start(self) -> Floats:
        return self._spread([point.start for point in self._patches])

    @cached_property
    def laws(self) -> Laws:
        """Each node's weights must be a law of the patches that it touches. A species that moves has one weight."""
        seasons, points = bool(self.season), self._patches
        count, nodes = len(self._system.space.names), self._nodes[0]
        bases = [point.stoichiometry(seasons).weights(point.coefficients) for point in points]
        if any(species.reaction.has(Laplacian) for species in self._system.equations.case.species):
            # Each patch keeps the total of D laplacian(u), but the row does not if D differs between them.
            bases = [conserved_totals(self._system.equations, self.length)] * len(points)
        if not any(map(len, bases)):
            return Laws(np.empty((0, len(self.species))), np.empty(0))
        still = np.all([point.still for point in points], axis=0)
        places = np.arange(count * len(nodes)).reshape(count, -1)
        unknowns = np.unique(np.where(still[:, None], places, places[:, :1]), return_inverse=True)[1].reshape(count, -1)
        choice, sites = np.eye(unknowns.max() + 1)[:, unknowns], self._system.space.sites
        changes = [left_null_space(basis.T).T if len(basis) else np.eye(count) for basis in bases]
        conditions = [
            choice[..., k] @ changes[patch]
            for k, node in enumerate(nodes)
            for patch in sites.patches[sites.nodes == node]
        ]
        weights = left_null_space(np.hstack(conditions))[:, unknowns] * self._system.space.mass[nodes] / self.length
        members = [point.representative(basis) for point, basis in zip(points, bases, strict=True)]
        return Laws.through(weights.reshape(len(weights), len(self.species)), self._spread(members))

    @property
    def whole(self) -> bool:
        return all(point.whole for point in self._patches)

    def seeds(self) -> list[Floats]:
        return [seed[self.species] for point in self._points().values() for seed in point.seeds()]

    def rate(self, t: float, u: Floats) -> Floats:
        return self._own(self._system.whole.rate(t, self._repeat(u)))

    def reset(self, u: Floats) -> Floats:
        return self._own(self._system.space.reset(self.season or 0, self._repeat(u)))

    def jacobians(self, times: Floats, path: Floats) -> Floats:
        return np.array([self._couplings(t, u).sum(axis=0) for t, u in zip(times, path, strict=True)])

    def symbols(self, times: Floats, path: Floats, k: Floats, angles: Floats | float) -> Complexes:
        return np.array([self._bloch(self._couplings(t, u), k) for t, u in zip(times, path, strict=True)])

    def directions(self, times: Floats, path: Floats) -> Floats:
        return np.empty(0)

    def reset_jacobian(self, u: Floats) -> Floats:
        return self._reset_couplings(u).sum(axis=0)

    def reset_symbols(self, u: Floats, k: Floats) -> Complexes:
        return self._bloch(self._reset_couplings(u), k)

    @cached_property
    def switches(self) -> Floats:
        assert self.season is not None
        return np.unique([t for point in self._points().values() if point.season for t in point.switches])

    def wavenumbers(self, times: Floats, path: Floats) -> Floats:
        count = 40 if len(self.species) < 30 else 12
        return np.pi / self.length * np.concatenate([[1e-4, 1e-2], np.arange(1, count + 1) / count])

    @cached_property
    def _patches(self) -> list[WellMixedCell]:
        points = self._points()
        return [points[name] for name in self._system.space.graph.patches]

    def _spread(self, values: list[Floats]) -> Floats:
        """From each patch's densities to the unknowns."""
        graph = self._system.space.graph
        return self._own(graph.average(np.array(values)[graph.sites.patches].T))

    def _repeat(self, u: Floats) -> Floats:
        whole = np.empty((len(self._system.space.names), self._nodes.size))
        whole[:, self._nodes] = u.reshape(len(whole), 1, -1)
        return whole

    def _own(self, whole: Floats) -> Floats:
        return whole[:, self._nodes[0]].ravel()

    def _bloch(self, couplings: Floats, k: Floats) -> Complexes:
        shifts = np.fft.fftfreq(self._tiles) * self._tiles * self.length
        return np.tensordot(np.exp(-1j * np.outer(k, shifts)), couplings.astype(np.complex128), axes=1)

    def _couplings(self, t: float, u: Floats) -> Floats:
        if (key := (t, u.tobytes())) not in self._known:
            self._system.whole.fill(self._jacobian, 0, t, self._repeat(u))
            self._known[key] = self._responses(lambda change: -self._jacobian.apply(change))
        return self._known[key]

    def _reset_couplings(self, u: Floats) -> Floats:
        system, base, t = self._system, self._repeat(u), self.season or 0
        sizes = np.abs(base).max(axis=1, keepdims=True)
        nudge = 1e-5 * np.where(sizes > 0, sizes, 1e-6 * sizes[sizes > 0].min(initial=1))

        def slope(change: Floats) -> Floats:
            step = (nudge * change).sum()
            return (system.space.reset(t, base + step * change) - system.space.reset(t, base - step * change)) / (
                2 * step
            )

        return self._responses(slope)

    def _responses(self, act: Callable[[Floats], Floats]) -> Floats:
        """For each tile, how its unknowns answer those of the first."""
        columns = []
        for species, node in zip(self.species, np.tile(self._nodes[0], len(self._system.space.names)), strict=True):
            change = np.zeros((len(self._system.space.names), self._nodes.size))
            change[species, node] = 1
            columns.append(act(change)[:, self._nodes].swapaxes(0, 1).reshape(self._tiles, -1))
        return np.stack(columns, axis=-1)

    @cached_property
    def _jacobian(self) -> Jacobian:
        return self._system.whole.create_jacobian()
