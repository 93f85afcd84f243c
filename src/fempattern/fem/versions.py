"""The software behind a result."""

import dolfinx
from petsc4py import PETSc

from fempattern import __version__


def versions() -> dict[str, str]:
    petsc = ".".join(map(str, PETSc.Sys.getVersion()))
    return {"fempattern": __version__, "dolfinx": dolfinx.__version__, "petsc": petsc}
