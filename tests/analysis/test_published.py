"""The shipped cases against values recomputed without finite elements (see references/)."""

import numpy as np
import pytest
from pytest import approx

import fempattern as fp
from fempattern.analysis.published.studies import systems
from fempattern.api.reproduce import StudyRun
from fempattern.results.reproduction import compare


def period(table, column, after):
    """The mean time between upward crossings of the mean."""
    t, values = (table[name][table["t"] > after] for name in ("t", column))
    values = values - values.mean()
    k = np.flatnonzero((values[:-1] < 0) & (values[1:] >= 0))
    return np.diff(t[k] - values[k] * (t[k + 1] - t[k]) / (values[k + 1] - values[k])).mean()


def test_holling_tanner_on_a_line(tmp_path):
    u = fp.run("tanner-1d", tmp_path).summary.species["u"]
    assert (u.min, u.max, u.wavenumber) == approx((0.05882, 0.35716, 0.282743), rel=1e-3)


def test_holling_tanner_fronts(tmp_path):
    result = fp.run("tanner-fronts", tmp_path)
    x = result.landscape.points[:, 0]
    (left, right), (later_left, later_right) = (
        (x[frame["u"] > 0.18].min(), x[frame["v"] > 0.32].max()) for frame in (result.frame(10), result.frame(20))
    )
    assert (left - later_left) / 200 == approx(0.558, rel=0.01)
    assert 0.98 < (later_right - right) / 200 / 1.897367 < 1


@pytest.mark.parametrize(
    "model, side, end", [("gray-scott", 12, 4000), ("schnakenberg", 100, 300), ("gierer-meinhardt", 100, 300)]
)
def test_the_classic_models_pattern_at_their_defaults(tmp_path, model, side, end):
    domain = {"shape": "interval", "bounds": [0, side], "cells": 300}
    u = fp.run(fp.load(model, {"domain": domain, "time.end": end}), tmp_path).summary.species["u"]
    assert u.max - u.min > 0.3 * u.mean
    assert 4 < u.wavenumber * side / (2 * np.pi) < 20


@pytest.mark.slow
@pytest.mark.parametrize(
    "system, name",
    [
        *(("beddington-deangelis", name) for name in ("spots", "stripes", "labyrinth", "spiral")),
        *(("holling-tanner", name) for name in ("holes", "mixed", "labyrinth")),
        *(("seasonal-consumer", name) for name in ("spots", "branch")),
        ("patchy-may", "lone-cycles"),
    ],
)
def test_patterns_and_diagrams(tmp_path, system, name):
    """Each has its bounds in the file that `reproduce` reads."""
    (study,) = (study for study in systems([system])[0].study if study.name == name)
    found = StudyRun(tmp_path, resume=False)((system, study))
    rows = [compare(system, check, found) for check in study.check]
    assert rows and [row for row in rows if row.verdict == "FAILED"] == []


@pytest.mark.parametrize(
    "name, low, high", [("patchy-lattice", 0.0399256, 0.2461201), ("patchy-reserves", 0.0125078, 0.4772818)]
)
def test_the_ring_of_reserves(tmp_path, name, low, high):
    result = fp.run(name, tmp_path)
    assert result.frame()["u"][result.landscape.cells[::2, 0]] == approx([low, high, high, low] * 2, rel=1e-5)


def test_resolved_patches_mix_faster_and_lose_the_pattern(tmp_path):
    assert fp.run("patchy-resolved", tmp_path / "a").summary.species["u"].wavenumber == approx(np.pi, rel=1e-3)
    slower = fp.run(fp.load("patchy-resolved", mu_u=0.17, mu_v=1.7), tmp_path / "b")
    assert slower.summary.species["u"].wavenumber == approx(np.pi / 4, rel=1e-3)


@pytest.mark.parametrize(
    "changes, orbit",
    [
        ({}, (0.02738065, 2.246674)),
        ({"omega": 0.01}, (0.06554857, 4.940709)),
        (
            {"omega": 1, "theta1": 0, "theta2": 0, "rho": 0.6, "r1": 3, "m1": 0.5, "delta1": 0.5, "beta": 2},
            (0.25341473, 1.92657002),
        ),
    ],
    ids=["inferred", "printed", "linear"],
)
def test_the_seasonal_orbit(tmp_path, changes, orbit):
    species = fp.run(fp.load("seasonal-orbit", {"output.sample": 10}, **changes), tmp_path).summary.species
    assert (species["F"].mean, species["C"].mean) == approx(orbit, rel=2e-4)


@pytest.mark.slow
def test_the_seasonal_pattern_needs_fast_consumers(tmp_path):
    fast, slow = (fp.run(name, tmp_path / name).summary.species["C"] for name in ("seasonal-1d", "seasonal-even"))
    assert (fast.min, fast.max, fast.wavenumber) == approx((1.913, 2.895, 3 * np.pi / 20), rel=1e-3)
    assert slow.max - slow.min < 1e-8


@pytest.mark.slow
def test_the_standing_wave_beats_800_upwind_cells_with_400(tmp_path):
    start = {"species.u.initial": "1 + 0.5*cos(2*pi*x/15)", "time.end": 40, "output": {"every": 40, "sample": 0.04}}
    table = fp.run(fp.load("taxis-standing", start), tmp_path).diagnostics
    late = table["t"] > 25
    ours = [2 * period(table, "u_mean", 25), table["u_min"][late].min(), table["u_max"][late].max()]
    converged, thesis = np.array([1.760082, 0.383547, 2.270003]), np.array([1.75701, 0.39007, 2.24684])
    assert (np.abs(ours - converged) < np.abs(thesis - converged) / 2).all()


def test_daphnia_settle(tmp_path):
    summary = fp.run(fp.load("daphnia-a", {"time.end": 300, "output.sample": 100}), tmp_path).summary
    assert (summary.pools["F"], summary.observables["B"]) == approx((0.2343832, 3.150474), rel=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name, days", [("daphnia-b", 27.5993), ("daphnia-a-forced", 60), ("daphnia-b-forced", 60)])
def test_daphnia_cycle(tmp_path, name, days):
    table = fp.run(name, tmp_path).diagnostics
    late = table["t"][-400:]
    food, earlier, halfway = (np.interp(late - lag, table["t"], table["F"]) for lag in (0, days, days / 2))
    assert np.abs(food - earlier).max() < 0.01 * np.ptp(food) < np.abs(food - halfway).max() / 5
