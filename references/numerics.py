"""Roots, maxima, Jacobians and periods, to nearly the precision of a float."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import optimize

type Array = NDArray[np.float64]
type Rows = list[list[float | str]]
"""A list of values for each of a study's checks that has a reference, in their order."""


def jacobian(f: Callable[[Array], ArrayLike], x: ArrayLike) -> Array:
    """By complex steps, which lose nothing to cancellation."""
    return np.array([np.imag(f(x + 1e-30j * step)) for step in np.eye(len(x))]).T / 1e-30


def solve(f: Callable[[Array], ArrayLike], guess: ArrayLike) -> Array:
    x = optimize.root(f, guess, tol=1e-13).x
    assert np.abs(f(x)).max() < 1e-9, f"no root near {guess}"
    return x


def root(f: Callable[[float], float], low: float, high: float) -> float:
    return optimize.brentq(f, low, high, xtol=1e-12)


def peak(f: Callable[[float], float], low: float, high: float) -> tuple[float, float]:
    """The greatest value, and its place."""
    grid = np.linspace(low, high, 13)
    best = np.argmax([f(x) for x in grid])
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, 12)]
    found = optimize.minimize_scalar(lambda x: -f(x), bounds=bounds, options={"xatol": 1e-9})
    return -found.fun, found.x


def leading(matrix: ArrayLike) -> complex:
    """The rightmost eigenvalue, in the upper half plane."""
    value = max(np.linalg.eigvals(matrix), key=np.real)
    return complex(value.real, abs(value.imag))


def turing(j: Array, d1: float, d2: float) -> tuple[float, float]:
    """For two species, a number that is positive where det(J - k^2 D) < 0 for some k; and the critical k."""
    determinant = np.linalg.det(j)
    return d2 * j[0, 0] + d1 * j[1, 1] - 2 * np.sqrt(d1 * d2 * determinant), (determinant / (d1 * d2)) ** 0.25


def period(t: Array, series: Array) -> float:
    """The mean time between upward crossings of the mean."""
    y = series - series.mean()
    k = np.flatnonzero((y[:-1] < 0) & (y[1:] >= 0))
    return np.diff(t[k] - y[k] * (t[k + 1] - t[k]) / (y[k + 1] - y[k])).mean()
