"""The endless landscapes that stand in for a case's own: its row of tiles, or each of its habitats."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from sympy import Symbol

from fempattern.analysis.linear.cell import Cell
from fempattern.analysis.linear.habitat import Habitat, Point, Sample
from fempattern.analysis.linear.lattice import Tile, ring
from fempattern.arrays import Floats
from fempattern.case.case import Case
from fempattern.case.domain import Tiles
from fempattern.case.equations import Equations, Field
from fempattern.case.functions import Mean, Total, X, Y
from fempattern.case.loading import revise
from fempattern.fem.graph import Graph
from fempattern.landscape.building import build_landscape
from fempattern.landscape.landscape import WHOLE, Landscape

_SAMPLES = 512


@dataclass(frozen=True, eq=False)
class Medium[C: Cell]:
    patches: tuple[str, ...]
    at: Callable[[Floats], C]
    """Given the varied parameters."""


class Media:
    """`varied` are names of parameters that `case` holds as plain numbers."""

    def __init__(
        self, case: Case, landscape: Landscape | None, rasters: Mapping[Symbol, Field], varied: Sequence[str] = ()
    ) -> None:
        self._case, self._landscape, self._rasters, self._varied = case, landscape, rasters, varied
        self._patches = list(landscape.patches) if landscape else [WHOLE]
        speeds = max((len(species.velocity) for species in case.species), default=1) or 1
        self._axes = landscape.points.shape[1] if landscape else speeds
        self._equations = Equations(case, self._patches, rasters, self._axes)
        self._formulas = [
            formula for key, formula in case.formulas() if key[0] != "observables" and key[-1] != "initial"
        ]
        self._graphs: dict[str, Graph] = {}
        self._habitats: dict[str, Habitat] = {}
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
    def chosen(self) -> Sequence[Medium[Point] | Medium[Tile]]:
        return [Medium(tuple(self._patches), _remembering(self._tile))] if self.on_tiles else self.habitats

    @cached_property
    def habitats(self) -> list[Medium[Point]]:
        """Patches that are alike are taken together."""
        groups: dict[object, list[str]] = {}
        for name in self._patches:
            overrides = self._case.document.table.get("patches", {}).get(name, {})
            groups.setdefault(name if self.uneven else repr(sorted(overrides.items())), []).append(name)
        return [Medium(tuple(names), _remembering(self._points(names[0]))) for names in groups.values()]

    def habitat(self, patch: str) -> Habitat:
        if patch not in self._habitats:
            settled, unsettled = self._versions
            dimension = self._landscape.dimension if self._landscape else self._axes
            equations = Equations(settled, [patch], self._rasters, self._axes)
            self._habitats[patch] = Habitat(unsettled, equations, self._sample(patch), dimension, self._axes)
        return self._habitats[patch]

    @property
    def season(self) -> Symbol | None:
        """The parameter that holds its length, in a habitat."""
        return Symbol(self._season) if self._case.time.season else None

    def require_sound(self, place: Floats) -> None:
        """Refuse values of the varied parameters that the case could not be loaded with."""
        self._revised(place)
        for habitat in self.habitats:
            habitat.at(place).require_diffusion()

    def _points(self, patch: str) -> Callable[[Floats], Point]:
        def at(place: Floats) -> Point:
            values = dict(zip(map(Symbol, self._varied), place.tolist(), strict=True))
            return Point(self.habitat(patch), values, self._measure(place), self.season)

        return at

    @cached_property
    def _season(self) -> str:
        return self._case.unused_name("season")

    @cached_property
    def _versions(self) -> tuple[Case, Case]:
        """With the season's length as a parameter; and also with kernels whose widths are still expressions."""
        season = self._case.document.table.get("time", {}).get("season")
        changes = {f"parameters.{self._season}": season} if season else {}
        return revise(self._case, changes), revise(self._case, changes, settled=False)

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
        values = np.array([self._equations.constants.get(Symbol(name), 1) for name in self._varied])
        return self._revised(values * (1 + 1e-9) + 1e-12).domain != self._case.domain

    def _sample(self, patch: str) -> Sample:
        if (landscape := self._landscape) is None:
            return Sample(dict.fromkeys([X, Y, *self._rasters], np.zeros(1)), np.ones(1))
        cells = np.flatnonzero(landscape.tags == landscape.patches[patch])
        if len(cells) > _SAMPLES:
            cells = np.random.default_rng(0).choice(cells, _SAMPLES, replace=False)
        centres, weights = landscape.points[landscape.cells[cells]].mean(axis=1), landscape.cell_measures[cells]
        coordinates = {X: centres[:, 0], Y: centres[:, 1] if self._axes > 1 else np.zeros(len(cells))}
        return Sample(coordinates | {s: field(centres) for s, field in self._rasters.items()}, weights / weights.sum())

    def _tile(self, place: Floats) -> Tile:
        case = self._revised(place)

        def points() -> dict[str, Point]:
            return {name: medium.at(place) for medium in self.habitats for name in medium.patches}

        return Tile(case, self._graphs, points)


def _remembering[C: Cell](make: Callable[[Floats], C]) -> Callable[[Floats], C]:
    """Each state at a place shares its cell."""
    remembered = lru_cache(maxsize=256)(lambda values: make(np.array(values, dtype=np.float64)))
    return lambda place: remembered(tuple(place.tolist()))
