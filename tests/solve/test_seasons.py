"""Resets, the hook, and pools."""

import sys

import numpy as np
import pytest
from helpers import ISLAND, launch, line, simulate, tiles
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import brentq

import fempattern as fp
from fempattern.case.schema import Output
from fempattern.solve.schedule import stops


@given(
    st.integers(1, 40), st.sampled_from([0.1, 1 / 3, 0.7, 365.25]), st.sampled_from([0.1, 0.3, 1, 2.5]), st.booleans()
)
def test_each_season_ends_exactly_once(count, season, spacing, whole):
    end = season * (count if whole else count + 0.4)
    found = list(stops(end, Output.model_construct(every=season * spacing, sample=None), season))
    assert [stop.time for stop in found if stop.season] == approx(season * np.arange(1, count + 1), rel=1e-10)
    assert np.diff([stop.time for stop in found]).min() > 1e-3 * season and found[-1].time == end


@pytest.mark.parametrize("time", ["", ", step = 0.07", ', method = "implicit"'])
def test_resets_act_together_on_the_state_before_them(case, time):
    text = """
    species.a = { reaction = 1, reset = "b" }
    species.b = { initial = 10, reset = "2*a + R" }
    pools.R = { rate = 2, reset = "R + integral(b)*t" }
    """
    run = simulate(case(line() + text + f"time = {{ end = 0.7, season = 0.3{time} }}"))
    assert run.u[:, 0] == approx([1.2 + 0.1, 2 * 10.3 + 4.2, 4.2 + 1.2 * 0.6 + 0.2], rel=1e-9)


def test_a_nonlinear_reset_by_patch_keeps_each_side_of_a_border(case):
    text = """
    parameters = { p = 1, growth = 2 }
    patches.b = { p = 4, growth = 5 }
    species.u = { preference = "p", initial = "p", reset = "growth*u/(1 + u)" }
    time = { end = 1, season = 1 }"""
    run = simulate(case(tiles(1, 2, resolution=0.25) + text))
    assert run.u[0] @ run.mass == approx(1 * 1 + 2 * 4, rel=1e-12)


def test_a_reset_with_a_kernel_is_an_integrodifference_equation(case):
    text = 'species.u = { initial = "1 + cos(x)", reset = "2*convolve(u, laplace(1))" }\ntime = { end = 3, season = 1 }'
    run = simulate(case(line(0, "'pi'", 400) + text))
    assert run.u[0] == approx(8 + np.cos(run.x), abs=1e-4)


def test_steady_compares_one_season_with_the_last(case, tmp_path):
    text = 'species.F = { reaction = "3*F*(1 - F)", reset = "0.6*F", initial = 0.1 }\n'
    summary = fp.run(case(line() + text + "time = { end = 900, season = 1, steady = 1e-7 }"), tmp_path / "out").summary
    assert summary.time in range(4, 20)
    assert summary.species["F"].mean == approx((0.6 * np.e**3 - 1) / (np.e**3 - 1), rel=1e-4)


@pytest.mark.parametrize("reset, named", [("u - 2*x", "negative at x = 1"), ("1/x", "not a finite number at x = 0")])
def test_a_bad_reset_fails_the_run(case, tmp_path, reset, named):
    loaded = case(line() + f'species.u = {{ initial = 1, reset = "{reset}" }}\ntime = {{ end = 2, season = 1 }}')
    with pytest.raises(fp.SolveError, match=f"at t = 1, species.u.reset is {named}"):
        fp.run(loaded, tmp_path / "out")
    assert fp.open_result(tmp_path / "out").summary.status == "failed"


def test_a_reset_needs_a_season(case):
    with pytest.raises(fp.InputError, match="species.u.reset.*time.season"):
        fp.check(case(line() + "species.u.reset = 0"))


HARVEST = ISLAND + 'species.u = { initial = 1, reset = "2*u" }\npools.taken = {}\ntime = { end = 2, season = 1 }\n'
HOOK = """
import sys
import fempattern as fp

def harvest(season):
    forest = season.patches == "forest"
    season.pools["taken"] += season.number * (season.species["u"] * season.measures)[forest].sum()
    season.species["u"] = season.points[:, 0] ** 2 if season.number == 2 else 3

fp.run(sys.argv[1], sys.argv[2], between_seasons=harvest)
"""


@pytest.mark.parametrize("ranks", [1, 3])
def test_the_hook_sees_the_whole_landscape_after_the_resets(case, tmp_path, ranks):
    loaded = case(HARVEST)
    done = launch(sys.executable, "-c", HOOK, loaded.document.path, tmp_path / "out", ranks=ranks)
    assert done.returncode == 0, done.stderr
    result = fp.open_result(tmp_path / "out")
    assert result.summary.pools["taken"] == approx((2 + 2 * 6) * fp.mesh(loaded).patches["forest"], rel=1e-10)
    assert result.frame()["u"] == approx(result.landscape.points[:, 0] ** 2)


@pytest.mark.parametrize(
    "hook, named",
    [
        (lambda season: season.species, "return nothing"),
        (lambda season: season.species.update(v=1), "only the values of u, taken"),
        (lambda season: season.species.update(u=[1, 2]), "an array of"),
        (lambda season: season.species.update(u=-1), "the hook's u is negative"),
    ],
)
def test_a_faulty_hook_is_named(case, tmp_path, hook, named):
    with pytest.raises(fp.SolveError, match=named):
        fp.run(case(HARVEST), tmp_path / "out", between_seasons=hook)


def test_a_pool_trades_with_the_landscape_and_is_recorded(case, tmp_path):
    text = """
    species.u = { reaction = "R/integral(1) - u", diffusion = 1 }
    pools.R = { rate = "integral(u) - R", initial = 6 }
    observables = { all = "R + integral(u)", late = "t*mean(1)" }
    time = { end = 1, tolerance = 1e-7 }"""
    result = fp.run(case(ISLAND + text), tmp_path / "out")
    table = result.diagnostics
    assert list(table)[-3:] == ["R", "all", "late"]
    assert table["R"] == approx(3 + 3 * np.exp(-2 * table["t"]), rel=1e-6)
    assert table["all"] == approx(6, rel=1e-11)
    assert result.summary.observables == approx({"all": 6, "late": 1})


def test_an_age_structured_population_grows_at_lotkas_rate(case, tmp_path):
    text = """
    species.n = { reaction = "-0.3*n", velocity = 1, initial = "exp(-x)" }
    boundaries.left.n.inflow = "integral(x*n)"
    boundaries.right.n.loss = 1
    time.end = 20"""
    totals = fp.run(case(line(0, 2, 100) + text), tmp_path / "out").diagnostics["n_total"]
    rate = brentq(lambda s: 1 - (1 + 2 * s) * np.exp(-2 * s) - s * s, 0.1, 2) - 0.3
    assert np.log(totals[-1] / totals[-2]) / 2 == approx(rate, rel=2e-3)
