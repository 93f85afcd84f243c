"""Expressions and their derivatives, evaluated over a graph."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from sympy import Expr, Symbol, Tuple

from fempattern.case.data import DataAtSites
from fempattern.case.equations import Equations, derivatives
from fempattern.fem import passes
from fempattern.fem.graph import Graph, Sites
from fempattern.fem.kernel import BoundKernel, Kernel
from fempattern.fem.term import Snapshot
from fempattern.runtime.arrays import Floats


class Coefficients:
    """Equations laid on a graph. They follow a change of the parameters.

    Bound kernels are rewritten in place. Whatever else is kept of the parameters' values must be kept by `cached`.
    """

    def __init__(self, equations: Equations, graph: Graph) -> None:
        self.equations, self.graph = equations, graph
        self.indifferent = all(preference == 1 for preference in equations.preferences)
        self.fixed_preferences = not any(map(equations.changes, equations.preferences))
        self.version = 0
        """Counts the changes."""
        self.movement_varies = False
        """Whether a parameter of movement is on trial. Conductances and velocities then belong on the tapes."""
        fixed = (field.argument for field in equations.derived if not field.changes)
        self.untaped = Tuple(*equations.preferences, *fixed).free_symbols
        """The parameters that act on a rate in ways that no tape records."""
        movement = (formula for key, formula in equations.case.dynamics() if key[-1] not in ("reaction", "rate"))
        self._movement = equations.lower(Tuple(*movement)).free_symbols
        self._constants = set(equations.constants)
        self._bound: list[tuple[BoundKernel, Sites]] = []
        self._data: dict[Sites, DataAtSites] = {}
        self._caches: dict[bool, dict[Hashable, Any]] = {False: {}, True: {}}
        equations.parameters.observers.append(self._follow)
        if not self.indifferent:
            self._preferences = self.compile(equations.preferences, inputs=False)
            self._at_owned_sites = self.bind(self._preferences, graph.sites)

    @cached_property
    def first_sites(self) -> Sites:
        """One for each owned node."""
        sites = self.graph.sites
        return sites[np.flatnonzero(np.diff(sites.nodes, prepend=-1))] if len(self.borders) else sites

    @cached_property
    def borders(self) -> Sites:
        """Those of the owned nodes that have several."""
        sites = self.graph.sites
        return sites[np.flatnonzero(np.bincount(sites.nodes)[sites.nodes] > 1)]

    @property
    def border_shares(self) -> Floats:
        return self.borders.measures / self.graph.mass[self.borders.nodes]

    def compile(self, expressions: Sequence[Expr], inputs: bool = True) -> Kernel:
        """Without `inputs`, it reads only t and the coefficients."""
        equations, comm = self.equations, self.graph.layout.comm
        return Kernel(expressions, equations.inputs * inputs, self._constants, comm, patches=len(equations.patches))

    def bind(self, kernel: Kernel, sites: Sites) -> BoundKernel:
        bound = self.as_now(kernel, sites)
        if len(sites):
            self._bound.append((bound, sites))
        return bound

    def as_now(self, kernel: Kernel, sites: Sites) -> BoundKernel:
        """Bound to the present values, for good."""
        by_patch = self.equations.parameters.by_patch
        bound = kernel.at(self.at(sites) | {symbol: by_patch[symbol] for symbol in kernel.constants}, len(sites))
        if not bound.symbols.isdisjoint(self.equations.data.slots):
            bound.frames = self.data_at(sites).slots
        return bound

    def at(self, sites: Sites) -> dict[Symbol, Any]:
        """With the data as they are at the start."""
        return self.equations.parameters.at(sites.points, sites.patches, self.data_at(sites).start)

    def data_at(self, sites: Sites) -> DataAtSites:
        if sites not in self._data:
            self._data[sites] = DataAtSites(self.equations.data, sites.points, sites.keys)
        return self._data[sites]

    def move_to(self, t: float) -> None:
        """Give the bound kernels the data's frames, ahead of a tape that calls them unseen."""
        for bound, _ in self._bound if self.equations.data.frames else ():
            if bound.frames:
                bound.move_to(t)

    def cached[V](self, key: Hashable, compute: Callable[[], V], taped: bool = False) -> V:
        """Until a parameter changes. What is `taped` lasts as long as the tapes that may have read it."""
        if key not in (cache := self._caches[taped]):
            cache[key] = compute()
        return cache[key]

    def _follow(self, changed: set[Symbol]) -> None:
        parameters, varied = self.equations.parameters, self.movement_varies
        self.movement_varies = not self._movement.isdisjoint(parameters.tried)
        self.version += 1
        self._caches[False].clear()
        if varied != self.movement_varies or changed & (self.untaped if varied else self.untaped | self._movement):
            self._caches[True].clear()
        constants = {symbol: parameters.by_patch[symbol] for symbol in changed & self._constants}
        values: dict[Sites, dict[Symbol, Any]] = {}
        for bound, sites in self._bound:
            if reads := changed & bound.symbols:
                if sites not in values and not reads <= self._constants:
                    values[sites] = self.at(sites) | constants
                bound.assign(values.get(sites, constants), reads)

    def mean_preferences(self, t: float) -> Floats | None:
        """At the local nodes."""
        if self.indifferent:
            return None
        latest, t = self.cached("preferences", dict[float, Floats], taped=True), 0 if self.fixed_preferences else t
        if t not in latest:
            means = self.graph.average(self._at_owned_sites(t, np.empty((0, len(self.graph.sites)))))
            latest.clear()
            latest[t] = self.graph.layout.with_ghosts(means)
        return latest[t]

    def preferences_at(self, sites: Sites) -> BoundKernel:
        return self.bind(self._preferences, sites)


