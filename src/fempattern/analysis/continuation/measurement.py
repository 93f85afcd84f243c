"""What a diagram shows of one solution."""

import math

import numpy as np

from fempattern.analysis.continuation.corrector import Solution
from fempattern.analysis.continuation.curve_problem import CurveProblem
from fempattern.analysis.continuation.periodic_problem import PeriodicProblem
from fempattern.analysis.continuation.time_mesh import lagrange
from fempattern.analysis.continuation.wave_problem import WaveProblem
from fempattern.analysis.measures.statistics import diagnostics_row, observe
from fempattern.fem.system import System
from fempattern.runtime.arrays import Floats

_MOST_MULTIPLIERS = 16
_COARSE, _FINE = (lagrange(np.linspace(0, 1, count)) for count in (12, 600))


def state_of(solution: Solution) -> tuple[System, Floats]:
    """Its system and this rank's part of its state: for a cycle at some phase, for an orbit as a season starts."""
    problem, point = solution.problem, solution.point
    if isinstance(problem, PeriodicProblem):
        point = np.append(problem.values(point)[0, 0], point[-1])
    system, u = problem.steady.local(point)
    return system, np.where(system.space.undershoot > 0, u, np.maximum(u, 0))


def diagnostics(solution: Solution) -> list[float]:
    """A row of them. Over a period, the least and greatest are those of all its times, and the rest are means."""
    problem, point = solution.problem, solution.point
    if not isinstance(problem, PeriodicProblem):
        system, u = state_of(solution)
        return diagnostics_row(system, 0, u)
    values, times, system = problem.values(point), problem.schedule(point)[1], problem.steady.system(point)
    states, case, weights = problem.steady.order(system).states(values), system.equations.case, problem.mesh.weights
    moments = [list(zip(*pair, strict=True)) for pair in zip(times.tolist(), states, strict=True)]
    densities = np.array([[system.space.densities(t, u)[: len(case.species)] for t, u in each] for each in moments])
    row, measures = list[float](), system.space.sites.measures
    for density, dips in zip(np.moveaxis(densities, 2, 0), system.space.undershoot[:, 0], strict=False):
        total = float(np.sum(weights * (density[:, 1:] @ measures)))
        row += [max(-_greatest(-density), -math.inf if dips else 0), _greatest(density), total / measures.sum(), total]
    scalars = np.array([[list(observe(system, t, u).values()) for t, u in each[1:]] for each in moments])
    return row + np.tensordot(weights, scalars, 2).tolist()


def _greatest(values: Floats) -> float:
    """Of the polynomials in time, at any site."""
    peaks = np.array([(_COARSE @ interval).max(axis=0) for interval in values])
    best = np.unravel_index(np.argsort(peaks, axis=None)[-4:], peaks.shape)
    return float((values[best[0], :, best[1]] @ _FINE.T).max())


def period(solution: Solution) -> float | None:
    born = math.tau / solution.frequency if solution.kind == "hopf" and solution.frequency else None
    return solution.problem.period(solution.point) or born


def speed(solution: Solution) -> float | None:
    return solution.problem.speed(solution.point) if isinstance(solution.problem, WaveProblem) else None


def multipliers(solution: Solution) -> tuple[complex, ...]:
    """Those that are lost in round-off are 0."""
    if not (lasting := solution.problem.period(solution.point)):
        return ()
    values = np.exp(solution.rates[:_MOST_MULTIPLIERS] * lasting)
    values = np.where(np.abs(values.imag) < 1e-12 * np.abs(values), values.real, values)
    return tuple(np.where(np.abs(values) < 1e-13, 0, values).tolist())


def leading_rate(solution: Solution) -> complex:
    """Of the disturbances that repeat as the solution's landscape does."""
    return complex(next(iter(solution.rates[np.isfinite(solution.rates)]), math.nan))


def bounds_stability(solution: Solution) -> bool:
    """Whether nothing grows at a point of a curve, besides what is critical there."""
    curve = solution.problem
    assert isinstance(curve, CurveProblem)
    rates = curve.inner.algebra.rates(curve.within(solution.point), 0)
    return not (rates.real > 100 * curve.inner.algebra.noise + curve.inner.noise).any()
