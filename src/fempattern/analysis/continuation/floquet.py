"""Solves with the Jacobian of collocation in time, and Floquet multipliers.

Each interval's stages are eliminated in terms of the last stage before it. With few unknowns, what is left is factored
whole, which is stable however unstable the solution is. With many, it is solved by GMRES on the monodromy operator,
which is applied and never formed.
"""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.linalg import LinearOperator, gmres, splu

from fempattern.analysis.continuation.algebra import Solve, block_arnoldi
from fempattern.analysis.continuation.collocation import Collocation
from fempattern.analysis.continuation.linear_algebra import MOST_MODES
from fempattern.analysis.continuation.time_mesh import SLOPES, STAGES
from fempattern.fem.jacobian import Jacobian
from fempattern.runtime.arrays import Complexes, Floats
from fempattern.runtime.errors import SolveError

_SHIFT = 1e-9
_FAINTEST = 1e-14
"""A multiplier below this is round-off."""
_PROBED, _THIN = 400, 20
"""Up to so many unknowns, nonlocal terms are factored too if they leave at most so many entries in a typical row."""
_LEADING, _BLOCK, _MOST_VECTORS = 6, 8, 400


class Floquet:
    """Its rates are the multipliers' logarithms over the period. A cycle's trivial one is left out."""

    def __init__(self, problem: Collocation) -> None:
        self._problem, self.noise = problem, 30 * problem.error / problem.typical
        self.longest_step = 0.05 if problem.dense else 0.08

    def factorise(self, point: Floats) -> Solve:
        problem, variation = self._problem, self._variation(point)

        def solve(b: Floats) -> Floats:
            stages, lasting = variation.periodic(problem.stages(b))
            return self._change(stages, lasting)

        return solve

    def rates(self, point: Floats, wanted: int) -> Complexes:
        return np.sort(self._exponents(point, self._variation(point).multipliers(wanted)[0]))[::-1]

    def modes(self, point: Floats, wanted: int) -> tuple[Complexes, Complexes]:
        """Each is a solution of the linearised equations, less any drift in phase, which changes the period instead."""
        problem, variation = self._problem, self._variation(point)
        multipliers, vectors = variation.multipliers(wanted)
        both = variation.sweep(np.hstack([vectors.real, vectors.imag]))
        changes = []
        for multiplier, real, imaginary in zip(multipliers, *np.split(np.moveaxis(both, -1, 0), 2), strict=True):
            stages, lasting = real + 1j * imaginary, 0.0
            if not problem.seasons:
                flow = variation.flow
                lead = stages[-1, -1] @ flow[-1, -1] / (flow[-1, -1] @ flow[-1, -1])
                if multiplier.real < 0:
                    stages += lead / (multiplier - 1) * flow
                else:
                    stages, lasting = (
                        stages - lead * problem.mesh.phases[..., None] * flow,
                        -lead / problem.period(point),
                    )
                    stages -= np.sum(stages * variation.phase) / np.sum(flow * variation.phase) * flow
            changes.append(self._change(stages, lasting))
        return self._exponents(point, multipliers), np.array(changes)

    def disturbances(self, point: Floats) -> Floats:
        """Values of those that have had time to become typical, at a size of about 1 in each interval.

        A cycle's soon only shifts its phase, so a second is kept across its path, unless that one all but vanishes.
        """
        variation, count = self._variation(point), len(self._problem.mesh)
        change = np.random.default_rng(0).normal(size=(variation.size, 1 if self._problem.seasons else 2))
        values, growths = np.empty((count, STAGES + 1, *change.shape)), np.empty((count, change.shape[1]))
        for number in np.tile(np.arange(count), 2).tolist():
            values[number, 0], values[number, 1:] = variation.start(number, change), variation.stages(number, change)
            change = values[number, -1].copy()
            change[:, 1:] = variation.across(number, change[:, 1:])
            growths[number] = np.abs(change).max(axis=0) + 1e-300
            change /= growths[number]
        return values if np.log(growths[:, -1]).sum() > -18 else values[..., :1]

    def _change(self, stages: NDArray[Any], lasting: complex) -> NDArray[Any]:
        """`lasting` is the change in the period's logarithm."""
        problem = self._problem
        return np.append(stages * problem.roots, [] if problem.seasons else [problem.period_weight * lasting])

    def _exponents(self, point: Floats, multipliers: Complexes) -> Complexes:
        floored: Complexes = np.where(np.abs(multipliers) > _FAINTEST, multipliers, _FAINTEST)
        return (np.log(floored) / self._problem.period(point)).astype(np.complex128)

    def _variation(self, point: Floats) -> "_Variation":
        """Only the latest is kept, of all the time meshes of a diagram."""
        kept = self._problem.steady.kept
        if kept.get("point") is not point:
            kept.clear()
            kept |= {"variation": (_Formed if self._problem.dense else _Applied)(self._problem, point), "point": point}
        return kept["variation"]


