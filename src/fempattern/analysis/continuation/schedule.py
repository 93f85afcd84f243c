"""The order of a diagram's work: its first branches, its seeds, its other branches, and then its curves."""

from collections.abc import Callable, Iterator

from fempattern.analysis.continuation.branch import Branch
from fempattern.analysis.continuation.corrector import Solution
from fempattern.analysis.continuation.exploration import Exploration
from fempattern.analysis.continuation.formulation import Formulation
from fempattern.analysis.continuation.linear_algebra import MOST_MODES
from fempattern.analysis.continuation.parameter import share_of
from fempattern.analysis.continuation.starting_point import StartingPoint
from fempattern.runtime.errors import SolveError

_EARLY_ENDS = {
    "stalled": "no step could go further",
    "unbounded": "its state grows without bound",
    "steps": "it had taken too many steps",
    "unresolved": "it changes too sharply within its period",
    "failed": "a solve failed",
}
_NO_START = {
    "steady": "the state at {} is singular. Start from another value, with --set.",
    "wave": "no wave of constant shape was found at {}. Start nearer one, with --settle T or --from DIR.",
    "orbit": "no orbit could be followed from {}. Start nearer one, with --settle T or --from DIR.",
    "cycle": "the run at {} is near no steady state or cycle. Let it settle for longer, or start from another value.",
}


def explore(
    exploration: Exploration, formulation: Formulation, start: StartingPoint, limit: int, warn: Callable[[str], None]
) -> None:
    """What its progress counts as tried is passed over. At most `limit` special points are followed as curves."""
    progress, steady = exploration.progress, formulation.steady
    starts = [*start.firsts, *(seed for _, seed in sorted(start.seeds.items()) if seed)]
    for number, each in enumerate(starts, start=1):
        if number > progress.tried:
            try:
                if found := formulation.point(each):
                    exploration.start(*found)
                elif number <= len(start.firsts) and formulation.is_moving(each):
                    warn(f"the run at {steady.axis.key} = {each.value:g} has not settled on anything that repeats.")
            except SolveError as error:
                if number == len(start.firsts) and not progress.branches:
                    raise
                warn(f"a start at {steady.axis.key} = {each.value:g} was given up: {error}")
            if number == len(start.firsts) and not progress.branches:
                raise SolveError(_NO_START[start.firsts[0].kind].format(f"{steady.axis.key} = {each.value:g}"))
            progress.tried = number
        if number == progress.tried:
            exploration.switch(most_unstable=0)
    exploration.switch()
    if not steady.second:
        return
    share, origins = share_of(steady.second, steady.parameter.second[0]), list(_curve_origins(progress.branches))
    origins.sort(key=lambda entry: entry[0])
    for number, (_, kind, solution, branch) in enumerate(origins[:limit], start=len(starts) + 1):
        if number > progress.tried:
            place = f"the {kind} point at {solution.problem.place(solution.point)}"
            try:
                if not exploration.follow(solution, kind, branch, share):
                    warn(f"{place} does not lie on a curve that could be followed in {steady.second.key}.")
            except SolveError as error:
                warn(f"{place} could not be followed in {steady.second.key}: {error}")
            progress.tried = number
    if origins[limit:]:
        warn(f"{len(origins) - limit} of the least stable points were not followed as curves. Raise --branches.")


def _curve_origins(branches: list[Branch]) -> Iterator[tuple[int, str, Solution, Branch]]:
    """Each with the number of modes that grow beside it."""
    for branch in (branch for branch in branches if branch.kind != "curve"):
        counts, last = branch.unstable_counts(), len(branch.solutions) - 1
        ends = dict(zip((0, last), branch.ends, strict=True))
        for k, solution in enumerate(branch.solutions):
            unstable = min(counts[max(k - 1, 0) : k + 1])
            if ends.get(k) == "homoclinic":
                yield unstable, "homoclinic", solution, branch
            elif solution in branch.points and solution.kind != "mark":
                yield unstable, solution.kind, solution, branch


def shortfalls(exploration: Exploration, capped: bool) -> Iterator[str]:
    """What a finished diagram may lack."""
    curves = [branch for branch in exploration.branches if branch.kind == "curve"]
    for branch in exploration.branches:
        name = f"curve {curves.index(branch)}" if branch in curves else f"branch {branch.number}"
        for end, solution in zip(branch.ends, (branch.solutions[0], branch.solutions[-1]), strict=True):
            if end in _EARLY_ENDS:
                yield f"{name} ends at {solution.problem.place(solution.point)}: {_EARLY_ENDS[end]}."
        yield from (f"on {name}, {note}" for note in branch.notes)
        partial = capped or len(branch.solutions[0].rates) < len(branch.solutions[0].problem.steady.weights) - 1
        if partial and max(branch.unstable_counts()) >= MOST_MODES:
            yield f"where over {MOST_MODES} modes grow on {name}, its special points are not sought."
    if waiting := exploration.progress.waiting:
        yield f"{len(waiting)} of the least stable branch points are unexplored. Raise --branches."
