"""A system through time, or to a steady state."""

# MPI must be loaded before PETSc, so that both share one.
from mpi4py import MPI  # noqa: F401