class _Variation:
    """The collocation equations, linearised at one point. Changes have a column for each of several."""

    def __init__(self, problem: Collocation, point: Floats) -> None:
        self._problem, self._point, self.size = problem, point, len(problem.steady.weights)
        (self._lengths, self._times), self._values = problem.schedule(point), problem.values(point)
        self.flow = SLOPES @ (self._values - self._values[:, :1]) / self._lengths[:, None, None]
        self.phase = self.flow * problem.roots**2 / (np.linalg.norm(self.flow * problem.roots) + 1e-300)
        """A cycle's corrections are orthogonal to this, which is Doedel's integral phase condition."""
        self._along = self.flow[:, -1, :, None] / (np.linalg.norm(self.flow[:, -1], axis=1)[:, None, None] + 1e-300)
        steady, sizes = problem.steady, problem.species_sizes(self._values)
        shares = np.where((sizes > 1e-150) & ~steady.signed, 1e4 * sizes / (sizes.max(axis=0) + 1e-300), 1)
        self._scales = np.minimum(shares, 1)[:, steady.rows]
        """By interval. Solves are made in these units, or round-off would swamp a species while it is very rare."""
        self._system = system = problem.steady.system(point)
        self._order, self._jacobian = problem.steady.order(system), problem.steady.jacobian(system)
        self._states = self._order.states(self._values[:, 1:])
        self._pattern = self._find_pattern()

    def stages(self, number: int, before: Floats, b: Floats | None = None) -> Floats:
        """An interval's, given the last stage before it and any right-hand side."""
        raise NotImplementedError

    def periodic(self, b: Floats) -> tuple[Floats, float]:
        """The change in the stages, and in the logarithm of a cycle's period, that cancels a residual."""
        raise NotImplementedError

    def multipliers(self, wanted: int) -> tuple[Complexes, Complexes]:
        """By falling modulus, with a column for each."""
        raise NotImplementedError

    def start(self, number: int, before: Floats) -> Floats:
        """A reset's derivative is by central differences, in proportion to each species as it then is."""
        if number not in self._problem.resets:
            return before
        rows, state = self._problem.steady.rows, self._values[number - 1, -1]
        sizes = np.sqrt(np.bincount(rows, state**2))[rows]
        steps = 1e-5 / (np.linalg.norm(before.T / np.where(sizes > 1e-100, sizes, 1e-3), axis=1) + 1e-100)
        reset = partial(self._problem.reset, self._point)
        pairs = zip(before.T, steps, strict=True)
        return np.transpose([(reset(state + h * v) - reset(state - h * v)) / (2 * h) for v, h in pairs])

    def sweep(self, change: Floats, b: Floats | None = None) -> Floats:
        """All the stages, from the change at the end of the period before."""
        found = np.empty((*self.flow.shape, change.shape[1]))
        for number in range(len(found)):
            found[number] = self.stages(number, change, None if b is None else b[number])
            change = found[number, -1]
        return found

    def across(self, number: int, change: Floats) -> Floats:
        """A change at the end of an interval, without its part along a cycle."""
        return change if self._problem.seasons else change - self._along[number] @ (self._along[number].T @ change)

    def monodromy(self, change: Floats) -> Floats:
        """A cycle's flow is taken out in each interval, for accuracy near a saddle (Fairgrieve and Jepson 1991)."""
        change = self.across(-1, change)
        for number in range(len(self.flow)):
            change = self.across(number, self.stages(number, change)[-1])
        if not np.isfinite(change).all():
            raise SolveError("its Floquet multipliers are not finite.")
        return change

    def _filled(self, jacobian: Jacobian, number: int, stage: int) -> Jacobian:
        self._system.whole.fill(jacobian, 0, float(self._times[number, stage + 1]), self._states[number, stage])
        return jacobian

    def _find_pattern(self) -> tuple[NDArray[np.bool_], NDArray[np.int64], NDArray[np.int64], Floats]:
        """Which of the formed Jacobian's entries count, their rows and columns among the unknowns, and their scales."""
        order, (starts, columns, _) = self._order, self._filled(self._jacobian, 0, 0).local.getValuesCSR()
        numbers = np.full(order.spread.size, -1)
        numbers[order.places] = np.arange(self.size)
        rows, columns = numbers.repeat(np.diff(starts)), order.spread.ravel()[columns]
        rows, columns = rows[kept := (rows >= 0) & (columns >= 0)], columns[kept]
        return kept, rows, columns, order.weights[rows] / order.weights[columns]

    def _entries(self, jacobian: Jacobian) -> Floats:
        """Of minus the Jacobian, or of its local part."""
        return jacobian.local.getValuesCSR()[2][self._pattern[0]] * self._pattern[3]

    def _apply(self, jacobian: Jacobian, change: Floats) -> Floats:
        return self._order.unknowns(jacobian.apply(self._order.states(change)))

    def _matrix(self, jacobian: Jacobian) -> Floats:
        """Minus the whole Jacobian, among the unknowns."""
        return self._order.weights[:, None] * jacobian.dense()[self._order.places] @ self._units

    @cached_property
    def _units(self) -> Floats:
        """A column with the state of each unknown. A pool's is at every node."""
        return self._order.states(np.eye(self.size)).reshape(self.size, -1).T


