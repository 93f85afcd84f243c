"""A case's symbols as UFL's functions and constants, and the way between those and a state."""

from collections.abc import Collection
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from sympy import Expr, Tuple

from fempattern.case.data import DataAtSites
from fempattern.case.parameters import PATCH
from fempattern.fem.discretisation import Discretisation
from fempattern.fem.forms.measures import Measures
from fempattern.fem.forms.mesh import distribute
from fempattern.fem.layout import Layout
from fempattern.fem.term import Snapshot
from fempattern.runtime.arrays import Floats, Integers
from fempattern.runtime.parallel import ask_root
from fempattern.symbolic import functions as f
from fempattern.symbolic.evaluation import ARITHMETIC, Operations, Translator

UFL: Operations = {
    **ARITHMETIC,
    f.Exp: ufl.exp,
    f.Log: ufl.ln,
    f.Sqrt: ufl.sqrt,
    f.Power: lambda base, exponent: base**exponent,
    f.Sin: ufl.sin,
    f.Cos: ufl.cos,
    f.Tan: ufl.tan,
    f.Tanh: ufl.tanh,
    f.Magnitude: abs,
    f.Maximum: ufl.max_value,
    f.Minimum: ufl.min_value,
    f.Choose: lambda switch, then, otherwise: ufl.conditional(ufl.ge(switch, 0), then, otherwise),
    f.Blend: lambda weight, even, odd, *_: (1 - weight) * even + weight * odd,
}


