"""Linear stability with Laplacians and diffusion tensors, against closed forms and searches over the plane of k."""

import math

import numpy as np
import pytest
from helpers import line, square, tiles
from pytest import approx
from scipy.linalg import eigh, expm
from scipy.optimize import minimize

import fempattern as fp
from fempattern.analysis.kinetics.stoichiometry import conserved_totals
from fempattern.case.data import Data
from fempattern.case.equations import Equations

JACOBIAN = np.array([[1.0, -1.0], [3.0, -2.0]])
PAIR = """
parameters = { d = 20 }
species.u = { reaction = "u - v", diffusion = %s, signed = true }
species.v = { reaction = "3*u - 2*v", diffusion = %s, signed = true }
"""
CRITICAL_RATIO = 4 + 2 * math.sqrt(3)
"""Of the pair's diffusivities: (d - 2)^2 = 4d."""


def first(loaded):
    return fp.stability(loaded).states[0]


def single(reaction, rest=""):
    return f'species.u = {{ reaction = "{reaction}", signed = true, initial = 0.3 }}\n{rest}'


def turned(along, across, degrees):
    n = np.array([math.cos(math.radians(degrees)), math.sin(math.radians(degrees))])
    return across * np.eye(2) + (along - across) * np.outer(n, n)


def pair(du, dv):
    """v's tensor is multiplied by the parameter d."""
    return PAIR % (du.tolist(), [[f"d*{entry}" for entry in row] for row in dv.tolist()])


def symbol(k, du, dv, velocity=(0, 0)):
    return JACOBIAN - np.diag([k @ du @ k, k @ dv @ k + 1j * k @ velocity])


def search(growth):
    """The greatest growth over the plane, with its wavenumber and direction."""
    starts = [np.array([x, y]) for x in np.linspace(-1.5, 1.5, 31) for y in np.linspace(0.01, 1.5, 16)]
    options = {"xatol": 1e-7, "fatol": 1e-14}
    best = minimize(lambda k: -growth(k), max(starts, key=growth), method="Nelder-Mead", options=options)
    return -best.fun, np.hypot(*best.x), math.degrees(math.atan2(best.x[1], best.x[0])) % 180


@pytest.mark.parametrize("length", [1, 1e-5])
def test_swift_hohenberg_has_its_band_in_any_units(case, length):
    state = first(case('model = "swift-hohenberg"', r=0.1, q=1 / length))
    assert (state.kind, state.growth_rate, state.wavenumber * length) == ("turing", approx(0.1), approx(1))
    assert np.ravel(state.bands) * length == approx(np.sqrt(1 + np.sqrt(0.1) * np.array([-1, 1])))


@pytest.mark.slow
def test_swift_hohenberg_has_its_onset_at_zero(case):
    (threshold,) = fp.stability(case('model = "swift-hohenberg"'), vary={"r": (-0.3, 0.4)}).thresholds
    assert (threshold.kind, threshold.value, threshold.wavenumber) == ("turing", approx(0, abs=1e-9), approx(1))


@pytest.mark.parametrize(
    "movement",
    [
        'reaction = "laplacian(u^3 - u - 0.01*laplacian(u))"',
        'taxis = { towards = "u^3 - u - 0.01*laplacian(u)", strength = "-1/u" }',
    ],
)
def test_cahn_hilliard_about_its_conserved_mean(case, movement):
    state = first(case(line() + f'species.u = {{ {movement}, initial = "0.3 + laplacian(x^3)", signed = true }}'))
    assert (state.kind, state.values["u"], state.conserved[0].total) == ("turing", approx(0.3), approx(0.3))
    assert (state.growth_rate, state.wavenumber) == approx((0.73**2 / 0.04, math.sqrt(0.73 / 0.02)))
    assert state.bands == [(approx(0, abs=1e-4), approx(math.sqrt(73)))]
    squares = (np.pi * np.array([2, 1])) ** 2
    assert [mode.growth_rate for mode in state.fitting] == approx(squares * (0.73 - 0.01 * squares))


