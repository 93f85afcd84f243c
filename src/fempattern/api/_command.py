"""How the public functions open: every rank loads the case, and rank 0 claims the folder."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from fempattern.case.case import Case
from fempattern.case.loading import load
from fempattern.fem.petsc_options import petsc_options
from fempattern.results.folder import Folder
from fempattern.runtime.errors import SolveError
from fempattern.runtime.parallel import Comm, abort_on_crash, from_root, held_by_root


@contextmanager
def opened(source: Case | str | Path, comm: Comm, petsc: str | None = None) -> Iterator[Case]:
    """The case, with any PETSc options in force. A failed solve in the block is given the name of its file."""
    with abort_on_crash(comm), nullcontext() if petsc is None else petsc_options(petsc):
        case = source if isinstance(source, Case) else from_root(comm, lambda: load(source))
        try:
            yield case
        except SolveError as error:
            raise SolveError(f"{case.document.path}: {error}") from None


@contextmanager
def claimed(
    folder: str | Path | None, command: str, overwrite: bool, comm: Comm, resume: bool = False
) -> Iterator[Folder | None]:
    """The folder, if there is one, locked and free for that command's results."""
    place = Folder.at(folder, command) if folder else None
    with held_by_root(comm, place.claimed(overwrite, resume) if place else nullcontext()):
        yield place
