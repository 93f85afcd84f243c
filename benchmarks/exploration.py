"""Times the lattice's diagrams and the screen of random parameters, from command to exit on two cores.

Each stable stretch is confirmed by a simulation of the paper's own equations, which shares no code with fempattern.
"""

import json
import os
import tempfile
import tomllib
from pathlib import Path

import numpy as np
from measuring import timed
from scipy.integrate import odeint

import fempattern as fp
from fempattern.runtime.arrays import Floats

LATTICES = {4: (3, 0, 60), 6: (8, 0, 60), 12: (19, 0, 600), 16: (54, 6000, 90)}
"""By tiles: the paper's count of stable stretches, our seeds, and the budget in seconds."""
RESPONSES = {"Beddington-DeAngelis": "", "linear": "--set omega=1 --set theta1=0 --set theta2=0"}
SCREEN_BUDGET = 300


def lattice(state: Floats, _t: float, p: dict[str, float]) -> Floats:
    """Equations (2) and (3) of Cobbold, Lutscher and Sherratt, for patches of equal size. Good ones come first."""
    u, v = state.reshape(2, -1)
    growth = np.where(np.arange(len(u)) % 2, -p["m"] * u, u * (1 - u))
    mixing_u, mixing_v = ((np.roll(w, 1) + np.roll(w, -1)) / 2 - w for w in (u, v))
    prey = growth - u * v / (p["b"] + u) + p["mu_u"] * mixing_u
    return np.append(prey, p["s"] * v * (1 - v / (p["q"] * u)) + p["mu_v"] * mixing_v)


def attracts(folder: Path) -> bool:
    """Whether a small disturbance of the stored state shrinks a thousandfold."""
    result, parameters = fp.open_result(folder), tomllib.loads((folder / "case.toml").read_text())["parameters"]
    state = np.concatenate([result.frame()[name][result.landscape.cells[:, 0]] for name in "uv"])
    start = state * (1 + 1e-4 * np.random.default_rng(0).uniform(-1, 1, len(state)))
    end = odeint(lattice, start, [0, 1e6], (parameters,), rtol=1e-10, atol=1e-13, mxstep=10**6)[-1]
    return bool(np.abs(end / state - 1).max() < 1e-7)


def main() -> None:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-2:])
    print("| tiles | seeds | branches | stable | confirmed | paper | seconds | share of budget |\n" + "|---" * 8 + "|")
    for tiles, (published, seeds, budget) in LATTICES.items():
        with tempfile.TemporaryDirectory() as folder:
            command = f"continue lattice-diagram --set domain.tiles={tiles} --seeds {seeds} -o"
            seconds = timed("-m", "fempattern", *command.split(), folder)
            branches = json.loads(Path(folder, "diagram.json").read_text())["branches"]
            patterned = [path for path in Path(folder, "stable").iterdir() if not path.name.startswith("0-")]
            counts = tiles, seeds, len(branches), len(patterned), sum(map(attracts, patterned)), published
        print(f"| {' | '.join(map(str, counts))} | {seconds:.0f} | {seconds / budget:.0%} |", flush=True)
    print("\n| response | kinds | seconds | share of budget |\n" + "|---" * 4 + "|")
    for name, settings in RESPONSES.items():
        with tempfile.TemporaryDirectory() as folder:
            seconds = timed("-m", "fempattern", "sweep", "seasonal-screen", *settings.split(), "-o", folder)
            found = json.loads(Path(folder, "sweep.json").read_text())
        kinds = found["outcomes"] | {"failed": found["failed"]}
        print(f"| {name} | {kinds} | {seconds:.0f} | {seconds / SCREEN_BUDGET:.0%} |", flush=True)


if __name__ == "__main__":
    main()
