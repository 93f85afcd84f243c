"""Heilmann's paper I: the characteristic equation in age, and cohorts that are followed as they grow."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numerics import Array, Rows, peak, period, root, solve
from scipy.optimize import newton_krylov
from scipy.sparse.linalg import LinearOperator, eigs

type Cohorts = tuple[Array, Array, float]
"""The edges of their lengths, their numbers, and the food."""

xb, xj, xm, growth, nu, mu, Fh, alpha = 0.6, 1.4, 3.5, 0.11, 0.007, 0.25, 0.164, 0.5


def integral(f: Callable[[Array], Array], start: float) -> complex:
    """Over all ages from `start`, by Gauss's rule."""
    nodes, weights = np.polynomial.legendre.leggauss(150)
    return 100 * weights @ f(start + 100 * (nodes + 1))


class Steady:
    """The food is that at which an animal just replaces itself. Length at age a is L - (L - xb) exp(-growth a)."""

    def __init__(self, K: float) -> None:
        self.K, self.h = K, root(lambda h: h * self.squares(h, self.maturity(h)) - 1, 0.45, 0.99)
        self.F = Fh * self.h / (1 - self.h)
        self.births = alpha * self.F * (1 - self.F / K) / (nu * self.h * self.squares(self.h, 0))

    def length(self, h: float, a: Array) -> Array:
        return xm * h - (xm * h - xb) * np.exp(-growth * a)

    def maturity(self, h: float) -> float:
        return np.log((xm * h - xb) / (xm * h - xj)) / growth

    def squares(self, h: float, start: float, rate: complex = 0) -> complex:
        return integral(lambda a: self.length(h, a) ** 2 * np.exp(-(mu + rate) * a), start)

    def characteristic(self, rate: complex) -> complex:
        """The determinant of the equations for births and food, when both are disturbed as exp(rate t)."""
        h, age, by_food = self.h, self.maturity(self.h), self.births * Fh / (Fh + self.F) ** 2

        def gain(a: Array) -> Array:
            """In length, for a unit change of h, times survival."""
            return growth * xm * (1 - np.exp(-(growth + rate) * a)) / (growth + rate) * np.exp(-mu * a)

        def response(start: float) -> complex:
            return self.squares(h, start) + h * integral(lambda a: 2 * self.length(h, a) * gain(a), start)

        breeding = by_food * (response(age) + h * xj**2 * gain(age) / (growth * (xm * h - xj)))
        feeding = alpha * (1 - 2 * self.F / self.K) - nu * by_food * response(0) - rate
        return (h * self.squares(h, age, rate) - 1) * feeding + breeding * nu * h * self.squares(h, 0, rate)

    def mode(self) -> Array:
        """The real and imaginary parts of the root near a period of 27 days."""
        return solve(lambda z: np.array([self.characteristic(complex(*z))]).view(float), [-0.02, 0.23])


def first_cohorts(dt: float) -> Cohorts:
    edges = np.minimum(xb + np.arange(round(70 / dt) + 1) * 0.1 * dt, 2)
    return edges, -np.diff(10 * np.exp(-2 * (edges - xb))), 0.25


def advance(
    state: Cohorts, K: float, steps: int, dt: float, af: float, Tf: float, start: float = 0
) -> tuple[Cohorts, Array]:
    """And F after each step of Heun's method. A cohort is born in each, and fills the lengths between its two edges."""
    (edges, numbers, F), food = state, []

    def rates(t: float, edges: Array, numbers: Array, F: float) -> tuple[Array, Array, float]:
        h, low, high = F / (Fh + F), edges[:-1], edges[1:]
        mature = np.clip((high - xj) / (high - low + 1e-14), 0, 1)
        speeds, changes = growth * (xm * h - edges), -mu * numbers
        speeds[0] = 0
        changes[0] += h * numbers @ (mature * ((np.maximum(low, xj) + high) / 2) ** 2)
        supply = alpha * (1 + af * np.sin(2 * np.pi * t / Tf)) * F * (1 - F / K)
        return speeds, changes, supply - nu * h * numbers @ ((low + high) / 2) ** 2

    for step in range(steps):
        now = np.append(xb, np.maximum(edges[:-1], xb)), np.append(0, numbers[:-1]), F
        first = rates(start + step * dt, *now)
        second = rates(start + (step + 1) * dt, *(y + dt * slope for y, slope in zip(now, first, strict=True)))
        edges, numbers, F = (y + dt * (a + b) / 2 for y, a, b in zip(now, first, second, strict=True))
        food.append(F)
    return (edges, numbers, F), np.array(food)