class Symbols:
    """Called with an expression of `Equations`, it gives that in UFL.

    The unknown is the level u / p, which is continuous, as are the nonlocal fields. A parameter is a constant, or
    with several patches has a value in each cell. One that varies within a patch has one at each node of each cell.
    """

    def __init__(self, discretisation: Discretisation, count: int, start: float = 0) -> None:
        """The first `count` of the species and pools are unknowns. `t` counts from `start`."""
        self.equations, dofmap, layout = discretisation.equations, discretisation.dofmap, discretisation.graph.layout
        self._distributed = distribute(dofmap.landscape if dofmap else None, layout.comm)
        self.mesh, self.measures = self._distributed.mesh, Measures(discretisation, self._distributed)
        self.element = self._distributed.element.definition()
        self.level = self.function(count)
        self.v = ufl.TestFunction(self.level.function_space)
        self.t, self.x = self.constant(start), ufl.SpatialCoordinate(self.mesh)
        self.inputs = {self.level: list(range(count))}
        """For each function that holds some, its components' places among the equations' inputs."""
        known = {
            f.T: self.t - start if start else self.t,
            f.X: self.x[0],
            f.Y: self.x[1] if len(self.x) > 1 else self.constant(0),
        }
        for changes in (True, False):
            derived = (field for field in self.equations.derived if field.operator is not f.Gradient)
            if fields := [field.symbol for field in derived if field.changes == changes]:
                self.inputs[function := self.function(len(fields))] = list(map(self.equations.inputs.index, fields))
                known |= dict(zip(fields, function, strict=True))
        self._coefficients: dict[Expr, Any] = {}
        parameters, cells = self.equations.parameters, self._distributed
        lookups = sorted(Tuple(*parameters.forced.values()).atoms(f.Lookup), key=str)
        self._lookups, self._frames = {lookup: self.constant(0) for lookup in lookups}, dict[Expr, Floats]()
        self._corners = cells.coordinates.reshape(-1, cells.coordinates.shape[2])
        self._data = DataAtSites(self.equations.data, self._corners, cells.cell_sites.ravel())
        broken = ("DG", 0), self._distributed.element.definition(broken=True)
        spaces = [dolfinx.fem.functionspace(self.mesh, element) for element in broken]
        for symbol in (PATCH, *self.equations.data.symbols, *self.equations.case.parameters):
            if symbol in parameters.by_patch and len(self.equations.patches) == 1:
                self._coefficients[symbol] = self.constant(0)
            elif symbol not in parameters.forced:
                self._coefficients[symbol] = dolfinx.fem.Function(spaces[symbol not in parameters.by_patch])
        self._assign_coefficients(self._coefficients)
        parameters.observers.append(self._assign_coefficients)
        self.translator = Translator(known | self._coefficients | self._lookups, {**UFL, "number": self.constant})
        self.p = [1 if p == 1 else self(p) for p in self.equations.preferences[:count]]
        self.u = [p * level for p, level in zip(self.p, self.level, strict=True)]
        self.translator.known |= dict(zip(self.equations.species, self.u, strict=False))
        points = self._distributed.points_of(self.level.function_space)
        self.layout, self.nodes = _halo(discretisation, points)
        """The graph's owned nodes with the ghosts that this rank's cells touch, and DOLFINx's nodes among those."""

    def __call__(self, expression: Expr) -> Any:
        return self.translator(expression)

    def constant(self, value: float) -> dolfinx.fem.Constant:
        return dolfinx.fem.Constant(self.mesh, np.float64(value))

    def function(self, components: int) -> dolfinx.fem.Function:
        element = basix.ufl.blocked_element(self.element, shape=(components,))
        return dolfinx.fem.Function(dolfinx.fem.functionspace(self.mesh, element))

    def inputs_at(self, now: Snapshot) -> Floats:
        """A row for each input at DOLFINx's nodes, with levels for densities."""
        rows = now.owned.copy()
        if now.preferences is not None:
            rows[: len(now.preferences)] /= now.preferences[:, : self.layout.owned]
        return self.scatter(rows)

    def assign(self, t: float, inputs: Floats) -> None:
        self.t.value = t
        self.move_to(t)
        for function, rows in self.inputs.items():
            function.x.array[:] = inputs[rows].T.ravel()

    def move_to(self, elapsed: float) -> None:
        """Give the data that change in time their values."""
        for lookup, constant in self._lookups.items():
            constant.value = lookup.args[0](elapsed)
        held, self._frames = self._frames, self._data.slots(elapsed)
        for slot, values in self._frames.items():
            if values is not held.get(slot):
                self._set(slot, values)

    def scatter(self, rows: Floats) -> Floats:
        """From the graph's owned nodes to DOLFINx's nodes."""
        return self.layout.with_ghosts(rows)[:, self.nodes]

    def gather(self, rows: Floats) -> Floats:
        """The transpose, which adds up what ranks and periodic images hold of each node."""
        return self.layout.sum_to_owners(
            np.array([np.bincount(self.nodes, row, self.layout.local) for row in rows], float)
        )

    def _assign_coefficients(self, symbols: Collection[Expr]) -> None:
        patches = self._distributed.cell_patches.repeat(self._distributed.cell_points.shape[1])
        known = self.equations.parameters.at(self._corners, patches, self._data.start)
        for symbol in self._coefficients.keys() & symbols:
            self._set(symbol, known[symbol])

    def _set(self, symbol: Expr, values: Any) -> None:
        """To one number, or to one at each node of each cell."""
        if isinstance(coefficient := self._coefficients[symbol], dolfinx.fem.Function):
            dofs, shape = coefficient.function_space.dofmap.list, self._distributed.cell_points.shape
            coefficient.x.array[dofs] = np.reshape(values, shape)[:, : dofs.shape[1]] if np.ndim(values) else values
        else:
            coefficient.value = values


def _halo(discretisation: Discretisation, points: Integers) -> tuple[Layout, Integers]:
    """`points` are the landscape's numbers. Only rank 0 knows their nodes, and who owns each."""
    dofmap, layout = discretisation.dofmap, discretisation.graph.layout
    labels = np.concatenate(layout.comm.gather(own := layout.labels[: layout.owned]) or [own[:0]])
    order = np.argsort(labels)

    def locate(asked: Integers) -> tuple[Integers, Integers]:
        nodes = dofmap.nodes_at(asked)  # type: ignore[union-attr]
        return nodes, order[np.searchsorted(labels, nodes, sorter=order)]

    nodes, numbers = ask_root(layout.comm, locate, points)
    places = numbers - layout.first
    foreign = (places < 0) | (places >= layout.owned)
    ghosts, first, ghost = np.unique(numbers[foreign], return_index=True, return_inverse=True)
    places[foreign] = layout.owned + ghost
    return Layout(layout.comm, layout.owned, ghosts, np.concatenate([own, nodes[foreign][first]])), places