class _Formed(_Variation):
    def __init__(self, problem: Collocation, point: Floats) -> None:
        super().__init__(problem, point)
        count, size, unit = len(self._lengths), self.size, np.eye(self.size)
        matrices = np.kron(SLOPES[:, 1:], unit) / self._lengths[:, None, None]
        blocks = np.zeros((count, STAGES, size, size))
        filled = (self._filled(self._jacobian, *place) for place in np.ndindex(count, STAGES))
        if self._jacobian.complete:
            entries = np.reshape(list(map(self._entries, filled)), (count, STAGES, -1))
            np.add.at(blocks.reshape(count, STAGES, -1).T, self._pattern[1] * size + self._pattern[2], entries.T)
        else:
            blocks.reshape(-1, size, size)[:] = list(map(self._matrix, filled))
        for stage in range(STAGES):
            matrices.reshape(count, STAGES, size, STAGES, size)[:, stage, :, stage] += blocks[:, stage]
        ratios = np.tile(self._scales[:, :, None] / self._scales[:, None], (STAGES, STAGES))
        try:
            self._inverses = np.linalg.inv(matrices / ratios) * ratios
        except np.linalg.LinAlgError:
            self._inverses = np.nan * matrices
        self._resets = {number: _Variation.start(self, number, unit) for number in problem.resets}
        carried = self._inverses @ np.kron(-SLOPES[:, :1], unit) / self._lengths[:, None, None]
        self._carried = carried.reshape(count, STAGES, size, size)
        for number, reset in self._resets.items():
            self._carried[number] = self._carried[number] @ reset

    def start(self, number: int, before: Floats) -> Floats:
        return self._resets[number] @ before if number in self._resets else before

    def stages(self, number: int, before: Floats, b: Floats | None = None) -> Floats:
        return self._carried[number] @ before

    def periodic(self, b: Floats) -> tuple[Floats, float]:
        own, cycle = self._own(b), not self._problem.seasons
        found = self._condensed(np.append(own[:, -1], [-np.sum(own * self.phase)] * cycle))
        before = np.roll(found[: own[:, -1].size].reshape(len(own), 1, self.size, 1), 1, axis=0)
        return own + (self._carried @ before)[..., 0] + cycle * found[-1] * self._stretched, found[-1]

    def multipliers(self, wanted: int) -> tuple[Complexes, Complexes]:
        values, vectors = np.linalg.eig(self.monodromy(np.eye(self.size)))
        order = np.argsort(-np.abs(values), kind="stable")[: self.size - (not self._problem.seasons)]
        return values[order].astype(np.complex128), vectors[:, order].astype(np.complex128)

    def _own(self, b: Floats) -> Floats:
        return (self._inverses @ b.reshape(len(b), -1, 1)).reshape(b.shape)

    @cached_property
    def _stretched(self) -> Floats:
        """The stages' answer to a longer period."""
        return self._own(self.flow)

    @cached_property
    def _condensed(self) -> Callable[[Floats], Floats]:
        """The inverse of the cyclic system for the intervals' last stages, bordered by a cycle's period and phase."""
        last = np.arange(len(self._lengths) * self.size).reshape(-1, self.size)
        before, extra = np.roll(last, 1, axis=0), last.size
        parts: list[tuple[Any, Any, Any]] = [
            (last, last, 1 + _SHIFT / len(last)),
            (last[..., None], before[:, None], -self._carried[:, -1]),
        ]
        if not self._problem.seasons:
            parts += [
                (last, extra, -self._stretched[:, -1]),
                (extra, before, np.einsum("ksi,ksij->kj", self.phase, self._carried)),
                (extra, extra, np.sum(self.phase * self._stretched)),
            ]
        rows, columns, entries = (
            np.concatenate([np.ravel(np.broadcast_arrays(*part)[k]) for part in parts]) for k in range(3)
        )
        return _factors(rows, columns, entries, np.append(self._scales, [1.0] * (not self._problem.seasons)))


