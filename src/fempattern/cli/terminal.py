"""Who prints what, and where: one voice for all the ranks, and an exit status for each kind of failure."""

import io
import json
import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any, TextIO

from fempattern.errors import FempatternError
from fempattern.launcher import launched_rank
from fempattern.results.folder import fresh_folder

_INTERRUPTED = 130


@contextmanager
def quiet_unless_first_rank() -> Iterator[None]:
    """Help and usage errors are printed before MPI starts, so the launcher's word for the rank is taken."""
    if launched_rank() in (None, "0"):
        yield
        return
    with open(os.devnull, "w") as nowhere, redirect_stdout(nowhere), redirect_stderr(nowhere):  # noqa: PTH123
        yield


class Terminal:
    def __init__(self, as_json: bool) -> None:
        from fempattern.parallel import WORLD

        self._comm, self._as_json = WORLD, as_json
        self.speaks = WORLD.rank == 0
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")  # names outlive a terminal that cannot show them
        self._out = _reserve_stdout() if as_json else sys.stdout

    def once[T](self, work: Callable[[], T]) -> T:
        from fempattern.parallel import from_root

        return from_root(self._comm, work)

    @contextmanager
    def folder(self, given: Path | None, name: str, overwrite: bool) -> Iterator[Path]:
        """By default results/NAME, or a numbered one if that is taken, since asking again is the usual thing."""
        with ExitStack() as stack:
            default = Path("results", name)
            yield given or (default if overwrite else self.once(lambda: stack.enter_context(fresh_folder(default))))

    def report(self, document: Callable[[], dict[str, Any]], text: Callable[[], str]) -> None:
        if self.speaks:
            print(json.dumps(document(), indent=2) if self._as_json else text(), file=self._out, flush=True)


@contextmanager
def session(as_json: bool) -> Iterator[Terminal]:
    from fempattern.parallel import WORLD, abort_on_crash

    # Whichever rank crashes must be heard.
    with redirect_stderr(sys.__stderr__):
        logging.getLogger("fempattern").addHandler(_Warnings())
        try:
            with abort_on_crash(WORLD):
                yield Terminal(as_json)
        except FempatternError as error:
            if WORLD.rank == 0:
                print(f"error: {error}", file=sys.stderr, flush=True)
            # The launcher may kill the others when the first exits, so the message goes out before any does.
            WORLD.Barrier()
            sys.exit(error.status)
        except KeyboardInterrupt:
            if WORLD.rank == 0:
                print("interrupted; what was written so far is whole", file=sys.stderr, flush=True)
            os._exit(_INTERRUPTED)


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(f"warning: {record.getMessage()}", file=sys.stderr, flush=True)


def _reserve_stdout() -> TextIO:
    """Send all else to stderr for good, C libraries included: PETSc prints its logs as the process ends."""
    reserved = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    return reserved
