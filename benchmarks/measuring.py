"""What the benchmarks share: timed processes, errors, and the search for a contender's cheapest setting."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import numpy as np

import fempattern as fp

HERE = Path(__file__).resolve().parent
MAX_ERROR = 1e-3
CORES = sorted(os.sched_getaffinity(0))
ENVIRONMENT = {
    **{key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"},
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"),
}


class Score(NamedTuple):
    measure: str
    value: float
    target: float
    at_least: bool = True

    def __str__(self) -> str:
        met = self.value >= self.target if self.at_least else self.value <= self.target
        bound = f"at {'least' if self.at_least else 'most'} {self.target:g}"
        return row(self.measure, f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}", bound, _MET[met])


_MET = {True: "met", False: "MISSED"}


@dataclass(frozen=True)
class Run:
    setting: str
    stepping: float
    process: float
    values: np.ndarray
    """A row for each time that is compared."""

    def error(self, converged: np.ndarray) -> float:
        """RMS over the standard deviation, at the worst of the times."""
        with np.errstate(all="ignore"):
            errors = np.sqrt(np.mean((self.values - converged) ** 2, axis=1)) / converged.std(axis=1)
        return float(np.nan_to_num(errors, nan=np.inf).max())


def row(*cells: object) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print("", row(*headings), "|---" * len(headings) + "|", *(row(*cells) for cells in rows), sep="\n", flush=True)


def on_one_core() -> None:
    os.sched_setaffinity(0, CORES[-1:])


def process(*arguments: object, ranks: int = 1) -> tuple[float, int, str]:
    """Of Python with these arguments: the seconds, the peak of memory in bytes, and what it printed."""
    launcher = [Path(sys.executable).with_name("mpiexec"), "-n", ranks] if ranks > 1 else []
    cores, start = os.sched_getaffinity(0), perf_counter()
    os.sched_setaffinity(0, CORES if ranks > 1 else cores)
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        words = list(map(str, [*launcher, sys.executable, *arguments]))
        with subprocess.Popen(words, env=ENVIRONMENT, stdout=out, stderr=err) as child:
            os.sched_setaffinity(0, cores)
            _, status, usage = os.wait4(child.pid, 0)
            seconds = perf_counter() - start
        out.seek(0), err.seek(0)
        if status:
            sys.exit(err.read())
        return seconds, 1024 * usage.ru_maxrss, out.read()


def timed(*arguments: object) -> float:
    return process(*arguments)[0]


def command(case: Path | str, folder: str, settings: Mapping[str, object]) -> list[object]:
    return ["-m", "fempattern", "run", case, "-o", folder, *(f"--set={key}={value}" for key, value in settings.items())]


def described(time: Mapping[str, object]) -> str:
    parts = (f"{key} {value:.3g}" if isinstance(value, float) else f"{key} {value}" for key, value in time.items())
    return ", ".join(parts).replace("method ", "") or "defaults"


def ours(
    case: Path | str, read: Callable[[fp.Result], np.ndarray], settings: Mapping[str, object], **time: object
) -> Run:
    """In this process, whose imports and compilation are behind it."""
    with tempfile.TemporaryDirectory() as folder:
        result = fp.run(fp.load(case, {**settings, **{f"time.{key}": value for key, value in time.items()}}), folder)
        return Run(described(time), result.summary.seconds["stepping"], np.nan, read(result))


def extrapolated(run: Callable[[int], Run], steps: int, order: int) -> np.ndarray:
    """Richardson's estimate of the time-converged answer, on the contender's own mesh."""
    coarse, fine = run(steps).values, run(2 * steps).values
    return fine + (fine - coarse) / (2**order - 1)


def fewest_steps(
    run: Callable[[int], Run], converged: np.ndarray, steps: int, order: int, allowed: float = MAX_ERROR
) -> int:
    """Jump to the count that the method's order predicts, then walk to the last one that meets the error."""

    def error(count: int) -> float:
        try:
            return run(count).error(converged) if count else np.inf
        except fp.SolveError:
            return np.inf

    if order and np.isfinite(first := error(steps)):
        steps = max(round(steps * (first / allowed) ** (1 / order)), 1)
    stride = 1 + steps // 25
    while error(steps) > allowed:
        steps += stride
    while error(steps - stride) <= allowed:
        steps -= stride
    return steps


def quickest(run: Callable[[], Run], repeats: int = 5) -> Run:
    runs = [run() for _ in range(repeats)]
    return replace(runs[0], stepping=min(r.stepping for r in runs), process=min(r.process for r in runs))


def best_fixed_step(run: Callable[..., Run], span: float, converged: np.ndarray, allowed: float = MAX_ERROR) -> dict:
    """The keys of [time] that meet the error soonest. A whole number of steps fills `span`."""
    candidates = []
    for method, order in (("chebyshev", 2), ("chebyshev", 3), ("chebyshev", 4), ("imex", 2)):
        made: dict[int, Run] = {}

        def stepped(count: int, method: str = method, order: int = order, made: dict[int, Run] = made) -> Run:
            return made.get(count) or made.setdefault(count, run(method=method, order=order, step=span / count))

        count = fewest_steps(stepped, converged, 20 // (order - 1), order, allowed)
        candidates.append((stepped(count).stepping, {"method": method, "order": order, "step": span / count}))
    return min(candidates, key=lambda candidate: candidate[0])[1]
