"""The radial spectrum of a field on any mesh, from the spectrum of the mesh's own Laplacian.

An eigenfunction with eigenvalue k^2 has wavenumber k, whatever the shape of the shore. Lanczos' method finds how a
field's variance is shared among the eigenvalues without computing any eigenfunction.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from fempattern.arrays import Floats
from fempattern.fem.chebyshev import Laplacian
from fempattern.fem.graph import Graph
from fempattern.fem.helmholtz import Helmholtz
from fempattern.parallel import largest, total

_SOLVES = 40
_PRODUCTS, _MOST_PRODUCTS = 25, 1000
"""With no solves, Lanczos' method needs the first for each time that the pattern is coarser than the mesh allows."""
_SOLVES_ARE_CHEAP = 5000
"""Nodes."""
_UNIFORM = 1e-10
_PEAK_WIDTH = 0.12


class Power(NamedTuple):
    """Angular wavenumbers, and the share of a field's variance that lies at or near each."""

    wavenumbers: Floats
    shares: Floats

    def density(self, k: Floats) -> Floats:
        """The share for each unit of ln k, smoothed over a fixed ratio of wavenumbers."""
        return self._nearby(np.log(k)).sum(axis=1) / (_PEAK_WIDTH * math.sqrt(2 * math.pi))

    @property
    def peak(self) -> float:
        """Where that is highest; 0 for a uniform field."""
        if not len(self.shares):
            return 0.0
        centres = logs = np.log(self.wavenumbers)
        for _ in range(50):
            weights = self._nearby(centres) + 1e-290
            centres = weights @ logs / weights.sum(axis=1)
        return float(np.exp(centres[self._nearby(centres).sum(axis=1).argmax()]))

    def _nearby(self, centres: Floats) -> Floats:
        return self.shares * np.exp(-(((centres[:, None] - np.log(self.wavenumbers)) / _PEAK_WIDTH) ** 2) / 2)


def power_spectra(graph: Graph, fields: Floats) -> list[Power]:
    """For each row of values at the owned nodes."""
    spectrum = Spectrum(graph)
    return [Power(*spectrum.of(field)) for field in fields]


class Spectrum:
    def __init__(self, graph: Graph) -> None:
        self._graph, self._comm = graph, graph.layout.comm
        self._conductance = graph.conductance(np.ones(len(graph.edge_sites)))
        self._shift = math.nan
        self._squared_lengths = np.sum(graph.offsets**2, axis=0)

    def of(self, field: Floats) -> tuple[Floats, Floats]:
        graph, ones = self._graph, np.ones_like(field)
        field = field / (largest(self._comm, np.abs(field).max(initial=0)) or 1)
        measure = self._dot(ones, ones)
        field = field - self._dot(field, ones) / measure
        variance = self._dot(field, field)
        jumps = np.subtract(*graph.layout.with_ghosts(field[None])[0, graph.edges])
        energy = self._conductance * jumps**2
        roughness, weight, moment = total(
            self._comm, [energy.sum(), abs(energy).sum(), abs(energy) @ self._squared_lengths]
        )
        if variance < _UNIFORM**2 * measure or moment < (1e-3 * _UNIFORM) ** 2 * measure:
            return np.empty(0), np.empty(0)
        # The mean length of the edges that the waves run along, as projected on their direction.
        spacing = math.sqrt(moment / weight * (1 if graph.dimension == 1 else 0.75))
        squares, shares = self._eigenvalues(field / math.sqrt(variance), roughness / variance)
        # On a mesh of spacing h, a wave of wavenumber k has the eigenvalue (2/h sin(kh/2))^2.
        return 2 / spacing * np.arcsin(np.minimum(np.sqrt(squares) * spacing / 2, 1)), shares

    def _eigenvalues(self, field: Floats, typical: float) -> tuple[Floats, Floats]:
        """Those that stand for a unit field, and their shares. Islands may differ in level, which is no wave."""
        graph = self._graph
        if graph.dimension > 1 and graph.layout.size > _SOLVES_ARE_CHEAP:
            bound = self._laplacian.bound
            if (steps := math.ceil(_PRODUCTS * math.sqrt(bound / typical))) <= _MOST_PRODUCTS:
                weighted = [np.bincount(graph.islands, w, graph.island_count) for w in (graph.mass * field, graph.mass)]
                uneven = field - np.divide(*total(self._comm, weighted))[graph.islands]
                values, shares = self._lanczos(partial(self._laplacian.apply, np.array([0.0, 1.0])), uneven, steps)
                return ((1 - values) * bound / 2)[values < 1], shares[values < 1]
        # The spectrum of shift / (shift - Laplacian) is widest apart near the shift.
        # Any shift near the mean of k^2 serves, so species with like patterns share their factors.
        shift = self._shift = self._shift if 0.3 < self._shift / typical < 3 else typical
        values, shares = self._lanczos(lambda x: shift * self._solver.solve(shift, x), field, _SOLVES)
        wave = values < 1 - 1e-9
        return shift * (1 / np.maximum(values[wave], 1e-12) - 1), shares[wave]

    def _lanczos(self, operator: Callable[[Floats], Floats], field: Floats, steps: int) -> tuple[Floats, Floats]:
        """Gauss's rule for the operator's spectrum, as the field weighs it."""
        diagonal: list[float] = []
        beside, previous, vector = [math.sqrt(self._dot(field, field))], np.zeros_like(field), field.copy()
        while len(diagonal) < min(steps, self._graph.layout.size) and (not diagonal or beside[-1] > 1e-7):
            vector /= beside[-1] or 1
            image = operator(vector)
            image -= np.multiply(previous, beside[-1], out=previous)
            diagonal.append(self._dot(image, vector))
            image -= np.multiply(vector, diagonal[-1], out=previous)
            beside.append(math.sqrt(self._dot(image, image)))
            previous, vector = vector, image
        values, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside[1:-1], -1))
        return values, (beside[0] * vectors[0]) ** 2

    @cached_property
    def _solver(self) -> Helmholtz:
        return Helmholtz(self._graph, self._conductance, tolerance=1e-10)

    @cached_property
    def _laplacian(self) -> Laplacian:
        return Laplacian(self._graph)

    def _dot(self, a: Floats, b: Floats) -> float:
        return float(total(self._comm, np.einsum("i,i,i", a, self._graph.mass, b)))
