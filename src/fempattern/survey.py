"""Describes a landscape without simulating on it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fempattern.case.case import Case
from fempattern.case.catalogue import is_case
from fempattern.case.loading import load, load_landscape_file
from fempattern.landscape.building import build_landscape
from fempattern.landscape.landscape import EDGE, Landscape, measures
from fempattern.parallel import WORLD, Comm, abort_on_crash, from_root


@dataclass(frozen=True)
class Survey:
    """Measures are areas in 2D and lengths in 1D. A boundary's is its length, or in 1D its number of points."""

    dimension: int
    cells: int
    nodes: int
    measure: float
    components: int
    bounds: list[list[float]]
    patches: dict[str, float]
    boundaries: dict[str, float]
    warnings: list[str]


def mesh(source: Case | str | Path, overrides: Mapping[str, Any] | None = None, *, comm: Comm = WORLD) -> Survey:
    """Describe a mesh file, or a case's landscape. `overrides` are as for `load`, such as {"domain.scale": 1e-3}."""

    def work() -> Survey:
        if isinstance(source, Case):
            return survey(build_landscape(source))
        return survey(build_landscape((load if is_case(source) else load_landscape_file)(source, overrides)))

    with abort_on_crash(comm):
        return from_root(comm, work)


def survey(landscape: Landscape) -> Survey:
    points, by_patch = landscape.points, np.bincount(landscape.cell_patches, landscape.cell_measures)
    boundaries = {**landscape.boundaries, EDGE: landscape.outline}
    return Survey(
        dimension=landscape.dimension,
        cells=len(landscape.cells),
        nodes=len(points),
        measure=float(landscape.cell_measures.sum()),
        components=landscape.components,
        bounds=np.column_stack([points.min(axis=0), points.max(axis=0)]).tolist(),
        patches=dict(zip(landscape.patches, by_patch.tolist(), strict=True)),
        boundaries={name: float(measures(points, facets).sum()) for name, facets in boundaries.items()},
        warnings=list(landscape.notes),
    )
