"""A case and a landscape to a distributed system M du/dt = F(u, t) and its Jacobian."""

# MPI must be loaded before PETSc and DOLFINx, so that all three share one.
from mpi4py import MPI  # noqa: F401
