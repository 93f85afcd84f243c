"""What an MPI launcher has told this process, which is known before MPI starts."""

import os
import re
import shutil
import sys
from pathlib import Path

from fempattern.errors import InputError

_RANKS = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
_SIZES = {"OMPI_COMM_WORLD_SIZE": "Open MPI's mpirun", "PMI_SIZE": "mpiexec", "SLURM_STEP_NUM_TASKS": "srun"}
_ALONE = "FEMPATTERN_ALONE"


def launched_rank() -> str | None:
    if os.environ.get(_ALONE):
        return None
    names = (*_RANKS, "SLURM_PROCID") if "SLURM_STEP_NUM_TASKS" in os.environ else _RANKS
    return next((os.environ[name] for name in names if name in os.environ), None)


def own_launcher() -> str | None:
    """The one that was installed with this Python, or else the first on the path."""
    return shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")


def start_mpi() -> None:
    """Under Open MPI's launcher, another MPI may abort as it starts, with no word of the cause."""
    import mpi4py

    if (
        (copies := os.environ.get("OMPI_COMM_WORLD_SIZE"))
        and "PMIX_RANK" in os.environ
        and "mpi4py.MPI" not in sys.modules
    ):
        mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI

        if not re.search("open mpi|pmix", MPI.Get_library_version(), re.IGNORECASE):
            raise _mismatch("OMPI_COMM_WORLD_SIZE", copies)
        MPI.Init_thread()
    require_one_job()


def require_one_job() -> None:
    """A launcher from another MPI starts copies that each think they are alone."""
    from mpi4py import MPI

    name = next((name for name in _SIZES if os.environ.get(name, "").isdecimal()), None)
    if name and MPI.COMM_WORLD.size == 1 and int(os.environ[name]) > 1 and not os.environ.get(_ALONE):
        raise _mismatch(name, os.environ[name])


def mpi_library() -> str:
    from mpi4py import MPI

    name, version = MPI.get_vendor()
    return f"{name} {'.'.join(map(str, version))}"


def _mismatch(variable: str, copies: str) -> InputError:
    remedy = (
        "Give srun --mpi=pmix or --mpi=pmi2" if _SIZES[variable] == "srun" else f"Use {own_launcher() or 'its own'}"
    )
    return InputError(
        f"{_SIZES[variable]} started copies that would each run alone ({variable}={copies}). That launcher is from a "
        f"different MPI than fempattern's, {mpi_library()}. {remedy}, and try it on `fempattern doctor`. If they are "
        f"meant as separate jobs, set {_ALONE}=1."
    )
