"""What a stopped or killed diagram resumes from: its start, each finished branch, and what was left to do."""

import heapq
import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fempattern.analysis.continuation.branch import Branch
from fempattern.analysis.continuation.corrector import Corrector, Solution
from fempattern.analysis.continuation.curve_problem import CurveProblem
from fempattern.analysis.continuation.exploration import BranchPoint, Leg, Work
from fempattern.analysis.continuation.periodic_problem import PeriodicProblem
from fempattern.analysis.continuation.problem import ContinuationProblem
from fempattern.analysis.continuation.starting_point import Start, StartingPoint
from fempattern.analysis.continuation.time_mesh import TimeMesh
from fempattern.results.folder import Folder
from fempattern.results.storage import reading, writing
from fempattern.runtime.arrays import Floats
from fempattern.runtime.hdf5 import get, put

type Contents = tuple[dict[str, Any], dict[str, NDArray[Any]]]
"""Of one file: what JSON can hold, and arrays."""


def write(folder: Folder, name: str | int, contents: Contents) -> None:
    with folder.replacing(_file(name)) as path, writing(path) as file:
        put(file, "text", json.dumps(contents[0], default=lambda number: number.item()))
        for key, array in contents[1].items():
            put(file, key, array)


def read(folder: Folder, name: str | int, required: bool = False) -> Contents | None:
    if not (path := folder.path / _file(name)).exists() and not required:
        return None
    with reading(path) as file:
        arrays = {key: get(file, key) for key in file}
        return json.loads(arrays.pop("text")), arrays


def remove(folder: Folder) -> None:
    """The progress goes first, since without it the rest is not read."""
    folder.remove([folder.path / _file("progress"), *folder.numbered("continue")])
    with suppress(OSError):
        (folder.path / "checkpoint").rmdir()


def _file(name: str | int) -> str:
    return f"checkpoint/{name:06d}.h5" if isinstance(name, int) else f"checkpoint/{name}.h5"


def packed_start(start: StartingPoint) -> Contents:
    starts = [*start.firsts, *filter(None, start.seeds.values())]
    text = {"seasonal": start.seasonal, "seeds": [[number, bool(seed)] for number, seed in start.seeds.items()]}
    text |= {"firsts": len(start.firsts), "starts": [each[:2] for each in starts]}
    return text, {"sizes": start.sizes, "states": np.array([each.state for each in starts])}


def unpacked_start(contents: Contents) -> StartingPoint:
    text, arrays = contents
    starts = (Start(kind, value, state) for (kind, value), state in zip(text["starts"], arrays["states"], strict=True))
    firsts = [next(starts) for _ in range(text["firsts"])]
    seeds = {number: next(starts) if found else None for number, found in text["seeds"]}
    return StartingPoint(firsts, arrays["sizes"], text["seasonal"], seeds)


def packed_branch(branch: Branch) -> Contents:
    text, arrays = _packed(branch.solutions)
    return text | {"ends": branch.ends, "points": list(map(branch.solutions.index, branch.points))}, arrays


def packed_progress(progress: Work, finished: int) -> Contents:
    """Only so many of its branches are finished."""

    def origin(point: BranchPoint) -> list[Any]:
        return [*point[:4], point.parent.number, point.parent.solutions.index(point.solution)]

    text, arrays = _packed([solution for leg in progress.legs for solution in leg.solutions])
    return text | {
        "quota": progress.quota,
        "tried": progress.tried,
        "branches": [[branch.parent, branch.depth, branch.notes] for branch in progress.branches[:finished]],
        "waiting": list(map(origin, progress.waiting)),
        "current": progress.current and origin(progress.current),
        "legs": [[len(leg.solutions), leg.end] for leg in progress.legs],
    }, arrays


def unpacked_progress(contents: Contents, branches: Sequence[Contents], plain: ContinuationProblem) -> Work:
    """`plain` is the problem of the diagram's steady states or waves."""
    text, progress = contents[0], Work(contents[0]["quota"], tried=contents[0]["tried"])
    for number, ((parent, depth, notes), stored) in enumerate(zip(text["branches"], branches, strict=True)):
        solutions = _unpacked(stored, plain)
        points = [solutions[k] for k in stored[0]["points"]]
        progress.branches.append(Branch(number, parent, depth, solutions, stored[0]["ends"], points, notes))

    def origin(entry: list[Any]) -> BranchPoint:
        secondary, unstable, depth, order, number, place = entry
        parent = progress.branches[number]
        return BranchPoint(secondary, unstable, depth, order, parent, parent.solutions[place])

    progress.waiting, progress.current = list(map(origin, text["waiting"])), text["current"] and origin(text["current"])
    heapq.heapify(progress.waiting)
    unfinished = iter(_unpacked(contents, plain))
    progress.legs = [Leg([next(unfinished) for _ in range(count)], end) for count, end in text["legs"]]
    return progress


def _packed(solutions: Sequence[Solution]) -> Contents:
    numbers = {corrector: k for k, corrector in enumerate(dict.fromkeys(each.corrector for each in solutions))}
    rows = [
        [numbers[s.corrector], len(s.point), len(s.rates), s.kind, s.multiplicity, float(s.frequency), bool(s.turns)]
        for s in solutions
    ]
    arrays = {
        name: np.concatenate([[], *(getattr(s, name) for s in solutions)]) for name in ("point", "tangent", "rates")
    }
    return {"correctors": list(map(_described, numbers)), "solutions": rows}, arrays


def _unpacked(contents: Contents, plain: ContinuationProblem) -> list[Solution]:
    (text, arrays), correctors, solutions, start, first_rate = contents, dict[int, Corrector](), [], 0, 0
    for number, length, count, *marks in text["solutions"]:
        point, tangent = (arrays[name][start : start + length] for name in ("point", "tangent"))
        rates = arrays["rates"][first_rate : first_rate + count].astype(np.complex128)
        if number not in correctors:
            correctors[number] = _corrector(text["correctors"][number], plain, point)
        solutions.append(Solution(correctors[number], point, tangent, rates, *marks))
        start, first_rate = start + length, first_rate + count
    return solutions


def _described(corrector: Corrector) -> dict[str, Any]:
    problem, own = corrector.problem, {move.tobytes() for move in corrector.moves}
    if isinstance(problem, CurveProblem):
        return {
            "inner": _described(problem.inner),
            "of": problem.of,
            "multiplicity": problem.multiplicity,
            "hint": problem.hint,
        }
    moves = [number for number, move in enumerate(problem.steady.moves) if move.tobytes() in own]
    text: dict[str, Any] = {"moves": moves, "absent": corrector.absent.tolist()}
    if isinstance(problem, PeriodicProblem):
        text |= {"mesh": [problem.mesh.ends.tolist(), problem.mesh.corners.tolist()]}
        text |= {"seasons": problem.seasons, "typical": problem.typical}
    return text


def _corrector(text: Mapping[str, Any], problem: ContinuationProblem, point: Floats) -> Corrector:
    if "inner" in text:
        inner = _corrector(text["inner"], problem, point[:-1])
        return Corrector(
            CurveProblem(inner, text["of"], text["multiplicity"], point, text["hint"]), inner.moves, inner.absent
        )
    if "mesh" in text:
        ends, corners = map(np.array, text["mesh"])
        problem = PeriodicProblem(problem.steady, TimeMesh(ends, corners), text["seasons"], text["typical"])
    return Corrector(problem, problem.steady.moves[text["moves"]], np.array(text["absent"]))
