"""One wave, and the modes of a state in a moving frame or on an endless line, with no parameter varied."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fempattern.analysis.continuation.bloch import Sidebands, shift_is_neutral
from fempattern.analysis.continuation.corrector import Corrector
from fempattern.analysis.continuation.formulation import Formulation, count_unknowns
from fempattern.analysis.continuation.linear_algebra import DENSE
from fempattern.analysis.continuation.starting_point import Start, StartingPoint
from fempattern.analysis.continuation.wave_problem import WaveProblem, slope_of, without_shift
from fempattern.analysis.eigen.spectrum import Spectrum, rightmost
from fempattern.analysis.problem import Problem, alone
from fempattern.case.loading import revise
from fempattern.runtime.arrays import Floats
from fempattern.runtime.errors import SolveError
from fempattern.runtime.parallel import from_root
from fempattern.solve.scales import scales


class LineModes(NamedTuple):
    state: Floats
    speed: float | None
    spectrum: Spectrum
    """Without the neutral mode of a shift."""
    angles: list[float]
    """With `endless`, how far each mode's phase turns from one copy of the line to the next."""


def line_modes(problem: Problem, u: Floats, count: int, moving: bool, endless: bool) -> LineModes:
    """Of the wave near `u`, or else of `u` itself, which is then steady."""
    system, case = problem.system, problem.system.equations.case
    if system.comm.size > 1 and (endless or count_unknowns(problem) <= DENSE):
        return _on_one_rank(problem, u, count, moving, endless)
    idle, nodes = case.unused_name("idle"), system.space.nodes
    case = revise(case, {f"parameters.{idle}": 0.5, "continue": {"vary": f"{idle}=0:1", "moving": moving}})
    start = Start("wave" if moving else "steady", 0.5, nodes.gather(u))
    formulation = Formulation(problem, case, StartingPoint([start], scales(system, u)[:, 0], seasonal=False))
    (plain, point), steady, speed = formulation.guess(start), formulation.steady, None
    if isinstance(plain, WaveProblem):
        point = _wave(plain, point)
        speed, (system, u) = plain.speed(point), steady.local(plain.in_frame(point))
        slope = np.abs(steady.state(slope_of(steady, plain.in_frame(point)))) / steady.sizes[:, None]
        places = steady.geometry.points[:, 0]
        if (
            not steady.geometry.periods.any()
            and slope[:, np.argsort(places)[[0, 1, -2, -1]]].max() > 1e-3 * slope.max()
        ):
            problem.warnings("the wave reaches an end of the line, which changes its speed. Lengthen the line.")
    values, vectors, resolution = rightmost(system, u, count + 1, problem.warnings)
    if shift_is_neutral(plain, point):
        values, shift = without_shift(values)
        vectors = np.delete(vectors, shift, axis=0)
    angles = np.zeros(len(values))
    if endless:
        sidebands = Sidebands(plain, point, values)
        angle = sidebands.worst()[1]
        value = sidebands.at(angle)[0]
        value = value if abs(value.imag) > resolution else value.real
        values, angles = np.append(values, value), np.append(angles, angle)
        vectors = np.concatenate([vectors, [sidebands.mode(angle, value)]])
        resolution = (
            min(resolution, 1e-11 * steady.pace + 1e-15 * steady.rounding)
            if value.real > values[0].real
            else resolution
        )
    order = np.lexsort((-values.imag, -values.real))[:count]
    return LineModes(u, speed, Spectrum(values[order], vectors[order], resolution), angles[order].tolist() * endless)


def _on_one_rank(problem: Problem, u: Floats, count: int, moving: bool, endless: bool) -> LineModes:
    nodes = problem.system.space.nodes
    whole = nodes.gather(u)

    def find() -> LineModes:
        own = (single := alone(problem)).system.space.nodes
        found = line_modes(single, own.scatter(whole), count, moving, endless)
        return _moved(found, own.gather)

    return _moved(from_root(problem.system.comm, find), nodes.scatter)


def _moved(found: LineModes, move: Callable[[Any], Any]) -> LineModes:
    vectors = np.array(list(map(move, found.spectrum.vectors)))
    return found._replace(state=move(found.state), spectrum=found.spectrum._replace(vectors=vectors))


def _wave(waves: WaveProblem, guess: Floats) -> Floats:
    corrector = Corrector.through(waves, guess, waves.steady.moves, 1e-8)
    point = corrector.at_value(guess, 0.5 * (1 + math.sqrt(guess @ guess)))
    if point is None or waves.is_negative(point) or np.linalg.norm(next(waves.oscillations(point))[1]) < 1e-6:
        raise SolveError(
            "no wave of constant shape was found. There may be none near the start. Start nearer one, with --settle T "
            "or --from DIR."
        )
    return point
