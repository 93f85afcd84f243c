"""Waves in a moving frame, and stability on an endless line, against exact solutions."""

import json
import math

import numpy as np
import pytest
from helpers import fempattern, fitted_order, line, square
from pytest import approx

import fempattern as fp

FRONT = """
parameters.a = 0.25
species.u = { reaction = "u*(1 - u)*(u - a)", diffusion = 1, initial = "(1 - tanh(x/2))/2" }
"""
TRAIN = """
parameters = { L = 20, c = 1, k = "2*pi/L" }
definitions.r2 = "u^2 + v^2"
species.u = { reaction = "(1 - r2)*u - (2 - c*r2)*v", diffusion = 1, initial = "0.9*cos(k*x)", signed = true }
species.v = { reaction = "(2 - c*r2)*u + (1 - r2)*v", diffusion = 1, initial = "-0.9*sin(k*x)", signed = true }
domain = { shape = "interval", bounds = [0, "L"], cells = 32, periodic = true, degree = 2 }
"""


def eckhaus(c):
    """The least stable wavelength (Kopell and Howard 1973)."""
    return math.tau * np.sqrt(3 + 2 * c**2)


def test_a_fronts_speed_is_followed_through_0(case):
    (branch,) = fp.continuation(case(FRONT + line(-25, 25, 160)), vary="a=0.2:0.7", moving=True).branches
    assert branch.columns["speed"] == approx((1 - 2 * branch.columns["a"]) / math.sqrt(2), abs=1e-4)
    assert (branch.kind, branch.stable) == ("wave", [(0.2, 0.7)])


@pytest.mark.parametrize("degree, order", [(1, 2), (2, 4)])
def test_a_wave_trains_speed_converges_at_the_meshs_order(case, degree, order):
    cells, k = np.array([32, 64]), math.tau / 20
    found = [fp.modes(case(TRAIN, {"domain.cells": int(n), "domain.degree": degree}), moving=True) for n in cells]
    assert fitted_order(1 / cells, [abs(each.speed - (1 + k**2) / k) for each in found]) == approx(order, abs=0.1)
    assert [each.kind for each in found] == ["stable"] * 2


@pytest.mark.parametrize("cells", [600, pytest.param(60, marks=pytest.mark.slow)])
def test_ranks_and_assemblies_agree_on_a_wave_that_nears_the_end(case, tmp_path, cells):
    loaded = case(FRONT + line(-6, 6, cells))
    one = fp.modes(loaded, moving=True, count=2)
    assert len(one.warnings) == 1 and "reaches an end" in one.warnings[0]
    words = "modes", loaded.document.path, "--moving", "-n", 2, "--set", "solver.assembly=ufl", "--json"
    done = fempattern(*words, "-o", tmp_path / "out", ranks=2, timeout=120)
    assert done.returncode == 0, done.stderr
    two = json.loads(done.stdout)
    assert (two["speed"], two["eigenvalues"][0][0]) == approx((one.speed, one.eigenvalues[0].real), rel=1e-7)


@pytest.mark.parametrize("length, kind", [(13, "oscillating"), (15, "stable")])
def test_short_waves_are_unstable_only_on_an_endless_line(case, length, kind):
    alone, endless = (fp.modes(case(TRAIN, L=length), moving=True, endless=flag) for flag in (False, True))
    assert (alone.kind, alone.angles, endless.kind) == ("stable", [], kind) and endless.angles[0] > 0


def test_a_uniform_state_repeated_for_ever_has_the_dispersion_relations_threshold(case):
    text = 'parameters.b = 2\nspecies.u = { reaction = "2 - (b + 1)*u + u^2*v", diffusion = 1, initial = 2 }\n'
    text += 'species.v = { reaction = "b*u - u^2*v", diffusion = 8, initial = 1 }\n'
    loaded = case(text + line(0, 2, 12).replace(" }", ", periodic = true }"))
    (point,) = fp.continuation(loaded, vary="b=2.8:3", endless=True).points
    assert (point.kind, point.value) == ("sideband", approx((1 + 2 / math.sqrt(8)) ** 2, rel=1e-6))


def test_the_eckhaus_boundary(case):
    found = fp.continuation(case(TRAIN), vary="L=13:15", moving=True, endless=True)
    assert [(p.kind, p.value) for p in found.points] == [("sideband", approx(eckhaus(1), rel=2e-4))]
    assert found.branches[0].stable == [(found.points[0].value, 15)]


@pytest.mark.slow
def test_the_busse_balloon(case):
    found = fp.continuation(case(TRAIN), vary=["L=10:20", "c=0:1.5"], moving=True, endless=True)
    ((length, c),) = (np.transpose(curve.values) for curve in found.curves)
    assert length == approx(eckhaus(c), rel=3e-4) and (c.min(), c.max()) == (0, 1.5) and all(found.curves[0].stable)


RING = line(0, 9, 20).replace(" }", ", periodic = true }")


@pytest.mark.parametrize(
    "text, options, message",
    [
        (FRONT + square(0.5), {"moving": True}, "domain.*needs a mesh on a line"),
        (FRONT.replace("u - a", "u - a*x") + RING, {"moving": True}, "reaction.*differs from place to place"),
        (FRONT.replace(" }", ', reset = "u/2" }') + RING + "time.season = 1", {"moving": True}, "not for seasons"),
        (FRONT + line(), {"endless": True}, "only a periodic line"),
        (FRONT.replace("u - a", "mean(u) - a") + RING, {"endless": True}, "beyond the next copy"),
        (FRONT + RING.replace("20", "3"), {"endless": True}, "more cells or tiles"),
    ],
    ids=["plane", "uneven", "seasons", "closed", "mean", "coarse"],
)
def test_what_has_no_wave_or_cannot_repeat_is_refused(case, text, options, message):
    with pytest.raises(fp.InputError, match=message):
        fp.modes(case(text), **options)


def test_a_uniform_state_has_no_speed(case):
    with pytest.raises(fp.SolveError, match="uniform, so it has no speed"):
        fp.modes(case(FRONT + RING, {"species.u.initial": 1}), moving=True)
