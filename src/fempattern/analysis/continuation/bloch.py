"""Stability of a state on a ring, repeated for ever (Rademacher, Sandstede and Scheel 2007).

A disturbance is multiplied by exp(i angle) from each copy to the next. Those with an angle are its sidebands.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import islice

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.sparse import coo_array, csc_array, eye_array
from scipy.sparse.linalg import ArpackError, eigs, splu

from fempattern.analysis.continuation.algebra import block_arnoldi
from fempattern.analysis.continuation.problem import ContinuationProblem
from fempattern.analysis.continuation.wave_problem import WaveProblem
from fempattern.runtime.arrays import Complexes, Floats
from fempattern.runtime.errors import SolveError

LONGEST = 0.05
"""The least angle that is tried. The Eckhaus boundary is off by about the square of this over 2 pi."""
_ANGLES = np.append(LONGEST, math.pi * np.arange(1, 7) / 6)
_DENSE, _NEAREST = 80, 8


def long_wave_weight(angle: float) -> float:
    """A growth rate over this has a limit at the angle 0, where a shift is neutral."""
    return math.sin(angle / 2) ** 2


def shift_is_neutral(problem: ContinuationProblem, point: Floats) -> bool:
    """Whether the state is a wave, or a pattern that could lie anywhere on the line."""
    steady = problem.steady
    state = steady.state(point) / steady.sizes[:, None]
    return problem.kind == "wave" or bool(steady.symmetry.slides and np.ptp(state, axis=1).max() > 1e-7)


class Sidebands:
    """The Bloch spectrum at one point, on one rank."""

    def __init__(self, problem: ContinuationProblem, point: Floats, rates: Complexes) -> None:
        """`rates` are the leading ones with no angle. On a fine mesh, others are sought around 0 and around these."""
        steady, self._pace = problem.steady, problem.steady.pace
        system, u = steady.local(problem.in_frame(point) if isinstance(problem, WaveProblem) else point)
        system.whole.fill(jacobian := steady.jacobian(system), 0, 0, u)
        starts, columns, entries = jacobian.local.getValuesCSR()
        rows, count = np.arange(u.size).repeat(np.diff(starts)), u.shape[1]
        order = np.argsort(np.argsort(system.space.graph.points[:count, 0]))
        gaps = order[columns % count] - order[rows % count]
        self._crossings = -np.rint(gaps / count)
        if np.abs(gaps + count * self._crossings).max() >= count // 2:
            fault = "with so few nodes, --endless cannot tell a neighbour on one side from one on the other"
            raise system.equations.case.document.error(["domain"], f"{fault}. Give it more cells or tiles.")
        self._places, self._size, self._sizes = (rows, columns), u.size, steady.sizes
        self._entries = -entries * steady.sizes[columns // count] / steady.sizes[rows // count]
        self._frequencies = [0.0, *(sign * abs(rate.imag) for rate in rates[:4] for sign in (1, -1))]
        self._offset, self._shares = 0.0, system.space.graph.points[:count, 0] / steady.geometry.periods[0]
        # The mesh gives the neutral mode of a shift a small rate of its own, which would swamp the longest sidebands.
        if shift_is_neutral(problem, point):
            self._offset = self.nearest(0, 0).real

    def at(self, angle: float) -> Complexes:
        """Some eigenvalues, by falling real part."""
        matrix = self._matrix(angle)
        if self._size <= _DENSE:
            return np.sort(np.linalg.eigvals(matrix.toarray()))[::-1] - self._offset
        found, searched = np.empty(0, dtype=np.complex128), list[tuple[complex, float]]()
        start = np.random.default_rng(0).normal(size=self._size)
        for shift in 1e-4 * self._pace + 1j * np.array(self._frequencies):
            if not any(abs(shift - centre) < 0.7 * radius for centre, radius in searched):
                with suppress(ArpackError):
                    values = eigs(matrix, _NEAREST, sigma=shift, v0=start, tol=1e-9, return_eigenvectors=False)
                    new = [all(abs(v - centre) > (1 + 1e-6) * radius for centre, radius in searched) for v in values]
                    found = np.append(found, values[new])
                    searched.append((shift, float(np.abs(values - shift).max())))
                    continue
                raise SolveError("the growth rates of its sidebands did not converge.")
        return np.sort(found)[::-1] - self._offset

    def nearest(self, angle: float, value: complex) -> complex:
        """The eigenvalue that is nearest that one."""
        shift = value + 1e-6 * self._pace
        solve = splu((self._matrix(angle) - shift * eye_array(self._size)).tocsc()).solve
        start = np.random.default_rng(0).normal(size=(self._size, 1)) + 0j
        for inverses, _, residuals in islice(block_arnoldi(solve, solve(start)), 40):
            if residuals[0] < 1e-13 * self._pace * abs(inverses[0]) ** 2:
                return complex(shift + 1 / inverses[0]) - self._offset
        raise SolveError("the growth rate of a sideband did not converge.")

    def mode(self, angle: float, value: complex) -> Complexes:
        """Its periodic factor, as the system holds a state, by inverse iteration."""
        shift = value + self._offset + 1e-9 * self._pace
        solve = splu((self._matrix(angle) - shift * eye_array(self._size)).tocsc()).solve
        vector = solve(solve(np.random.default_rng(0).normal(size=self._size) + 0j))
        return vector.reshape(len(self._sizes), -1) * self._sizes[:, None] * np.exp(-1j * angle * self._shares)

    def _matrix(self, angle: float) -> csc_array:
        entries = self._entries * np.exp(1j * angle * self._crossings)
        return coo_array((entries, self._places), shape=(self._size, self._size)).tocsc()

    def worst(self, weight: Callable[[float], float] = lambda angle: 1.0) -> tuple[float, float]:
        """The greatest growth rate over a weight, and its angle. It is even about the angles 0 and pi."""

        def growth(angle: float) -> float:
            return float(self.at(angle)[0].real) / weight(angle)

        sampled = np.array(list(map(growth, _ANGLES)))
        found = list(zip(sampled.tolist(), _ANGLES.tolist(), strict=True))
        # Unweighted, long waves that grow have their peak somewhere beyond the first angle.
        before = np.append(0 if weight(LONGEST) == 1 else math.inf, sampled[:-1])
        for k in np.flatnonzero(sampled >= np.maximum(before, np.append(sampled[1:], -math.inf))).tolist():
            bounds = _ANGLES[max(k - 1, 0)], _ANGLES[min(k + 1, len(sampled) - 1)]
            peak = minimize_scalar(lambda angle: -growth(angle), bounds=bounds, options={"xatol": 2e-3})
            found.append((-float(peak.fun), float(peak.x)))
        return max(found)


class Endless:
    """A problem's algebra with one more rate, whose imaginary part is infinite. It is positive if any sideband grows.

    It is the greatest growth rate over the `long_wave_weight`.
    """

    def __init__(self, problem: ContinuationProblem) -> None:
        self._problem, self._own = problem, problem.algebra
        self.noise, self.longest_step = self._own.noise, self._own.longest_step
        self.factorise, self.modes, self.resolvent = (
            self._own.factorise,
            self._own.modes,
            problem.steady.algebra.resolvent,
        )

    def rates(self, point: Floats, wanted: int) -> Complexes:
        rates, problem = self._own.rates(point, wanted), self._problem
        shifts = problem.kind == "steady" and shift_is_neutral(problem, point)
        others = np.delete(rates, np.abs(rates).argmin()) if shifts else rates
        growth = float(others[np.abs(others) > self.noise].real.max(initial=-math.inf))
        if growth <= 1e3 * self.noise:
            growth = max(growth, Sidebands(self._problem, point, rates).worst(long_wave_weight)[0])
        return np.sort(np.append(rates, complex(growth, math.inf)))[::-1]
