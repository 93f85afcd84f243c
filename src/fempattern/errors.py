"""The errors that users see, each with its exit status."""

from collections.abc import Iterable
from difflib import get_close_matches


class FempatternError(Exception):
    """A failure whose message is complete without a traceback. Under MPI, every rank raises it."""

    status = 1


class InputError(FempatternError):
    """The case, a file that it names, an option or the installation needs mending."""

    status = 2


class SolveError(FempatternError):
    """The numerics failed."""

    status = 3


def suggest(name: str, valid: Iterable[str]) -> str:
    """A sentence that offers the valid name nearest to `name`, or lists them all when none is near."""
    names = list(valid)
    folded = {candidate.casefold(): candidate for candidate in names}
    near = get_close_matches(name, names, n=1, cutoff=0.75) or [
        folded[match] for match in get_close_matches(name.casefold(), folded, n=1, cutoff=0.6)
    ]
    if near:
        return f"Did you mean '{near[0]}'?"
    if not names:
        return "None is defined."
    return f"Choose from: {', '.join(names[:30])}{', ...' if len(names) > 30 else ''}."
