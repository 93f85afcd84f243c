"""Against other packages, on one core and at equal accuracy."""

import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
from measuring import (
    HERE,
    Run,
    Score,
    best_fixed_step,
    command,
    extrapolated,
    fewest_steps,
    ours,
    table,
    timed,
)
from problem import TIMES

import fempattern as fp

SQUARE, ISLAND = HERE / "problem.toml", HERE / "island.toml"
UNSTRUCTURED = {"domain": {"shape": "rectangle", "bounds": [[0, 50], [0, 50]], "resolution": 0.27}}


def prey(result: fp.Result) -> np.ndarray:
    return result.array("N")[1:]


def script(name: str, steps: int, *more: object, repeats: int = 1) -> Run:
    """`steps` counts those to the first of the two times."""
    with tempfile.TemporaryDirectory() as folder:
        seconds = timed(HERE / name, *more, f"{folder}/out.npz", *[TIMES[0] / steps] * repeats)
        with np.load(f"{folder}/out.npz") as saved:
            return Run(f"step {TIMES[0] / steps:.4g}", saved["seconds"].min(), seconds, saved["prey"][0])


def measure_ours(case: Path, meshes: Mapping[str, Mapping[str, object]]) -> dict[str, tuple[Run, float]]:
    """At its best setting on each mesh, and at its defaults on the first."""
    entries = {}
    for name, settings in meshes.items():
        converged = (run := partial(ours, case, prey, settings))(tolerance=1e-6).values
        entries[name] = settings, best_fixed_step(run, TIMES[0], converged), converged
        entries.setdefault("fempattern, untuned", (settings, {}, converged))
    # By turns, so that all meet the same noise.
    rounds = [[ours(case, prey, settings, **time) for settings, time, _ in entries.values()] for _ in range(9)]
    results = {}
    for (name, (settings, time, converged)), runs in zip(entries.items(), zip(*rounds, strict=True), strict=True):
        best = min(runs, key=lambda run: run.stepping)
        with tempfile.TemporaryDirectory() as folder:
            words = command(case, folder, {f"time.{key}": value for key, value in time.items()})
            whole = np.nan if settings else min(timed(*words, "--overwrite") for _ in range(3))
        results[name] = replace(best, process=whole), best.error(converged)
    return results


def measure_py_pde() -> tuple[Run, float]:
    # Stability, not accuracy, sets its step: 6400 steps are the limit of the diffusion alone.
    best, finer = script("with_py_pde.py", 6400, repeats=3), script("with_py_pde.py", 12800)
    return best, best.error(2 * finer.values - best.values)


def measure_second_order(name: str, steps: int, *more: object) -> tuple[Run, float]:
    run = cache(lambda count: script(name, count, *more))
    converged = extrapolated(run, steps, order=2)
    best = run(fewest_steps(run, converged, steps, order=2))
    return best, best.error(converged)


def show(results: Mapping[str, tuple[Run, float]]) -> dict[str, float]:
    """Gives each one's time over the first's."""
    base, _ = next(iter(results.values()))
    ratios = {name: run.stepping / base.stepping for name, (run, _) in results.items()}
    table(
        ["contender", "setting", "error", "stepping, s", "ratio", "whole process, s"],
        (
            [name, run.setting, f"{error:.1e}", f"{run.stepping:.3g}", f"{ratios[name]:.3g}", _seconds(run.process)]
            for name, (run, error) in results.items()
        ),
    )
    return ratios


def _seconds(value: float) -> str:
    return "" if np.isnan(value) else f"{value:.1f}"


def square() -> Iterator[Score]:
    results = measure_ours(SQUARE, {"fempattern": {}, "fempattern, unstructured": UNSTRUCTURED})
    results |= {"py-pde": measure_py_pde(), "textbook DOLFINx": measure_second_order("with_dolfinx.py", 21)}
    ratios = show(results)
    yield Score("speed over py-pde's", ratios["py-pde"], 15)
    yield Score("speed over a textbook DOLFINx script's", ratios["textbook DOLFINx"], 100)
    yield Score("time on an unstructured mesh, over a regular one", ratios["fempattern, unstructured"], 1.5, False)


def island() -> Iterator[Score]:
    results = measure_ours(ISLAND, {"fempattern": {}})
    with tempfile.TemporaryDirectory() as folder:
        case = fp.load(ISLAND, {"time.end": 1e-3, "output.every": 1})
        land, capacities = fp.run(case, folder).landscape, {"forest": 3.0, "meadow": 2.7, "scrub": 2.3}
        by_cell = np.array([capacities[name] for name in land.patches])[land.cell_patches]
        np.savez(mesh := f"{folder}/mesh.npz", points=land.points, cells=land.cells, K=by_cell)
        results["FiPy"] = measure_second_order("with_fipy.py", 200, mesh)
    yield Score("speed over FiPy's, on the island", show(results)["FiPy"], 30)
