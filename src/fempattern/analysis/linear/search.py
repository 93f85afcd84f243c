"""Finding a cell's states, and following one to other parameters."""

from collections import Counter
from collections.abc import Iterator
from itertools import combinations, islice
from typing import Any

import numpy as np

from fempattern.analysis.linear.cell import Cell
from fempattern.analysis.linear.orbit import Orbit
from fempattern.analysis.linear.state import Rest, State
from fempattern.arrays import Floats
from fempattern.errors import SolveError

EXACT, ROUGH = 1e-10, 1e-5
"""Tolerances for orbits. Steady states are always found to round-off."""
_LONGEST_STRIDE = 2.0
_MAX_COMMUNITIES = 32
_FAMILY = 4
"""So many states that are not isolated, with the same species present, are points on a line of them."""


def candidate(cell: Cell, u: Floats, tolerance: float = EXACT) -> State:
    return Orbit(cell, u, tolerance) if cell.season else Rest(cell, u, tolerance)


def newton(cell: Cell, u: Floats, tolerance: float = EXACT, iterations: int = 12) -> State | None:
    goal, last = tolerance if cell.season else 1e-13, np.inf
    for _ in range(iterations):
        state = candidate(cell, u, tolerance)
        if not np.isfinite(state.mismatch).all() or state.mismatch[~state.free].any():
            return None
        if not state.mismatch.any():
            return state
        try:
            with np.errstate(all="ignore"):
                mismatch, slopes = state.per_head()
                stride = np.linalg.solve(slopes, -mismatch)
        except (np.linalg.LinAlgError, SolveError):
            return None
        if not (length := np.abs(stride).max()) < 1e6:
            return None
        # A stride that has stopped shrinking is round-off.
        if length < goal or last / 2 < length < min(1e4 * goal, 1e-4):
            return state
        u, last = state.moved(stride / max(1, length / _LONGEST_STRIDE), state.scale), length
        u[cell.signed & (np.abs(u) < 1e-12 * state.scale)] = 0
    return None


def relax(cell: Cell, u: Floats, tolerance: float = EXACT) -> State | None:
    """By ever longer implicit steps, which keep any total that the model does."""
    state, record, shift = candidate(cell, u, tolerance), np.abs(u), 1.0
    try:
        for _ in range(80):
            if not np.isfinite(state.mismatch).all():
                return None
            pace = 1.0 if cell.season else np.abs(np.linalg.eigvals(state.slopes)).max() or 1.0
            if (np.abs(state.mismatch) <= (tolerance if cell.season else 1e-14) * pace * record).all():
                return state
            u = state.u + np.linalg.solve(shift * pace * np.eye(len(u)) - state.slopes, state.mismatch)
            if (u < -1e-9 * record)[~cell.signed].any():
                shift *= 4
                continue
            record, shift = np.maximum(record, np.abs(u)), max(shift / 3, 1e-7)
            state = candidate(cell, np.where(cell.signed | (u > 1e-9 * record), u, 0), tolerance)
    except (np.linalg.LinAlgError, SolveError):
        pass
    return None


def follow(state: State, cell: Cell, u: Floats | None = None) -> State | None:
    """The same state in another cell, starting from `u` if that is nearer."""
    u = state.u if u is None else u
    if len(u) != len(cell.species):
        u = _resampled(u, state.cell, cell)
    if state.isolated:
        return newton(cell, u, state.tolerance)
    return relax(cell, cell.start if np.isnan(cell.guess).all() else u, state.tolerance)


def _resampled(u: Floats, old: Cell, new: Cell) -> Floats:
    """A tile's mesh changes with its width."""
    rows, count = u.reshape(old.species[-1] + 1, -1), np.count_nonzero(new.species == 0)
    return rows[:, np.linspace(0, rows.shape[1] - 1, count).round().astype(int)].ravel()