class _Applied(_Variation):
    def __init__(self, problem: Collocation, point: Floats) -> None:
        super().__init__(problem, point)
        thin = not self._jacobian.complete and self.size <= _PROBED
        thin = thin and int(np.count_nonzero(self._matrix(self._jacobian))) <= _THIN * self.size
        self._solvers = list(map(self._exact_solver if thin else self._solver, range(len(self._lengths))))

    def stages(self, number: int, before: Floats, b: Floats | None = None) -> Floats:
        right = -SLOPES[:, 0, None, None] / self._lengths[number] * self.start(number, before)
        right += 0 if b is None else b[..., None]
        return self._solvers[number](right.reshape(-1, before.shape[1])).reshape(right.shape)

    def periodic(self, b: Floats) -> tuple[Floats, float]:
        size, cycle = self.size, not self._problem.seasons

        def swept(x: Floats, b: Floats | float) -> Floats:
            return self.sweep(x[:size, None], b + cycle * x[-1] * self.flow)[..., 0]

        def mismatch(x: Floats, b: Floats | float = 0.0) -> Floats:
            stages = swept(x, b)
            return np.append((1 + _SHIFT) * x[:size] - stages[-1, -1], [np.sum(stages * self.phase)] * cycle)

        scale = np.append(self._scales[-1], [1.0] * cycle)
        found = scale * _gmres(lambda x: mismatch(scale * x) / scale, -mismatch(0 * scale, b) / scale, 1e-8)
        return swept(found, b), found[-1]

    def multipliers(self, wanted: int) -> tuple[Complexes, Complexes]:
        pairs = block_arnoldi(self.monodromy, np.random.default_rng(0).normal(size=(self.size, _BLOCK)))
        for values, vectors, errors in islice(pairs, _MOST_VECTORS // _BLOCK):
            count = min(max(wanted, _LEADING, np.count_nonzero(np.abs(values) > 0.999) + 3), MOST_MODES)
            if (errors < np.where(np.abs(values) > 0.8, 1e-10, 1e-6) * max(abs(values[0]), 1))[:count].all():
                return values[:count], vectors[:, :count]
        raise SolveError("its Floquet multipliers did not converge.")

    def _exact_solver(self, number: int) -> Callable[[Floats], Floats]:
        """Pools and integrals often add only a few full rows and columns, and GMRES costs far more than those."""
        size, slopes = self.size, SLOPES[:, 1:] / self._lengths[number]
        blocks = np.array([self._matrix(self._filled(self._jacobian, number, stage)) for stage in range(STAGES)])
        (stages, *places), among = np.nonzero(blocks), np.indices((STAGES, STAGES))[..., None] * size + np.arange(size)
        rows, columns = (np.append(size * stages + within, more) for within, more in zip(places, among, strict=True))
        return _factors(
            rows,
            columns,
            np.append(blocks[stages, *places], slopes.repeat(size)),
            np.tile(self._scales[number], STAGES),
        )

    def _solver(self, number: int) -> Callable[[Floats], Floats]:
        """For an interval's stages. Where the Jacobian is not all formed, the factors only precondition."""
        size, slopes, complete = self.size, SLOPES[:, 1:] / self._lengths[number], self._jacobian.complete
        jacobians = [self._jacobian if complete else self._system.whole.create_jacobian() for _ in range(STAGES)]
        local = [self._entries(self._filled(jacobian, number, stage)) for stage, jacobian in enumerate(jacobians)]
        starts, (first, second) = size * np.arange(STAGES)[:, None], np.indices((STAGES, STAGES)) * size
        rows, columns = (
            np.append(starts + within, among[..., None] + np.arange(size))
            for within, among in zip(self._pattern[1:3], (first, second), strict=True)
        )
        factors = _factors(rows, columns, np.append(local, slopes.repeat(size)), np.tile(self._scales[number], STAGES))

        def preconditioned(x: Floats) -> Floats:
            stages = x.reshape(STAGES, size)
            return factors((slopes @ stages + list(map(self._apply, jacobians, stages))).ravel())

        return factors if complete else lambda b: np.transpose([_gmres(preconditioned, x, 1e-12) for x in factors(b).T])


def _factors(rows: NDArray[Any], columns: NDArray[Any], entries: Floats, scale: Floats) -> Callable[[Floats], Floats]:
    """The inverse of a sparse matrix, or NaN. Its pivots are chosen for unknowns of that scale."""
    try:
        solve = splu(coo_array((entries * scale[columns] / scale[rows], (rows, columns))).tocsc()).solve
    except RuntimeError:
        return lambda b: np.nan * b
    return lambda b: (solve((b.T / scale).T).T * scale).T


def _gmres(apply: Callable[[Floats], Floats], b: Floats, tolerance: float) -> Floats:
    """Near a bifurcation the true residual cannot meet the tolerance, so it is not restarted for that."""
    if not np.isfinite(b).all():
        return b
    operator = LinearOperator((len(b), len(b)), apply, dtype=np.float64)
    found, short = gmres(operator, b, rtol=tolerance, restart=_MOST_VECTORS, maxiter=1)
    return np.nan * b if short and not np.linalg.norm(apply(found) - b) <= 1e-3 * np.linalg.norm(b) else found
