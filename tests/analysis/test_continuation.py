"""Continuation, against normal forms and other problems whose branches are known."""

import csv
import json
import math
import subprocess
import time

import meshio
import numpy as np
import pytest
from helpers import BIN, fempattern, line
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pytest import approx

import fempattern as fp


def form(start, *reactions, more=""):
    """Signed species u, v, ... and the parameter p."""
    species = (
        f'species.{n} = {{ reaction = "{r}", signed = true{more} }}' for n, r in zip("uv", reactions, strict=False)
    )
    return "\n".join([f"parameters.p = {start}", *species, ""])


def points(diagram, kind, branch=None):
    return sorted(p.value for p in diagram.points if p.kind == kind and branch in (None, p.branch))


def stable(diagram):
    return np.array(sorted(stretch for branch in diagram.branches for stretch in branch.stable)).round(7).tolist()


FOLD = 2 / math.sqrt(27)


@pytest.mark.parametrize(
    "text, branches, folds, crossings, stretches",
    [
        (form(1, "p - u^2"), 1, [0], [], [[0, 2]]),
        (form(-1, "p + u - u^3"), 1, [-FOLD, FOLD], [], [[-2, FOLD], [-FOLD, 2]]),
        (form(0, "1 - p^2 - u^2"), 1, [-1, 1], [], [[-1, 1]]),
        (form(-1, "p*u - u^2"), 2, [], [0], [[-2, 0], [0, 2]]),
        ('parameters.p = 1\nspecies.u.reaction = "p*u - u^2"', 2, [], [0], [[-2, 0], [0, 2]]),
        *((form(start, "p*u - u^3"), 2, [], [0], [[-2, 0], [0, 2], [0, 2]]) for start in (-1, 0, 1)),
        (form(-1, "p*u + u^3 - u^5"), 2, [-0.25, -0.25], [0], [[-2, 0], [-0.25, 2], [-0.25, 2]]),
        (form(-1, "p*u - u^3 - 2*u*v^2", "p*v - v^3 - 2*v*u^2"), 5, [], [0], [[-2, 0], *[[0, 2]] * 4]),
    ],
    ids=["fold", "cusp", "circle", "transcritical", "invasion", "before", "at", "after", "subcritical", "double"],
)
def test_normal_forms(case, text, branches, folds, crossings, stretches):
    found = fp.continuation(case(text), vary={"p": (-2, 2)})
    assert (len(found.branches), found.warnings, points(found, "hopf")) == (branches, [], [])
    assert (points(found, "fold"), points(found, "branch")) == (approx(folds, abs=1e-7), approx(crossings, abs=1e-7))
    assert np.array(stable(found)) == approx(np.array(stretches), abs=2e-7)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=15)
@given(st.floats(-0.9, 0.9), st.floats(-4, 3), st.floats(-6, 6))
def test_a_hopf_point_in_any_units(case, place, frequency, unit):
    text = f"parameters.c = {place}\nparameters.w = {10**frequency}\nparameters.a = {10**unit}\n"
    text += form(-1, "(p - c)*(u - a) - w*(v - 1)*a", "w*(u - a)/a + (p - c)*(v - 1)")
    (point,) = fp.continuation(case(text), vary={"p": (-1, 1)}).points
    assert (point.kind, point.value, point.frequency) == ("hopf", approx(place, abs=1e-7), approx(10**frequency))


def test_a_defective_double_eigenvalue_is_no_hopf_point(case):
    # The Jacobian is p times the identity, plus a matrix whose square is 0.
    found = fp.continuation(case(form(-1, "p*u + u - v - u^3", "p*v + u - v - v^3")), vary="p=-1:0.7", depth=0)
    assert [(p.kind, p.multiplicity, p.value) for p in found.points] == [("branch", 2, approx(0, abs=1e-6))]


def test_a_narrow_window_of_stability_is_not_stepped_over(case):
    found = fp.continuation(case(form(-1, "(0.3 - p)*u", "(p - 0.31)*v")), vary="p=-1:1", depth=0)
    assert stable(found) == [[0.3, 0.31]]


