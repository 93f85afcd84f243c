"""Lines that kill, feed, hold or slow a species."""

import json

import numpy as np
import pytest
import shapely
import ufl
from helpers import fempattern, fitted_order, jacobian_error, simulate, write_geojson
from pytest import approx
from scipy.optimize import brentq

import fempattern as fp

ROAD, RIVER = [(1, -5), (1, 5)], [(0.3, 0.6), (1.4, 0.45), (3, 0.8)]
WAYS = [{}, {"domain.degree": 2}, {"solver.assembly": "ufl"}, {"solver.assembly": "ufl", "domain.degree": 2}]


@pytest.fixture
def land(tmp_path):
    """The rectangle [0, 3] x [0, 1], in two patches, with lines across it."""

    def domain(resolution=0.2, **lines):
        text = write_geojson(tmp_path / "land.json", ("a", shapely.box(0, 0, 2, 1)), ("b", shapely.box(2, 0, 3, 1)))
        for name, path in (lines or {"road": ROAD}).items():
            write_geojson(tmp_path / f"{name}.json", (1, shapely.LineString(path)))
            text += f'domain.lines.{name} = "{name}.json"\n'
        return f'{text}domain.crs = "none"\ndomain.resolution = {resolution}\n'

    return domain


def slowest(loaded):
    return -1 - fp.modes(loaded, count=2).eigenvalues[1].real


def exact(e):
    """Of u'' = -k^2 u on [0, 3], with the flux e times the jump at x = 1."""
    return brentq(lambda k: k - e / np.tan(k) - e / np.tan(2 * k), 1e-3, 1.04) ** 2


DECAY = 'species.u = { reaction = "-u", diffusion = 1 }\n'


@pytest.mark.parametrize(("keys", "order"), list(zip(WAYS[:3], (2, 4, 2), strict=True)), ids=str)
def test_the_slowest_mode_converges(case, land, keys, order):
    sizes = [0.25, 0.125, 0.0625]
    errors = [
        abs(slowest(case(f"{DECAY}boundaries.road.u.permeability = 0.7\n{land(h)}", keys)) - exact(0.7)) for h in sizes
    ]
    assert fitted_order(sizes, errors) == approx(order, abs=0.5)


def test_lines_that_run_together_are_crossed_in_turn(case, land):
    domain = land(0.1, road=ROAD, fence=[(1.001, -1), (1.001, 2)])
    both = f"{DECAY}boundaries = {{ road.u.permeability = 1, fence.u.permeability = 0.5 }}\n{domain}"
    assert slowest(case(both)) == approx(exact(1 / 3), rel=3e-3)
    assert slowest(case(both, {"boundaries.fence.u.permeability": 0})) == approx(0, abs=1e-9)


@pytest.mark.parametrize("keys", [*WAYS, {"time.method": "chebyshev"}, {"time.method": "imex"}], ids=str)
def test_a_species_that_a_line_does_not_slow_does_not_feel_it(tmp_path, case, land, keys):
    model = """species.u = { reaction = "u*(1 - u)", diffusion = [[0.2, 0.05], [0.05, 0.1]], initial = "x + y" }
        species.v = { diffusion = 1, initial = "x" }
        boundaries.river.u.loss = 0.3
        time = { end = 1, tolerance = 1e-7 }\n"""
    domain = land(road=ROAD, river=RIVER)
    cuts = "boundaries.road.v.permeability = 0.1\nboundaries.river.v.permeability = 0\n"
    whole, cut = (fp.run(case(model + more + domain, keys), tmp_path / str(len(more))) for more in ("", cuts))
    assert cut.frame()["u"] == approx(whole.frame()["u"][cut.landscape.origins], rel=1e-6)


TANGLED = """parameters.e = 0.3
    species.u = { diffusion = "0.1 + v/9", preference = "p", velocity = [0.3, 0.1], initial = "1 + x" }
    species.v = { diffusion = 0.2, taxis = { towards = "u", strength = "0.1*(3 - v)" }, initial = "1 + y" }
    species.w = { diffusion = 0.1, initial = "step(1 - x)" }
    boundaries.road.u.permeability = "e*(1 + v + sin(t))"
    boundaries.river.u.permeability = 0.2
    boundaries.river.w.permeability = "e"
    parameters.p = 1
    patches.b.p = 2
    time = { end = 1, tolerance = 1e-6 }\n"""


@pytest.mark.parametrize("keys", WAYS[:3], ids=str)
def test_the_jacobian_is_exact(case, land, keys):
    assert jacobian_error(case(TANGLED + land(road=ROAD, river=RIVER), keys)) < 1e-6


