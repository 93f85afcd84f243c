"""Special points in two parameters, against normal forms and dispersion relations."""

import math

import numpy as np
import pytest
from helpers import line
from pytest import approx

import fempattern as fp
from fempattern.results.loading import read_diagram

TAKENS = """
parameters = { p = -0.1, q = -0.3 }
species.u = { reaction = "v", signed = true, guess = -0.2 }
species.v = { reaction = "p + q*u + u^2 - u*v", signed = true, guess = 0 }
"""
BRUSSELATOR = """
parameters = { b = 3, d = 8 }
species.u = { reaction = "2 - (b + 1)*u + u^2*v", diffusion = 1, initial = 2 }
species.v = { reaction = "b*u - u^2*v", diffusion = "d", initial = 1.5 }
"""


def curves(diagram):
    assert len({curve.kind for curve in diagram.curves}) == len(diagram.curves) and diagram.warnings == []
    return {curve.kind: curve for curve in diagram.curves}


def test_two_folds_lie_on_one_curve_with_a_cusp(case, tmp_path):
    text = 'parameters = { p = -1, q = 1 }\nspecies.u = { reaction = "p + q*u - u^3", signed = true, initial = -1 }'
    found = fp.continuation(case(text), tmp_path / "out", vary={"p": (-1, 1), "q": (-1, 1.5)})
    fold = curves(found)["fold"]
    p, q = np.transpose(fold.values)
    assert 27 * p**2 == approx(4 * q**3, abs=1e-7) and (q[0], q[-1]) == (1.5, 1.5) and all(fold.stable)
    assert [(point.kind, *point.values) for point in fold.points] == [
        ("cusp", approx(0, abs=1e-8), approx(0, abs=1e-8))
    ]
    stored = read_diagram(tmp_path / "out")
    assert (stored.curves, stored.second) == (found.curves, found.second)
    assert (tmp_path / "out" / "curves.csv").read_text().count("\n") == len(p) + 1


def test_a_hopf_curve_ends_on_a_fold_curve_at_a_bogdanov_takens_point(case):
    found = curves(fp.continuation(case(TAKENS), vary=["p=-0.2:0.1", "q=-0.4:0.2"]))
    (p, q), hopf = np.transpose(found["fold"].values), np.transpose(found["hopf"].values)
    assert 4 * p == approx(q**2, abs=1e-8) and hopf[0] == approx(0, abs=1e-8) and hopf[1].max() == approx(0, abs=1e-6)
    for curve in found.values():
        assert [(point.kind, point.values) for point in curve.points] == [("bogdanov-takens", approx((0, 0), abs=1e-6))]
    assert np.array_equal(np.array(found["fold"].stable)[np.abs(q) > 1e-3], q[np.abs(q) > 1e-3] < 0)


@pytest.mark.slow
def test_the_homoclinic_curve_comes_out_of_that_point_as_melnikovs_method_has_it(case):
    curve = curves(fp.continuation(case(TAKENS), vary=["p=-0.2:0.1", "q=-0.4:0.2"], cycles=True))["homoclinic"]
    p, q = np.transpose(curve.values)
    near = (q > -0.05) & (q < -0.005)
    assert np.polyfit(q[near], p[near] / q[near] ** 2, 1)[1] == approx(-6 / 25, rel=1e-3)
    assert sorted(curve.ends) == ["degenerate", "range"] and q.max() > -1e-3


@pytest.mark.parametrize("cells", [20, pytest.param(300, marks=pytest.mark.slow)])
def test_the_turing_and_hopf_curves_on_a_mesh(case, cells):
    found = curves(fp.continuation(case(BRUSSELATOR + line(0, 3, cells)), vary=["b=2:5.2", "d=7:9"], depth=0))
    (b, d), squared = np.transpose(found["branch"].values), (2 * math.sin(math.pi / cells / 2) * cells / 3) ** 2
    assert b == approx((1 + squared) * (1 + 4 / (d * squared)), rel=1e-7) and (d.min(), d.max()) == (7, 9)
    assert np.transpose(found["hopf"].values)[0] == approx(5, rel=1e-7)
    assert all(found["branch"].stable) and not any(found["hopf"].stable)


@pytest.mark.slow
def test_a_flip_and_an_invasion_in_two_parameters(case):
    text = 'parameters = { r = 1, m = 0.5 }\nspecies.u = { reaction = "-m*u", reset = "u*exp(r - u)", initial = 1 }\n'
    found = curves(fp.continuation(case(text + "time.season = 1"), vary=["r=0:3", "m=0.4:0.6"], depth=0))
    for kind, excess in (("branch", 0), ("flip", 2)):
        r, m = np.transpose(found[kind].values)
        assert r - m == approx(excess, abs=1e-6) and (m.min(), m.max()) == (0.4, 0.6)
