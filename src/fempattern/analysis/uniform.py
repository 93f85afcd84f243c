"""The uniform states of a model: the non-negative roots of its reactions."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations, islice
from typing import Any

import numpy as np
from sympy import Symbol

from fempattern.arrays import Floats
from fempattern.case.equations import Equations, derivatives
from fempattern.case.evaluation import evaluate
from fempattern.case.functions import T

type Coefficients = Mapping[Symbol, Any]

_STARTS = 240
_ITERATIONS = 120
_MAX_COMMUNITIES = 256
_LONGEST_STRIDE = 2.0


@dataclass(frozen=True, eq=False)
class UniformState:
    values: Floats
    jacobian: Floats

    @property
    def isolated(self) -> bool:
        """False on a line of states, such as a conserved total gives, and exactly at a fold."""
        rates = np.abs(np.linalg.eigvals(self.jacobian))
        return bool(rates.min() > 1e-13 * rates.max())

    @property
    def order(self) -> tuple[Any, ...]:
        """The most species first, saddles after the others, then the stable and the more abundant."""
        rates = np.linalg.eigvals(self.jacobian).real
        growing = int(np.sum(rates > 1e-13 * np.abs(rates).max()))
        return -np.count_nonzero(self.values), growing % 2, growing > 0, *(-self.values)


class Kinetics:
    """The reactions at t = 0. Arrays have a row for each species and a column for each trial."""

    def __init__(self, equations: Equations, measure: float = 1) -> None:
        self._equations, self.reactions = equations, equations.well_mixed_reactions(measure)
        self._partials = derivatives(self.reactions, equations.species)
        self._signed = np.array([species.signed for species in equations.case.unknowns])
        self._guess = np.array([np.nan if s.guess is None else s.guess for s in equations.case.unknowns])

    def states(self, coefficients: Coefficients) -> Iterator[UniformState]:
        """In the order of `UniformState.order`, or nearest first if any species has a guess."""
        found = (state for size in range(len(self._signed), -1, -1) for state in self._of_size(size, coefficients))
        if np.isnan(self._guess).all():
            return found
        states = list(found)
        # Each species is measured by its own range, so that units do not matter.
        ranges = np.ptp([np.nan_to_num(self._guess), *(state.values for state in states)], axis=0) + 1e-290
        return iter(sorted(states, key=lambda state: np.nansum(((state.values - self._guess) / ranges) ** 2)))

    def newton(self, u: Floats, coefficients: Coefficients) -> Floats:
        """The root that each column leads to, or NaN. A density that starts at 0 stays there.

        It works on growth per head against log density, which keeps densities positive and ignores their units.
        """
        u, settled = u.copy(), np.zeros(u.shape[1], dtype=bool)
        logarithmic = ~self._signed[:, None]
        active = np.arange(u.shape[1])
        with np.errstate(all="ignore"):
            for _ in range(_ITERATIONS):
                here = {symbol: value[active] if np.ndim(value) else value for symbol, value in coefficients.items()}
                current = u[:, active]
                rates, jacobian = self._evaluate(current, here)
                scale = np.where(logarithmic, current, np.abs(current) + (current == 0))
                stride = self._stride(rates, jacobian, scale)
                terms = np.einsum("nij,jn->in", np.where(scale.T[:, None] > 0, np.abs(jacobian), 0), scale)
                length = np.abs(stride).max(axis=0)
                done = (length < 1e-9) & (np.abs(rates) <= 1e-8 * terms).all(axis=0)
                stride /= np.maximum(1, length / _LONGEST_STRIDE)
                moved = np.where(logarithmic, current * np.exp(stride), current + scale * stride)
                u[:, active] = np.where(np.abs(moved) < 1e-13 * np.abs(current), 0, moved)
                settled[active[done]] = True
                active = active[~done & (length > 1e-13)]
                if not active.size:
                    break
        return np.where(settled, u, np.nan)

    def _stride(self, rates: Floats, jacobian: Floats, scale: Floats) -> Floats:
        identity = np.eye(len(rates))
        matrix = jacobian * scale.T[:, None] - identity * (rates.T * ~self._signed)[:, None]
        present = scale.T > 0
        matrix = np.where(present[:, :, None] & present[:, None], matrix, 0)
        right = np.where(present, -rates.T, 0)
        norm = np.abs(matrix).max(axis=2) + 1e-290
        usable = np.isfinite(norm + right).all(axis=1)
        matrix = np.where(usable[:, None, None], matrix / norm[..., None], identity)
        # The pseudo-inverse copes with absent species and with lines of states.
        return np.einsum("nij,nj->in", np.linalg.pinv(matrix, 1e-13), np.where(usable[:, None], right / norm, np.nan))

    def _evaluate(self, u: Floats, coefficients: Coefficients) -> tuple[Floats, Floats]:
        count, trials = u.shape
        symbols = {**coefficients, T: 0.0, **dict(zip(self._equations.species, u, strict=True))}
        values = evaluate([*self.reactions, *self._partials.values()], symbols, (trials,))
        jacobian = np.zeros((trials, count, count))
        for (row, column), slope in zip(self._partials, values[count:], strict=True):
            jacobian[:, row, column] = slope
        return values[:count], jacobian

    def _of_size(self, size: int, coefficients: Coefficients) -> list[UniformState]:
        """The states that are found by starting with that many species present."""
        count, states = len(self._signed), []
        for community in islice(combinations(range(count), size), _MAX_COMMUNITIES):
            present = np.isin(np.arange(count), community)
            if present[self._signed].all():
                roots = self.newton(self._starts() * present[:, None], coefficients).T
                roots = roots[np.isfinite(roots).all(axis=1)]
                while len(roots):
                    jacobian = np.nan_to_num(self._evaluate(roots[:1].T, coefficients)[1][0], posinf=0, neginf=0)
                    states.append(UniformState(roots[0], jacobian))
                    roots = roots[~np.isclose(roots, roots[0], rtol=1e-6, atol=0).all(axis=1)]
        return sorted(states, key=lambda state: state.order)

    def _starts(self) -> Floats:
        """The guess, then densities near 1, then densities in any likely units, shared or apart."""
        random, shape = np.random.default_rng(0), (len(self._signed), _STARTS // 3)
        near = random.uniform(-2, 2, shape)
        exponents = np.hstack([near, near / 2 + np.linspace(-15, 15, shape[1]), random.uniform(-15, 15, shape)])
        starts = 10**exponents * np.where(self._signed[:, None], random.choice([-1, 1], exponents.shape), 1)
        starts[:, 0] = np.where(np.isnan(self._guess) | (self._guess == 0), 1, self._guess)
        starts[self._signed, 1] = 0
        return starts
