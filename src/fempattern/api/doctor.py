"""`doctor`: whether this installation works, and if not, what would mend it."""

import math
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Literal

from fempattern.runtime.errors import FempatternError
from fempattern.runtime.launcher import mpi_library, own_launcher
from fempattern.runtime.parallel import SELF, WORLD, Comm, abort_on_crash, from_root
from fempattern.runtime.versions import require_stack, versions

_TIMEOUT = 120
_COSINE = {
    "species": {"u": {"reaction": "-u", "diffusion": 1, "initial": "2 + cos(x)"}},
    "domain": {"shape": "interval", "bounds": [0, "pi"], "cells": 64},
    "time": {"end": 1, "method": "imex"},
}
_OPTIONAL = {
    "gmsh": "disks and unstructured rectangles",
    "pyogrio": "polygon maps",
    "rasterio": "rasters",
    "pyvista": "VTK files in pieces",
    "openpyxl": "tables in .xlsx",
    "xarray": "frames on a grid, and as NetCDF",
}


@dataclass(frozen=True)
class InstallCheck:
    name: str
    status: Literal["ok", "warning", "failed"]
    detail: str


@dataclass(frozen=True)
class Diagnosis:
    """What `doctor` finds: a check for each part of the installation."""

    ok: bool
    """Whether nothing failed. A warning is of something that only some uses need."""
    versions: dict[str, str]
    checks: list[InstallCheck]


def doctor(*, comm: Comm = WORLD) -> Diagnosis:
    """Look at the stack, the compiler and the solvers, and solve a tiny problem on one rank and on several.

    Parameters
    ----------
    comm
        The ranks, which must all make the call.

    Returns
    -------
    Diagnosis
        What fails is listed there, and not raised.
    """

    def examine() -> list[InstallCheck]:
        probes = {"stack": _stack, "compiler": _compiler, "solvers": _solvers, "1 rank": lambda: solve_cosine(SELF)}
        found = [_tried(name, probe) for name, probe in probes.items()]
        return [*found, *_launchers(comm), *_extras()]

    with abort_on_crash(comm):
        checks = from_root(comm, examine)
        if comm.size > 1 and all(check.status != "failed" for check in checks):
            checks.insert(4, _tried(f"{comm.size} ranks", lambda: solve_cosine(comm)))
        found = from_root(comm, lambda: versions() | {"mpi": mpi_library(), "system": platform.platform()})
    return Diagnosis(all(check.status != "failed" for check in checks), found, checks)


def solve_cosine(comm: Comm) -> str:
    """A decaying cosine, against its closed form. Assembling it by UFL tries both compilers."""
    from fempattern.analysis.problem import prepare
    from fempattern.case.loading import load_table
    from fempattern.runtime.parallel import largest
    from fempattern.solve.integrate import integrate

    require_stack()
    case = load_table(Path("doctor.toml"), _COSINE | {"solver": {"assembly": "ufl"}})
    problem = prepare(case, comm)
    u = integrate(problem.system, case.time, problem.start, lambda: lambda t, u, new_season: None)[1]
    error = abs(float(largest(comm, u.max(initial=0))) - 2 / math.e - math.e**-2)
    if not error < 1e-3:
        raise FempatternError(f"a decaying cosine came out wrong, by {error:.2g}. Install DOLFINx again.")
    return f"a decaying cosine is right to {error:.0e}"


def _tried(name: str, probe: Callable[[], str], status: Literal["warning", "failed"] = "failed") -> InstallCheck:
    try:
        return InstallCheck(name, "ok", probe())
    except (ImportError, OSError) as error:
        return InstallCheck(name, status, f"{error}. docs/install.md says how to get it.")
    except FempatternError as error:
        return InstallCheck(name, status, str(error))


def _stack() -> str:
    require_stack()
    dolfinx, _ = map(import_module, ("dolfinx", "slepc4py.SLEPc"))
    return f"DOLFINx from {Path(dolfinx.__path__[0]).resolve().parent}"


def _compiler() -> str:
    from fempattern.fem.compiler import load_library

    command = shlex.split(os.environ.get("CC") or "cc")
    # A new name each time, or the cache would answer for a compiler that has gone.
    load_library(f"int probe_{os.urandom(4).hex()};", SELF)
    return subprocess.run([*command, "--version"], capture_output=True, text=True).stdout.partition("\n")[0]


def _solvers() -> str:
    has = import_module("petsc4py.PETSc").Sys.hasExternalPackage
    direct = "MUMPS" if has("mumps") else "no MUMPS, so parallel solves iterate and `modes` needs one rank"
    return f"{direct}; PETSc's LU, Cholesky and GAMG{', hypre' * has('hypre')}; SLEPc"


def _launchers(comm: Comm) -> Iterator[InstallCheck]:
    """A launcher is not started from within another's job."""
    if comm.size > 1:
        return
    if not (own := own_launcher()):
        yield InstallCheck("2 ranks", "warning", "there is no mpiexec. On a cluster, try: srun -n 2 fempattern doctor")
        return
    yield _tried("2 ranks", lambda: _two_ranks(own))
    on_path = {Path(found).resolve(): found for found in map(shutil.which, ("mpiexec", "mpirun")) if found}
    for other in on_path.values():
        if not Path(other).samefile(own):
            yield _tried(Path(other).name, lambda other=other: _two_ranks(other), "warning")  # type: ignore[misc]


def _two_ranks(launcher: str) -> str:
    # Open MPI would otherwise refuse a laptop's root user, or its one core.
    leave = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    leave |= {"OMPI_MCA_rmaps_base_oversubscribe": "1", "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"}
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("PMI", "OMPI_COMM"))}
    with tempfile.TemporaryDirectory() as folder:
        command = [launcher, "-n", "2", sys.executable, "-m", __name__, folder]
        with subprocess.Popen(
            command,
            env=inherited | leave,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        ) as job:
            try:
                complaint = job.communicate(timeout=_TIMEOUT)[1]
            except subprocess.TimeoutExpired:
                job.terminate()
                raise FempatternError(f"{launcher} hung. Check that this machine's own name resolves.") from None
        if (answer := Path(folder, "2")).exists():
            return f"{launcher}: {answer.read_text()}"
        if Path(folder, "1").exists():
            raise FempatternError(
                f"{launcher} is from a different MPI than {mpi_library()}: its copies run alone. Do not use it."
            )
    if "PMI" in complaint:
        raise FempatternError(f"{launcher} is from a different MPI than {mpi_library()}. Do not use it.")
    reason = next((line for line in reversed(complaint.splitlines()) if "rror" in line), complaint[:200])
    raise FempatternError(f"{launcher} failed ({reason.strip()}). Try it on: python -c 'from mpi4py import MPI'")


def _extras() -> Iterator[InstallCheck]:
    for name, use in _OPTIONAL.items():
        found = _tried(name, lambda name=name: import_module(name).__version__, "warning")  # type: ignore[misc]
        yield (
            found if found.status == "ok" else InstallCheck(name, "warning", f"it is needed for {use}: {found.detail}")
        )
    yield InstallCheck("movies", "ok", "GIF and MP4" if shutil.which("ffmpeg") else "GIF; with FFmpeg, MP4 too")


if __name__ == "__main__":
    outcome = solve_cosine(WORLD) if WORLD.size > 1 else ""
    if WORLD.rank == 0:
        Path(sys.argv[1], str(WORLD.size)).write_text(outcome)
