"""`resolution = "auto"`, and the warning of a front that the mesh cannot hold."""

import math
import re

import pytest
from helpers import ISLAND, ROOT, fempattern, line, tiles
from pytest import approx

import fempattern as fp
from fempattern.analysis import auto_resolution

AUTO = {"domain.resolution": "auto"}
FRONT = """
    parameters.D = 1
    species.u = { reaction = "u*(1 - u)*(u - 0.25)", diffusion = "D", initial = "step(-x)" }
    time.end = 40
    """ + line('"-10*sqrt(D)"', '"40*sqrt(D)"', 12)
TURING = """
    parameters.d = 20
    species.u = { reaction = "0.1 - u + u^2*v", diffusion = "20/d", initial = "1 + 0.05*cos(pi*x/5)" }
    species.v = { reaction = "0.9 - u^2*v", diffusion = 20, initial = 0.9 }
    time.end = 40
    """ + line(0, 40)


def speed(result):
    total = result.diagnostics["u_total"]
    return (total[-1] - total[-4]) / 12


@pytest.mark.parametrize("degree", [1, 2])
def test_a_fronts_speed_in_any_units(case, tmp_path, degree):
    results = [fp.run(case(FRONT, AUTO | {"domain.degree": degree}, D=D), tmp_path / str(D)) for D in (1, 1e-4)]
    assert [speed(results[0]), 100 * speed(results[1])] == approx([math.sqrt(2) / 4] * 2, rel=0.01)
    assert results[0].summary.nodes == results[1].summary.nodes < 600 and not results[0].summary.warnings


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.slow
def test_a_pattern_is_right_to_about_a_hundredth(case, degree):
    found = fp.converge(case(TURING, AUTO | {"domain.degree": degree}))
    assert 5e-4 < found.fields["u"] < 0.02 and found.values["species.u.max"].error < 0.02


@pytest.mark.parametrize("degree", [1, 2])
def test_a_narrow_habitat_is_resolved(case, degree):
    text = 'parameters.r = -1\npatches.a.r = 30\nspecies.u = { reaction = "r*u", diffusion = 1 }\n'
    found = fp.converge(case(text + tiles(0.3, 8, resolution="auto", degree=degree)), of="modes").values["growth_rate"]
    assert found.error < 0.01 * found.best


def test_a_narrow_release_is_resolved(case):
    text = 'species.u = { diffusion = 1e-4, initial = "exp(-((x - 50.03)/0.01)^2)" }\n' + line(0, 100)
    assert not fp.check(case(text, AUTO | {"time.end": 1})).warnings


def test_too_many_nodes_are_not_taken_in_silence(case, monkeypatch):
    monkeypatch.setattr(auto_resolution, "MOST_NODES", 40)
    found = fp.mesh(case(TURING, AUTO))
    assert found.nodes < 50 and "stops at" in found.warnings[0]


def test_a_map_and_a_rectangle_and_a_disk(case):
    island = {"file": str(ROOT / "meshes" / "island.geojson"), "resolution": "auto"}
    shapes = [{"shape": "disk", "radius": 9}, {"shape": "rectangle", "bounds": [[0, 20], [0, 5]]}]
    for domain in (island, *(shape | {"resolution": "AUTO"} for shape in shapes)):
        assert fp.mesh(case(TURING, {"domain": domain})).quality["median_edge"] == approx(0.45, rel=0.15)


def test_a_run_stores_its_mesh_and_resumes_on_it(tmp_path, monkeypatch):
    (path := tmp_path / "case.toml").write_text(TURING)
    words = ["run", path, "--set", "domain.resolution=auto", "--set", "time.end=1", "-o", tmp_path / "out"]
    assert (done := fempattern(*words, ranks=2)).returncode == 0, done.stderr
    nodes = fp.check(tmp_path / "out" / "case.toml").nodes
    monkeypatch.setitem(auto_resolution.PHASE, 1, 0.1)
    assert fp.run(fp.load(path, AUTO | {"time.end": 2}), tmp_path / "out", resume=True).summary.nodes == nodes


def test_a_branch_gets_one_mesh_and_each_member_its_own(case, tmp_path):
    small = case(TURING, AUTO | {"domain.bounds": [0, 5], "time.end": 1}, d=5)
    found = fp.continuation(small, vary={"d": (5, 16)}, depth=0)
    k2 = (math.pi / 5) ** 2
    assert found.points[0].value == approx(20 * k2 / (0.8 - 1.8 / (1 + 20 * k2)), rel=0.01)
    rows = fp.sweep(case(TURING, AUTO), tmp_path / "out", vary={"d": [20, 200]}, jobs=1).rows
    assert [(row["status"], row["reason"]) for row in rows] == [("completed", None)] * 2


def test_a_parameter_may_still_be_called_auto(case):
    assert fp.mesh(case("parameters.auto = 0.25\n" + line(), AUTO)).cells == 4


@pytest.mark.parametrize("degree, cells", [(1, 8), (1, 18), (2, 6)])
def test_the_resolution_that_a_warning_names_will_do(case, tmp_path, degree, cells):
    coarse = fp.run(case(FRONT, {"domain.degree": degree, "domain.cells": cells}), tmp_path / "coarse")
    (named,) = re.findall(r"cannot hold.* resolution of (\S+)", " ".join(coarse.summary.warnings))
    fine = fp.run(case(FRONT, {"domain.degree": degree, "domain.resolution": float(named)}), tmp_path / "fine")
    assert not fine.summary.warnings and speed(fine) == approx(math.sqrt(2) / 4, rel=0.02)


def test_a_mesh_file_is_told_how_often_to_refine(case, tmp_path):
    text = 'species.u = { reaction = "u*(1 - u)", diffusion = 0.01, initial = "step(-x)" }\ntime.end = 3\n'
    assert re.search(r"refine = [3-5] ", " ".join(fp.run(case(text + ISLAND), tmp_path / "out").summary.warnings))
