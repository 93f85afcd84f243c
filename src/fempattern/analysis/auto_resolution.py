"""`resolution = "auto"`: a mesh for about 1% in what is reported, from the finest scale in the case.

Each scale is a wavenumber k, for which cells are `PHASE` / k long. They are read on a provisional mesh.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache

import numpy as np

from fempattern.analysis.dispersion.preflight import dispersions
from fempattern.analysis.equilibrium import equilibrium
from fempattern.case.case import Case
from fempattern.case.document import spell
from fempattern.case.domain import MapFile, Rectangle, nodes_per_cell, resolution_unit
from fempattern.case.loading import revise
from fempattern.case.sources import RandomSource
from fempattern.fem.discretisation import discretise
from fempattern.fem.initial import initial_state
from fempattern.fem.resolution import PHASE, front_scales, rounded_down, steepest_formula
from fempattern.fem.state_space import StateSpace
from fempattern.fem.tuned.system import TunedSystem
from fempattern.landscape.building import build_landscape
from fempattern.landscape.landscape import Landscape, face_keys, measures
from fempattern.landscape.shapes import divisions
from fempattern.runtime.errors import FempatternError
from fempattern.runtime.parallel import SELF, Comm, from_root

MOST_NODES = 500_000
_ACROSS = 4 * math.pi
"""Times the landscape's length: two waves."""
_DRIFT, _DRIFT_ALONE = 40, 80
"""The same for a species that drifts, with diffusion or without."""
_MINOR_PATCH = 0.01
_MOMENTS = 4
_LARGE_CYCLE = 0.1
"""Growth over frequency, from which a cycle is taken to pass near empty land."""


def with_resolution(case: Case, comm: Comm, warn: Callable[[str], None] = lambda _: None) -> Case:
    """With "auto" replaced by a number."""
    if not (case.domain and case.domain.is_automatic):
        return case
    resolution, warning = from_root(comm, lambda: choose_resolution(case))
    if warning:
        warn(warning)
    return at_resolution(case, resolution)


def at_resolution(case: Case, resolution: float) -> Case:
    """A rectangle gets `cells`, since a regular mesh is the quicker."""
    if isinstance(case.domain, Rectangle):
        cells = [divisions(high - low, resolution) for low, high in case.domain.bounds]
        return revise(case, {"domain.cells": cells}, flag="the chosen mesh")
    return revise(case, {"domain.resolution": resolution}, flag="the chosen mesh")


def choose_resolution(case: Case) -> tuple[float, str | None]:
    """And a warning, if it is coarser than the case needs."""
    assert case.domain is not None
    landscape, degree = build_landscape(case), case.domain.degree
    scales = list(_landscape_scales(case, landscape))
    if case.species and not case.domain.well_mixed:
        scales += _model_scales(case, landscape)
    k, reason = max(scale for scale in scales if scale[0] < math.inf)
    drifts = any(species.velocity_terms()[0] for species in case.species)
    # Drift is of second order at either degree.
    wanted = PHASE[1] * (1, 1.5)[degree - 1] / k if drifts else PHASE[degree] / k
    each = nodes_per_cell(degree, landscape.dimension, regular=isinstance(case.domain, Rectangle))
    least = (each * landscape.cell_measures.sum() / MOST_NODES) ** (1 / landscape.dimension)
    unit = resolution_unit(case.domain)
    resolution, needed = rounded_down(max(wanted, least) / unit), rounded_down(wanted / unit)
    warning = (
        f'{reason} needs a resolution of {needed:g}, but "auto" stops at {resolution:g}, for about {MOST_NODES:,} '
        f"nodes. Give the resolution as a number{', or try domain.degree = 2' * (degree == 1)}."
    )
    return resolution, warning if needed < resolution else None


def _landscape_scales(case: Case, landscape: Landscape) -> Iterator[tuple[float, str]]:
    """Half a wave fits across each patch, whose width is twice its measure over that of its border."""
    yield _ACROSS / _length(landscape), "the landscape's size"
    rim = np.isin(face_keys(landscape.sides), face_keys(np.vstack([landscape.borders, landscape.outline])))
    patches = landscape.cell_patches.repeat(landscape.dimension + 1)[rim]
    borders = np.bincount(patches, measures(landscape.points, landscape.sides[rim]), len(landscape.patches))
    sizes = np.bincount(landscape.cell_patches, landscape.cell_measures)
    for name, border, size in zip(landscape.patches, borders, sizes, strict=True):
        plain = len(sizes) == 1 and not (case.conditions or isinstance(case.domain, MapFile))
        if not plain and (name in case.patches or size > _MINOR_PATCH * sizes.sum()):
            yield math.pi * border / (2 * size), f"the width of '{name}'"


def _model_scales(case: Case, landscape: Landscape) -> Iterator[tuple[float, str]]:
    dofmap, equations, graph, _ = discretise(case, SELF, lambda _: None, on=landscape)
    yield steepest_formula(equations, landscape)
    for source in case.sources:
        if isinstance(source.table, RandomSource) and source.table.random.length:
            yield 1 / source.table.random.length, f"the length of {spell(source.key)}"
    for species in case.species:
        if species.velocity_terms()[0]:
            yield (_DRIFT if species.diffusion != 0 else _DRIFT_ALONE) / _length(landscape), f"{species.name}'s drift"
    emptied = bool(case.conditions) or any(species.reset is not None for species in case.species)
    for _, dispersion in dispersions(case, landscape, equations.data)[1]:
        growing = dispersion.state.growing
        emptied |= bool((growing.real > _LARGE_CYCLE * np.abs(growing)).any())
        with suppress(FempatternError, ArithmeticError, ValueError), np.errstate(all="ignore"):
            for real in (True, False) if dispersion.defined and not dispersion.ill_posed else ():
                for _, high in dispersion.bands(real, precision=1e-2):
                    yield high, "the shortest unstable wavelength"

    # A front joins the start to the equilibrium. Shores, resets and large cycles may also take it down to empty land.
    system = TunedSystem(StateSpace(equations, graph))
    resting = cache(lambda: equilibrium(system, dofmap.landscape if dofmap else None))
    start = end = initial_state(system, resting, lambda _: None, None)
    with suppress(FempatternError):
        end = graph.average(resting())
    states = [start + share * (end - start) for share in np.linspace(0, 1, 5)]
    states += [share * end for share in (0.01, 0.25, 0.5, 0.75) if emptied]
    times = np.arange(_MOMENTS) * 0.618 % 1 * (case.time.season or case.time.duration or 0)
    found = front_scales(system, [(t, u) for t in times for u in states])
    yield from ((row.max(), f"the width of a front of {s.name}") for s, row in zip(case.species, found, strict=False))


def _length(landscape: Landscape) -> float:
    return float(landscape.cell_measures.sum() if landscape.dimension == 1 else np.ptp(landscape.points, axis=0).max())
