"""The radial spectrum of a field on any mesh, from the spectrum of the mesh's own Laplacian.

An eigenfunction with eigenvalue k^2 has wavenumber k, whatever the shape of the shore. Lanczos' method finds how a
field's variance is shared among the eigenvalues without computing any eigenfunction.
"""

import math
from typing import NamedTuple

import numpy as np

from fempattern.arrays import Floats
from fempattern.fem.graph import Graph
from fempattern.fem.helmholtz import Helmholtz
from fempattern.parallel import largest, total

_LANCZOS_STEPS = 40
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
        self._solver = Helmholtz(graph, self._conductance, tolerance=1e-10)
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
        # Any shift near the mean of k^2 serves, so species with like patterns share their factors.
        if not 0.3 < self._shift * variance / roughness < 3:
            self._shift = roughness / variance
        values, vectors = np.linalg.eigh(self._lanczos(field / math.sqrt(variance)))
        discrete = np.sqrt(self._shift * np.maximum(1 / np.maximum(values, 1e-12) - 1, 0))
        # On a mesh of spacing h, a wave of wavenumber k has the eigenvalue (2/h sin(kh/2))^2.
        wavenumbers = 2 / spacing * np.arcsin(np.minimum(discrete * spacing / 2, 1))
        # Separate islands may differ in level, which is no wave.
        wave = values < 1 - 1e-9
        return wavenumbers[wave], vectors[0, wave] ** 2

    def _lanczos(self, vector: Floats) -> Floats:
        """The tridiagonal form of shift / (shift - Laplacian), whose spectrum is widest apart near the shift."""
        diagonal: list[float] = []
        beside, previous = [0.0], np.zeros_like(vector)
        while len(diagonal) < min(_LANCZOS_STEPS, self._graph.layout.size) and (not diagonal or beside[-1] > 1e-7):
            image = self._shift * self._solver.solve(self._shift, vector) - beside[-1] * previous
            diagonal.append(self._dot(image, vector))
            image -= diagonal[-1] * vector
            beside.append(math.sqrt(self._dot(image, image)))
            previous, vector = vector, image / (beside[-1] or 1)
        return np.diag(diagonal) + np.diag(beside[1:-1], -1)

    def _dot(self, a: Floats, b: Floats) -> float:
        return float(total(self._comm, (a * self._graph.mass) @ b))
