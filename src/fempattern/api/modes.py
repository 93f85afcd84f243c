"""`modes`: a steady state or seasonal orbit on the landscape, and its leading modes."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from fempattern.analysis.continuation.formulation import require_line
from fempattern.analysis.continuation.waves import line_modes
from fempattern.analysis.eigen.spectrum import Spectrum, dominant, rightmost
from fempattern.analysis.kinetics.stoichiometry import conserved_totals
from fempattern.analysis.problem import Problem, preflight, prepare
from fempattern.api._command import claimed, opened
from fempattern.case.case import Case
from fempattern.fem.discretisation import Terms
from fempattern.fem.petsc_options import report_options
from fempattern.fem.system import System
from fempattern.results.findings import Conserved, Modes
from fempattern.results.folder import INDEX, MODES, MODES_INDEX, MODES_PICTURE, MODES_TABLE
from fempattern.results.provenance import assembly_of
from fempattern.results.recorder import Recorder, Stopwatch, describe
from fempattern.results.restart import stored_state
from fempattern.runtime.arrays import Complexes, Floats
from fempattern.runtime.errors import InputError
from fempattern.runtime.parallel import WORLD, Comm, largest, on_root, total
from fempattern.solve.integrate import advance
from fempattern.solve.period_map import seasonal_orbit
from fempattern.solve.periodicity import season_of
from fempattern.solve.scales import scales
from fempattern.solve.seasons import Hook, SeasonReset, require_season
from fempattern.solve.steady import require_slopes, steady_state

MAX_MODES = 500
_SOLVER_OPTIONS = (
    "A steady state's linear solver takes -modes_ksp_* and -modes_pc_*. Newton's method, and SLEPc on a large mesh, "
    "take only monitors and viewers."
)


def modes(
    case: Case | str | Path,
    folder: str | Path | None = None,
    *,
    count: int = 6,
    settle: float | None = None,
    moving: bool = False,
    endless: bool = False,
    start: str | Path | None = None,
    frame: int | None = None,
    overwrite: bool = False,
    between_seasons: Hook | None = None,
    terms: Terms | None = None,
    petsc: str = "",
    comm: Comm = WORLD,
) -> Modes:
    """Find a steady state or seasonal orbit by Newton's method, and its leading eigenvalues or multipliers.

    Parameters
    ----------
    case
        A `Case`, a case file or a shipped name.
    folder, overwrite
        Where files go, if anywhere, and whether they may replace earlier results.
    count
        The number of modes, from 1 to 500.
    settle
        A time for which to run first, with the case's noise, which is otherwise left out.
    moving, endless
        On a line: whether to seek a wave that is steady in a moving frame, and whether to judge stability as if the
        line repeated for ever.
    start, frame
        Earlier results to start from, in place of the initial values, and which frame: by default the last.
    between_seasons
        A hook as for `run`, which must act alike in every season. `Season.number` is 1 in the period map.
    terms
        A function of `(u, v, form)` that returns a UFL form to add to the rate.
    petsc
        Options, as on PETSc's command line.
    comm
        The ranks, which must all make the call.

    Returns
    -------
    Modes

    Raises
    ------
    InputError
        If the case or an option is wrong, or the folder is not free.
    SolveError
        If the state or its modes do not converge.
    """
    if not 1 <= count <= MAX_MODES:
        raise InputError(f"-n {count}: that is the number of modes. Give one from 1 to {MAX_MODES}.")
    if settle is not None and not 0 <= settle < math.inf:
        raise InputError(f"--settle {settle:g}: that is a time to run for. Give one of 0 or more.")
    seconds = Stopwatch()
    with opened(case, comm, petsc) as case, claimed(folder, "modes", overwrite, comm) as place:
        with seconds.of("setup"):
            require_season(case, between_seasons)
            problem = prepare(case, comm, noise=bool(settle), terms=terms)
            preflight(problem, allow_ill_posed=True, sizes=False)
            u = stored_state(problem, start, frame)
        found, u, vectors = find_modes(problem, u, count, settle or 0, between_seasons, seconds, moving, endless)
        return _save(found, Recorder(problem, place, seconds), u, vectors, comm) if place else found


def find_modes(
    problem: Problem,
    u: Floats,
    count: int,
    settle: float,
    hook: Hook | None,
    seconds: Stopwatch,
    moving: bool = False,
    endless: bool = False,
) -> tuple[Modes, Floats, Complexes]:
    """With the state and the modes' shapes."""
    system, time = problem.system, problem.system.equations.case.time
    season, laws = season_of(system), conserved_totals(system.equations, system.space.measure)
    if hook:
        season, laws = time.season, laws[:0]
    require_line(problem, bool(season), moving, endless)
    with seconds.of("state"):
        if settle:
            u = advance(system, time, u, season * math.ceil(settle / season - 1e-9) if season else settle, hook)
        if season:
            (u, period_map), method = seasonal_orbit(system, time, u, hook), "newton-krylov"
        elif moving:
            method = "newton"
        else:
            u, method = steady_state(system, u, laws)
            require_slopes(system, u)
    with seconds.of("modes"), np.errstate(over="ignore"):
        speed, angles = None, list[float]()
        if moving or endless:
            u, speed, spectrum, angles = line_modes(problem, u, count, moving, endless)
        else:
            spectrum = (
                dominant(system, period_map, u, count) if season else rightmost(system, u, count, problem.warnings)
            )
        values = spectrum.values
        exponents = np.log(values[values != 0] + 0j) / season if season else values
        multipliers = values if season else np.exp(exponents * time.season) if time.season else values[:0]
    kind, others = _kind(exponents, spectrum, season), exponents[len(laws) :]
    means = total(system.comm, u @ system.space.mass) / system.space.measure
    shapes = [_normalised(system, u, vector) for vector in spectrum.vectors[: len(exponents)]]
    empty = largest(system.comm, np.abs(u).max(axis=1, initial=0)) == 0
    if hook and season:  # a species that the hook empties may be there all season
        empty &= largest(system.comm, SeasonReset(system, hook)(season, u + 1, checked=False).any(axis=1)) > 0
    report_options(problem.warnings, _SOLVER_OPTIONS)
    found = Modes(
        title=system.equations.case.title,
        state=describe(problem, 0, u),
        method=method,
        kind=kind,
        eigenvalues=exponents.tolist(),
        multipliers=multipliers.tolist(),
        speed=speed,
        angles=angles,
        leaders=[leader for leader, _ in shapes],
        absent=[s.name for s, none in zip(system.equations.case.species, empty, strict=False) if none and s.reset != 0],
        conserved=[Conserved.of(system.space.names, law, float(law @ means)) for law in laws],
        stable_given_totals=kind == "neutral" and len(others) > 0 and _kind(others, spectrum, season) == "stable",
        nodes=system.space.layout.size,
        ranks=system.comm.size,
        **assembly_of(system),
        seconds=dict(seconds),
        warnings=list(problem.warnings),
    )
    return found, u, np.array([shape for _, shape in shapes])


