"""Thresholds to 8 digits against closed forms, and the papers' values."""

import math

import numpy as np
import pytest
from helpers import linear_model
from pytest import approx

import fempattern as fp

BRUSSELATOR = """
parameters = { A = 2, B = 3, d = 8 }
species.u = { reaction = "A - (B + 1)*u + u^2*v", diffusion = 1 }
species.v = { reaction = "B*u - u^2*v", diffusion = "d" }
"""


def thresholds(loaded, **ranges):
    return [(found.kind, found.value) for found in fp.stability(loaded, vary=ranges).thresholds]


def close(*pairs, rel=1e-9):
    return [(kind, approx(value, rel=rel)) for kind, value in pairs]


@pytest.mark.parametrize("d", [8, 1.5])
def test_each_is_listed_even_where_the_other_has_struck(case, d):
    found = {t.kind: t for t in fp.stability(case(BRUSSELATOR, d=d), vary={"B": (1, 8)}).thresholds}
    assert (found["hopf"].value, found["hopf"].frequency) == approx((5, 2), rel=1e-9)
    assert found["turing"].value == approx((1 + 2 / math.sqrt(d)) ** 2, rel=1e-9)
    assert (found["turing"].wavenumber ** 2, len(found)) == (approx(2 / math.sqrt(d), rel=1e-6), 2)


def test_a_turing_band_that_opens_where_two_modes_grow(case):
    assert thresholds(case(BRUSSELATOR, d=0.5), B=(10, 20)) == close(("turing", (1 + 2 / math.sqrt(0.5)) ** 2))


def test_a_fold_and_an_invasion(case):
    harvest = case('parameters.h = 0\nspecies.u.reaction = "u*(u - 0.2)*(1 - u) - h*u"')
    assert thresholds(harvest, h=(-0.5, 0.5)) == close(("branch", -0.2), ("fold", 0.16))


def test_the_ricker_map_flips_at_two(case):
    ricker = case('parameters.r = 1\nspecies.u = { diffusion = 1, reset = "u*exp(r*(1 - u))" }\ntime.season = 1')
    assert thresholds(ricker, r=(0.5, 2.6)) == close(("flip", 2))


def test_any_number_in_the_case_may_be_varied(case):
    found = thresholds(case(BRUSSELATOR), **{"species.v.diffusion": (1, 20)})
    assert found == close(("turing", (2 / (math.sqrt(3) - 1)) ** 2))


def test_a_kernel_is_a_cure_at_any_width_above_zero(case):
    found = thresholds(case('model = "fitness-taxis"', gamma_u=20, gamma_v=6, Du=0, Dv=0), sigma=(0, 1))
    assert found == [("ill-posed", 0)]


@pytest.mark.slow
def test_a_map_has_the_exact_curves_and_their_meeting(case):
    (scan,) = fp.stability(case(BRUSSELATOR), vary={"A": (0.5, 3), "B": (1, 6)}).scans
    curves = {curve.kind: np.transpose(curve.points) for curve in scan.curves}
    assert len(scan.curves) == 2
    assert curves["hopf"][1] == approx(1 + curves["hopf"][0] ** 2)
    assert curves["turing"][1] == approx((1 + curves["turing"][0] / math.sqrt(8)) ** 2)
    (point,) = scan.points
    assert (point.kind, point.parameters) == ("turing-hopf", approx({"A": 32**0.5 / 7, "B": 81 / 49}, rel=1e-8))
    for sample in scan.samples:
        a, b = sample.place
        if abs(margin := b - min(1 + a**2, (1 + a / math.sqrt(8)) ** 2)) > 1e-9:
            assert (sample.kind == "stable") == (margin < 0)


@pytest.mark.slow
def test_the_bogdanov_takens_point_of_holling_tanner():
    (scan,) = fp.stability("tanner-1d", vary={"Q": (0.55, 0.62), "S": (0.2, 0.35)}).scans
    points = {point.kind: point.parameters for point in scan.points}
    assert points["bogdanov-takens"] == approx({"Q": 0.5941569, "S": 0.2734782}, rel=3e-7)


@pytest.mark.parametrize(
    "name, changes, key, span, expected",
    [
        ("stripes", {}, "K", (1.5, 4), [("turing", 2.131712174), ("hopf", 2.631578947)]),
        ("tanner-1d", {"C": 0, "Q": 2, "S": 0.28}, "d", (1, 20), [("turing", 11.33609)]),
        ("seasonal-1d", {"rho": 0.6, "T": 1.3}, "D1", (5, 40), [("turing", 22.67955)]),
        ("taxis-standing", {}, "gamma_u", (5, 30), [("wave", 17.73548)]),
        ("patchy-lattice", {"q": 1.8}, "kappa_u", (0.5, 3), [("turing", 1.306517)]),
        ("patchy-lattice", {"q": 1.8}, "l", (1, 3), [("hopf", 2.027570)]),
    ],
)
def test_the_papers(name, changes, key, span, expected):
    assert thresholds(fp.load(name, changes), **{key: span}) == close(*expected, rel=5e-7)


@pytest.mark.parametrize(
    "ranges, named",
    [
        ({"j00": (0, 1)}, r"\(--vary\): j00: .*Did you mean 'J00'"),
        ({"J00": (1, 1)}, "two different numbers"),
        ({"J00": (0, math.inf)}, "two different numbers"),
        ({"D0": (-1, 1)}, "diffusion.*negative"),
        ({"time.end": (1, 2)}, "does not depend on it"),
        ({"J00": (0, 1), "J01": (0, 1), "D0": (1, 2)}, "a map has two"),
    ],
)
def test_bad_ranges(case, ranges, named):
    with pytest.raises(fp.InputError, match=named):
        fp.stability(case(linear_model(2)), vary=ranges)


def test_a_turing_band_that_runs_off_to_the_finest_scales():
    """Prey taxis cancels their diffusion at gamma_u = Du / a11, with a11 = 0.95."""
    found = fp.stability(fp.load("fitness-taxis", sigma=0, Du=1, Dv=15, gamma_v=0), vary={"gamma_u": (0.1, 3)})
    assert [t.value for t in found.thresholds if t.kind == "ill-posed"] == approx([1 / 0.95], rel=1e-6)
