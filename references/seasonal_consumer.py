"""Wang and Lutscher: the season's map and its variational equations, and cosine series."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from cosine import Measures, Series, ensemble
from numerics import Array, Rows, jacobian, peak, root, solve
from scipy.integrate import solve_ivp


@dataclass
class Model:
    rho: float = 0.55
    T: float = 1
    omega: float = 0.001
    thetas: tuple[float, float] = 0.17, 0.1
    rates: tuple[float, float, float, float] = 10, 2.1, 7, 0.05
    """r1, m1, beta and delta1."""

    def reaction(self, u: Array) -> list[Array]:
        (F, C, E), (r1, m1, beta, delta1) = u, self.rates
        eaten = F * C / (self.omega + self.thetas[0] * F + self.thetas[1] * C)
        return [r1 * F * (1 - F) - eaten, -m1 * C, beta * eaten - delta1 * E]

    @property
    def winter(self) -> Array:
        return np.array([[self.rho, 0, 0], [0, 1, 1], [0, 0, 0]])

    def summer(self, rate: Callable[[Array], Array], start: Array) -> Array:
        return solve_ivp(lambda _, y: rate(y), (0, self.T), start, "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]

    @cached_property
    def orbit(self) -> Array:
        """F and C in spring."""

        def year(u: Array) -> Array:
            return (self.winter @ self.summer(self.reaction, [*u, 0]))[:2]

        u = np.array([0.03, 2.4])
        for _ in range(40):
            u = (u + year(u)) / 2
        return solve(lambda u: year(u) - u, u)

    def multiplier(self, k: float, D1: float = 10) -> float:
        def rate(y: Array) -> Array:
            slopes = jacobian(self.reaction, y[:3]) - k**2 * np.diag([1, D1, D1])
            return np.append(self.reaction(y[:3]), slopes @ y[3:].reshape(3, 3))

        flow = self.summer(rate, np.append([*self.orbit, 0], np.eye(3)))[3:].reshape(3, 3)
        return np.abs(np.linalg.eigvals(self.winter @ flow)).max()

    def top(self, D1: float = 10) -> tuple[float, float]:
        return peak(lambda k: self.multiplier(k, D1), 0.15, 0.9)

    def critical(self) -> float:
        return root(lambda D1: self.top(D1)[0] - 1, 3, 50)

    def growing(self, D1: float) -> int:
        """How many ranges of k grow."""
        grows = np.array([self.multiplier(k, D1) > 1 for k in np.geomspace(0.02, 2, 25)], dtype=int)
        return np.sum(np.diff(grows, prepend=0) > 0)


def printed() -> Rows:
    model = Model(omega=0.01)
    return [[np.count_nonzero(np.diff([model.growing(D1) for D1 in (1, 3, 10, 30, 100)]))], list(model.orbit)]


def orbit() -> Rows:
    model = Model()
    (top, k), modes = model.top(), [model.multiplier(n * np.pi / 20) for n in range(8)]
    band = [root(lambda k: model.multiplier(k) - 1, *ends) for ends in ((0.15, k), (k, 1))]
    return [list(model.orbit), band, [top, k], [np.argmax(modes)], [modes[3], modes[2]]]


def thresholds() -> Rows:
    return [[Model(0.45).critical()], *([Model(rho, T).critical() for rho in (0.55, 0.65)] for T in (1, 1.3))]


def linear() -> Rows:
    model = Model(0.6, omega=1, thetas=(0, 0), rates=(3, 0.5, 2, 0.5))
    return [list(model.orbit), [model.growing(10)]]


def consumers(series: Series, u: Array, years: int, steps: int) -> Measures:
    model = Model()
    summer = series.stepper(model.reaction, [1, 10, 10], 1, steps)
    for _ in range(years):
        u = np.tensordot(model.winter, summer(u), 1)
    return series.measure(u[1])


def line() -> Rows:
    series = Series(20, 64, 1)
    found = consumers(series, np.outer([0.03, 2.4, 0], 1 + 0.01 * np.cos(3 * np.pi * series.x / 20)), 300, 25)
    return [[found.k], [found.low, found.high]]


def branch() -> Rows:
    """A pattern at D1 = 10 is a root of the year's map. Consumers are most in spring and fewest in autumn."""
    model, series = Model(), Series(20, 32, 1)
    onsets = [root(lambda D1, n=n: model.multiplier(n * np.pi / 20, D1) - 1, 5, 12) for n in (3, 2)]
    summer = series.stepper(model.reaction, [1, 10, 10], 1, 80)

    def autumn(spring: Array) -> Array:
        return summer(np.append(spring, np.zeros(series.modes)).reshape(3, -1))

    def year(spring: Array) -> Array:
        return (model.winter @ autumn(spring))[:2].ravel()

    def pattern(mode: int) -> tuple[float, float, float]:
        """Mode 2 is stable only with its peak in the middle of the line."""
        spring = np.outer(model.orbit, 1 - 0.2 * np.cos(mode * np.pi * series.x / 20)).ravel()
        for _ in range(200):
            spring = year(spring)
        slopes = jacobian(year, spring)
        for _ in range(20):
            spring -= np.linalg.solve(slopes - np.eye(len(spring)), year(spring) - spring)
        assert np.abs(year(spring) - spring).max() < 1e-8
        top = np.abs(np.linalg.eigvals(jacobian(year, spring))).max()
        return series.measure(autumn(spring)[1]).low, series.measure(spring[series.modes :]).high, top

    three, two = pattern(3), pattern(2)
    return [onsets, list(three[:2]), list(two[:2]), [three[2], two[2]]]


def spots() -> Rows:
    series = Series(40, 48, 2)
    starts = (series.noisy([0.03, 2.4, 0], [0.005, 0.025, 0], 64, seed) for seed in range(9))
    found = ensemble([consumers(series, u, 500, 16) for u in starts])
    return [[found.kind], [found.high], [found.low], [found.k], [found.spots]]


QUICK = {"printed": printed, "orbit": orbit, "linear": linear, "line": line}
SLOW = {"branch": branch, "thresholds": thresholds, "spots": spots}
