"""Times fempattern, py-pde and a textbook DOLFINx script at equal accuracy, on one core. See docs/performance.md."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from time import perf_counter

import numpy as np
from problem import TIMES

import fempattern as fp

HERE = Path(__file__).resolve().parent
MAX_ERROR = 1e-3
TARGETS = {"py-pde": 3, "textbook DOLFINx": 30}
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Run:
    setting: str
    stepping: float
    process: float
    prey: np.ndarray

    def error(self, converged: np.ndarray) -> float:
        """RMS over the standard deviation, at the worse of the two times."""
        with np.errstate(all="ignore"):
            errors = np.sqrt(np.mean((self.prey - converged) ** 2, axis=1)) / converged.std(axis=1)
        return float(np.nan_to_num(errors, nan=np.inf).max())


def timed(*arguments: object) -> float:
    start = perf_counter()
    done = subprocess.run([sys.executable, *map(str, arguments)], env=os.environ | ONE_THREAD, capture_output=True)
    if done.returncode:
        sys.exit(done.stderr.decode())
    return perf_counter() - start


def ours(**time: float) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        settings = [f"--set=time.{key}={value}" for key, value in time.items()]
        process = timed("-m", "fempattern", "run", HERE / "problem.toml", "-o", folder, *settings)
        result = fp.open_result(folder)
        setting = ", ".join(f"{key} {value:.3g}" for key, value in time.items()) or "defaults"
        prey = np.array([result.frame(k)["N"] for k in (1, 2)])
        return Run(setting, result.summary.seconds["stepping"], process, prey)


def ours_fixed(order: int, steps: int) -> Run:
    return ours(order=order, step=TIMES[0] / steps)


def script(name: str, steps: int, repeats: int = 1) -> Run:
    """`steps` counts those to the first of the two times."""
    with tempfile.TemporaryDirectory() as folder:
        process = timed(HERE / name, f"{folder}/out.npz", *[TIMES[0] / steps] * repeats)
        with np.load(f"{folder}/out.npz") as saved:
            return Run(f"step {TIMES[0] / steps:.4g}", saved["seconds"].min(), process, saved["prey"][0])


def extrapolated(run: Callable[[int], Run], steps: int, order: int) -> np.ndarray:
    """Richardson's estimate of the time-converged answer, on the contender's own mesh."""
    coarse, fine = run(steps).prey, run(2 * steps).prey
    return fine + (fine - coarse) / (2**order - 1)


def fewest_steps(run: Callable[[int], Run], converged: np.ndarray, steps: int, order: int, stride: int = 1) -> int:
    """Jump to the count that the method's order predicts, then walk to the last one that meets the error."""
    if order:
        steps = round(steps * (run(steps).error(converged) / MAX_ERROR) ** (1 / order))
    while run(steps).error(converged) > MAX_ERROR:
        steps += stride
    while run(steps - stride).error(converged) <= MAX_ERROR:
        steps -= stride
    return steps


def best_of_three(run: Callable[[], Run]) -> Run:
    runs = [run() for _ in range(3)]
    return replace(runs[0], stepping=min(r.stepping for r in runs), process=min(r.process for r in runs))


def measure_ours() -> dict[str, tuple[Run, float]]:
    converged = ours(order=5, step=0.5).prey
    candidates = []
    for order in (2, 3, 4):
        steps = fewest_steps(cache(partial(ours_fixed, order)), converged, 20, order)
        candidates.append(best_of_three(partial(ours_fixed, order, steps)))
    best, default = min(candidates, key=lambda run: run.stepping), ours()
    return {"fempattern": (best, best.error(converged)), "fempattern, untuned": (default, default.error(converged))}


def measure_py_pde() -> tuple[Run, float]:
    run = cache(partial(script, "with_py_pde.py"))
    converged = extrapolated(run, 6500, order=1)
    # Stability, not accuracy, sets its step: 6400 steps are the limit of the diffusion alone.
    steps = fewest_steps(run, converged, 6500, order=0, stride=100)
    best = replace(run(steps), stepping=min(run(steps).stepping, script("with_py_pde.py", steps, repeats=2).stepping))
    return best, best.error(converged)


def measure_dolfinx() -> tuple[Run, float]:
    run = cache(partial(script, "with_dolfinx.py"))
    converged = extrapolated(run, 20, order=2)
    best = run(fewest_steps(run, converged, 20, order=2))
    return best, best.error(converged)


def main() -> None:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print("Finding each contender's cheapest setting. This takes about ten minutes.", flush=True)
    results = measure_ours() | {"py-pde": measure_py_pde(), "textbook DOLFINx": measure_dolfinx()}
    base, _ = results["fempattern"]
    print("\n| contender | setting | error | stepping, s | ratio | whole process, s | ratio |\n" + "|---" * 7 + "|")
    for name, (run, error) in results.items():
        print(
            f"| {name} | {run.setting} | {error:.1e} | {run.stepping:.2f} | {run.stepping / base.stepping:.1f} "
            f"| {run.process:.1f} | {run.process / base.process:.1f} |"
        )
    print()
    for name, target in TARGETS.items():
        ratio = results[name][0].stepping / base.stepping
        verdict = "met" if ratio >= target else "MISSED"
        print(f"Stepping is {ratio:.1f} times as fast as {name}'s: target {target}, {verdict}.")


if __name__ == "__main__":
    main()
