"""Wang, Zhang, Xue and Jin: the Jacobian's trace and determinant, and cosine series twice as fine as the cases."""

from functools import partial

import numpy as np
from cosine import Series, ensemble
from numerics import Array, Rows, jacobian, leading, root, solve, turing


def reaction(u: Array, K: float) -> list[Array]:
    N, P = u
    eaten = 0.6 * N * P / (0.4 + N + 0.4 * P)
    return [0.5 * N * (1 - N / K) - eaten, eaten - 0.25 * P]


def state(K: float) -> Array:
    return solve(partial(reaction, K=K), [0.52, 0.83])


def slopes(K: float) -> Array:
    return jacobian(partial(reaction, K=K), state(K))


def hopf() -> float:
    return root(lambda K: np.trace(slopes(K)), 2, 3)


def thresholds() -> Rows:
    K = root(lambda K: turing(slopes(K), 0.01, 1)[0], 2, 3)
    return [[K], [turing(slopes(K), 0.01, 1)[1]], [hopf()], [leading(slopes(hopf())).imag]]


def turing_hopf() -> Rows:
    return [[root(lambda d1: turing(slopes(hopf()), d1, 1)[0], 0.005, 0.05), hopf()]]


def states() -> Rows:
    rate = max(leading(slopes(2.65) - k**2 * np.diag([0.04, 1])).real for k in np.linspace(0, 5, 501))
    return [*(list(state(K)) for K in (2.2, 2.6, 3, 2.65)), [rate]]


def pattern(K: float, end: int, seeds: int) -> Rows:
    series = Series(32, 256, 2)
    advance = series.stepper(partial(reaction, K=K), [0.01, 1], end, end // 2)
    prey = ensemble([series.measure(advance(series.noisy(state(K), 0.01, 128, seed))[0]) for seed in range(seeds)])
    return [[prey.kind], [prey.high, prey.mean, prey.k], [prey.low]]


def spiral() -> Rows:
    series = Series(400, 192, 2)
    start = state(5)[:, None, None] + 0.1 * np.array(np.meshgrid(*[series.x / 200 - 1] * 2))
    prey = series.measure(series.stepper(partial(reaction, K=5), [1, 1], 1500, 1500)(start)[0])
    return [[prey.low, prey.high]]


QUICK = {"thresholds": thresholds, "map": turing_hopf, "states": states}
SLOW = {
    "spots": partial(pattern, 2.2, 3000, 3),
    "stripes": partial(pattern, 2.6, 1000, 9),
    "labyrinth": partial(pattern, 3, 1000, 9),
    "spiral": spiral,
}
