"""Continuation's solves and eigenvalues, against those of the dense Jacobian."""

import numpy as np
import pytest
from helpers import line
from pytest import approx

from fempattern.analysis.continuation.linear_algebra import Dense, Sparse
from fempattern.analysis.continuation.parameter import ContinuationParameter
from fempattern.analysis.continuation.steady_problem import SteadyProblem
from fempattern.analysis.measures.symmetry import Geometry
from fempattern.analysis.problem import prepare


def steady_problem(loaded):
    """Of the parameter p, with the initial state."""
    problem, axis = prepare(loaded), loaded.continuation.vary[0]
    space, value = problem.system.space, axis.ends[0]
    parameter = ContinuationParameter(loaded, {"p": value}, problem.discretisation)
    state, geometry = space.nodes.gather(problem.start), Geometry.of(space.graph, problem.dofmap.landscape)
    return SteadyProblem(parameter, axis, geometry, value, state, np.ones(len(state))), state


def differences(problem, point):
    steps = 1e-4 * np.eye(len(point))[:-1] * np.append(problem.weights, 0)
    columns = [(problem.residual(point + step) - problem.residual(point - step)) / (2 * step.max()) for step in steps]
    return np.transpose(columns)


MIXED = """
parameters.p = 1
continue.vary = "p=1:2"
boundaries.edge.v.value = 0.5
species.u = { reaction = "p*u*(1 - convolve(v, laplace(1)))", diffusion = 3, velocity = 1, initial = "1 + x/9" }
species.v = { reaction = "u - v", diffusion = 5, initial = 1 }
"""


def test_resolvents_keep_their_own_factors(case):
    problem, state = steady_problem(case(line(0, 5, 12) + MIXED))
    point, shifts = problem.point(state, 1.5), (0, 0.3, 2j)
    matrix = differences(problem, point)
    b = np.exp(1j * np.arange(len(matrix)))
    for algebra in (Dense(problem), Sparse(problem, pytest.fail)):
        for shift, solve in [(shift, algebra.resolvent(point, shift)) for shift in shifts]:
            assert solve(b) == approx(np.linalg.solve(shift * np.eye(len(b)) - matrix, b), rel=1e-5)
