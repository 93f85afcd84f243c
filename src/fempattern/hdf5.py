"""h5py, loaded so that it uses its own HDF5.

Importing dolfinx.fem.petsc, as scripts that use the weak form do, makes DOLFINx's HDF5 visible to every library
that is loaded later. h5py's wheel would then bind to that one, and fail.
"""

import os
import sys

import numpy as np  # noqa: F401 (loaded in the usual way first)

_flags = sys.getdlopenflags()
if "dolfinx.fem.petsc" in sys.modules:
    sys.setdlopenflags(_flags | getattr(os, "RTLD_DEEPBIND", 0))
try:
    import h5py
finally:
    sys.setdlopenflags(_flags)

__all__ = ["h5py"]
