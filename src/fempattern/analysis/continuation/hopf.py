"""The cycles that a Hopf point gives birth to, and whether they are born stable."""

import math
from collections.abc import Iterator

import numpy as np

from fempattern.analysis.continuation.corrector import Solution
from fempattern.analysis.continuation.steady_equations import SteadyEquations
from fempattern.runtime.arrays import Complexes, Floats

_PHASES = np.exp(1j * math.tau * np.arange(8) / 8)


def oscillating_modes(origin: Solution) -> Iterator[Complexes]:
    """Of length 1, and no two of them images of each other.

    Where a symmetry repeats the pair, each line of modes that some symmetry only shifts in phase holds a branch: a
    standing or a rotating wave (the equivariant Hopf theorem of Golubitsky and Stewart 1985).
    """
    values, vectors = origin.corrector.algebra.modes(origin.point, len(origin.rates))
    nearest = np.argsort(np.abs(values - 1j * origin.frequency))[: origin.multiplicity]
    basis = np.linalg.svd(vectors[nearest], full_matrices=False).Vh
    actions = np.array([basis.conj() @ basis[:, move].T for move in origin.corrector.moves])
    found: list[Complexes] = []
    for shifts, lines in zip(*np.linalg.eig(actions), strict=True):
        for shift, line in zip(shifts, lines.T, strict=True):
            simple = np.count_nonzero(np.abs(shifts - shift) < 1e-4) == 1
            if simple and all(np.abs(actions @ line @ other.conj()).max() < 1 - 1e-6 for other in found):
                found.append(line)
    yield from (line @ basis for line in found or np.eye(len(basis), dtype=np.complex128))


def is_supercritical(origin: Solution) -> bool | None:
    """Whether every such cycle lies on the side where the pair grows. None if the cubic terms do not decide."""
    steady = origin.problem.steady
    coefficients = [lyapunov_coefficient(steady, origin.point, origin.frequency, q) for q in oscillating_modes(origin)]
    return None if not all(abs(each) > 0 for each in coefficients) else max(coefficients) < 0


def lyapunov_coefficient(steady: SteadyEquations, point: Floats, frequency: float, mode: Complexes) -> float:
    """Re c in dz/dt = i w z + c z |z|^2 (Kuznetsov 2004, 5.4), or 0 if it is lost in the error.

    The derivatives of the rate are its Fourier coefficients round small circles on the centre manifold.
    """
    state, swing = np.abs(steady.state(point)), np.abs(steady.state(mode))
    room = np.where(steady.signed, steady.sizes, state.max(axis=1) + 1e-6 * steady.sizes)
    radius = 3e-3 / float((swing.max(axis=1) / room).max())

    def harmonics(r: float, mean: Complexes | float = 0.0, double: Complexes | float = 0.0) -> Complexes:
        changes = (2 * r * mode * z + r * r * (mean + 2 * double * z * z) for z in _PHASES)
        return np.fft.fft([steady.residual(point + np.append(c.real, 0)) for c in changes], axis=0) / len(_PHASES)

    quadratic = harmonics(radius) / radius**2
    constant = steady.keeping_totals(quadratic[0] - steady.residual(point) / radius**2)
    mean = steady.keeping_totals(steady.algebra.resolvent(point, 0)(constant))
    double = steady.algebra.resolvent(point, 2j * frequency)(quadratic[2])
    # Just beside an eigenvalue, the resolvent is the projection on its mode, over the distance.
    offset = 1e-5 * frequency
    project = steady.algebra.resolvent(point, offset + 1j * frequency)
    firsts = [harmonics(radius / k, mean, double)[1] * k / radius for k in (1, 2, 4)]
    cubics = (firsts[0] - firsts[1]) / 0.75, (firsts[1] - firsts[2]) / 0.1875
    first, second = (mode.conj() @ project(cubic) * offset / radius**2 for cubic in cubics)
    error = 3 * abs(first.real - second.real) + 1e-4 * abs(first) + 1e-13 * steady.rounding / radius**2
    return float(first.real) * bool(abs(first.real) > error)