def all_states(cell: Cell, tolerance: float = EXACT) -> list[State]:
    """The most species first, and saddles after the others. With a guess, the nearest first."""
    states: list[State] = []
    for state in _shots(cell, tolerance) if cell.season or cell.bounded else _roots(cell, tolerance):
        if state and not any(same(state, other) for other in states):
            states.append(state)
    return in_order(states)


def first_state(cell: Cell, seed: Floats | None) -> State | None:
    """Quickly, and without the promise that no other would come before it."""
    if seed is not None and not cell.season:
        state = candidate(cell, seed)
        return state if state.isolated or not np.isnan(cell.guess).all() else relax(cell, cell.start) or state
    return newton(cell, _advanced(cell, cell.start, 5), ROUGH)


def in_order(states: list[State]) -> list[State]:
    def order(state: State) -> tuple[Any, ...]:
        return -np.count_nonzero(state.present), state.is_saddle, len(state.growing) > 0, *(-state.u)

    states = sorted(states, key=order)
    if states and not np.isnan(guess := states[0].cell.guess).all():
        ranges = np.ptp([np.nan_to_num(guess), *(state.u for state in states)], axis=0) + 1e-290
        states.sort(key=lambda state: np.nansum(((state.u - guess) / ranges) ** 2))
    return states


def distance(a: State, b: State) -> float:
    """Relative, from 0 to about 1."""
    u = a.u if len(a.u) == len(b.u) else _resampled(a.u, a.cell, b.cell)
    sizes = np.where(b.cell.signed, np.abs(u) + b.scale, u + b.u)
    return float(np.max(np.abs(u - b.u) / (sizes + 1e-300)))


def same(a: State, b: State) -> bool:
    return distance(a, b) < max(1e-6, 20 * a.tolerance)


def _roots(cell: Cell, tolerance: float) -> Iterator[State | None]:
    states = [candidate(cell, seed, tolerance) for seed in cell.seeds()]
    loose = Counter(state.free.tobytes() for state in states if not state.isolated)
    for place, state in enumerate(states):
        if state.isolated:
            yield newton(cell, state.u, tolerance) or state
        elif loose[state.free.tobytes()] < _FAMILY or (place == 0 and not np.isnan(cell.guess).all()):
            yield state
    if max(loose.values(), default=0) >= _FAMILY and np.isnan(cell.guess).all():
        yield relax(cell, cell.start, tolerance)


def _shots(cell: Cell, tolerance: float) -> Iterator[State | None]:
    """Rough ones from many starts, for each set of species that might live together, and then exact ones."""
    settled = relax(cell, _advanced(cell, cell.start, 20), ROUGH)
    if settled and not settled.isolated:
        yield relax(cell, settled.u, tolerance)
    count, seeds = (
        cell.species[-1] + 1,
        np.abs([cell.start, *[u for u in cell.seeds() if Rest(cell, u, ROUGH).isolated][:6]]),
    )
    typical = np.where(seeds[0] > 0, seeds[0], np.where(seeds.any(axis=0), seeds.max(axis=0), 1))
    spread = np.vstack([np.zeros(count), np.random.default_rng(0).uniform(-2, 1, (4, count))])
    starts = [*(typical * 10 ** spread[:, cell.species]), *np.where(seeds[1:] > 0, seeds[1:], typical)]
    communities = (members for size in range(count, -1, -1) for members in combinations(range(count), size))
    found = [settled] if settled and settled.isolated else []
    for members in islice(communities, _MAX_COMMUNITIES):
        mask = np.isin(cell.species, members) | cell.signed
        for start in np.unique(np.multiply(starts, mask), axis=0):
            state = newton(cell, _advanced(cell, start, 1), ROUGH, iterations=20)
            if state and state.isolated and not any(same(state, other) for other in found):
                found.append(state)
    yield from (newton(cell, state.u, tolerance) for state in found)


def _advanced(cell: Cell, u: Floats, seasons: int) -> Floats:
    """One season shows which species a reset empties."""
    for _ in range(seasons if cell.season else 0):
        u = u + candidate(cell, u, ROUGH).mismatch
    return u
