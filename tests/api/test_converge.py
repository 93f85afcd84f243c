"""`converge`, against closed forms."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from helpers import ISLAND, fempattern, line, square, tiles
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import fempattern as fp
from fempattern.analysis.extrapolation import extrapolate_value

HEAT = 'species.u = { diffusion = 1, initial = "1 + cos(3*x)" }\ntime.end = 0.3\n' + line(0, '"pi"', 24)
LEFT = math.exp(-2.7)
RESERVE = 'species.u = { reaction = "25*u - u^2", diffusion = 1 }\nboundaries.edge.u.value = 0\n'
TURING = """
    species.u = { reaction = "0.1 - u + u^2*v", diffusion = 1, initial = "1 + noise(0.01)" }
    species.v = { reaction = "0.9 - u^2*v", diffusion = 20, initial = 0.9 }
    time.end = 8
    """


def field_error(result):
    x, land = result.landscape.points[:, 0], result.landscape
    squares = (result.frame()["u"] - 1 - LEFT * np.cos(3 * x))[land.cells] ** 2
    return math.sqrt(2 * np.average(squares, weights=land.corner_measures)) / LEFT


@given(st.floats(-5, 5), st.floats(0.1, 3), st.floats(1, 4), st.floats(1.3, 3), st.floats(1.3, 3))
def test_a_power_law_is_recovered_from_any_three_meshes(limit, constant, order, first, second):
    sizes = [1, 1 / first, 1 / first / second]
    found = extrapolate_value(sizes, [limit + constant * h**order for h in sizes], 4, 0, fields_agree=True)
    assert found[:3] == approx((limit, constant * sizes[-1] ** order, order), abs=1e-3)


@pytest.mark.parametrize(
    "keys, order", [({}, 2), ({"domain.degree": 2, "domain.cells": 12, "time.tolerance": 1e-9}, 4)]
)
def test_the_estimates_are_the_errors(case, tmp_path, keys, order):
    found, result = fp.converge(heat := case(HEAT, keys)), fp.run(heat, tmp_path / "run")
    peak = found.values["species.u.max"]
    assert peak.value == result.summary.species["u"].max and peak.error == approx(abs(peak.value - 1 - LEFT), rel=0.05)
    assert found.fields["u"] == approx(field_error(result), rel=0.05) and found.orders["u"] == approx(order, abs=0.2)
    assert found.values["species.u.total"].error < 1e-12 and found.met is None


def test_a_fixed_steps_error_is_told_apart(case, tmp_path):
    heat = case(HEAT, {"domain.degree": 2, "time.step": 0.1, "output.every": 0.3})
    found, error = fp.converge(heat), field_error(fp.run(heat, tmp_path / "run"))
    assert error > 0.01 and (found.fields["u"], found.time_errors["u"]) == approx((error, error), rel=0.02)


@pytest.mark.parametrize("tolerance, keys", [(1e-5, {}), (1e-3, {"time.step": 0.1}), (1e-2, {"domain.cells": 400})])
def test_the_chosen_case_meets_the_tolerance_and_not_by_far(case, tmp_path, tolerance, keys):
    found = fp.converge(case(HEAT, keys), tmp_path / "out", tolerance=tolerance)
    again = fp.run(tmp_path / "out" / "case.toml", tmp_path / "again")
    assert found.met and again.summary.nodes == found.levels[found.chosen].nodes
    assert tolerance / 10 < field_error(again) < tolerance


def test_a_tolerance_out_of_reach_is_not_met(case):
    found = fp.converge(case(HEAT), tolerance=1e-8, max_nodes=120)
    assert found.met is False and not found.settings and "--max-nodes" in found.warnings[-1]
    assert max(level.nodes for level in found.levels) <= 120


@pytest.mark.parametrize("degree", [1, 2])
def test_a_growth_rate_on_unstructured_meshes(case, degree):
    found = fp.converge(case(RESERVE + square(0.1 * degree), {"domain.degree": degree}), of="modes")
    rate, exact = found.values["growth_rate"], 25 - 2 * np.pi**2
    assert rate.error == approx(abs(rate.value - exact), rel=0.2)


def test_a_jump_between_tiles(case):
    text = """
        parameters = { r = 1, p = 1 }
        patches.b = { r = -1, p = 0.3 }
        species.u = { reaction = "u*(r - u)", diffusion = 1, preference = "p", initial = 1 }
        time.end = 3
        """
    found = fp.converge(case(text + tiles(3, 1, resolution=0.25)))
    assert (found.orders["u"], found.values["species.u.patches.b"].order) == approx((2, 2), abs=0.1)


@pytest.mark.parametrize(
    "domain, keys",
    [(line(0, 30, 60), {}), (line(0, 30, 20), {"domain.degree": 2, "domain.periodic": True}), (square(0.8, 8), {})],
)
def test_noise_starts_the_same_on_every_mesh(case, domain, keys):
    """Other noise would give an error of about 1.4."""
    assert 1e-4 < fp.converge(case(TURING + domain, keys)).fields["u"] < 0.1


@pytest.mark.slow
def test_chaos_gets_no_estimate(case):
    text = """
        species.u = { reaction = "10*(v - u)", diffusion = 1, initial = "1 + x", signed = true }
        species.v = { reaction = "u*(28 - w) - v", diffusion = 1, initial = 1, signed = true }
        species.w = { reaction = "u*v - 8*w/3", diffusion = 1, initial = 20, signed = true }
        time.end = 50
        """
    found = fp.converge(case(text + line(0, 3, 12)))
    assert found.fields == dict.fromkeys("uvw") and "chaotic" in found.reasons["u"]
    assert all(estimate.order is None for estimate in found.values.values())


def test_two_ranks_agree_and_the_folder_has_a_report(tmp_path):
    (path := tmp_path / "case.toml").write_text(TURING.replace("end = 8", "end = 1") + ISLAND)
    done = fempattern("converge", path, "--max-nodes", 20000, "-o", tmp_path / "out", "--json", ranks=2)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert (
        found["fields"] == approx(fp.converge(path, max_nodes=20000).fields, rel=1e-4) and "two meshes" in done.stderr
    )
    assert [level["nodes"] for level in found["levels"]] == [3314, 13009]
    assert "species.u.mean" in Path(fp.report(tmp_path / "out").page).read_text()


@pytest.mark.parametrize(
    "text, options, words",
    [
        (HEAT, {"of": "sweep"}, "--of sweep"),
        (HEAT, {"tolerance": 0}, "--tolerance 0"),
        (HEAT, {"settle": 1}, "--settle 1"),
        (HEAT, {"max_nodes": 30}, "--max-nodes 30"),
        (TURING, {}, "well mixed"),
    ],
)
def test_what_cannot_be_done_is_refused(case, tmp_path, text, options, words):
    with pytest.raises(fp.InputError, match=words):
        fp.converge(case(text), tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
