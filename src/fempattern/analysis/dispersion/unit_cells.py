"""The endless landscapes that stand in for a case's own: its row of tiles, or each of its habitats."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from sympy import Symbol

from fempattern.analysis.dispersion.bloch import BlochCell, ring
from fempattern.analysis.dispersion.habitat import Habitat, Sample, WellMixedCell
from fempattern.analysis.dispersion.unit_cell import UnitCell
from fempattern.case.case import Case
from fempattern.case.data import Data, DataAtSites
from fempattern.case.domain import Tiles
from fempattern.case.equations import Equations
from fempattern.case.loading import revise
from fempattern.fem.graph import Graph
from fempattern.landscape.building import build_landscape
from fempattern.landscape.dofmap import corner_keys
from fempattern.landscape.landscape import WHOLE, Landscape
from fempattern.runtime.arrays import Floats, Integers
from fempattern.symbolic.functions import Mean, Total, X, Y
from fempattern.symbolic.tokens import canonical

FEW_PLACES, MANY_PLACES = 512, 2**18
"""At which a habitat's means are taken. A mesh with more than the latter is sampled evenly."""


@dataclass(frozen=True, eq=False)
class UnitCellFamily[C: UnitCell]:
    patches: tuple[str, ...]
    at: Callable[[Floats], C]
    """Given the varied parameters."""