@pytest.mark.parametrize("assembly", ["tuned", pytest.param("ufl", marks=pytest.mark.slow)])
def test_totals_are_kept_on_any_number_of_ranks(tmp_path, case, land, assembly):
    loaded = case(
        TANGLED + land(road=ROAD, river=RIVER, hedge=[(1.5, -1), (1.5, 2)]) + "boundaries.hedge.v.permeability = 1"
    )
    one = fp.run(loaded, tmp_path / "one")
    done = fempattern(
        "run", loaded.document.path, "-o", tmp_path / "two", "--set", f"solver.assembly={assembly}", "--json", ranks=2
    )
    for name, species in json.loads(done.stdout)["species"].items():
        assert species["total"] == approx(one.diagnostics[f"{name}_total"][0], rel=1e-10)
        assert fp.open_result(tmp_path / "two").frame()[name] == approx(one.frame()[name], rel=1e-5, abs=1e-7)


def test_the_level_and_not_the_density_evens_out(case, land):
    model = 'parameters.p = 1\npatches.b.p = 3\nspecies.u = { diffusion = 5, preference = "p", initial = 1 }\n'
    done = simulate(case(f"{model}boundaries.hedge.u.permeability = 2\ntime.end = 20\n{land(hedge=[(2, 0), (2, 1)])}"))
    assert done.densities[0] == approx(np.where(done.sites.patches, 1.8, 0.6), rel=1e-5)


@pytest.mark.parametrize("cut", ["", ", permeability = 5"])
def test_a_line_feeds_once_for_its_length(case, land, cut):
    done = simulate(case(f"species.u.diffusion = 1\nboundaries.road.u = {{ inflow = 2{cut} }}\ntime.end = 3\n{land()}"))
    assert done.u[0] @ done.mass == approx(6)


def test_a_release_beside_a_fence_stays_on_its_side(tmp_path, case, land):
    text = 'parameters.p = { point = [0.99, 0.5] }\nspecies.u = { diffusion = 1, initial = "p", velocity = [1, 0] }\n'
    text += f"boundaries.road.u.permeability = 0\ntime.end = 1\n{land()}"
    whole = fp.run(case(text), tmp_path / "whole")
    assert whole.sample("u", [0.999, 1.001, 2.5], 0.5) == approx([1.58, 0, 0], rel=0.03)
    with pytest.raises(fp.Stopped):
        fp.run(case(text), tmp_path / "parts", max_wall=1e-3)
    assert fp.run(case(text), tmp_path / "parts", resume=True).array("u") == approx(whole.array("u"))
    finer = fp.run(case(text, {"domain.resolution": 0.13}), tmp_path / "finer", start=whole.folder)
    assert finer.sample("u", [1.001, 2.5], 0.5).tolist() == [0, 0]


def test_each_enclosure_keeps_its_own_total_at_rest(case, land):
    found = fp.modes(
        case(f'species.u = {{ diffusion = 1, initial = "x" }}\nboundaries.road.u.permeability = 0\n{land()}')
    )
    assert (found.state.species["u"].min, found.state.species["u"].max) == approx((0.5, 2))


def test_a_point_within_a_line_of_cells_can_be_a_fence(tmp_path, case):
    nodes = "".join(f"{k + 1} {k / 20} 0 0\n" for k in range(61))
    cells = "".join(f"{k + 2} 1 2 1 1 {k + 1} {k + 2}\n" for k in range(60))
    (tmp_path / "line.msh").write_text(
        '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n1\n0 2 "weir"\n$EndPhysicalNames\n'
        f"$Nodes\n61\n{nodes}$EndNodes\n$Elements\n61\n1 15 2 2 1 21\n{cells}$EndElements\n"
    )
    loaded = case(f'{DECAY}boundaries.weir.u.permeability = 0.7\ndomain = {{ file = "line.msh", degree = 2 }}')
    assert slowest(loaded) == approx(exact(0.7), rel=1e-6)


def test_what_cannot_have_a_permeability_is_refused(tmp_path, case, land):
    text = f"{DECAY}time.end = 1\n{land()}boundaries.road.u.permeability = 1"
    for keys, words in [
        ({"boundaries.edge.u.permeability": 1}, "land on only one side"),
        ({"boundaries.road.u.permeability": "0.5 - y"}, "is negative at x = 1"),
        ({"domain.well_mixed": True}, "no two sides"),
    ]:
        with pytest.raises(fp.InputError, match=words):
            fp.check(case(text, keys))
    with pytest.raises(fp.InputError, match="no whole weak form"):
        fp.weak_form(case(text))
    with pytest.raises(fp.InputError, match="a flux of its own"):
        fp.run(case(text), tmp_path / "out", terms=lambda u, v, f: ufl.dot(ufl.grad(u["u"]), ufl.grad(v["u"])) * f.dx)
