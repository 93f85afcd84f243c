"""Three papers' own schemes, in NumPy and SciPy. Each gives a row of values for each time that is compared."""

import numpy as np
from scipy.fft import dct, idct
from scipy.integrate import solve_ivp

SEASONS, TAXIS_TIMES, DAPHNIA_TIMES = (10, 20), (2.0, 4.0), np.arange(1, 31) * 10.0


def seasonal(steps: int = 100) -> np.ndarray:
    """Wang and Lutscher: the five-point stencil at a spacing of 0.8, with Euler steps of 0.01. Gives the consumers."""
    x = np.pi * np.linspace(0, 1, 51)
    padded, dt, frames = np.zeros((3, 53, 53)), 1 / steps, []
    u = padded[:, 1:-1, 1:-1]
    food, consumers, energy = u
    food[:], consumers[:] = 0.03, 2.4 + 0.2 * (np.outer(np.cos(3 * x), np.cos(4 * x)) + np.cos(5 * x)[:, None])
    spread = dt / 0.8**2 * np.array([1, 10, 10])[:, None, None]
    kept = 1 - 4 * spread + dt * np.array([10, -2.1, -0.05])[:, None, None]
    for season in range(1, SEASONS[-1] + 1):
        for _ in range(steps):
            padded[:, 0], padded[:, -1] = padded[:, 2], padded[:, -3]
            padded[..., 0], padded[..., -1] = padded[..., 2], padded[..., -3]
            new = padded[:, 2:, 1:-1] + padded[:, :-2, 1:-1]
            new += padded[:, 1:-1, 2:]
            new += padded[:, 1:-1, :-2]
            new *= spread
            eaten = food * consumers / (0.001 / dt + 0.17 / dt * food + 0.1 / dt * consumers)
            new[0] -= eaten + 10 * dt * food * food
            new[2] += 7 * eaten
            u *= kept
            u += new
        food *= 0.55
        consumers += energy
        energy[:] = 0
        frames += [consumers.ravel().copy()] * (season in SEASONS)
    return np.array(frames)


def taxis(tolerance: float, cells: int = 800) -> np.ndarray:
    """Heilmann: upwind finite volumes and ode45. The mirrored kernel is applied by cosine transform. Gives the prey."""
    h = 30 / cells
    x, transform = h * (np.arange(cells) + 0.5), np.exp(-((np.pi * np.arange(cells) / 30) ** 2) / 2)
    strengths, flux, fitness = np.array([[20], [6]]) / h**2, np.zeros((2, cells + 1)), np.empty((2, cells))

    def rate(_t: float, y: np.ndarray) -> np.ndarray:
        u, v = y = y.reshape(2, cells)
        unfed = 1 / (1 + idct(transform * dct(u)))
        fitness[0] = 2.8 - 0.3 * u - 5 * idct(transform * dct(v * unfed))
        fitness[1] = 4 - 5 * unfed - 1.5 * v
        speed = strengths * (fitness[:, 1:] - fitness[:, :-1])
        flux[:, 1:-1] = speed * np.where(speed > 0, y[:, :-1], y[:, 1:])
        return (fitness * y + flux[:, :-1] - flux[:, 1:]).ravel()

    start = np.concatenate([1 + 0.8 * np.cos(4 * np.pi * x / 30), np.ones(cells)])
    solved = solve_ivp(rate, (0, TAXIS_TIMES[-1]), start, "RK45", TAXIS_TIMES, rtol=tolerance, atol=1e-3 * tolerance)
    return solved.y[:cells].T


def daphnia(tolerance: float, cells: int = 300) -> np.ndarray:
    """Heilmann: upwind differences and ode45, in case B. Gives one row, of the algae at each time."""
    edges, h = np.linspace(0.6, 3.5, cells + 1, retstep=True)
    x, flux, out = (edges[1:] + edges[:-1]) / 2, np.zeros(cells + 1), np.empty(cells + 1)
    weights = np.array([x**2 * np.clip((edges[1:] - 1.4) / h, 0, 1), 0.007 * h * x**2])
    shrinking = 0.11 / h * edges[1:-1]

    def rate(_t: float, y: np.ndarray) -> np.ndarray:
        n, food = y[:-1], float(y[-1])
        fed = food / (0.164 + food)
        births, grazing = (weights @ n).tolist()
        speed = 0.11 / h * 3.5 * fed - shrinking
        flux[0], flux[1:-1] = fed * births, speed * np.where(speed > 0, n[:-1], n[1:])
        out[:-1], out[-1] = flux[:-1] - flux[1:] - 0.25 * n, 0.5 * food * (1 - food / 0.7) - fed * grazing
        return out.copy()

    start, span = np.append(20 * np.exp(-4 * (x - 0.6) ** 2), 0.25), (0, DAPHNIA_TIMES[-1])
    return solve_ivp(rate, span, start, "RK45", DAPHNIA_TIMES, rtol=tolerance, atol=1e-3 * tolerance).y[-1:]
