"""The benchmark problem, and what the contenders' scripts have in common."""

import sys
from collections.abc import Callable

import numpy as np

SIDE, CELLS = 50.0, 200
TIMES = (100.0, 200.0)
R, K, BETA, B, W, EPS, ETA, D1, D2 = 0.5, 2.6, 0.6, 0.4, 0.4, 1.0, 0.25, 0.01, 1.0
PREY, PREDATORS = 0.5252083, 0.8382291


def starting_prey(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    a, b = np.pi * x / SIDE, np.pi * y / SIDE
    return PREY + 0.02 * sum(np.cos(i * a) * np.cos(j * b) for i, j in ((20, 11), (7, 21), (16, 15)))


def main(solve: Callable[[float], tuple[float, list[np.ndarray]]]) -> None:
    """`script OUT.npz STEP...` saves, for each step length, the seconds spent stepping and the prey at TIMES."""
    runs = [solve(float(step)) for step in sys.argv[2:]]
    np.savez(sys.argv[1], seconds=[seconds for seconds, _ in runs], prey=[prey for _, prey in runs])
