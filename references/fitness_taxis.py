"""Heilmann's paper II: the 2 x 2 Fourier symbol at the state (1, 1), and a Fourier series for the standing wave."""

import numpy as np
from numerics import Array, Rows, leading, peak, period, root
from scipy.integrate import solve_ivp

r, K, a, c = 2.8, 28 / 3, 5, 1.5


def fitness_slopes(kernel: float = 1) -> Array:
    """Of f and g by u and v, for a wave that the kernel scales by so much."""
    return np.array([[a * kernel**2 / 4 - r / K, -a * kernel / 2], [a * kernel / 4, -c]])


def fastest(gammas: tuple[float, float], D: tuple[float, float] = (0, 0), sigma: float = 1) -> list[float]:
    """The growth rate, the frequency and k."""

    def mode(k: float) -> complex:
        slopes = fitness_slopes(np.exp(-((sigma * k) ** 2) / 2))
        return leading(np.diag(1 + np.multiply(gammas, k**2)) @ slopes - k**2 * np.diag(D))

    rate, k = peak(lambda k: mode(k).real, 0, 1.5)
    return [rate, mode(k).imag, k]


def short_waves(gammas: tuple[float, float]) -> Array:
    """With no kernel, the symbol over k^2 as k grows. It is well posed if this is stable."""
    return np.diag(gammas) @ fitness_slopes() - np.diag([1, 15])


def verdict(gammas: tuple[float, float], sigma: float) -> list[str]:
    if sigma == 0 and leading(limit := short_waves(gammas)).real > 0:
        return ["ill-posed", "trace" if np.trace(limit) > 0 else "determinant"]
    return ["stable" if fastest(gammas, (1, 15), sigma)[0] < 0 else "unstable"]


def local() -> Rows:
    return [verdict((5, 10), 0), fastest((0.5, 0.5), (1, 15), 0)[::2], verdict((3, 2), 0), verdict((40, 10), 0)]


def onset() -> Rows:
    gamma = root(lambda gamma: fastest((gamma, 6))[0], 15, 30)
    return [[gamma, *fastest((gamma, 6))[:0:-1]]]


def rates() -> Rows:
    diffusing = [verdict((3, 2), 1), fastest((20, 2), (1, 15))[::2], fastest((45, 6), (1, 15))]
    return [fastest((20, 6)), fastest((30, 6)), *diffusing]


def standing() -> Rows:
    """On the whole line of 30, as half of a periodic one."""
    x, k = np.arange(256) * 60 / 256, 2 * np.pi / 60 * np.arange(129)

    def times(symbol: Array, w: Array) -> Array:
        return np.fft.irfft(symbol * np.fft.rfft(w))

    def rate(_: float, halves: Array) -> Array:
        u, v = w = np.pad(halves.reshape(2, -1), [(0, 0), (0, 127)], "reflect")
        met = times(kernel := np.exp(-(k**2) / 2), u)
        fitness = np.array([r * (1 - u / K) - a * times(kernel, v / (1 + met)), a * met / (1 + met) - 1 - c * v])
        return (w * fitness - times(1j * k, [[20], [6]] * w * times(1j * k, fitness)))[:, :129].ravel()

    start, t = np.append(1 + 0.5 * np.cos(2 * np.pi * x[:129] / 15), np.ones(129)), np.arange(27, 40, 0.002)
    halves = solve_ivp(rate, (0, 40), start, "LSODA", t, rtol=1e-7, atol=1e-9).y[:129].T
    u = np.pad(halves, [(0, 0), (0, 127)], "reflect")
    power = np.abs(np.fft.rfft(u)[:, 1:]).sum(axis=0)
    return [[2 * period(t, u.mean(axis=1))], [u.min(), u.max()], [2 * np.pi / k[1 + power.argmax()]]]


QUICK = {
    "local": local,
    "gamma-2": lambda: [[root(lambda gamma: np.linalg.det(short_waves((gamma, 0))), 0.1, 3)]],
    "onset": onset,
    "rates": rates,
}
SLOW = {"standing": standing}
