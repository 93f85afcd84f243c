"""Arancibia-Ibarra and others: the roots of a quadratic, an explicit Runge-Kutta method, and cosine series."""

from functools import partial

import numpy as np
from cosine import Series, ensemble
from numerics import Array, Rows, jacobian, leading, peak, root, turing
from scipy.integrate import solve_ivp
from shooting import TIGHT, settled_cycle

A = 0.15


def reaction(state: Array, Q: float = 0.575, S: float = 0.26, C: float = 0.28) -> list[Array]:
    u, v = state
    return [u * (1 - u) - Q * u * v / (u + A), S * v * (1 - v / (u + C))]


def states(Q: float = 0.575, C: float = 0.28) -> Array:
    """(1 - u)(u + A) = Q (u + C), with v = u + C. The greater comes first."""
    u = np.sort(np.roots([1, A + Q - 1, Q * C - A]).real)[::-1]
    return np.column_stack([u, u + C])


def slopes(Q: float = 0.575, S: float = 0.26, C: float = 0.28) -> Array:
    return jacobian(partial(reaction, Q=Q, S=S, C=C), states(Q, C)[0])


def instability() -> Rows:
    def growth(k: float) -> float:
        return leading(slopes() - k**2 * np.diag([1, 5])).real

    d, (rate, k) = root(lambda d: turing(slopes(), 1, d)[0], 1, 10), peak(growth, 0.1, 0.5)
    return [*states().tolist(), [d, turing(slopes(), 1, d)[1]], [root(growth, 0.1, k), root(growth, k, 1)], [rate, k]]


def no_other_food() -> Rows:
    return [[states(2, 0)[0, 0], root(lambda d: turing(slopes(2, 0.28, 0), 1, d)[0], 1, 30)]]


def hopf() -> Rows:
    """The predator's own slope is -S, so the trace vanishes where S is the prey's."""
    return [[slopes()[0, 0]]]


def bogdanov_takens() -> Rows:
    Q = root(lambda Q: (A + Q - 1) ** 2 - 4 * (0.28 * Q - A), 0.5, 0.7)
    return [[Q, slopes(Q)[0, 0]]]


def cycle(Q: float, S: float) -> float | None:
    """Its period, or None if the prey dies out. In logarithms, since the prey becomes very rare."""
    rest = states(Q)[0]

    def rate(_: float, logs: Array) -> Array:
        u, v = np.exp(logs)
        return np.array([1 - u - Q * v / (u + A), S * (1 - v / (u + 0.28))])

    error_control = {"rtol": 1e-10, "atol": 1e-10}
    path = solve_ivp(
        rate, (0, 8000), np.log(rest * [1.1, 1]), "DOP853", events=lambda _, y: y[0] - np.log(rest[0]), **error_control
    )
    (crossings,) = path.t_events
    return crossings[-1] - crossings[-3] if crossings[-1] > 7000 else None


def cycles() -> Rows:
    periods = [[cycle(*pair)] for pair in ((0.52, 0.05), (0.52, 0.112), (0.575, 0.235), (0.53, 0.085))]
    return [*periods, ["periodic" if cycle(0.575, S) else "steady" for S in (0.2322, 0.2326)]]


def homoclinic(Q: float) -> float:
    """The S at which the saddle's unstable and stable manifolds pass above P2 at the same height."""
    rest, saddle = states(Q)

    def gap(S: float) -> float:
        rate = partial(reaction, Q=Q, S=S)
        values, vectors = np.linalg.eig(jacobian(rate, saddle))

        def height(sense: int) -> float:
            def above(_: float, y: Array) -> float:
                return y[0] - rest[0]

            above.terminal, above.direction = True, -sense
            way = vectors[:, np.argmax(sense * values.real)].real
            start = saddle + 1e-7 * way * np.sign(way[1])
            return solve_ivp(lambda _, y: rate(y), (0, sense * 1e5), start, events=above, **TIGHT).y_events[0][0, 1]

        return height(1) - height(-1)

    return root(gap, 0.8 * (born := slopes(Q)[0, 0]), born)


def cycle_branch() -> Rows:
    found = settled_cycle(partial(reaction, S=0.235), states()[0], 3000)
    return [[homoclinic(0.575), *hopf()[0]], [found.period, found.multiplier]]


def curves() -> Rows:
    (takens,) = bogdanov_takens()
    return [
        [slopes(Q)[0, 0] for Q in (0.52, 0.55, 0.58)],
        [homoclinic(Q) for Q in (0.545, 0.56, 0.59)],
        [takens[0]] * 2,
        takens,
    ]


def line() -> Rows:
    """The half x > 0, since the start is even."""
    series = Series(100, 1024, 1)
    start = states()[0][:, None] + 0.012 * np.exp(-7 * series.x**2)
    prey = series.measure(series.stepper(reaction, [1, 5], 3000, 6000)(start)[0])
    return [[prey.low, prey.high, prey.k]]


def fronts() -> Rows:
    """The first is pushed, and is simulated. The second is pulled, at 2 sqrt(d S)."""
    series = Series(400, 1024, 1)
    advance = series.stepper(partial(reaction, Q=0.51, S=0.18), [1, 5], 200, 800)
    earlier = advance(
        states(0.51)[0][:, None] + np.outer([0, 0.28] - states(0.51)[0], (1 + np.tanh(series.x - 40)) / 2)
    )
    before, after = (np.interp(-0.18, -np.minimum(u[0], 0.25), series.x) for u in (earlier, advance(earlier)))
    return [[(after - before) / 200], [2 * np.sqrt(5 * 0.18)]]


def pattern(d: float) -> Rows:
    series = Series(200, 192, 2)
    advance = series.stepper(reaction, [1, d], 4000, 2500)
    prey = ensemble([series.measure(advance(series.noisy(states()[0], 0.01, 160, seed))[0]) for seed in range(3)])
    return [[prey.holes if d == 9 else prey.kind], [prey.high, prey.mean, prey.k], [prey.low]]


QUICK = {
    "turing": instability,
    "no-other-food": no_other_food,
    "hopf": hopf,
    "map": bogdanov_takens,
    "cycles": cycles,
    "cycle-branch": cycle_branch,
    "curves": curves,
    "line": line,
    "fronts": fronts,
}
SLOW = {"holes": partial(pattern, 5), "mixed": partial(pattern, 9), "labyrinth": partial(pattern, 55)}
