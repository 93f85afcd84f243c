"""The errors that users see, each with its exit status."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


class FempatternError(Exception):
    """A failure whose message is complete without a traceback. Under MPI, every rank raises it."""

    status = 1


class InputError(FempatternError):
    """The case, a file that it names, an option or the installation needs mending."""

    status = 2


class SolveError(FempatternError):
    """The numerics failed."""

    status = 3


class Stopped(FempatternError):
    """A signal or the limit on wall time ended the work early. It can be resumed."""

    status = 75
    kept: Any = None
    """What was stored, if anything: a run's `Result`, a `Sweep` or a `Diagram`."""


class Abandoned(Stopped):
    """The same, of work that cannot be resumed. A scheduler must not take it for a run to requeue."""

    status = 130


def suggest(name: str, valid: Iterable[str]) -> str:
    """A sentence that offers the valid name nearest to `name`, or lists them all when none is near."""
    names = list(valid)
    name = name[:200]
    folded = {candidate.casefold(): candidate for candidate in names}
    near = get_close_matches(name, names, n=1, cutoff=0.75) or [
        folded[match] for match in get_close_matches(name.casefold(), folded, n=1, cutoff=0.6)
    ]
    if near:
        return f"Did you mean '{near[0]}'?"
    if not names:
        return "None is defined."
    return f"Choose from: {', '.join(names[:30])}{', ...' if len(names) > 30 else ''}."
