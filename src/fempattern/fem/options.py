"""PETSc's options: the user's, and the defaults that they override."""

from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc

from fempattern.errors import InputError

STEPPER_OPTIONS = ("ts_type", "ts_adapt_type")
"""With either of these, PETSc's own controller chooses the steps."""

MAX_FACTORED_UNKNOWNS = 1_000_000
MAX_FACTORED_RANKS = 16
_MUMPS_PAYS = 8_000
"""Unknowns, above which its LU is the faster on one rank too."""


@contextmanager
def petsc_options(text: str) -> Iterator[None]:
    """Add options, written as on PETSc's command line, to those of PETSC_OPTIONS for a while."""
    options = PETSc.Options()
    before = options.getAll()
    options.insertString(text)
    try:
        yield
    finally:
        for key, value in options.getAll().items():
            if key not in before:
                options.delValue(key)
            elif value != before[key]:
                options.setValue(key, before[key])


def given(*names: str) -> bool:
    """Whether the user has set any of these options."""
    return any(map(PETSc.Options().hasName, names))


def solvers_given() -> bool:
    """Whether the user has chosen a stepper, or anything about the solvers within one."""
    prefixes = (*STEPPER_OPTIONS, "ts_arkimex", "ts_rk", "snes_", "ksp_", "pc_", "diffusion_")
    return any(key.startswith(prefixes) for key in users_options())


def users_options() -> dict[str, str | None]:
    return {key: value for key, value in PETSc.Options().getAll().items() if key != "no_signal_handler"}


def configure(solver: PETSc.Object) -> None:
    """Let the user's options override what the solver has been given."""
    try:
        solver.setFromOptions()
    except PETSc.Error as error:
        raise refusal(error) from None


def refusal(error: PETSc.Error) -> InputError:
    given = " ".join(f"-{key} {value or ''}".strip() for key, value in users_options().items())
    reason = str(error).strip().splitlines()[-1].partition("] ")[2]
    return InputError(f"PETSc refused the options '{given}': {reason}. Correct them in --petsc or PETSC_OPTIONS.")


def use_factors(solver: PETSc.KSP, kind: str, dimension: int) -> bool:
    """Make the solver direct, unless its matrix is too large or too widely spread for that to pay."""
    ranks, unknowns = solver.getComm().size, solver.getOperators()[0].getSize()[0]
    if dimension > 1 and (unknowns > MAX_FACTORED_UNKNOWNS or ranks > MAX_FACTORED_RANKS):
        return False
    has_mumps = PETSc.Sys.hasExternalPackage("mumps")
    if ranks > 1 and not has_mumps:
        return False
    solver.setType(PETSc.KSP.Type.PREONLY)
    factors = solver.getPC()
    factors.setType(kind)
    if ranks > 1 or (has_mumps and kind == PETSc.PC.Type.LU and dimension > 1 and unknowns > _MUMPS_PAYS):
        factors.setFactorSolverType("mumps")
        # On one rank it would be handed the natural order, whose factors are nearly dense.
        factors.setFactorOrdering("external")
    else:
        factors.setFactorOrdering("nd" if dimension > 1 else "rcm")
        # The default threshold is absolute, and would make the answer depend on units.
        factors.setFactorPivot(zeropivot=1e-300)
    return True
