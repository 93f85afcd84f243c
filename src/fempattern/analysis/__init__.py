"""Uniform states, stability, and measures of a pattern."""

# MPI must be loaded before PETSc, so that both share one.
from mpi4py import MPI  # noqa: F401
