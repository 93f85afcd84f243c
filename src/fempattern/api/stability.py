"""`stability`: the linear stability of a case's uniform states."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from fempattern.analysis.auto_resolution import with_resolution
from fempattern.analysis.dispersion.parameter_grid import parameter_grid
from fempattern.analysis.dispersion.unit_cells import UnitCells
from fempattern.analysis.problem import require_model
from fempattern.api._command import claimed, opened
from fempattern.case.case import Case
from fempattern.case.domain import Tiles
from fempattern.case.vary import Vary
from fempattern.fem.discretisation import landscape_and_data
from fempattern.results.findings import Stability, UniformState
from fempattern.results.folder import STABILITY, STABILITY_PICTURE, Folder
from fempattern.results.records import to_json
from fempattern.results.stability_report import scan, uniform_states
from fempattern.results.tables import stability_tables
from fempattern.runtime.parallel import SELF, WORLD, Comm, from_root
from fempattern.symbolic.functions import Equilibrium

_NOT_ALL_LISTED = (
    "The list of states may not be complete: the species are too many for every set of them to be tried and listed. "
    "To add a state that you know of, give the species a 'guess'."
)
_NOT_ALL_FOLLOWED = (
    "The thresholds may not be complete: the states are too many for all to be followed, so only a few were, "
    "starting with the first and the stable ones."
)


def stability(
    case: Case | str | Path,
    folder: str | Path | None = None,
    *,
    vary: Vary | None = None,
    overwrite: bool = False,
    comm: Comm = WORLD,
) -> Stability:
    """Find the uniform states and their dispersion relations.

    Parameters
    ----------
    case
        A `Case`, a case file or a shipped name.
    folder, overwrite
        Where files go, if anywhere, and whether they may replace earlier results.
    vary
        A range, such as `{"K": (1.5, 4)}`, for one parameter to find its thresholds, or for two to map them.
    comm
        The ranks, which must all make the call.

    Returns
    -------
    Stability

    Raises
    ------
    InputError
        If the case or an option is wrong, or the folder is not free.
    SolveError
        If an orbit's multipliers cannot be found.
    """
    with opened(case, comm) as loaded, claimed(folder, "stability", overwrite, comm) as place:
        return from_root(comm, lambda: _save(_analyse(loaded, vary or {}), loaded, place))


def _analyse(case: Case, ranges: Vary) -> Stability:
    require_model(case)
    if isinstance(case.domain, Tiles):  # nothing else here depends on the mesh
        case = with_resolution(case, SELF)
    grid, notes = parameter_grid(case, ranges), list[str]()
    landscape, data = landscape_and_data(case, notes.append)
    unit_cells = UnitCells(case, landscape, data)
    varied = UnitCells(grid.case, landscape, data, grid.names) if ranges else unit_cells
    for corner in product(*grid.ranges.values()):
        for habitat in varied.habitats:
            habitat.at(np.array(corner)).require_diffusion()
    lists = [uniform_states(case, landscape, family) for family in unit_cells.chosen]
    scans = [scan(grid, m) for m in varied.chosen] if ranges else []
    states = [state for some, _ in lists for state in some]
    notes += [*_notes(case, unit_cells), *_totals(case, states)]
    listed, followed = all(whole for _, whole in lists), all(whole for *_, whole in scans)
    return Stability(
        title=case.title,
        states=states,
        varied=grid.ranges,
        thresholds=[threshold for _, thresholds, _ in scans for threshold in thresholds],
        scans=[one for one, *_ in scans],
        notes=[*notes, *[_NOT_ALL_LISTED] * (not listed), *[_NOT_ALL_FOLLOWED] * (not followed)],
        complete=listed and followed,
    )


def _totals(case: Case, states: Sequence[UniformState]) -> Iterator[str]:
    """Where the case does not really choose them."""
    laws = [law for state in states[:1] for law in state.conserved]
    if laws and all(species.guess is None for species in case.unknowns):
        if any(s.initial.has(Equilibrium) and s.name in law.weights for s in case.unknowns for law in laws):
            yield "A conserved total depends on equilibrium(), which is taken as 1 for that. Choose it with a 'guess'."
        elif not any(law.total for law in laws):
            yield "The initial values make every conserved total 0. Give those of the populations that you mean."


def _notes(case: Case, unit_cells: UnitCells) -> Iterator[str]:
    left_out = []
    if unit_cells.on_tiles:
        yield "The states are the same on every tile of an endless row. Their values are means over a tile."
        assert isinstance(case.domain, Tiles)
        if (used := unit_cells.resolution) != case.domain.resolution and not case.domain.well_mixed:
            yield f"The tile was meshed at a resolution of {used:.3g}, to keep its matrices small."
        return
    if len(unit_cells.habitats) > 1:
        left_out.append("each habitat is taken by itself, as if it went on for ever")
    if unit_cells.uneven:
        left_out.append("whatever varies from place to place is taken at its mean")
    if case.conditions:
        left_out.append("boundary conditions are left out")
    if case.domain and case.domain.well_mixed:
        left_out.append("patches are not taken as well mixed")
    if left_out:
        yield f"In what follows, {'; '.join(left_out)}. For the landscape as it is, use `fempattern modes`."


def _save(found: Stability, case: Case, folder: Folder | None) -> Stability:
    if not folder:
        return found
    from fempattern.plot.stability import draw_stability  # Matplotlib is slow to import

    tables = dict(stability_tables(found, [pool.name for pool in case.pools]))
    found = replace(found, files=[str(folder.path / name) for name in (STABILITY_PICTURE, *tables, STABILITY)])
    folder.begin(case.to_toml())
    for name, text in (tables | {STABILITY: to_json(found)}).items():
        folder.write_text(name, text)
    with folder.replacing(STABILITY_PICTURE) as path:
        draw_stability(found).savefig(path, format="png")
    return found
