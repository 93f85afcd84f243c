"""Cobbold, Lutscher and Sherratt: their lattice equations (2), and the Bloch matrix of one tile."""

from typing import NamedTuple

import numpy as np
from numerics import Array, Rows, jacobian, leading, peak, root, solve
from scipy.integrate import solve_ivp
from shooting import TIGHT, per_head, settled_cycle


class Lattice(NamedTuple):
    """A state's axes are the species, the tile and its two patches, after any for several runs."""

    q: float = 1.8
    mu_v: float = 5
    kappa_u: float = 1
    width: float = 1
    mu_u: float = 0.5

    def rate(self, w: Array, good: Array | float = 1, coupling: float = 1) -> Array:
        """`good` is 0 for a converted tile. A `coupling` of cos(theta/2) makes one tile stand for a Bloch wave."""
        u, v = w[..., 0, :, :], w[..., 1, :, :]
        habitat = np.outer(good, [1, 0])
        local = [habitat * u * (1 - u) - (1 - habitat) * 0.6 * u - u * v / (0.1 + u), 0.2 * v * (1 - v / (self.q * u))]
        mu, first, second = np.array([[self.mu_u], [self.mu_v]]), w[..., 0], w[..., 1] * [[self.kappa_u], [1]]
        into_first = mu * (coupling * (second + np.roll(second, 1, -1)) / 2 - first)
        into_second = mu * self.width * (coupling * (first + np.roll(first, -1, -1)) / 2 - second)
        return np.stack(local, -3) + np.stack([into_first, into_second], -1)

    def state(self) -> Array:
        guess = np.log(np.array([0.16, 0.04, 0.068 * self.q, 0.066 * self.q]) * (1.8 / self.q) ** 1.5)
        return np.exp(solve(lambda y: self.rate(np.exp(y).reshape(2, 1, 2)).ravel() / np.exp(y), guess))

    def growth(self, theta: float) -> float:
        """Of a wave whose phase turns by theta from tile to tile."""
        return leading(
            jacobian(lambda w: self.rate(w.reshape(2, 1, 2), 1, np.cos(theta / 2)).ravel(), self.state())
        ).real

    def fastest(self, tiles: int | None = None) -> float:
        """Among the patterns on a ring, or on an endless row."""
        if tiles is None:
            return peak(self.growth, 0.7, np.pi)[0]
        return max(self.growth(2 * np.pi * n / tiles) for n in range(1, tiles // 2 + 1))

    def settle(self, start: Array, good: Array | float = 1, end: float = 2000, tolerance: float = 1e-9) -> Array:
        def rate(_: float, y: Array) -> Array:
            return self.rate(np.exp(y).reshape(start.shape), good).ravel() / np.exp(y)

        with np.errstate(all="ignore"):  # a step that is then rejected may overflow
            path = solve_ivp(rate, (0, end), np.log(start).ravel(), t_eval=[end], rtol=tolerance, atol=tolerance)
        return np.exp(path.y).reshape(start.shape)


def lone_patch() -> Rows:
    def trace(q: float) -> float:
        u = max(np.roots([1, q - 0.9, -0.1]))
        return 1 - 2 * u - 0.1 * q * u / (0.1 + u) ** 2 - 0.2

    return [[root(trace, 0.5, 2), root(trace, 2, 8)]]


def lone_cycles() -> Rows:
    """A cycle's predators, as its prey rise through their steady value, decide its q. The fold is the greatest q."""

    def gain(q: float, depth: float) -> float:
        """In the logarithm of the predators over one turn, from so far below their steady value."""
        u = max(np.roots([1, q - 0.9, -0.1]))
        rate = per_head(lambda w: [w[0] * (1 - w[0] - w[1] / (0.1 + w[0])), 0.2 * w[1] * (1 - w[1] / (q * w[0]))])
        y = start = np.log([u, q * u]) - [0, depth]

        def crossing(_: float, y: Array) -> float:
            return y[0] - start[0]

        for crossing.direction in (-1, 1):
            crossing.terminal = True
            y = solve_ivp(lambda _, y: rate(y), (0, 500), y, events=crossing, **TIGHT).y_events[0][0]
        return y[1] - start[1]

    # At a Hopf point only the cubic terms are left to make a small oscillation grow or shrink.
    kinds = ["subcritical" if gain(q, 0.02) < 0 else "supercritical" for q in lone_patch()[0]]
    return [kinds[:1], kinds[1:], [peak(lambda depth: root(lambda q: gain(q, depth), 3, 30), 0.2, 0.7)[0]]]


def oscillating() -> list[float]:
    return [root(lambda mu: Lattice(mu_v=mu).growth(0), *ends) for ends in ((0.05, 0.2), (0.2, 1))]


def tile_cycles() -> Rows:
    lattice = Lattice(mu_v=0.25)
    found = settled_cycle(lambda w: lattice.rate(w.reshape(2, 1, 2)), lattice.state(), 1000)
    return [oscillating(), [found.period, found.multiplier]]


def unstable(tiles: int | None) -> list[float]:
    return [root(lambda q: Lattice(q).fastest(tiles), *ends) for ends in ((1.2, 3), (3, 8))]


def endless() -> Rows:
    return [*Lattice().state().reshape(2, 2).tolist(), *([q] for q in unstable(None))]


def figure(good: Array | float, wave: float) -> Rows:
    start = np.full((2, 8, 2), 0.1)
    start[0] = 0.08 - wave * np.cos(np.pi * (np.arange(16).reshape(8, 2) + 1) / 4)
    return [list(Lattice(2.8).settle(start, good)[0, :4, 0])]


def basins() -> Rows:
    """For each 1,000 of 2,000 starts. One pattern has two high tiles, and the other one."""
    lattice = Lattice(3.75)
    starts = lattice.state().reshape(2, 1, 2) * np.random.default_rng(0).uniform(0.2, 2, (2000, 2, 4, 2))
    highs = (lattice.settle(starts, end=300, tolerance=1e-4)[:, 0, :, 0] > 0.13).sum(axis=1)
    return [sorted((np.sum(highs == count) / 2 for count in (1, 2)), reverse=True)]


QUICK = {
    "lone-patch": lone_patch,
    "endless": endless,
    "bias": lambda: [[root(lambda kappa: Lattice(kappa_u=kappa).fastest(), 1, 1.5)]],
    "width": lambda: [[root(lambda width: Lattice(width=width).growth(0), 1, 3)]],
    "one-tile": lambda: [oscillating()],
    "lone-cycles": lone_cycles,
    "tile-cycles": tile_cycles,
    "rings": lambda: [unstable(tiles) for tiles in (2, 4, 6)],
    "figure-1b": lambda: figure(1, 0.04),
    "figure-1c": lambda: figure(np.array([0, 1, 1, 0] * 2), 0),
}
SLOW = {"basins": basins}
