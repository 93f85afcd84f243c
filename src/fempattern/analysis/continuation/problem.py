"""What continuation needs of a problem. Steady states, waves, periodic solutions and bifurcations each give one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fempattern.analysis.continuation.algebra import Algebra, SteadyAlgebra
from fempattern.analysis.continuation.parameter import derivative
from fempattern.analysis.continuation.steady_equations import SteadyEquations
from fempattern.runtime.arrays import Floats, Integers

PAIRED = ("hopf", "torus")
"""The kinds of point at which a complex pair crosses."""


class ContinuationProblem(ABC):
    """A point holds one or more states, then any period or speed, then the parameter, which runs from 0 to 1.

    None has units, and lengths are root mean squares. Every rank holds the whole of a point.
    """

    kind: str
    """steady, wave, cycle, orbit, or curve."""
    steady: SteadyEquations
    """Those of one state, which have the landscape and its symmetries."""
    algebra: Algebra
    rounding: float
    """The rate that sets the round-off in a residual."""
    copies = 1
    """How many states a point holds."""
    parameters = 1
    """How many of its last entries must stay from 0 to 1."""
    tolerance = 1e-10
    """Newton's method stops at a correction this small."""
    iterations = 10
    contraction = 0.02
    """While each correction is this much smaller than the last, the factors are kept."""
    precision = 1e-6
    """Two solutions closer than this are one."""

    @abstractmethod
    def residual(self, point: Floats) -> Floats:
        """It has one entry fewer. That of a phase condition is 0, since only corrections need to meet it."""

    def sensitivity(self, point: Floats) -> Floats:
        """The residual's derivative by the last parameter."""
        return derivative(lambda step: self.residual(np.append(point[:-1], point[-1] + step)), point[-1])

    def states(self, vector: NDArray[Any]) -> NDArray[Any]:
        """A view of a point or a change, with a row for each."""
        return vector[: self.copies * len(self.steady.weights)].reshape(self.copies, -1)

    def mean(self, point: Floats) -> Floats:
        """The unknowns of one state: its own, or their mean over a period."""
        return self.states(point)[0]

    def moments(self, point: Floats) -> Floats:
        """What no symmetry changes: four measures of each species' shape, its change in time, and the last entries."""
        steady = self.steady
        shapes = steady.geometry.moments(steady.state(point) / steady.sizes[:, None])
        return np.concatenate([shapes.ravel(), np.zeros(len(shapes) + 1), point[-1:]])

    def same(self, point: Floats, other: "ContinuationProblem", theirs: Floats, tolerance: float) -> bool:
        """Whether a point is that of another problem, but for a symmetry and the last parameter."""
        return other.kind == self.kind and self.steady.same_state(point, theirs, tolerance)

    def fixing(self, moves: Integers, vector: Floats, tolerance: float) -> Integers:
        """The symmetries that leave a point, or a change in one, as it is."""
        return moves[sum(np.sum((row[moves] - row) ** 2, axis=1) for row in self.states(vector)) <= tolerance**2]

    def keeping_totals(self, change: Floats) -> Floats:
        """Without its part that would change a total that the model conserves."""
        if not len(self.steady.totals):
            return change
        change = change.copy()
        self.states(change)[:] = self.steady.keeping_totals(self.states(change))
        return change

    def is_negative(self, point: Floats) -> bool:
        return self.steady.has_negative(self.mean(point))

    def value(self, point: Floats) -> float:
        return self.steady.value(point)

    def place(self, point: Floats) -> str:
        return f"{self.steady.axis.key} = {self.value(point):.6g}"

    def period(self, point: Floats) -> float:
        """0 for what does not repeat in time."""
        return 0.0

    def crossing(self, point: Floats, rate: complex) -> str:
        """The kind of point at which an eigenvalue like this has no real part."""
        # Round-off can split a double real eigenvalue into a complex pair, by up to its square root.
        if abs(rate.imag) <= 1e-6 * self.steady.pace + self.algebra.noise:
            return "branch"
        return "hopf" if math.isfinite(rate.imag) else "sideband"

    def oscillations(self, vector: Floats) -> Iterator[tuple[str, Floats]]:
        """The parts of a point that vanish where its branch meets one of another sort, each with that point's kind."""
        return iter(())

    def ending(self, point: Floats, tangent: Floats, last_tangent: Floats) -> str | None:
        """Why the branch goes no further, if it has a reason of its own."""
        return None

    def adapted(self, point: Floats) -> "ContinuationProblem":
        """The problem to go on with, if its discretisation follows the solution."""
        return self

    def resolves(self, point: Floats) -> bool:
        """Whether the point is accurate enough to keep."""
        return True

    def adopted(self, other: "ContinuationProblem", vector: Floats) -> Floats:
        """A point or a tangent of the problem that this was adapted from: the same array, if that serves."""
        return vector


class SteadyProblem(SteadyEquations, ContinuationProblem):
    kind = "steady"
    contraction = 0.15
    algebra: SteadyAlgebra

    @property
    def steady(self) -> SteadyEquations:  # type: ignore[override]
        return self
