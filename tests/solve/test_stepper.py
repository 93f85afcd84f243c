import numpy as np
import pytest
from helpers import ISLAND, line, simulate, square
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_ivp

import fempattern as fp
from fempattern.case.schema import Output
from fempattern.solve.schedule import stops

ROBERTSON = """
species.a = { reaction = "-0.04*a + 1e4*b*c", diffusion = 1e-3, initial = 1 }
species.b = { reaction = "0.04*a - 1e4*b*c - 3e7*b^2", diffusion = 1e-3 }
species.c = { reaction = "3e7*b^2", diffusion = 1e-3 }
"""
WAVE = square(0.05) + 'species.u = { reaction = "-u", diffusion = 0.1, initial = "1 + cos(pi*x)" }\ntime.end = 1'


@pytest.mark.parametrize("tolerance", [1e-4, 1e-8])
def test_auto_copes_with_stiff_kinetics(case, tolerance):
    def rate(_t, y):
        slow, fast, fastest = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return [fast - slow, slow - fast - fastest, fastest]

    want = solve_ivp(rate, (0, 1e6), [1, 0, 0], "Radau", rtol=1e-11, atol=1e-20).y[:, -1]
    got = simulate(case(line(cells=10) + ROBERTSON, {"time.end": 1e6, "time.tolerance": tolerance}))
    assert got.u[:, 0] == approx(want, rel=20 * tolerance)
    assert got.method == "implicit"
    assert got.steps < 50 * tolerance**-0.25


def test_auto_stays_explicit_in_the_reactions_while_a_pattern_forms(case):
    text = 'model = "beddington-deangelis"\ntime.end = 200'
    assert [simulate(case(land + text)).method for land in (line(0, 12), square(0.5, 12))] == ["imex", "chebyshev"]


def test_a_settled_pattern_takes_long_steps(case):
    got = simulate(case(line(0, 30, 120) + 'model = "schnakenberg"\ntime.end = 1e8'))
    assert np.ptp(got.u[0]) > 1
    assert got.steps < 400


@pytest.mark.parametrize("method", ["imex", "implicit"])
@pytest.mark.parametrize("petsc", ["", "-diffusion_pc_type gamg"])
def test_totals_are_kept_to_round_off(case, method, petsc):
    text = ISLAND + 'parameters.D = 1\npatches.forest.D = 30\nspecies.u = { diffusion = "D", initial = "step(x - 15)" }'
    got = simulate(case(text, {"time.end": 50, "time.method": method, "time.tolerance": 1e-2}), petsc)
    assert got.u.max() < 0.7
    assert got.u @ got.mass == approx(got.start @ got.mass, rel=1e-12)


@given(st.floats(0.1, 100), st.floats(0.05, 30), st.floats(0.05, 30))
def test_stops_hold_each_multiple_once(end, every, sample):
    listed = list(stops(end, Output.model_construct(every=every, sample=sample)))
    assert (np.diff([stop.time for stop in listed]) > 0).all()
    for spacing, times in (
        (every, [s.time for s in listed if s.frame]),
        (sample, [s.time for s in listed if s.sample]),
    ):
        assert (times[0], times[-1]) == (0, end)
        assert times[:-1] == approx(spacing * np.arange(len(times) - 1), rel=1e-10)
        assert end - times[-2] <= spacing * (1 + 1e-7)


@pytest.mark.parametrize("time", [{}, {"step": 0.07}, {"method": "implicit"}])
def test_steps_land_on_every_output_time(case, time):
    sets = {"time": time | {"end": 0.75}, "output.every": 0.3, "output.sample": 0.1}
    got = simulate(case(line() + "species.u.reaction = 1", sets))
    assert list(got.frames) == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.75]
    assert [u.mean() for u in got.frames.values()] == approx(list(got.frames), rel=1e-12)


@pytest.mark.parametrize(
    "petsc",
    [
        "-ts_arkimex_type 3",
        "-ts_adapt_type dsp",
        "-ts_type bdf",
        "-ts_type rosw",
        "-ts_type cn",
        "-ts_type rk",
        "-ts_type dirk",
        "-ksp_type gmres -pc_type ilu",
        "-pc_type lu",
        "-snes_rtol 1e-10",
        "-diffusion_ksp_type cg -diffusion_pc_type icc",
    ],
)
@pytest.mark.parametrize("method", ["imex", "implicit"])
def test_petsc_options_pass_through(case, capfd, petsc, method):
    got = simulate(case(WAVE, {"time.method": method}), petsc + " -ts_monitor")
    assert got.u.max() == approx((1 + np.exp(-0.1 * np.pi**2)) / np.e, rel=5e-3)
    assert capfd.readouterr().out.count(" TS dt ") == got.steps + 1
    assert got.method == (petsc.split()[1] if petsc.startswith("-ts_type") else method)


@pytest.mark.parametrize("petsc", ["-ts_type nonsense", "-diffusion_pc_type nonsense", "-ts_arkimex_type ars443"])
def test_a_bad_petsc_option_is_bad_input(case, petsc):
    with pytest.raises(fp.InputError, match=petsc.split()[0]):
        simulate(case(WAVE), petsc)


@pytest.mark.parametrize(
    "species, time, named",
    [
        ('reaction = "u^2*step(x - 0.99)"', {}, r"at t = (1|0\.999|1\.000).*shrank.*u changes fastest, at x = 1\."),
        ('reaction = "u^2"', {"method": "implicit"}, "shrank"),
        ('reaction = "sqrt(0.5 - t)"', {}, r"t = 0\.5 "),
        ('reaction = "u^2"', {"step": 0.1}, "time.step"),
        ('reaction = "-50*u"', {"step": 0.1, "method": "imex"}, "time.step"),
        ('reaction = 1, diffusion = "2 - u"', {}, "species.u.diffusion is negative"),
    ],
)
def test_a_failed_solve_says_when_and_where(case, species, time, named):
    with pytest.raises(fp.SolveError, match=named):
        simulate(case(line() + f"species.u = {{ {species}, initial = 1 }}", {"time": time | {"end": 2}}))


def test_a_fixed_step_goes_implicit_when_it_must(case):
    got = simulate(
        case(line() + 'species.u = { reaction = "1000*(2 - u)", initial = 1 }\ntime = { end = 1, step = 0.1 }')
    )
    assert (got.u, got.method) == (approx(2), "implicit")