@pytest.mark.parametrize(
    "text, folds",
    [
        (form(-2, "-u*((u - 2)^2 + p^2 - 1)", more=", initial = 2"), [-1, 1]),
        (form(-1, "1e-5 + p*u - u^3"), [3 * 5e-6 ** (2 / 3)]),
    ],
    ids=["isola", "imperfect"],
)
def test_only_seeds_find_a_branch_that_touches_no_other(case, text, folds):
    assert len(fp.continuation(case(text), vary="p=-2:2").branches) == 1
    found = fp.continuation(case(text), vary="p=-2:2", seeds=12, jobs=1)
    assert ([branch.parent for branch in found.branches], points(found, "fold")) == ([None, None], approx(folds))


def test_mirror_images_are_traced_once(case):
    text = line(0, '"pi"', 60) + "boundaries.edge.u.value = 0\n" + form(0.5, "p*u - u^3", more=", diffusion = 1")
    found = fp.continuation(case(text), vary="p=0:10")
    assert points(found, "branch") == approx([(120 / math.pi * math.sin(n * math.pi / 120)) ** 2 for n in (1, 2, 3)])
    # Only the second mode is its own negative in a mirror.
    assert [branch.ends[0] for branch in found.branches[1:]] == ["range", "parent", "range"]


def test_the_bratu_fold(case):
    text = 'parameters.p = 0\nboundaries.edge.u.value = 0\nspecies.u = { reaction = "p*exp(u)", diffusion = 1 }'
    coarse, fine = (points(fp.continuation(case(line(cells=n) + text), vary="p=0:4"), "fold")[0] for n in (20, 40))
    assert (4 * fine - coarse) / 3 == approx(3.513830719, rel=2e-6)


def test_the_critical_size_of_a_reserve(case):
    text = 'parameters.L = 5\nboundaries.edge.u.value = 0\nspecies.u = { reaction = "u*(1 - u)", diffusion = 1 }'
    found = fp.continuation(case(line(0, '"L"', 20) + text), vary="L=2:5", depth=0)
    assert (points(found, "branch"), found.branches[0].ends) == (
        approx([40 * math.sin(math.pi / 40)]),
        ["extinct", "range"],
    )
    with pytest.raises(fp.InputError, match="mesh changes with L.*'cells'"):
        fp.continuation(case(line(0, '"L"') + text, {"domain.resolution": 0.3}), vary="L=2:5")


def test_a_conserved_total_is_kept(case):
    text = """
    parameters.c = 1
    species.u = { diffusion = 1, initial = 1, taxis = { towards = "v", strength = "c" } }
    species.v = { reaction = "u - v", diffusion = 1, initial = 1 }"""
    found = fp.continuation(case(line(0, 3, 30) + text), vary="c=1:3")
    assert points(found, "branch") == approx([1 + (20 * math.sin(math.pi / 60)) ** 2], rel=1e-6)
    assert found.branches[1].columns["u_total"] == approx(3) and found.branches[1].stable[0][1] == 3


def test_a_pool_is_invaded_and_then_cycles(case):
    text = """
    parameters.K = 1
    pools.R.rate = "R*(1 - R/K) - mean(u)*R/(1 + R)"
    species.u = { reaction = "u*R/(1 + R) - u/2", diffusion = 1 }"""
    found = fp.continuation(case(line(cells=5) + text), vary="K=0.5:5")
    assert (points(found, "branch"), points(found, "hopf")) == (approx([1]), approx([3]))


def test_stripes_and_squares_on_a_torus():
    land = {"shape": "rectangle", "bounds": [[0, 21.5]] * 2, "cells": [8, 8], "periodic": True}
    found = fp.continuation(fp.load("holling-tanner", {"domain": land}, d=3), vary="d=3:4", depth=1)
    assert (found.points[0].multiplicity, len(found.branches), len(points(found, "fold"))) == (4, 3, 2)


