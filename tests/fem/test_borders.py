"""Preference, boundary conditions and periodic shapes, against closed forms."""

import json

import meshio
import numpy as np
import pytest
import shapely
from helpers import ISLAND, fempattern, fitted_order, grid, line, simulate, square, tiles, write_geojson
from pytest import approx

import fempattern as fp

METHODS = pytest.mark.parametrize("method", ["chebyshev", "imex", "implicit"])

# Inside the circle r = 1/2, D p = 1 and the level is 2 + x + r^2. Outside, D p = 6, and the level is the harmonic
# function that continues it with the same flux, which is not 0. Everything decays as exp(-t).
RING = """
[parameters]
p = 3
D = 2
rr = "x^2 + y^2"
level = "2.25 + log(4*rr)/24 + x*(7/12 + 5/(48*rr))"
laplacian = 0
exact = "p*level*exp(-t)"
[patches.core]
p = 0.5
D = 2
level = "2 + x + rr"
laplacian = 4
[species.u]
reaction = "-exact - D*p*laplacian*exp(-t)"
diffusion = "D"
preference = "p"
initial = "exact"
[boundaries.edge]
u = { value = "exact" }
[time]
end = 0.3
tolerance = 1e-6
"""


def test_second_order_with_a_jump_and_a_flux_across_a_curved_border(case, tmp_path):
    core = shapely.Point(0, 0).buffer(0.5, quad_segs=500)
    domain = write_geojson(tmp_path / "ring.geojson", ("core", core), ("rest", shapely.box(-1, -1, 1, 1) - core))
    sizes, errors = [0.1, 0.07, 0.05, 0.035, 0.025], []
    for size in sizes:
        run = simulate(case(domain + RING, {"domain.crs": "none", "domain.resolution": size}))
        x, rr = run.sites.points[:, 0], np.sum(run.sites.points**2, axis=1) + 1e-300
        outside = 3 * (2.25 + np.log(4 * rr) / 24 + x * (7 / 12 + 5 / (48 * rr)))
        exact = np.where(run.sites.patches == 0, 0.5 * (2 + x + rr), outside) * np.exp(-0.3)
        errors.append(np.sqrt(np.average((run.densities[0] - exact) ** 2, weights=run.sites.measures)))
    assert 1.8 < fitted_order(sizes, errors) < 2.4
    assert errors[-1] < 2e-4


@METHODS
@pytest.mark.parametrize("preference", ["p", "p*(2 + sin(x/3 + t))"])
def test_totals_are_kept_to_round_off(case, method, preference):
    text = f"""
        parameters.p = 1
        patches = {{ forest.p = 20, scrub.p = 0.1 }}
        species.u = {{ diffusion = 2, preference = "{preference}", initial = "1 + noise(0.5)" }}
        time = {{ end = 2, method = "{method}", tolerance = 1e-2 }}"""
    run = simulate(case(ISLAND + text))
    assert run.u[0] @ run.mass == approx(run.start[0] @ run.mass, rel=1e-13)
    assert run.densities[0] @ run.sites.measures == approx(run.start[0] @ run.mass, rel=1e-13)


def test_the_jump_shows_in_the_frames(case, tmp_path):
    text = 'parameters.p = 1\npatches.b.p = 4\nspecies.u = { diffusion = 1, preference = "p", initial = 1 }\n'
    result = fp.run(case(tiles(3, 1, resolution=0.25) + text + "time.end = 200"), tmp_path / "out")
    with meshio.xdmf.TimeSeriesReader(tmp_path / "out" / "solution.xdmf") as reader:
        _, (cells,) = reader.read_points_cells()
        _, values, patches = reader.read_data(reader.num_steps - 1)
    expected = np.where(patches["patch"][0] == result.landscape.patches["b"], 16 / 7, 4 / 7)
    assert values["u"][cells.data] == approx(np.column_stack([expected, expected]))
    assert result.landscape.points[result.landscape.borders].ravel() == approx([3])
    assert result.diagnostics["u_total"] == approx(4, rel=1e-13)


@METHODS
def test_boundaries_that_change_in_time_follow_a_closed_form(case, method):
    # u = exp(-t) (2 + cos x) + a source, held on the left and leaking and fed on the right.
    text = f"""
        parameters.exact = "exp(-t)*(2 + cos(x))"
        species.u = {{ diffusion = 1, reaction = "-2*exp(-t)", initial = "exact" }}
        boundaries.left.u = {{ value = "exact" }}
        boundaries.right.u = {{ loss = "1 + t", inflow = "(1 + t)*exact - exp(-t)*sin(x)" }}
        time = {{ end = 1, tolerance = 1e-7, method = "{method}" }}"""
    runs = [simulate(case(line(0.5, 2, cells) + text)) for cells in (10, 20, 40)]
    errors = [np.abs(run.u[0] - np.exp(-1) * (2 + np.cos(run.x))).max() for run in runs]
    assert fitted_order([4, 2, 1], errors) == approx(2, abs=0.05)


def test_a_pulse_of_inflow_is_not_stepped_over(case):
    text = 'species.u.diffusion = 1\nboundaries.edge.u = { inflow = "step(t - 50)*step(50.5 - t)" }\ntime.end = 100'
    run = simulate(case(square(0.2) + text))
    assert run.u[0] @ run.mass == approx(4 * 0.5, rel=1e-9)


