"""What linear stability has to say before a run: whether the model is well posed, and its mesh and domain will do."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fempattern.analysis.dispersion.harmonics import expected_count, harmonics, longest_wavenumber
from fempattern.analysis.dispersion.relation import Dispersion
from fempattern.analysis.dispersion.state_search import first_state
from fempattern.analysis.dispersion.unit_cells import FEW_PLACES, UnitCells
from fempattern.case.case import Case
from fempattern.case.data import Data
from fempattern.case.document import Key
from fempattern.case.domain import Disk, IntervalDomain, Rectangle, Tiles
from fempattern.fem.resolution import rounded_down
from fempattern.landscape.landscape import Landscape, measures
from fempattern.runtime.errors import FempatternError
from fempattern.symbolic.functions import Laplacian, Nonlocal

_FEWEST_CELLS, _ENOUGH_CELLS = 8, 10
"""For each wavelength, over the degree."""
_MOST_SPECIES, _MOST_HABITATS = 8, 6


class PreflightFinding(NamedTuple):
    text: str
    ill_posed: Key | None = None
    """The key to blame, if that is the finding."""


def stability_checks(case: Case, landscape: Landscape | None, data: Data) -> list[PreflightFinding]:
    """Where it cannot decide, it says nothing."""
    found, (unit_cells, habitats) = list[PreflightFinding](), dispersions(case, landscape, data)
    for patches, dispersion in habitats:
        assert unit_cells is not None
        with suppress(FempatternError, ArithmeticError, ValueError), np.errstate(all="ignore"):
            where = f" in '{patches[0]}'" if len(unit_cells.habitats) > 1 else ""
            if dispersion.ill_posed:
                return [_ill_posed(case, dispersion, where)]
            if landscape and dispersion.kind in ("turing", "turing-hopf", "wave"):
                found += _too_coarse(landscape, [landscape.patches[name] for name in patches], dispersion, where)
                tensors = any(species.anisotropy for species in case.species)
                if len(unit_cells.habitats) == 1 and not (case.conditions or unit_cells.uneven or tensors):
                    found += _too_small(case, landscape, dispersion)
    return found


def dispersions(
    case: Case, landscape: Landscape | None, data: Data
) -> tuple[UnitCells | None, list[tuple[tuple[str, ...], Dispersion]]]:
    """Those of each habitat's first state, with its patches, if the model might make a pattern."""
    coupled = len(case.unknowns) > 1 or any(s.taxis or s.reaction.has(Nonlocal) or s.reset for s in case.species)
    moving = any(s.diffusion != 0 or s.taxis or s.velocity or s.reaction.has(Laplacian) for s in case.species)
    if not (coupled and moving) or len(case.unknowns) > _MOST_SPECIES or (case.domain and case.domain.well_mixed):
        return None, []
    found, unit_cells = [], UnitCells(case, landscape, data, places=FEW_PLACES, lasting=False)
    for family in unit_cells.habitats[:_MOST_HABITATS]:
        with suppress(FempatternError, ArithmeticError, ValueError), np.errstate(all="ignore"):
            cell = family.at(np.empty(0))
            if (state := first_state(cell, None if cell.season else cell.first_seed())) is not None:
                found.append((family.patches, Dispersion(state, rough=True)))
    return unit_cells, found


_CURES = {
    "taxis": 'A kernel cures it, as in towards = "convolve(..., gaussian(1))" with a width above 0; so may weaker '
    "taxis.",
    "reaction": "The term of highest order must damp short waves, as laplacian(u) and -laplacian(laplacian(u)) do.",
}


def _ill_posed(case: Case, dispersion: Dispersion, where: str) -> PreflightFinding:
    """The first suspects are the species whose own short waves grow."""
    state, (times, path) = dispersion.state, dispersion.state.moments
    own = state.cell.symbols(times, path, dispersion.k[-1:], dispersion.angle).real.max(axis=(0, 1)).diagonal()
    suspects = [s for s, rate in zip(case.species, own, strict=True) if rate > 1e3 * state.pace] or case.species
    keys = [s.key("taxis") for s in suspects if s.taxis]
    keys += [s.key("reaction") for s in suspects if s.reaction.has(Laplacian)]
    values = ", ".join(f"{s.name} = {value:.4g}" for s, value in zip(case.unknowns, state.u, strict=True))
    text = (
        f"the model is ill-posed at {values}{where}: the shorter a wave, the faster it grows, so the mesh would decide "
        "the result."
    )
    cures = dict.fromkeys(_CURES[str(key[-1])] for key in keys)
    return PreflightFinding(" ".join([text, *cures]), keys[0] if keys else suspects[0].key("diffusion"))


def _too_coarse(
    landscape: Landscape, tags: list[int], dispersion: Dispersion, where: str
) -> Iterator[PreflightFinding]:
    k = dispersion.fastest.wavenumber or max(dispersion.k[dispersion.peaks(0)], default=0)
    if not dispersion.k[1] < k < math.inf:
        return
    cells = landscape.cells[np.isin(landscape.tags, tags)]
    cells = cells[:: 1 + len(cells) // 20_000]
    sides = [
        measures(landscape.points, pair) for pair in np.stack([cells, np.roll(cells, 1, axis=1)], -1).swapaxes(0, 1)
    ]
    size, wavelength = float(np.median(np.median(sides, axis=0))), 2 * math.pi / k
    if size * _FEWEST_CELLS > wavelength:
        degree = landscape.element.degree
        enough = rounded_down(degree * wavelength / _ENOUGH_CELLS)
        yield PreflightFinding(
            f"the mesh is too coarse{where}: the expected wavelength, {wavelength:.3g}, spans only "
            f"{wavelength / size / degree:.1f} cells. A resolution of {enough:g} or less would do."
        )


def _too_small(case: Case, landscape: Landscape, dispersion: Dispersion) -> Iterator[PreflightFinding]:
    bands = [band for real in (True, False) for band in dispersion.bands(real, precision=1e-3)]
    k = dispersion.fastest.wavenumber
    for low, high in bands:
        fitting = harmonics(case.domain, low, high) if high < math.inf else None
        if high == math.inf or (len(fitting.numbers) if fitting else expected_count(landscape, low, high)):
            return
    if not (bands and dispersion.k[1] < k < math.inf):
        return
    match case.domain:
        case Disk():
            remedy = f"A radius of {1.8412 / k:.3g}"
        case IntervalDomain() | Rectangle() | Tiles():
            remedy = f"A length of {(2 if np.all(case.domain.periodic) else 1) * math.pi / k:.3g}"
        case _:
            remedy = f"A landscape {longest_wavenumber(landscape) / k:.2g} times as wide"
    yield PreflightFinding(
        f"the domain is too small for any unstable mode to fit, so no pattern will form. {remedy} would hold one, and "
        f"the wavelength is {2 * math.pi / k:.3g}."
    )