def test_four_tiles_hold_the_published_patterns(tmp_path):
    found = fp.continuation(fp.load("lattice-diagram", {"domain.tiles": 4}), tmp_path)
    crossings = [(p.value, p.multiplicity) for p in found.points if p.branch == 0]
    assert np.array(crossings) == approx(np.array([(1.594569, 2), (1.895119, 1), (4.029915, 1), (5.276454, 2)]))
    assert sum(len(branch.stable) for branch in found.branches[1:]) == 3 and not points(found, "hopf")

    patterns = []
    for branch in found.branches:
        for number, (low, high) in enumerate(branch.stable):
            state = tmp_path / "stable" / f"{branch.id}-{number}"
            noisy = fp.run(state / "case.toml", tmp_path / f"run-{state.name}", start=state)
            assert noisy.frame()["u"] == approx(fp.open_result(state).frame()["u"], rel=1e-4)
            if low < 3.75 < high:
                modes = fp.modes(fp.load(state / "case.toml", q=3.75), start=state, settle=2000)
                patterns.append(modes.state.species["u"].max)
    assert sorted(patterns) == approx([0.189625, 0.2564217], rel=1e-5)

    with (tmp_path / "diagram.csv").open() as file:
        row = next(r for r in csv.DictReader(file) if r["kind"] == "fold" and r["frame"])
    with meshio.xdmf.TimeSeriesReader(tmp_path / "branches" / row["branch"] / "solution.xdmf") as reader:
        reader.read_points_cells()
        assert reader.read_data(int(row["frame"]))[1]["u"].max() == float(row["u_max"])
    (tmp_path / "branches" / "1" / "mine.txt").write_text("kept")
    fp.continuation(fp.load("lattice-diagram", {"domain.tiles": 2}), tmp_path, depth=0, overwrite=True)
    assert sorted(path.name for path in tmp_path.glob("branches/1/**/*")) == ["mine.txt"]
    assert not (tmp_path / "branches" / "2").exists() and (tmp_path / "diagram.png").exists()


@pytest.mark.parametrize(
    "cells, depth",
    [(40, 1), pytest.param(260, 0, marks=pytest.mark.slow), pytest.param(260, 1, marks=pytest.mark.slow)],
)
def test_two_ranks_trace_the_turing_branch_that_one_does(case, tmp_path, cells, depth):
    loaded = case(line(0, math.pi / 0.2921933, cells) + 'model = "holling-tanner"\nparameters.d = 3.5')
    one = fp.continuation(loaded, vary="d=3.6:4")
    assert points(one, "branch") == approx([3.815465], rel=1e-6) and one.branches[1].stable[0][1] == 4
    words = "continue", loaded.document.path, "--vary", "d=3.6:4", "--depth", depth, "-o", tmp_path / "out", "--json"
    done = fempattern(*words, ranks=2, timeout=280)
    assert done.returncode == 0, done.stderr
    expected = [p.value for p in one.points if p.branch <= depth]
    assert [p["value"] for p in json.loads(done.stdout)["points"]] == approx(expected, rel=1e-7)


@pytest.mark.slow
def test_what_was_traced_survives_a_kill(tmp_path):
    words = [BIN / "fempattern", "continue", "lattice-diagram", "--set", "domain.tiles=16", "-o", tmp_path]
    with subprocess.Popen(words, stderr=subprocess.DEVNULL) as process:
        while not (tmp_path / "branches" / "12").exists() and process.poll() is None:
            time.sleep(0.1)
        process.kill()
    stored = json.loads((tmp_path / "diagram.json").read_text())
    assert stored["status"] == "stopped" and stored["branches"][0]["stable"][0] == approx([1, 1.594569])
    assert fp.open_result(tmp_path / "branches" / "11").frame()["u"].max() > 0


@pytest.mark.parametrize(
    "name, options, message",
    [
        ("tanner-1d", {}, "Add --vary"),
        ("tanner-1d", {"vary": "D=1:2"}, "no such parameter. Did you mean 'd'"),
        ("tanner-1d", {"vary": "d=1:2:5"}, r"--vary.*d=1:2:5.*Write P=LO:HI"),
        ("tanner-1d", {"vary": "d=3:3"}, "empty"),
        ("tanner-1d", {"vary": "d=-1:3"}, "diffusion.*negative"),
        ("tanner-1d", {"vary": "d=1:2", "depth": -1}, "--depth.*at least 0"),
        ("tanner-1d", {"vary": "d=1:2", "frame": 1}, "--from DIR"),
        ("tanner-1d", {"vary": "d=1:2", "at": 3}, "--at.*3 is outside the range of d"),
        ("tanner-1d", {"vary": ["d=1:2", "S=0.2:0.3", "Q=0.5:0.6"]}, "a curve two"),
        ("tanner-1d", {"vary": "d=1:2", "cycles": True, "moving": True}, "not for cycles"),
        ("tanner-1d", {"vary": "d=1:2", "seeds": 3, "moving": True}, "not searched for waves"),
    ],
)
def test_refusals_leave_nothing(tmp_path, name, options, message):
    with pytest.raises(fp.InputError, match=message):
        fp.continuation(name, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
