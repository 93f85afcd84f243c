"""The fields that nonlocal terms derive from the state, and how they answer a small change in it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import groupby

import numpy as np

from fempattern.fem import passes
from fempattern.fem.coefficients import AtNodes, Coefficients, finite
from fempattern.fem.layout import Layout
from fempattern.fem.nonlocal_operators import Operators
from fempattern.fem.tape import Tape
from fempattern.fem.term import Block, Snapshot
from fempattern.runtime.arrays import Flags, Floats
from fempattern.runtime.parallel import largest
from fempattern.symbolic.functions import Gradient, Laplacian
from fempattern.symbolic.nonlocal_terms import Derived

_SAMPLED_NODES = 128


def _formable(dimension: int) -> tuple[type, ...]:
    """The operators whose matrices may be formed: Laplacians are stiff, and on a line gradients cost little."""
    return (Laplacian, Gradient) if dimension == 1 else (Laplacian,)


class Layer:
    """Fields that do not depend on each other, so that one kernel gives all their arguments."""

    def __init__(self, fields: Sequence[Derived], coefficients: Coefficients, operators: Operators) -> None:
        self.arguments = AtNodes([field.argument for field in fields], coefficients)
        self._rows = [coefficients.equations.inputs.index(field.symbol) for field in fields]
        self._operators = [operators.get(field.operator, field.setting) for field in fields]
        self._kinds, self._graph = [field.operator for field in fields], coefficients.graph
        self._entries, self._settings = operators.entries, [field.setting for field in fields]
        self.end = self._rows[-1] + 1
        """The number of inputs, up to and with these."""

    def store(self, arguments: Floats, inputs: Floats) -> None:
        for row, operator, argument in zip(self._rows, self._operators, arguments, strict=True):
            passes.copy(operator(argument), inputs[row])

    def perturb(self, slopes: Floats, changes: Floats) -> None:
        arguments = passes.zeros(len(self._rows), changes.shape[1])
        for (row, column), slope in zip(self.arguments.places, slopes, strict=True):
            passes.add_product(slope, changes[column], arguments[row])
        self.store(arguments, changes)

    def perturb_columns(self, slopes: Floats, changes: Floats) -> None:
        """The same for a small system on one rank, where `changes` has a column for each of many."""
        arguments = np.zeros((len(self._rows), *changes.shape[1:]))
        for (row, column), slope in zip(self.arguments.places, slopes, strict=True):
            arguments[row] += slope[:, None] * changes[column]
        for row, matrix, argument in zip(self._rows, self._matrices, arguments, strict=True):
            changes[row] = matrix @ argument

    @cached_property
    def _matrices(self) -> list[Floats]:
        """Of its operators. A total's rows are all alike, so one is kept."""
        units = np.eye(self._graph.layout.owned)
        found = (np.transpose([operator(unit).copy() for unit in units]) for operator in self._operators)
        return [matrix[:1].copy() if (matrix == matrix[0]).all() else matrix for matrix in found]

    @cached_property
    def blocks(self) -> list[Block]:
        """How its fields that are formed change with earlier inputs."""
        nodes, sources = self._graph.laplacian_places(np.arange(self._graph.layout.local, dtype=np.int32))
        return [
            Block(self._rows[k], nodes, column, sources) for k, column in self.arguments.places if k in self._formed
        ]

    def entries(self, now: Snapshot) -> list[Floats]:
        slopes = zip(self.arguments.places, self._graph.layout.with_ghosts(self.arguments.slopes(now)), strict=True)
        return [self._formed[k] * slope[self.blocks[0].sources] for (k, _), slope in slopes if k in self._formed]

    @cached_property
    def _formed(self) -> dict[int, Floats]:
        kinds = _formable(self._graph.dimension)
        return {k: self._entries(kind, self._settings[k]) for k, kind in enumerate(self._kinds) if kind in kinds}

    def carry_wave(self, slopes: Floats, squares: Floats, changes: Floats) -> None:
        """As `perturb`, for waves with these k^2 on frozen coefficients. A kernel is taken at its strongest."""
        for (k, column), slope in zip(self.arguments.places, slopes, strict=True):
            factor = {Laplacian: -squares, Gradient: 0}.get(self._kinds[k], 1)
            changes[self._rows[k]] += factor * slope * changes[column]


