"""Stability for many sets of parameters at once, against one at a time."""

import numpy as np
import pytest
from pytest import approx

import fempattern as fp

LINEAR = {"omega": 1, "theta1": 0, "theta2": 0}


@pytest.mark.parametrize(
    "name, vary, kinds",
    [
        (
            "beddington-deangelis",
            ["K=0.1:5", "d1=0.001:2:log", "eta=0.1:0.7"],
            {"stable", "hopf", "turing", "turing-hopf"},
        ),
        ("seasonal-screen", None, {"stable", "hopf", "turing", "turing-hopf"}),
    ],
)
@pytest.mark.slow
def test_a_screen_agrees_with_stability(tmp_path, name, vary, kinds):
    found = fp.sweep(name, tmp_path, vary=vary, samples=1500, evaluate="stability", jobs=1)
    assert set(found.outcomes) >= kinds and not found.failed
    for kind in found.outcomes:
        for row in [row for row in found.rows if row["kind"] == kind][:1]:
            state = fp.stability(fp.load(name, {key: row[key] for key in found.varied})).states[0]
            assert (state.kind, state.values) == (kind, approx({key: row[key] for key in state.values}, rel=1e-4))
            assert (row["growth_rate"], row["frequency"]) == approx(
                (state.growth_rate, state.frequency), rel=0.02, abs=1e-4
            )
            assert row["wavenumber"] == approx(state.wavenumber, rel=0.02)


@pytest.mark.parametrize(
    "name, key, threshold",
    [("stripes", "K", 2.131712174), ("seasonal-1d", "D1", 6.921617), ("taxis-standing", "gamma_u", 17.73548)],
)
def test_a_screen_changes_its_verdict_at_the_threshold(tmp_path, name, key, threshold):
    rows = fp.sweep(name, tmp_path, vary={key: threshold * np.array([0.999, 1.001])}, evaluate="stability").rows
    assert [row["kind"] for row in rows] == ["stable", "wave" if key == "gamma_u" else "turing"]


def test_the_linear_response_makes_no_turing_pattern(tmp_path):
    found = fp.sweep(fp.load("seasonal-screen", LINEAR), tmp_path, samples=2000, jobs=1)
    assert found.outcomes["stable"] > 1000 and "turing" not in found.outcomes


def test_an_impossible_set_is_a_failed_row(tmp_path):
    rows = fp.sweep("holling-tanner", tmp_path, vary="d=-1,5", evaluate="stability").rows
    assert [row["kind"] for row in rows] == [None, "turing"] and "negative" in rows[0]["reason"]