@pytest.mark.slow
def test_cahn_hilliard_is_stable_beyond_the_spinodal(case):
    found = fp.stability(case('model = "cahn-hilliard"'), vary={"m": (-0.9, 0.8)})
    assert [t.value for t in found.thresholds] == approx([-(3**-0.5), 3**-0.5], abs=2e-5)


def test_the_vegetation_model_has_coefficients_that_depend_on_the_state(case):
    mu, cooperation, reach = 0.98, 1.2, 0.2
    state = first(case('model = "lefever-lejeune"', mu=mu, Lambda=cooperation, L=reach))
    b = max(np.roots([-1, cooperation - 1, 1 - mu]))
    rate = b * (cooperation - 1 - 2 * b) + (b - reach**2) ** 2 / (2 * b)
    assert (state.values["b"], state.growth_rate, state.wavenumber**2) == approx((b, rate, 2 * (b - reach**2) / b))


@pytest.mark.slow
def test_laplacians_nest_with_kernels_and_seasons(case):
    text = single("-u - (3 + sin(2*pi*t))*laplacian(convolve(u, gaussian(0.5)))", "time.season = 1")
    state = first(case(text, {"species.u.reset": "u/2"}))
    assert (state.growth_rate, state.wavenumber) == approx((24 / math.e - 1 - math.log(2), math.sqrt(8)), rel=1e-5)


def test_a_kernel_does_not_slow_the_drift_up_a_fixed_slope(case):
    text = line() + single("-u - 3*laplacian(u) - laplacian(laplacian(u))")
    state = first(case(text, {"species.u.taxis": {"towards": "convolve(2*x, gaussian(1)) + laplacian(x)"}}))
    assert state.frequency == approx(2 * math.sqrt(1.5), rel=1e-6)


@pytest.mark.parametrize(
    ("reaction", "posed"),
    [
        ("-laplacian(u)", False),
        ("-u + laplacian(u) + 1e-9*laplacian(laplacian(u))", False),
        ("-u - laplacian(u) - 1e-9*laplacian(laplacian(u))", True),
        ("-u + 3*laplacian(laplacian(u)) + laplacian(laplacian(laplacian(u)))", True),
    ],
)
def test_the_highest_order_decides_whether_it_is_well_posed(case, reaction, posed):
    bystander = 'species.a = { reaction = "1 - a", diffusion = 1, taxis = { towards = "u" } }\n'
    loaded = case(bystander + single(reaction))
    assert first(loaded).kind == ("turing" if posed else "ill-posed")
    if not posed:
        with pytest.raises(fp.InputError, match=r"species\.u\.reaction.*ill-posed.*highest order"):
            fp.check(loaded)


@pytest.mark.parametrize(
    ("reaction", "everywhere", "in_a_habitat"),
    [
        ("(2 + sin(1))*laplacian(x*u^3)", True, True),
        ("u*laplacian(u)", False, False),
        ("laplacian(u)^2 + laplacian(u)", False, False),
        ("(1 + x)*laplacian(u)", False, True),
    ],
)
def test_only_a_bare_laplacian_keeps_a_total(case, reaction, everywhere, in_a_habitat):
    loaded = case(line() + single(reaction))
    assert len(conserved_totals(Equations(loaded, ["all"], Data(), 1), 1)) == everywhere
    state = first(loaded)
    assert (len(state.conserved), state.values["u"], state.kind) == (in_a_habitat, approx(0.3), "stable")