def _save(found: Modes, recorder: Recorder, u: Floats, vectors: Complexes, comm: Comm) -> Modes:
    names, folder = (MODES_PICTURE, MODES_INDEX, INDEX, MODES_TABLE, MODES), recorder.folder
    found = replace(found, files=[str(folder.path / name) for name in names])
    state, shapes = recorder.record_modes(found, u, vectors)

    def draw() -> None:
        from fempattern.plot.modes import draw_modes  # Matplotlib is slow to import

        with folder.replacing(MODES_PICTURE) as path:
            draw_modes(recorder.output_mesh, found, state, shapes).savefig(path, format="png")

    on_root(comm, draw)
    return found


def _kind(exponents: Complexes, spectrum: Spectrum, season: float | None) -> str:
    leading, resolution = exponents[0] if len(exponents) else -math.inf, spectrum.resolution / (season or 1)
    if leading.real > resolution:
        return "oscillating" if abs(leading.imag) > resolution else "unstable"
    return "stable" if leading.real < -resolution else "neutral"


def _normalised(system: System, u: Floats, vector: Complexes) -> tuple[str, Complexes]:
    """The species that it moves most, and the mode with that one's peak at 1. An invader always leads."""
    peaks = largest(system.comm, np.abs(vector).max(axis=1, initial=0))
    shares = peaks / scales(system, u)[:, 0]
    absent = (largest(system.comm, np.abs(u).max(axis=1, initial=0)) == 0) & (shares > 1e-5 * shares.max())
    shares = shares * absent if absent.any() else shares
    row = int(np.argmax(shares > shares.max() * (1 - 1e-6)))
    # Of the places that tie, the one that the landscape numbers first is taken, on any number of ranks.
    tied = np.flatnonzero(np.abs(vector[row]) > peaks[row] * (1 - 1e-6))
    mine = [(int(system.space.layout.labels[node]), complex(vector[row, node])) for node in tied]
    _, peak = min((entry for part in system.comm.allgather(mine) for entry in part), key=lambda entry: entry[0])
    return system.space.names[row], vector / peak
