"""Fronts, pulses and periodic waves, as steady states in a moving frame (Beyn and Thuemmler 2004)."""

from collections.abc import Iterator

import numpy as np

from fempattern.analysis.continuation.algebra import Solve
from fempattern.analysis.continuation.problem import ContinuationProblem
from fempattern.analysis.continuation.steady_equations import SteadyEquations
from fempattern.runtime.arrays import Complexes, Floats


class WaveProblem(ContinuationProblem):
    """A point holds a state, its speed and the parameter. Corrections are orthogonal to a shift of the wave.

    It is its own `Algebra`, which borders that of the steady problem and leaves out the neutral mode of a shift.
    """

    kind = "wave"

    def __init__(self, steady: SteadyEquations, unit_speed: float) -> None:
        assert steady.parameter.frame is not None
        self.steady, self.unit_speed, self._frame = steady, unit_speed, steady.parameter.frame
        self.algebra, self.rounding = self, steady.rounding
        self.noise, self.longest_step = steady.algebra.noise, steady.algebra.longest_step
        self._latest: tuple[Floats, Floats] | None = None

    def speed(self, point: Floats) -> float:
        return float(point[-2]) * self.unit_speed

    def in_frame(self, point: Floats) -> Floats:
        """The steady problem's point, with the frame set going. One point always gives the same array."""
        self._frame.speed = self.speed(point)
        if self._latest is None or self._latest[0] is not point:
            self._latest = point, np.delete(point, -2)
        return self._latest[1]

    def residual(self, point: Floats) -> Floats:
        return np.append(self.steady.residual(self.in_frame(point)), 0)

    def moments(self, point: Floats) -> Floats:
        return np.concatenate([super().moments(point)[:-2], [abs(point[-2]), point[-1]]])

    def same(self, point: Floats, other: ContinuationProblem, theirs: Floats, tolerance: float) -> bool:
        """A wave may have any position, or be the mirror image of one that moves the other way."""
        return bool(np.abs(self.moments(point) - other.moments(theirs))[:-1].max() <= max(tolerance, 1e-4))

    def oscillations(self, vector: Floats) -> Iterator[tuple[str, Floats]]:
        steady = self.steady
        state = steady.state(vector)
        yield "hopf", np.append(steady.unknowns(state - (state @ steady.geometry.shares)[:, None]), [0, 0])

    def factorise(self, point: Floats) -> Solve:
        inverse, slope = (
            self.steady.algebra.factorise(self.in_frame(point)),
            slope_of(self.steady, self.in_frame(point)),
        )
        shifted = inverse(slope)

        def solve(b: Floats) -> Floats:
            self.in_frame(point)
            change, faster = np.zeros(len(slope)), 0.0
            # The first solve is nearly singular, and gives only the speed. The second has little to cancel.
            for _ in range(2):
                change = inverse(b[:-1] + faster * slope)
                more = float(-(slope @ change) / (slope @ shifted))
                change, faster = change + more * shifted, faster + more
            return np.append(change, faster / self.unit_speed)

        return solve

    def rates(self, point: Floats, wanted: int) -> Complexes:
        rates = self.steady.algebra.rates(self.in_frame(point), wanted + 1)
        return np.sort(without_shift(rates)[0])[::-1]

    def modes(self, point: Floats, wanted: int) -> tuple[Complexes, Complexes]:
        """The part of each that shifts the wave is given as a change of speed."""
        values, vectors = self.steady.algebra.modes(self.in_frame(point), wanted + 1)
        (values, shift), slope = without_shift(values), slope_of(self.steady, self.in_frame(point))
        vectors = np.delete(vectors, shift, axis=0)
        shifts = vectors @ slope / (slope @ slope)
        return values, np.column_stack([vectors - np.outer(shifts, slope), -values * shifts / self.unit_speed])


def slope_of(steady: SteadyEquations, point: Floats) -> Floats:
    """The unknowns' derivative by x."""
    system, u = steady.local(point)
    assert steady.parameter.frame is not None
    return steady.unknowns(system.space.nodes.gather(steady.parameter.frame.slope(system, u)))


def without_shift(values: Complexes) -> tuple[Complexes, int]:
    """Without the one nearest 0, and its place. At a fold it mixes with another, and only their sum is accurate."""
    shift, *others = np.argsort(np.abs(values))[:2]
    values = values.copy()
    for other in others:
        if abs((values[shift] + values[other]).imag) <= 1e-9 * abs(values[other]):
            values[other] = (values[other] + values[shift]).real
    return np.delete(values, shift), int(shift)