class Sampler:
    """Reads a snapshot at some sites. Within a node, a species is shared among the sites by its preference."""

    def __init__(self, coefficients: Coefficients, sites: Sites) -> None:
        self._coefficients, self._sites = coefficients, sites
        self._ghosted = sites is coefficients.graph.edge_sites
        self._even = coefficients.indifferent or coefficients.graph.well_mixed
        self._preferences = None if self._even else coefficients.preferences_at(sites)

    def __call__(self, now: Snapshot) -> Floats:
        inputs = passes.take(now.local if self._ghosted else now.owned, self._sites.nodes)
        if (bias := self.bias(now)) is not None:
            passes.scale(bias, inputs[: len(bias)])
        return inputs

    def bias(self, now: Snapshot) -> Floats | None:
        """Each species' density at each site, over its mean at the node."""
        if (preferences := self._preferences) is None or (means := now.preferences) is None:
            return None

        def bias() -> Floats:
            return preferences(now.t, np.empty((0, len(self._sites)))) / means.take(self._sites.nodes, axis=1)

        fixed = self._coefficients.fixed_preferences
        return self._coefficients.cached((Sampler, self._sites), bias, taped=True) if fixed else bias()


class AtSites:
    def __init__(self, expressions: Sequence[Expr], coefficients: Coefficients, sites: Sites) -> None:
        self._coefficients, self._sites, self._sample = coefficients, sites, Sampler(coefficients, sites)
        self._expressions, self.kernel = expressions, coefficients.compile(expressions)
        self._values = coefficients.bind(self.kernel, sites)

    @cached_property
    def _partials(self) -> dict[tuple[int, int], Expr]:
        return derivatives(self._expressions, self._coefficients.equations.variables)

    @cached_property
    def places(self) -> list[tuple[int, int]]:
        """The expression and the input of each row of `slopes`."""
        return list(self._partials)

    def values(self, now: Snapshot) -> Floats:
        return self._values(now.t, self._sample(now))

    def slopes(self, now: Snapshot) -> Floats:
        """By the inputs at each site's node."""
        slopes = finite(self._slopes(now.t, self._sample(now)))
        if (bias := self._sample.bias(now)) is not None:
            for slope, (_, column) in zip(slopes, self.places, strict=True):
                slope *= bias[column] if column < len(bias) else 1
        return slopes

    @cached_property
    def slope_kernel(self) -> Kernel:
        return self._coefficients.compile(list(self._partials.values()))

    @cached_property
    def _slopes(self) -> BoundKernel:
        return self._coefficients.bind(self.slope_kernel, self._sites)


class AtNodes:
    """At the owned nodes, where each site counts by its share.

    One contiguous pass serves nearly all the nodes. The few with several sites are then done again.
    """

    def __init__(self, expressions: Sequence[Expr], coefficients: Coefficients) -> None:
        self._coefficients, self._on_borders = coefficients, AtSites(expressions, coefficients, coefficients.borders)
        self._border, row = np.unique(coefficients.borders.nodes, return_inverse=True)
        shares = coefficients.border_shares, (row, np.arange(len(row)))
        self._shares = coo_array(shares, shape=(len(self._border), len(row))).tocsr()
        self.kernel = self._on_borders.kernel

    @property
    def places(self) -> list[tuple[int, int]]:
        return self._on_borders.places

    def values(self, now: Snapshot) -> Floats:
        values = self._values(now.t, now.owned)
        if len(self._border):
            for row, parts in zip(values, self._on_borders.values(now), strict=True):
                passes.put(self._border, passes.product(self._shares, parts), row)
        return values

    def slopes(self, now: Snapshot) -> Floats:
        slopes = finite(self._slopes(now.t, now.owned))
        if len(self._border):
            slopes[:, self._border] = (self._shares @ self._on_borders.slopes(now).T).T
        return slopes

    @cached_property
    def _slopes(self) -> BoundKernel:
        return self._coefficients.bind(self._on_borders.slope_kernel, self._coefficients.first_sites)

    @cached_property
    def _values(self) -> BoundKernel:
        return self._coefficients.bind(self.kernel, self._coefficients.first_sites)


def finite(slopes: Floats) -> Floats:
    """Where a slope is undefined, as that of sqrt(u) is at 0, Newton's method does better with 0."""
    slopes[~np.isfinite(slopes)] = 0
    return slopes