@pytest.mark.parametrize("petsc", ["", "-diffusion_pc_type jacobi", "-ts_type bdf"])
def test_the_edge_gives_way_to_a_named_boundary(case, petsc):
    text = """
        species.u = { diffusion = 1, preference = 2 }
        boundaries = { edge.u = { value = "x" }, right.u = { inflow = 3, loss = 2 } }
        time.end = 20"""
    run = simulate(case(square(0.1) + text), petsc)
    assert run.u[0] == approx(run.x, abs=2e-4)


def test_a_line_within_the_land_takes_its_toll_once(case, tmp_path):
    points, cells, tags = grid()
    road = np.flatnonzero(points[:, 0] == 1)
    blocks, data = [("triangle", cells), ("line", np.column_stack([road[:-1], road[1:]]))], [tags, np.array([7, 7])]
    meshio.write(tmp_path / "road.vtu", meshio.Mesh(points, blocks, cell_data={"tags": data}))
    text = "domain.file = 'road.vtu'\nspecies.u.diffusion = 1\nboundaries.7.u = { inflow = 3 }\ntime.end = 2"
    for well_mixed in (False, True):
        run = simulate(case(text, {"domain.well_mixed": well_mixed}))
        assert run.u[0] @ run.mass == approx(6)


@pytest.mark.parametrize("fineness", ["cells = [48, 40]", "resolution = 0.025"])
def test_a_wave_decays_on_a_cylinder(case, fineness):
    text = f"""
        domain = {{ shape = "rectangle", bounds = [[0, 1], [0, 1]], {fineness}, periodic = [true, false] }}
        species.u = {{ diffusion = 0.1, initial = "1 + sin(2*pi*x)*cos(pi*y)" }}
        time.end = 0.2"""
    run = simulate(case(text))
    assert run.x.max() < 1
    assert run.u[0] == approx(1 + np.sin(2 * np.pi * run.x) * np.cos(np.pi * run.y) * np.exp(-0.1 * np.pi**2), abs=2e-3)


@pytest.mark.parametrize("cells", [1, 2, 3])
def test_the_smallest_rings(case, cells):
    run = simulate(
        case(
            tiles(1, resolution=1 / cells, periodic=True) + 'species.u = { diffusion = 1, initial = "x" }\ntime.end = 5'
        )
    )
    assert run.u[0] == approx(np.full(cells, 0.5))


BUSY = """
parameters.p = "2 + sin(x)"
species.u = { reaction = "u*(1 - u)", diffusion = 0.1, preference = "p", initial = "0.5 + noise(0.2)" }
time = { end = 1, step = 0.1 }
"""


@pytest.mark.parametrize(
    "domain",
    [
        ISLAND + 'patches.forest.p = 5\nboundaries = { lake.u = { value = "t" }, coast.u = { loss = 1 } }',
        'domain = { shape = "rectangle", bounds = [[0, 2], [0, 1]], resolution = 0.1, periodic = true }',
        tiles(1, 2, tiles=2, resolution=0.1, periodic=True) + "patches.b.p = 5",
        tiles(1, 2, well_mixed=True) + "patches.b.p = 5\nboundaries.left.u = { value = 1 }",
    ],
    ids=["island", "torus", "ring", "more ranks than patches"],
)
def test_three_ranks_give_the_answer_of_one(case, tmp_path, domain):
    loaded = case(domain + BUSY)
    alone = fp.run(loaded, tmp_path / "one")
    done = fempattern("run", loaded.document.path, "-o", tmp_path / "three", "--json", ranks=3)
    assert done.returncode == 0, done.stderr
    assert fp.open_result(tmp_path / "three").frame()["u"] == approx(alone.frame()["u"], rel=1e-8)
    assert json.loads(done.stdout)["nodes"] == alone.summary.nodes == fp.mesh(loaded).nodes


@pytest.mark.parametrize(
    "text, message",
    [
        ('species.u.preference = "x"', r"species.u.preference.*is 0 at x = 0\. Keep it above 0"),
        ("species.u.preference = -1", "species.u.preference.*is negative"),
        ('species.u.preference = "u"', "species.u.preference.*'u' cannot be used here"),
        ("boundaries.left.u = { value = -1 }", "boundaries.left.u.value.*is negative"),
        ("boundaries.left.u = { loss = -1 }", "boundaries.left.u.loss.*is negative"),
        ('boundaries.left.u = { inflow = "1/x" }', "boundaries.left.u.inflow.*not a finite number"),
        ('boundaries.left.u = { inflow = "y" }', "boundaries.left.u.inflow.*depends on y"),
        ("boundaries.left.u = { value = 1, loss = 1 }", "boundaries.left.u.value.*Keep one kind"),
        ("boundaries.left.u = 0", "boundaries.left.u.*value = 0"),
        ("boundaries.lefty.u = { value = 0 }", "boundaries.lefty.*Did you mean 'left'"),
        ("boundaries.left.w = { value = 0 }", "boundaries.left.w.*no such species"),
    ],
)
def test_refusals(case, text, message):
    with pytest.raises(fp.InputError, match=message):
        fp.check(case(line() + "species.u.diffusion = 1\n" + text))


def test_a_periodic_side_is_no_boundary(case):
    with pytest.raises(fp.InputError, match="Periodic sides are not boundaries"):
        fp.check(case(line() + "species.u = {}\nboundaries.left.u = { value = 0 }", {"domain.periodic": True}))


def test_a_loss_that_turns_negative_ends_the_run(case):
    with pytest.raises(fp.SolveError, match="boundaries.left.u.loss is negative"):
        simulate(case(line() + 'species.u.diffusion = 1\nboundaries.left.u = { loss = "1 - t" }\ntime.end = 2'))
