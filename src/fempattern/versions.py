"""The software behind a result."""

import platform
import sys

from fempattern import __version__


def versions() -> dict[str, str]:
    """Of whatever is loaded, since nothing else can have had a part in it."""
    found = {"fempattern": __version__, "python": platform.python_version()}
    for name in ("dolfinx", "numpy", "scipy", "sympy"):
        if name in sys.modules:
            found[name] = sys.modules[name].__version__
    for name, module in (("petsc", "petsc4py.PETSc"), ("slepc", "slepc4py.SLEPc")):
        if module in sys.modules:
            found[name] = ".".join(map(str, sys.modules[module].Sys.getVersion()))
    return found
