"""What falls between the nodes is pointed out, with a resolution that would hold it."""

import re

import numpy as np
import pytest
from helpers import ISLAND, line, tiles
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import fempattern as fp
from fempattern.fem.discretisation import lay_out
from fempattern.fem.resolution import unresolved
from fempattern.fem.subgrid import SubgridCells
from fempattern.runtime.parallel import SELF
from fempattern.symbolic.evaluation import evaluate
from fempattern.symbolic.parser import Scope, parse

GRID = 'domain = { shape = "rectangle", bounds = [[0, 10], [0, 10]], cells = [10, 10] }\n'


def warned(loaded):
    landscape, equations = lay_out(loaded, SELF, print)
    return list(unresolved(equations, landscape, running=True))


@pytest.mark.parametrize(
    "land, release, total",
    [
        (GRID, "step(0.4^2 - (x - 4.5)^2 - (y - 6.5)^2)", 0.16 * np.pi),
        (GRID, "step(0.3^2 - (x - 4)^2 - (y - 6)^2)", 0.09 * np.pi),
        (GRID, "step(0.9^2 - (x - 4)^2 - (y - 6)^2)", 0.81 * np.pi),
        (GRID, "7*exp(-((x - 4.4)^2 + (y - 6.5)^2)/0.1)*(1 + noise(0.01))", 0.7 * np.pi),
        (line(0, 10, 10), "step(x - 3.301) - step(x - 3.302)", 1e-3),
        (line(0, 10, 10), "step(0.1 - x)", 0.1),
        (line(0, 10, 10), "1 + cos(2*pi*x)", 10),
    ],
)
def test_the_resolution_that_is_named_holds_the_release(case, land, release, total):
    text = land + f'species.u.initial = "{release}"\n'
    (warning,) = warned(case(text))
    assert warning.startswith("species.u.initial")
    count = round(10 / float(re.search(r"resolution of (\S+)", warning)[1]))
    finer = case(text, {"domain.cells": [count, count] if land == GRID else count})
    assert not warned(finer)
    landscape, equations = lay_out(finer, SELF, print)
    centres = landscape.points[landscape.cells].reshape(-1, landscape.dimension)
    known = equations.parameters.at(centres, np.zeros(len(centres), dtype=int), {})
    formula = finer.species[0].initial
    values = evaluate([formula], dict.fromkeys(formula.free_symbols, 0) | known, (len(centres),))
    assert values.reshape(landscape.cells.shape).mean(axis=1) @ landscape.cell_measures == approx(total, rel=0.1)


@pytest.mark.parametrize(
    "text, named",
    [
        ('species.u.reaction = "x - u + 0.5*step(1e-4 - abs(x - 2.3))*sin(t)"', "species.u.reaction"),
        (
            'parameters.D = "1 - 0.999*step(0.05 - abs(y - 0.3*x - 2.45))"\nspecies.u.diffusion = "D"',
            r"diffusion \(with D\)",
        ),
        ('species.u.diffusion = "(1 + x^2)*(1 - 0.999*step(0.01 - abs(x - 0.5)))"', "x = 0.5"),
        ('species.u.reaction = "exp(-(t - 5)^2 - ((x - 3.5)/0.01)^2)"', "x = 3.5"),
        ('species.u.reaction = "-u*step(0.1 - abs(x - t))"\ntime.end = 10', r"about 0.2\d? wide"),
        ('species.u.diffusion = 1\nboundaries.left.u.inflow = "step(0.1 - abs(y - 4.5))"', "boundaries.left.u.inflow"),
        ('species.u.reset = "u + step(0.01 - (x - 1.5)^2 - (y - 1.5)^2)"\ntime.season = 1', "species.u.reset"),
    ],
)
def test_narrow_sources_and_barriers_are_named(case, text, named):
    (warning,) = warned(case(GRID + text))
    assert re.search(named, warning)


@pytest.mark.parametrize(
    "land", [GRID.replace("10]]", "30]]").replace("[0, 10]", "[0, 30]").replace("10, 10", "90, 90"), ISLAND]
)
def test_what_the_mesh_holds_or_is_not_there_gets_no_warning(case, land):
    text = """
    parameters = { off = 0, K = "2 + tanh(50*(x - y))", r = "sqrt((x - 15)^2 + (y - 10)^2)" }
    species.u = { reaction = "u*(1 - u/K)*(sin(x)^2 + cos(x)^2) + off*step(0.01 - r)", initial = "step(6 - r)" }
    species.v = { reaction = "step(t - x)*v*cos(x/2)*exp(-r/9)", initial = "step(x - 15)*step(y - 10.1) + x*y" }
    time.end = 30
    """
    assert not warned(case(land + text))


def test_detail_counts_only_in_the_patch_that_has_it(case):
    text = (
        tiles(5, 5, tiles=1, resolution=0.5) + 'parameters.s = 0\nspecies.u.reaction = "s*step(0.01 - abs(x - 7.2))"\n'
    )
    assert not warned(case(text + "patches.a.s = 1")) and warned(case(text + "patches.b.s = 1"))


@settings(max_examples=25)
@given(st.floats(0.1, 0.9), st.floats(-5, -2.5), st.floats(-6, 6), st.floats(-9, 9))
def test_a_release_of_any_smallness_is_found_in_any_units(place, width, length, height):
    width, length = 10**width, 10**length
    function = parse(f"{10**height}*step({width * length / 2} - abs(x - {place * length}))", Scope(["x"]))
    cells = SubgridCells(np.linspace(0, length, 41)[:, None], np.arange(40)[:, None] + [0, 1])
    detail = cells.detail(function, np.ones(40, dtype=bool), totals=False)
    assert detail.width == approx(width * length, rel=0.1) and detail.point == approx(
        place * length, abs=width * length
    )


KELLER_SEGEL = """
parameters.mass = 1
species.u = { diffusion = 1, initial = "mass*exp(-(x^2 + y^2)/0.1)/(0.1*pi)", taxis = [{ towards = "v" }] }
species.v = { diffusion = 1, reaction = "u - v" }
domain = { shape = "disk", radius = 1, resolution = 0.12 }
time.end = 0.5
"""


def test_a_collapse_above_the_critical_mass_is_pointed_out_by_runs_and_sweeps(case, tmp_path):
    (warning,) = fp.run(case(KELLER_SEGEL, mass=80), tmp_path / "run").summary.warnings
    assert warning.startswith("u has collapsed onto one node")
    below, above = fp.sweep(case(KELLER_SEGEL), tmp_path / "sweep", vary={"mass": ["15", "80"]}, jobs=1).rows
    assert not below["reason"] and "collapsed" in above["reason"]
