"""From a case's options to the problem that is continued, and from a state to a point of it."""

import numpy as np

from fempattern.analysis.continuation.bloch import Endless
from fempattern.analysis.continuation.linear_algebra import DENSE, Dense, Sparse
from fempattern.analysis.continuation.parameter import ContinuationParameter
from fempattern.analysis.continuation.periodic_start import cycle_through, orbit_through
from fempattern.analysis.continuation.problem import ContinuationProblem, SteadyProblem
from fempattern.analysis.continuation.starting_point import Start, StartingPoint, own_value
from fempattern.analysis.continuation.wave_problem import WaveProblem, slope_of
from fempattern.analysis.measures.symmetry import Geometry
from fempattern.analysis.problem import Problem
from fempattern.case.case import Case
from fempattern.runtime.arrays import Floats
from fempattern.runtime.errors import InputError, SolveError

_TIME_SCALES = 2000
"""A stored state is watched for a cycle for so many of its own, if the case has no time.end."""


def count_unknowns(problem: Problem) -> int:
    case = problem.system.equations.case
    return len(case.species) * problem.system.space.layout.size + len(case.pools)


def require_line(problem: Problem, seasonal: bool, moving: bool, endless: bool) -> None:
    """Refuse a model in which no wave keeps its shape, or that cannot be repeated for ever."""
    equations, graph = problem.system.equations, problem.system.space.graph
    case, flag = equations.case, "--moving" if moving else "--endless"

    def refusal(key: list[str | int], problem: str, remedy: str = "") -> InputError:
        return case.document.error(key, f"{problem}. {remedy}{', or leave' if remedy else 'Leave'} out {flag}.")

    if (moving or endless) and seasonal:
        raise refusal(["time", "season"], f"{flag} is for steady states and waves, and not for seasons")
    if moving and (graph.points.shape[1] > 1 or graph.well_mixed):
        raise refusal(["domain"], "a moving frame needs a mesh on a line", 'Use shape = "interval"')
    own = [(["terms"], formula) for formula in equations.user_terms.formulas] if equations.user_terms else []
    for key, formula in (*case.dynamics(), *own) if moving else ():
        if key[0] != "boundaries" and (equations.varies_in_space(formula) or equations.differs_by_patch(formula)):
            raise refusal(list(key), "it differs from place to place, so no wave keeps its shape", "Make it uniform")
    flag = "--endless"
    if endless and (graph.points.shape[1] > 1 or not _is_periodic(case)):
        raise refusal(["domain"], "only a periodic line can be repeated for ever", "Give it periodic = true")
    if endless and not problem.system.space.derived.sparse:
        raise refusal(["species"], "kernels, means, integrals and pools reach beyond the next copy of the line")


def _is_periodic(case: Case) -> bool:
    return bool(np.any(getattr(case.domain, "periodic", False)))


class Formulation:
    def __init__(self, problem: Problem, case: Case, start: StartingPoint) -> None:
        """`case` is the problem's, but for its [continue] table."""
        options, graph, (_, value, state) = case.continuation, problem.system.space.graph, start.firsts[0]
        axis, *others = options.vary
        values = {axis.key: value} | {other.key: own_value(case, other) for other in others}
        parameter = ContinuationParameter(case, values, problem.discretisation, options.moving)
        geometry = Geometry.of(graph, problem.dofmap.landscape if problem.dofmap else None)
        if parameter.frame:  # at rest, it would seem to have a mirror symmetry
            parameter.frame.speed = float(np.ptp(geometry.points))
        second = others[0] if others else None
        self.steady = steady = SteadyProblem(
            parameter, axis, geometry, value, state, start.sizes, second, start.seasonal
        )
        self.capped = count_unknowns(problem) > DENSE
        """Whether only the leading modes are known."""
        steady.algebra = Sparse(steady, problem.warnings) if self.capped else Dense(steady)
        self.plain: ContinuationProblem = _waves(steady, steady.point(state, value)) if options.moving else steady
        """That of the steady states, or of the waves."""
        if options.endless:
            self.plain.algebra = Endless(self.plain)
        self._watched = options.settle or case.time.duration or _TIME_SCALES / steady.pace

    def point(self, start: Start) -> tuple[ContinuationProblem, Floats] | None:
        """None if a run from there does not repeat."""
        if start.kind == "orbit":
            return orbit_through(self.steady, start.value, start.state)
        if start.kind == "cycle":
            return cycle_through(self.steady, start.value, start.state, self._watched)
        return self.guess(start)

    def is_moving(self, start: Start) -> bool:
        rate = self.steady.residual(self.steady.point(start.state, start.value))
        return start.kind == "orbit" or bool(np.linalg.norm(rate) > 1e-3 * self.steady.pace)

    def guess(self, start: Start) -> tuple[ContinuationProblem, Floats]:
        """A steady state's. A wave gets the speed that leaves the least of the rate."""
        plain, point = self.plain, self.steady.point(start.state, start.value)
        if not isinstance(plain, WaveProblem):
            return plain, point
        at_rest, slope = plain.residual(np.insert(point, -1, 0))[:-1], slope_of(self.steady, point)
        return plain, np.insert(point, -1, -(slope @ at_rest) / (slope @ slope) / plain.unit_speed)


def _waves(steady: SteadyProblem, point: Floats) -> WaveProblem:
    """A speed is measured by the wave's width, times the pace."""
    state = steady.state(point)
    swing = float(np.linalg.norm(steady.unknowns(state - (state @ steady.geometry.shares)[:, None])))
    if swing < 1e-5:
        raise SolveError(
            "the state is uniform, so it has no speed. Start from a wave, with initial values, --settle T or --from."
        )
    return WaveProblem(steady, steady.pace * swing / float(np.linalg.norm(slope_of(steady, point))))