@pytest.mark.parametrize(
    ("du", "dv", "velocity"),
    [
        (turned(4, 1, 37), turned(1, 0.5, 101), (0, 0)),
        (turned(300, 0.5, 172), turned(3, 1, 20), (0, 0)),
        (turned(2, 1, 10), turned(1, 0.2, 55), (3, -7)),
        (np.eye(2), np.eye(2) / 4, (3, 4)),
    ],
)
def test_the_fastest_wave_is_the_fastest_in_the_whole_plane(case, du, dv, velocity):
    state = first(case(pair(du, dv), {"species.v.velocity": velocity}))
    rate, k, direction = search(lambda k: np.linalg.eigvals(symbol(k, du, 20 * dv, velocity)).real.max())
    assert (state.growth_rate, state.wavenumber) == (approx(rate, rel=1e-8), approx(k, rel=1e-4))
    assert state.direction == approx(direction, abs=0.01)


@pytest.mark.slow
def test_the_direction_is_found_with_seasons(case):
    du, dv = turned(4, 1, 37), turned(1, 0.5, 101)
    state = first(case(pair(du, dv), {"time.season": 1, "species.v.reset": "0.9*v"}))
    found = search(lambda k: np.log(abs(np.linalg.eigvals(np.diag([1, 0.9]) @ expm(symbol(k, du, 20 * dv)))).max()))
    assert (state.growth_rate, state.wavenumber, state.direction) == approx(found, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("dv", [turned(1, 0.5, 101), turned(4, 1, 37)])
def test_the_threshold_is_where_the_greatest_ratio_of_diffusivities_is_critical(case, dv):
    """With tensors that are alike, every direction opens at once, and the shortest wave is named."""
    du = turned(4, 1, 37)
    (threshold,) = fp.stability(case(pair(du, dv)), vary={"d": (2, 30)}).thresholds
    ratios, vectors = eigh(dv, du)
    direction = math.degrees(math.atan2(*vectors[::-1, -1])) % 180 if np.ptp(ratios) > 1e-9 else 127
    assert (threshold.kind, threshold.value) == ("turing", approx(CRITICAL_RATIO / ratios[-1], rel=1e-8))
    assert threshold.direction == approx(direction, abs=0.01)


@pytest.mark.slow
def test_long_waves_open_in_a_direction_between_those_that_are_tried(case):
    text = """parameters.c = 1
    species.u = { diffusion = %s, reaction = "-laplacian(laplacian(u))", initial = 1 }
    species.v = { diffusion = %s, reaction = "-laplacian(laplacian(v)) - c*laplacian(u)", initial = 1 }"""
    du, dv = turned(4, 1, 37), turned(3, 1, 100)
    loaded = case(text % (du.tolist(), dv.tolist()), {"species.u.taxis": {"towards": "v"}})
    angles = np.linspace(0, np.pi, 100_001)
    n = np.array([np.cos(angles), np.sin(angles)])
    least = ((n * (du @ n)).sum(axis=0) * (n * (dv @ n)).sum(axis=0)).min()
    assert [t.value for t in fp.stability(loaded, vary={"c": (1, 6)}).thresholds] == [approx(least, rel=1e-4)]


def test_a_tensor_with_no_movement_across_it_damps_nothing_there(case):
    state = first(case(f'species.u = {{ reaction = "u*(1 - u)", diffusion = {turned(3, 0, 25).tolist()} }}'))
    assert (state.kind, state.wavenumber, state.growth_rate, state.direction) == ("stable", 0, approx(-1), None)
    assert state.exponents.real == approx(-1)


@pytest.mark.parametrize(("degrees", "periodic"), [(90, False), (30, True), (30, False)])
def test_each_mode_of_a_rectangle_grows_at_the_rate_of_its_own_direction(case, degrees, periodic):
    du, dv = turned(4, 1, degrees).round(12), np.eye(2)
    shape = {"shape": "rectangle", "bounds": [[0, 40], [0, 30]], "cells": [8, 6], "periodic": periodic}
    found = fp.stability(case(pair(du, dv), {"domain": shape}))
    state, steps = found.states[0], np.pi * (1 + periodic) / np.array([40, 30])
    if degrees == 30 and not periodic:
        assert (state.fitting, state.fitting_count) == ([], None)
        assert "at 120° from the x axis" in (verdict := " ".join(found._repr_html_().split()))
        assert "periodic or has no Dxy" in verdict
        return
    grid = [(m, n) for m in range(20) for n in range(-20, 20)]
    rates = {mode: np.linalg.eigvals(symbol(mode * steps, du, 20 * dv)).real.max() for mode in grid}
    assert state.fitting_count == len({(m, abs(n)) for (m, n), rate in rates.items() if rate > 0})
    assert [mode.growth_rate for mode in state.fitting] == approx([rates[*mode.numbers] for mode in state.fitting])
    assert state.fitting[0].growth_rate == approx(max(rates.values()))


def test_a_tensor_that_turns_negative_is_refused(case):
    loaded = case(square(0.5) + 'parameters.c = 0\nspecies.u = { diffusion = [[1, "c"], ["c", 1]] }')
    with pytest.raises(fp.InputError, match=r"species\.u\.diffusion.*-0\.5 in one direction"):
        fp.stability(loaded, vary={"c": (0, 1.5)})


@pytest.mark.parametrize("well_mixed", [False, True])
def test_on_tiles_a_laplacian_is_diffusion(case, well_mixed):
    fineness = {"well_mixed": True} if well_mixed else {"resolution": 0.25}
    text = tiles(1, 2, tiles=4, periodic=True, **fineness) + "parameters.r = 1\npatches.b.r = -0.2\n"
    plain = first(case(text + 'species.u = { reaction = "r*u - u^2", diffusion = 2, initial = 1 }'))
    written = first(case(text + 'species.u = { reaction = "r*u - u^2 + 2*laplacian(u)", initial = 1 }'))
    assert written.values == approx(plain.values)
    assert written.exponents == approx(plain.exponents)


@pytest.mark.slow
def test_a_branch_ends_at_bare_ground_and_reports_nothing_of_the_negative_states_beyond(case, tmp_path):
    """They are ill posed, and so full of branch points. The rest are where a cosine's growth rate is 0."""
    loaded = case(line(0, 5, 40) + 'model = "lefever-lejeune"')
    found = fp.continuation(loaded, tmp_path / "out", vary={"mu": (0.9, 1.02)}, depth=0)
    squares = (16 * np.sin(np.pi * np.arange(41) / 80)) ** 2
    roots = np.concatenate([np.roots([-2, 0.2 + s / 2 - s**2 / 8, -0.02 * s]) for s in squares[1:]])
    b = roots[(roots.imag == 0) & (roots.real > 0)].real
    expected = sorted([1, *(1 + 0.2 * b - b**2)])
    assert sorted(point.value for point in found.points if point.kind == "branch") == approx(expected, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("mobility", ["laplacian(%s)", "M*laplacian(%s)"])
def test_tiles_keep_a_total_only_if_the_row_does(case, mobility):
    """Two nodes to a tile, 1 apart: the discrete Laplacian is -4 sin(k/2)^2, and six of them reach two tiles away."""
    text = tiles(1, 1, tiles=4, periodic=True, resolution=1) + "parameters.M = 1\npatches.b.M = 1.000001\n"
    state = first(case(text + single(mobility % "-u + laplacian(laplacian(u))")))
    squares = 4 * np.sin(np.array([state.k, np.pi - state.k]) / 2) ** 2
    assert state.exponents.real == approx((squares - squares**3).max(axis=0), abs=1e-4)
    assert len(state.conserved) == (mobility == "laplacian(%s)")


@pytest.mark.slow
def test_a_screen_sees_a_tensor(case, tmp_path):
    text = 'model = "schnakenberg"\nparameters.c = 0\nspecies.u.diffusion = [[1, "c"], ["c", 1]]'
    found = fp.sweep(case(text, d=5), tmp_path / "out", vary={"c": [0, 0.9]}, evaluate="stability")
    assert [row["kind"] for row in found.rows] == ["stable", "turing"]