class DerivedFields:
    def __init__(self, coefficients: Coefficients, operators: Operators) -> None:
        equations, layout = coefficients.equations, coefficients.graph.layout
        self._layout, self._coefficients, self._measure = layout, coefficients, operators.measure
        self._count, self.variables = len(equations.species), len(equations.variables)
        self._fixed_layers: list[Layer] = []
        self.layers: list[Layer] = []
        """Of the fields that change."""
        self.stiff = bool(equations.stiff_fields)
        formed = _formable(coefficients.graph.dimension)
        self.sparse = all(field.operator in formed for field in equations.derived if field.changes)
        """Whether the derivative of every field can be formed."""
        for (changes, _), fields in groupby(equations.derived, lambda field: (field.changes, field.depth)):
            (self.layers if changes else self._fixed_layers).append(Layer(list(fields), coefficients, operators))

    def _fixed(self) -> Floats:
        """A row for each input, with those filled in that never change."""
        inputs = np.zeros((len(self._coefficients.equations.inputs), self._layout.owned))
        now = Snapshot(0, inputs, self._coefficients.mean_preferences(0), self._layout)
        for layer in self._fixed_layers:
            layer.store(layer.arguments.values(now), inputs)
        return inputs

    def extend(self, now: Snapshot, fixed_only: bool) -> Snapshot:
        """Add their rows to a snapshot of the species."""
        if not self._coefficients.equations.derived:
            return now
        inputs = self._coefficients.cached(self, self._fixed, taped=True).copy()
        passes.copy(now.owned, inputs[: self._count])
        now = replace(now, owned=inputs)
        for layer in () if fixed_only else self.layers:
            layer.store(layer.arguments.values(now), now.owned)
        return now

    def response(self) -> "Response":
        return Response(self.layers, self.variables, self._layout)

    def wave_rate(self, now: Snapshot) -> float:
        """The pace of reactions with Laplacians, from their Fourier symbol with coefficients frozen at some nodes.

        It is the rate of the longest wave, or of any up to the last peak of growth. Shorter waves only decay.
        """
        layout, count, dimension = self._layout, self._count, self._coefficients.graph.dimension
        nodes = np.flatnonzero(layout.labels[: layout.owned] % (layout.size // _SAMPLED_NODES | 1) == 0)
        waves = np.geomspace(1, layout.size ** (1 / dimension), 2 + round(6 * math.log(layout.size) / dimension))
        squares = (math.pi * waves[:, None] / self._measure ** (1 / dimension)) ** 2
        changes = np.eye(self.variables, count)[..., None, None] * np.ones((len(waves), len(nodes)))
        for layer in self.layers:
            layer.carry_wave(layer.arguments.slopes(now)[:, nodes], squares, changes)
        reactions, diffusivities = self._reactions_and_diffusivities
        symbol = -squares * changes[:count] * diffusivities.values(now)[:, None, None, nodes]
        for (row, column), slope in zip(reactions.places, reactions.slopes(now)[:, nodes], strict=True):
            symbol[row] += slope * changes[column]
        rates = np.sort(np.linalg.eigvals(finite(symbol).T), axis=-1)
        rising = np.diff(rates[..., -1].real) > 0
        sizes = np.abs(rates[:, 0]), np.abs(rates[:, 1:, -1][rising]), np.abs(rates[:, :-1, -1][rising])
        return float(largest(layout.comm, max(size.max(initial=0) for size in sizes)))

    @cached_property
    def _reactions_and_diffusivities(self) -> list[AtNodes]:
        equations = self._coefficients.equations
        return [AtNodes(formulas, self._coefficients) for formulas in (equations.reactions, equations.diffusivities)]


class Response:
    """From a small change in the species, the change in every input that can change."""

    def __init__(self, layers: Sequence[Layer], variables: int, layout: Layout) -> None:
        self._layers, self._shape = layers, (variables, layout.owned)
        self._slopes = [np.empty((len(layer.arguments.places), layout.owned)) for layer in layers]
        self._tape = Tape(self._perturb)

    def linearise(self, now: Snapshot) -> None:
        for layer, slopes in zip(self._layers, self._slopes, strict=True):
            slopes[:] = layer.arguments.slopes(now)

    def __call__(self, change: Floats) -> Floats:
        """In an array that the next call reuses."""
        return self._tape(0, change)

    def matrix(self, free: Flags) -> Floats:
        """Its own, for a small system on one rank. Only the `free` values change."""
        changes = np.zeros((*self._shape, free.size))
        np.fill_diagonal(changes[: len(free)].reshape(free.size, -1), free.ravel())
        for layer, slopes in zip(self._layers, self._slopes, strict=True):
            layer.perturb_columns(slopes, changes)
        return changes.reshape(-1, free.size)

    def _perturb(self, _t: float, change: Floats) -> Floats:
        changes = np.empty(self._shape)
        passes.copy(change, changes[: len(change)])
        for layer, slopes in zip(self._layers, self._slopes, strict=True):
            layer.perturb(slopes, changes)
        return changes
