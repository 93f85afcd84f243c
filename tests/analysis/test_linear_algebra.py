"""Continuation's solves and eigenvalues, against those of the dense Jacobian."""

import numpy as np
import pytest
from helpers import line
from pytest import approx

from fempattern.analysis.continuation.linear_algebra import Dense, Sparse
from fempattern.analysis.continuation.parameter import ContinuationParameter
from fempattern.analysis.continuation.problem import SteadyProblem
from fempattern.analysis.eigen import spectrum
from fempattern.analysis.measures.symmetry import Geometry
from fempattern.analysis.problem import prepare
from fempattern.solve.linearised import Linearised


def steady_problem(loaded):
    """Of the parameter p, with the initial state."""
    problem, axis = prepare(loaded), loaded.continuation.vary[0]
    space, value = problem.system.space, axis.ends[0]
    parameter = ContinuationParameter(loaded, {"p": value}, problem.discretisation)
    state, geometry = space.nodes.gather(problem.start), Geometry.of(space.graph, problem.dofmap.landscape)
    return SteadyProblem(
        parameter, axis, geometry, value, state, np.where((sizes := np.abs(state).max(axis=1)) > 0, sizes, 1)
    ), state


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


def follow(loaded, shares, monkeypatch, wanted=4, afresh=False):
    """The problem, a point and its rates at each share of the range. As a rule, only the first search starts afresh."""
    problem, state = steady_problem(loaded)
    algebra = Sparse(problem, pytest.fail)
    for number, share in enumerate(shares):
        point = np.append(problem.unknowns(state), share)
        if number % 2:
            algebra.factorise(point)
        yield problem, point, algebra.modes(point, wanted)[0]
        if not afresh:
            monkeypatch.setattr(spectrum, "rightmost", lambda *_: pytest.fail("the search began afresh"))


RANGE = 'parameters.p = 0\ncontinue.vary = "p=0:1"\n'
SHARES = 0, 0.1, 0.9, 0.5, 0.5 + 1e-6, 1, 0.2


@pytest.mark.parametrize("frequency, afresh", [(3, False), (300, True)])
def test_a_hopf_pair_is_seen_however_far_it_comes_from(case, monkeypatch, frequency, afresh):
    # Slow real modes crowd at the axis, and the pair owes nothing to them.
    text = f"""
    species.u = {{ reaction = "-u/100", diffusion = 0.01, signed = true }}
    species.v = {{ reaction = "(4*p - 3.5)*v + {frequency}*w", diffusion = 50, signed = true }}
    species.w = {{ reaction = "(4*p - 3.5)*w - {frequency}*v", diffusion = 50, signed = true }}"""
    squares = (8 * np.sin(np.pi * np.arange(81) / 160)) ** 2
    for problem, point, rates in follow(case(line(0, 20, 80) + RANGE + text), SHARES[:5], monkeypatch, afresh=afresh):
        pairs = 4 * problem.value(point) - 3.5 - 50 * squares
        exact = np.sort(np.concatenate([-0.01 - 0.01 * squares, pairs + 1j * frequency, pairs - 1j * frequency]))[::-1]
        assert rates == approx(exact[: len(rates)], abs=1e-10 * problem.pace)


@pytest.mark.parametrize(
    "text",
    [
        'domain = { shape = "rectangle", bounds = [[0, 1], [0, 1]], cells = [15, 15], periodic = true }\n'
        'species.u = { reaction = "50*p*u", diffusion = 1 }',
        line(0, 3, 120)
        + 'species.u = { diffusion = 1, initial = 1, taxis = { towards = "v", strength = "1 + 8*p" } }\n'
        'species.v = { reaction = "u - v", diffusion = 1, initial = 1 }',
        line(0, 9, 240) + 'pools.R = { rate = "R*(1 - R/(1 + 4*p)) - mean(u)*R/(1 + R)", initial = 1 }\n'
        'boundaries.edge.u.value = 1\nspecies.u = { reaction = "u*R/(1 + R) - u/2", diffusion = 1, initial = 1.2 }',
    ],
    ids=["repeated", "conserved", "unformed"],
)
def test_followed_rates_are_the_dense_ones(case, monkeypatch, text):
    for problem, point, rates in follow(case(RANGE + text), SHARES, monkeypatch):
        assert rates.real == approx(Dense(problem).rates(point, 0).real[: len(rates)], abs=1e-10 * problem.pace)


def test_rates_are_followed_in_a_long_river(case, monkeypatch):
    text = 'species.u = { reaction = "p*u/4", diffusion = 1, velocity = 1 }\nboundaries.edge.u.value = 0'
    found = list(follow(case(line(0, 150, 1500) + RANGE + text), SHARES[:4], monkeypatch, wanted=3))
    for problem, point, rates in found:
        assert rates == approx((problem.value(point) - 1) / 4 - (np.pi * np.arange(1, 4) / 150) ** 2, abs=2e-4)
        assert rates - found[0][2] == approx(problem.value(point) / 4, abs=1e-10 * problem.pace)


def test_a_solve_outlasts_the_rates_of_other_points(case):
    problem, state = steady_problem(case(line(0, 5, 240) + RANGE + 'species.u = { reaction = "p*u", diffusion = 1 }'))
    algebra, points = Sparse(problem, pytest.fail), [problem.point(state, value) for value in (0.5, 0.6, 0)]
    solve, b = algebra.factorise(points[0]), np.cos(np.arange(241.0))
    before = solve(b)
    for point in points * 2:
        algebra.modes(point, 2)
    assert (solve(b) == before).all()


def test_singular_factors_give_nan_and_then_serve_again(case):
    problem = prepare(case(line(cells=3) + 'species.u.reaction = "2*u + v"\nspecies.v.reaction = "-v"'))
    linearised, b = Linearised(problem.system), np.ones((2, 4))
    linearised.move(b, 2, 1)
    assert np.isnan(linearised.solve(b)).all()
    linearised.move(b, 3, 1)
    assert linearised.solve(b) == approx(b * [[1.25], [0.25]])
