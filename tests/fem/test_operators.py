"""Kernels, integrals and means."""

import tracemalloc

import numpy as np
import pytest
from helpers import ISLAND, fitted_order, grid, jacobian_error, line, simulate, square, write_mesh
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.special import j1

import fempattern as fp
from fempattern.analysis.problem import prepare
from fempattern.symbolic.functions import Gaussian, LaplaceKernel, Tophat

KERNELS = [Gaussian, LaplaceKernel, Tophat]
ONE = "species.u.initial = 1\n"


def transform(kind, phase, dimension):
    tophat = np.sinc(phase / np.pi) if dimension == 1 else 2 * j1(phase) / phase
    return {Gaussian: np.exp(-(phase**2) / 2), LaplaceKernel: 1 / (1 + phase**2), Tophat: tophat}[kind]


@pytest.mark.parametrize("dimension", [1, 2])
def test_a_cosine_is_scaled_by_the_transform_to_second_order(case, dimension):
    sizes, errors = [1 / 30, 1 / 50, 1 / 80], []
    for size in sizes:
        system = prepare(case((line(cells=round(1 / size)) if dimension == 1 else square(size)) + ONE)).system
        wave = np.cos(2 * np.pi * system.space.graph.points).prod(axis=1)
        factors = {kind: transform(kind, 0.4 * np.pi * np.sqrt(dimension), dimension) for kind in KERNELS}
        errors.append([np.std(system.space.operators.get(kind, 0.2)(wave) - factors[kind] * wave) for kind in KERNELS])
    assert fitted_order(sizes, errors) == approx([2, 2, 2], abs=0.15)
    assert max(errors[-1]) < 1e-3


@pytest.mark.parametrize("kind", KERNELS)
@pytest.mark.parametrize("width", [1e-7, 0.01, 0.2, 5])
def test_from_far_below_a_cell_to_far_beyond_the_landscape(case, kind, width):
    system = prepare(case(line(cells=4000) + ONE)).system
    wave = np.cos(np.pi * system.space.graph.points[:, 0])
    smooth = system.space.operators.get(kind, width)(1 + wave)
    assert smooth == approx(1 + transform(kind, np.pi * width, 1) * wave, abs=1e-6)


@pytest.fixture(scope="module")
def island():
    return prepare(fp.load("demo", {"domain.refine": 0})).system


@given(st.sampled_from(KERNELS), st.sampled_from([0.1, 0.7, 2, 6]), st.integers(0, 3000))
def test_constants_totals_and_signs_are_kept(island, kind, width, node):
    kernel, mass = island.space.operators.get(kind, width), island.space.graph.mass
    spread = kernel((np.arange(len(mass)) == node) / mass)
    assert spread @ mass == approx(1, rel=1e-10)
    assert spread.min() > -2e-3 * spread.max()
    assert kernel(np.ones(len(mass))) == approx(1, rel=1e-10)


@pytest.mark.parametrize("kernel", ["gaussian(3)", "laplace(3)", "tophat(3)", "laplace(1e4)"])
def test_nothing_reaches_across_water(case, tmp_path, kernel):
    points, cells, _ = grid(6, 6, 1, 1)
    pair = np.vstack([points, points + np.array([1.01, 0, 0])]), np.vstack([cells, cells + len(points)])
    text = write_mesh(tmp_path / "pair.vtu", *pair) + f'species.u.initial = "convolve(step(1.005 - x), {kernel})"'
    problem = prepare(case(text))
    assert problem.start[0] == approx(1.0 * (problem.system.space.graph.points[:, 0] < 1.005), abs=1e-5)


def test_gaussians_nest_by_adding_variances(case):
    text = """
    species.u.initial = "convolve(convolve(step(x - 3), gaussian(0.9)), gaussian(1.2))"
    species.v.initial = "convolve(convolve(step(x - 3), gaussian(0)), gaussian(1.5))"
    """
    u, v = prepare(case(ISLAND + text)).start
    assert u == approx(v, abs=1e-9)


def test_memory_is_linear_in_the_mesh(case):
    peaks = []
    for cells in (50, 100):
        system = prepare(case(square() + ONE, {"domain.cells": [cells, cells]})).system
        tracemalloc.start()
        for kind in KERNELS:
            system.space.operators.get(kind, 0.3)(system.space.mass)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 5 * peaks[0]


NESTED = """
parameters.s = 0.8
pools.R = { rate = "1 - R*mean(u*v) + integral(x*U)/1000", initial = 1 }
definitions.U = "convolve(u^2, gaussian(s))"
boundaries.edge.u = { inflow = "R*integral(v)/1000" }
boundaries.edge.v = { value = 1 }
[species.u]
reaction = "R*u*(1 - convolve(v/(1 + U), tophat(2*s)))"
diffusion = "0.1*U"
preference = "2 + sin(x)"
initial = 1
[species.v]
reaction = "convolve(u*U, laplace(s)) - mean(v)*v"
taxis = [{ towards = "U", strength = "R*mean(u)" }]
initial = 1
"""


@pytest.mark.parametrize("domain", [line(0, 9), ISLAND, ISLAND + "domain.well_mixed = true\n"], ids=["1d", "2d", "net"])
def test_the_jacobian_is_exact(case, domain):
    assert jacobian_error(case(domain + NESTED)) < 1e-6


def test_a_small_jacobian_is_formed_by_the_chain_rule(case):
    problem = prepare(case(line(0, 9, 12) + NESTED))
    u = np.random.default_rng(0).uniform(0.5, 1.5, problem.start.shape)
    problem.system.whole.fill(jacobian := problem.system.whole.create_jacobian(), 2, 0.3, u)
    by_columns = np.transpose([jacobian.apply(column) for column in np.eye(u.size)])
    assert not jacobian.complete
    assert jacobian.dense() == approx(by_columns, abs=1e-7 * np.abs(by_columns).max())


@pytest.mark.parametrize("method", ["imex", "implicit"])
def test_a_mode_of_nonlocal_competition_grows_at_its_own_rate(case, method):
    text = """
    species.u = { reaction = "u*(1 - convolve(u, tophat(1)))", diffusion = 0.002, initial = "1 + 1e-6*cos(4.5*x)" }
    time.end = 10"""
    run = simulate(case(line(0, "'4*pi/4.5'", 600) + text, {"time.method": method}))
    assert np.log(np.ptp(run.u) / 2e-6) / 10 == approx(-np.sin(4.5) / 4.5 - 0.002 * 4.5**2, rel=3e-3)


@pytest.mark.parametrize(
    "text, named",
    [
        ('species.u.reaction = "convolve(u, gaussian(x))"', "one width"),
        ('species.u.reaction = "convolve(u, laplace(-1))"', "works out as -1"),
        ('species.u.reaction = "convolve(u, gausian(1))"', "gaussian"),
        ('species.u.reaction = "gaussian(1)"', "convolve"),
        ('species.u.preference = "mean(x)"', "cannot be used here"),
        (ONE + 'pools.R.rate = "u"', "integral"),
        (ONE + 'observables.u_min = "mean(u)"', "already has such a column"),
    ],
)
def test_refusals(case, text, named):
    with pytest.raises(fp.InputError, match=named):
        fp.check(case(line() + text))