def simulate(K: float, end: float, af: float = 0, Tf: float = 30, dt: float = 0.1) -> Array:
    return advance(first_cohorts(dt), K, round(end / dt), dt, af, Tf)[1]


def case_a() -> Rows:
    state = Steady(0.5)
    rate, frequency = state.mode()
    return [[state.F, state.births], [rate], [2 * np.pi / frequency]]


def case_b() -> Rows:
    food = simulate(0.7, 600, dt=0.04)[-5000:]
    return [[period(0.04 * np.arange(5000), food)], [food.min(), food.max()]]


def doubling() -> Rows:
    """The leading multiplier is the ratio of successive changes. It is extrapolated to -1 from two stable orbits."""
    forcings = 0.465, 0.472
    changes = (np.diff(simulate(0.5, 4500, af)[299::300]) for af in forcings)
    return [[np.polyval(np.polyfit([-np.sqrt(d[-1] / d[-3]) for d in changes], forcings, 1), -1)]]


def packed(state: Cohorts) -> Array:
    return np.hstack(state)


def unpacked(y: Array) -> Cohorts:
    return y[: len(y) // 2], y[len(y) // 2 : -1], y[-1]


def multiplier(af: float, dt: float = 0.1) -> float:
    """The greatest of the orbit of case A that follows the forcing, by Newton's method and then Arnoldi's."""

    def later(y: Array, times: int = 1) -> Array:
        return packed(advance(unpacked(y), 0.5, times * round(30 / dt), dt, af, 30)[0])

    orbit = newton_krylov(lambda y: later(y) - y, later(packed(first_cohorts(dt)), 15), f_tol=1e-7, maxiter=15)
    slopes = LinearOperator((len(orbit),) * 2, lambda v: (later(orbit + 1e-6 * v) - later(orbit - 1e-6 * v)) / 2e-6)
    return eigs(slopes, 1, v0=orbit, ncv=8, tol=1e-4, maxiter=20)[0][0].real


def flip() -> Rows:
    """Rounding ends the search for the root once the multiplier's own error is reached."""
    doubled = [30 * repeats(0.5, 0.7, 30), simulate(0.5, 1800, 0.7)[-600:].mean()]
    return [[root(lambda af: round(multiplier(af) + 1, 4), 0.45, 0.5)], doubled]


def tongue(af: float = 0.03, steps: int = 280) -> Rows:
    """A locked orbit has some phase of the forcing as the food rises through 0.25, and that phase decides Tf.

    So Tf takes the food's place among the unknowns, and the tongue's edges are its least and greatest values.
    """
    state, _ = advance(first_cohorts(0.1), 0.7, 3000, 0.1, 0, 1)
    wait = np.argmax(np.diff(np.sign(advance(state, 0.7, 300, 0.1, 0, 1)[1] - 0.25)) > 0)
    free = np.append(packed(advance(state, 0.7, wait + 1, 0.1, 0, 1)[0])[:-1], 27.6)

    @cache
    def locked_period(phase: float) -> float:
        def mismatch(y: Array) -> Array:
            start, Tf = np.append(y[:-1], 0.25), y[-1]
            return packed(advance(unpacked(start), 0.7, steps, Tf / steps, af, Tf, phase * Tf)[0]) - start

        return newton_krylov(mismatch, free, f_tol=1e-7, maxiter=15)[-1]

    return [[-peak(lambda phase: -locked_period(phase), 0, 1)[0], peak(locked_period, 0, 1)[0]]]


def repeats(K: float, af: float, Tf: int) -> int | None:
    """After how many forcing periods."""
    food = simulate(K, 3600, af, Tf)[:: 10 * Tf]
    return next((n for n in range(1, 9) if np.abs(food[-8:] - food[-8 - n : -n]).max() < 1e-3), None)


def locking() -> Rows:
    return [["locked" if repeats(0.7, af, 60) == 1 else "not" for af in pair] for pair in ((0.26, 0.31), (0.66, 0.71))]


QUICK = {"case-a": case_a, "hopf": lambda: [[root(lambda K: Steady(K).mode()[0], 0.55, 0.7)]], "case-b": case_b}
SLOW = {
    "doubling": doubling,
    "flip": flip,
    "tongue": tongue,
    "forcing": lambda: [[repeats(0.5, 1, 30)]],
    "locking": locking,
}
