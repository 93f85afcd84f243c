"""Cycles of a few densities, by Newton's method on the flow of their logarithms and its variational equations."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numerics import Array, jacobian
from numpy.typing import ArrayLike
from scipy.integrate import solve_ivp

TIGHT = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-11}


class Cycle(NamedTuple):
    start: Array
    period: float
    multiplier: float
    """The greatest but for the trivial one."""


def per_head(rate: Callable[[Array], ArrayLike]) -> Callable[[Array], Array]:
    return lambda logs: np.ravel(rate(np.exp(logs))) / np.exp(logs)


def flow(rate: Callable[[Array], Array], start: Array, time: float) -> tuple[Array, Array]:
    """The end, and its derivative by the start."""
    count = len(start)

    def both(_: float, y: Array) -> Array:
        return np.append(rate(y[:count]), jacobian(rate, y[:count]) @ y[count:].reshape(count, count))

    end = solve_ivp(both, (0, time), np.append(start, np.eye(count)), **TIGHT).y[:, -1]
    return end[:count], end[count:].reshape(count, count)


def settled_cycle(densities: Callable[[Array], ArrayLike], rest: Array, time: float) -> Cycle:
    """The one round an unstable state. It starts where the first species rises through its value there."""
    rate, centre = per_head(densities), np.log(rest)

    def rising(_: float, y: Array) -> float:
        return y[0] - centre[0]

    rising.direction = 1
    path = solve_ivp(lambda _, y: rate(y), (0, time), centre + 0.05, events=rising, rtol=1e-7, atol=1e-7)
    start, period = path.y_events[0][-1], np.diff(path.t_events[0])[-1]
    for _ in range(10):
        end, slopes = flow(rate, start, period)
        if np.abs(end - start).max() < 1e-9:
            multipliers = sorted(np.linalg.eigvals(slopes), key=lambda value: abs(value - 1))[1:]
            return Cycle(np.exp(start), period, max(multipliers, key=abs).real)
        step = np.linalg.solve(np.column_stack([rate(end), (slopes - np.eye(len(end)))[:, 1:]]), start - end)
        start, period = start + np.append(0, step[1:]), period + step[0]
    raise AssertionError("no cycle")