class UnitCells:
    """`varied` are names of parameters that `case` holds as plain numbers.

    Unless the states must be `lasting`, forcing need only repeat in the first seasons.
    """

    def __init__(
        self,
        case: Case,
        landscape: Landscape | None,
        data: Data,
        varied: Sequence[str] = (),
        places: int = MANY_PLACES,
        lasting: bool = True,
    ) -> None:
        self._places, self._lasting = places, lasting
        self._case, self._landscape, self._data, self._varied = case, landscape, data, varied
        self._patches = list(landscape.patches) if landscape else [WHOLE]
        speeds = max((len(species.anisotropy or species.velocity) for species in case.species), default=1) or 1
        self._axes = landscape.points.shape[1] if landscape else speeds
        self._equations = Equations(case, self._patches, data, self._axes)
        self._formulas = [
            formula for key, formula in case.formulas() if key[0] != "observables" and key[-1] != "initial"
        ]
        self._graphs: dict[str, Graph] = {}
        self._habitats: dict[tuple[str, ...], Habitat] = {}
        self.uneven = any(map(self._equations.varies_in_space, self._formulas))
        """Whether anything varies within a patch."""

    @cached_property
    def on_tiles(self) -> bool:
        domain, totals = self._case.domain, self._case.pools or any(f.has(Total, Mean) for f in self._formulas)
        return isinstance(domain, Tiles) and domain.periodic and len(self.habitats) > 1 and not (self.uneven or totals)

    @property
    def resolution(self) -> float | None:
        """At which a tile is meshed."""
        return ring(self._case).resolution

    @cached_property
    def chosen(self) -> Sequence[UnitCellFamily[WellMixedCell] | UnitCellFamily[BlochCell]]:
        return [UnitCellFamily(tuple(self._patches), _remembering(self._tile))] if self.on_tiles else self.habitats

    @cached_property
    def habitats(self) -> list[UnitCellFamily[WellMixedCell]]:
        """Patches that are alike are taken together."""
        groups: dict[object, list[str]] = {}
        for name in self._patches:
            overrides = self._case.document.table.get("patches", {}).get(name, {})
            groups.setdefault(name if self.uneven else repr(sorted(overrides.items())), []).append(name)
        return [UnitCellFamily(tuple(names), _remembering(self._points(tuple(names)))) for names in groups.values()]

    def habitat(self, patches: tuple[str, ...]) -> Habitat:
        """Of patches that are alike."""
        if patches not in self._habitats:
            settled, unsettled = self._versions
            dimension = self._landscape.dimension if self._landscape else self._axes
            (points, keys, weights), varied = self._sample(patches), list(map(Symbol, self._varied))
            equations = Equations(settled, patches[:1], self._data.averaged(points, weights), self._axes)
            coordinates = {X: points[:, 0], Y: points[:, 1] if self._axes > 1 else np.zeros(len(points))}
            sample = Sample(coordinates | DataAtSites(self._data, points, keys).start, weights)
            self._habitats[patches] = Habitat(unsettled, equations, sample, dimension, self._axes, varied)
        return self._habitats[patches]

    @property
    def season(self) -> Symbol | None:
        """The parameter that holds its length, in a habitat."""
        return Symbol(self._season) if self._case.time.season else None

    def require_sound(self, place: Floats) -> None:
        """Refuse values of the varied parameters that the case could not be loaded with."""
        self._revised(place)
        for habitat in self.habitats:
            habitat.at(place).require_diffusion()

    def _points(self, patches: tuple[str, ...]) -> Callable[[Floats], WellMixedCell]:
        def at(place: Floats) -> WellMixedCell:
            values = dict(zip(map(Symbol, self._varied), place.tolist(), strict=True))
            return WellMixedCell(self.habitat(patches), values, self._measure(place), self.season, self._lasting)

        return at

    @cached_property
    def _season(self) -> str:
        return self._case.unused_name("season")

    @cached_property
    def _versions(self) -> tuple[Case, Case]:
        """With the season's length as a parameter; and also with kernels whose widths are still expressions."""
        season = self._case.document.table.get("time", {}).get("season")
        changes = {f"parameters.{self._season}": season} if season else {}
        settled = revise(self._case, changes)
        # A kernel of width 0 is gone from a settled case, so it is sought in the text.
        has_kernels = "convolve" in canonical(repr(self._case.document.table))
        return settled, revise(self._case, changes, settled=False) if has_kernels else settled

    def _revised(self, place: Floats) -> Case:
        return revise(self._case, dict(zip(self._varied, place.tolist(), strict=True)))

    def _measure(self, place: Floats) -> float:
        if self._landscape is None:
            return 1.0
        return float((build_landscape(self._revised(place)) if self._resizes else self._landscape).cell_measures.sum())

    @cached_property
    def _resizes(self) -> bool:
        """Whether a varied parameter changes the landscape that an integral covers."""
        if not (self._varied and any(formula.has(Total) for formula in self._formulas)):
            return False
        written = canonical(repr(self._case.document.table.get("domain", {})))
        names = map(Symbol, re.findall(r"[^\W\d]\w*", written))
        return any(self._equations.uses(name, *map(Symbol, self._varied)) for name in names)

    def _sample(self, patches: Sequence[str]) -> tuple[Floats, Integers, Floats]:
        """Points, the keys of their nearest sites, and weights.

        They are a rule of degree 2 in each cell, or else one cell's centre from each of so many equal shares.
        """
        if (landscape := self._landscape) is None:
            return np.zeros((1, self._axes)), np.zeros(1, dtype=np.int64), np.ones(1)
        cells = np.flatnonzero(np.isin(landscape.tags, [landscape.patches[name] for name in patches]))
        weights, corners = landscape.cell_measures[cells], landscape.dimension + 1
        uneven = self.uneven or any(self._equations.varies_in_space(s.initial) for s in self._case.unknowns)
        if (most := self._places if uneven else 1) < len(cells) * corners:
            shares = (np.arange(most) + np.random.default_rng(0).random(most)) / most
            cells = cells[np.searchsorted(np.cumsum(weights)[:-1], shares * weights.sum())]
            points, weights = landscape.points[landscape.cells[cells]].mean(axis=1), np.ones(most)
        else:
            vertices = landscape.points[landscape.cells[cells]]
            centres, weights = vertices.mean(axis=1, keepdims=True), weights.repeat(corners)
            points = (centres + (vertices - centres) / math.sqrt(corners + 1)).reshape(len(weights), -1)
        keys = corner_keys(landscape, bool(self._case.domain and self._case.domain.well_mixed), cells)
        return points, keys[:, : len(points) // len(cells)].ravel(), weights / weights.sum()

    def _tile(self, place: Floats) -> BlochCell:
        case = self._revised(place)

        def points() -> dict[str, WellMixedCell]:
            return {name: family.at(place) for family in self.habitats for name in family.patches}

        return BlochCell(case, self._data, self._graphs, points, self._lasting)


def _remembering[C: UnitCell](make: Callable[[Floats], C]) -> Callable[[Floats], C]:
    """Each state at a place shares its cell."""
    remembered = lru_cache(maxsize=256)(lambda values: make(np.array(values, dtype=np.float64)))
    return lambda place: remembered(tuple(place.tolist()))
