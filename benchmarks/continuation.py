"""Times a point on a branch against pyoomph, and shipped diagrams from command to exit, all on one core.

Its argument is a Python that has pyoomph. Without one, that row is left out.
"""

import os

os.environ["OMP_NUM_THREADS"] = "1"

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import process_time
from typing import NamedTuple

import numpy as np
from measuring import ENVIRONMENT, HERE, Score, on_one_core, process, table, timed

import fempattern as fp
from fempattern.analysis.continuation import linear_algebra

MODES, ROUNDS = 6, 3
STRIPES = HERE / "stripes.toml"
SAME_STRIPES = {
    "d": 60,
    "size": [39.05, 11.27],
    "cells": [120, 36],
    "wavenumber": 0.6436,
    "guess": [[2.7, 1.6], [0.35, -0.08]],
    "start": 2.7,
    "end": 3,
    "step": 0.03,
    "modes": MODES,
}
"""For pyoomph. The step gives about as many points as ours do."""
DIAGRAMS = {"island-branch": 15, "holling-tanner --vary S=0.23:0.25 --cycles": 5}
"""Each one's budget, in seconds."""
CYCLE, CELLS = HERE / "cycle.toml", (2000, 4000, 8000)
"""On fewer cells, the peak of memory is that of the libraries and the figure."""


class Traced(NamedTuple):
    seconds: float
    """Of the processor, for each point after the first."""
    points: int
    unknowns: int
    rates: list[float]
    """At the first point."""


def with_fempattern(degree: int) -> Traced:
    case, clock = stripes(degree), list[float]()
    usual, linear_algebra.SPARE_MODES = linear_algebra.SPARE_MODES, MODES
    with tempfile.TemporaryDirectory() as folder:
        rates = np.real(fp.modes(case, folder, count=MODES).eigenvalues).tolist()
        diagram = fp.continuation(case, start=folder, progress=lambda _: clock.append(process_time()))
    linear_algebra.SPARE_MODES = usual
    # The first call comes after the first step, and the last when the branch has been measured.
    steps = len(clock) - 2
    return Traced((clock[-1] - clock[0]) / steps, steps + 1, 2 * diagram.nodes, rates)


def with_pyoomph(python: str, degree: int) -> Traced:
    words = [python, str(HERE / "with_pyoomph.py"), json.dumps(SAME_STRIPES | {"degree": degree})]
    printed = subprocess.run(words, env=ENVIRONMENT, capture_output=True, text=True, check=True).stdout
    return Traced(**json.loads(next(line for line in printed.splitlines() if line.startswith("{"))))


def stripes(degree: int, finer: int = 1) -> fp.Case:
    return fp.load(STRIPES, {"domain.degree": degree, "domain.cells": [120 * finer // degree, 36 * finer // degree]})


def points(python: str | None) -> list[Score]:
    converged, rows, scores = np.real(fp.modes(stripes(2, finer=2), count=MODES).eigenvalues), [], []
    for degree in (1, 2):
        contenders: dict[str, Callable[[], Traced]] = {"fempattern": partial(with_fempattern, degree)}
        contenders |= {"pyoomph": partial(with_pyoomph, python, degree)} if python else {}
        rounds = [[contender() for contender in contenders.values()] for _ in range(ROUNDS)]
        best = [min(runs) for runs in zip(*rounds, strict=True)]
        for name, run in zip(contenders, best, strict=True):
            error = np.abs(run.rates / converged - 1).max()
            rows.append([name, degree, f"{run.unknowns:,}", run.points, f"{error:.1e}", f"{run.seconds:.3f}"])
        for rival in best[1:]:
            share = best[0].seconds / rival.seconds
            scores.append(Score(f"a point at degree {degree}, over pyoomph's", share, 0.5, at_least=False))
    table(["contender", "degree", "unknowns", "points", "error of six eigenvalues", "seconds a point"], rows)
    return scores


def elapsed(*words: str) -> tuple[float, float]:
    """By the clock, and of the processor. They differ if the core is shared."""
    before = os.times()
    seconds, after = timed(*words), os.times()
    return seconds, after.children_user + after.children_system - before.children_user - before.children_system


def diagrams() -> list[Score]:
    rows, scores = [], []
    for name, budget in DIAGRAMS.items():
        with tempfile.TemporaryDirectory() as folder:
            words = "-m", "fempattern", "continue", *name.split(), "-o", folder, "--overwrite"
            seconds, busy = min(elapsed(*words) for _ in range(ROUNDS))
            found = json.loads(Path(folder, "diagram.json").read_text())
        rows.append(
            [f"`continue {name}`", len(found["branches"]), len(found["points"]), f"{seconds:.1f}", f"{busy:.1f}"]
        )
        scores.append(Score(f"{name}, seconds", seconds, budget, at_least=False))
    table(["command", "branches", "special points", "seconds", "of the processor"], rows)
    return scores


def cycles() -> list[Score]:
    """A dense monodromy matrix would make the memory grow as the square of the unknowns."""
    rows, peaks = [], []
    for cells in CELLS:
        with tempfile.TemporaryDirectory() as folder:
            words = "continue", CYCLE, "--set", f"domain.cells={cells}", "-o", folder, "--overwrite"
            seconds, peak, _ = process("-m", "fempattern", *words)
        rows.append([f"{2 * cells - 2:,}", f"{seconds:.1f}", f"{peak / 1e6:.0f}"])
        peaks.append(peak)
    table(["unknowns of a cycle on a line", "seconds", "peak memory, MB"], rows)
    first, second = np.diff(peaks) / np.diff(CELLS)
    return [Score("memory for each further unknown of a cycle, late over early", second / first, 1.5, at_least=False)]


def main() -> None:
    on_one_core()
    scores = points(next(iter(sys.argv[1:]), None)) + diagrams() + cycles()
    table(["measure", "value", "budget", ""], [])
    print(*scores, sep="\n")


if __name__ == "__main__":
    main()
