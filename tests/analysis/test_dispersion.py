"""Uniform states, and the waves that grow on them, against closed forms."""

import math

import numpy as np
import pytest
from helpers import ISLAND, line, linear_model, square, tiles
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.linalg import expm
from scipy.optimize import brentq, minimize_scalar
from scipy.special import j1

import fempattern as fp
from fempattern.analysis.problem import prepare

reusing_files = settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=40)
SLOPE = st.integers(-40, 40).filter(bool).map(lambda n: n / 10 + 0.013)


def first(loaded):
    return fp.stability(loaded).states[0]


@reusing_files
@given(st.tuples(SLOPE, SLOPE, SLOPE, SLOPE), st.sampled_from([0.01, 0.1, 0.7, 3, 30, 300]))
def test_the_classical_turing_inequalities(case, slopes, ratio):
    a, b, c, d = slopes
    trace, determinant, middle = a + d, a * d - b * c, a * ratio + d
    assume(min(abs(trace), abs(determinant), abs(middle**2 - 4 * ratio * determinant)) > 1e-3)
    state = first(case(linear_model(2), J00=a, J01=b, J10=c, J11=d, D1=ratio))
    patterns = middle > 0 and middle**2 > 4 * ratio * determinant
    if determinant < 0 or (trace > 0 and trace**2 > 4 * determinant):
        assert state.kind == "unstable"
    elif trace > 0:
        assert state.kind == ("turing-hopf" if patterns else "hopf")
    else:
        assert state.kind == ("turing" if patterns else "stable")
        edges = np.sqrt(np.sort(np.roots([ratio, -middle, determinant]))) if patterns else []
        assert np.ravel(state.bands) == approx(edges, rel=1e-6)


@settings(reusing_files, max_examples=12)
@given(st.lists(SLOPE, min_size=9, max_size=9), st.floats(0.01, 100), st.booleans())
@pytest.mark.slow
def test_equal_diffusivities_make_no_pattern(case, slopes, diffusivity, seasons):
    jacobian = np.reshape(slopes, (3, 3))
    assume(abs(np.linalg.det(jacobian)) > 1e-2)
    values = {f"J{i}{j}": jacobian[i, j] for i in range(3) for j in range(3)} | {f"D{i}": diffusivity for i in range(3)}
    resets = {"time.season": 0.5, "species.u0.reset": "u0/2 + u1", "species.u2.reset": "u2/3"} if seasons else {}
    state = first(case(linear_model(3), resets, **values))
    year = [[0.5, 1, 0], [0, 1, 0], [0, 0, 1 / 3]] @ expm(jacobian / 2)
    rate = 2 * np.log(np.abs(np.linalg.eigvals(year)).max()) if seasons else np.linalg.eigvals(jacobian).real.max()
    assert state.kind in ("stable", "unstable", "hopf")
    assert abs(rate) < 1e-6 or (state.kind == "stable") == (rate < 0)
    assert (state.wavenumber, state.growth_rate) == (0, approx(rate, abs=1e-7))


def test_a_linear_model_rests_exactly_at_zero(case):
    jacobian = np.array([[0.6, 0.6, -0.9], [2.7, 3.6, -3.8], [0.2, 0.5, 0.2]]) + 0.013
    values = {f"J{i}{j}": jacobian[i, j] for i in range(3) for j in range(3)}
    (state,) = fp.stability(case(linear_model(3), **values)).states
    assert list(state.values.values()) == [0, 0, 0]


def test_every_state_of_three_competitors(case):
    rivals = zip("uvw", "vwu", "wuv", strict=True)
    text = "\n".join(f'species.{u}.reaction = "{u}*(1 - {u} - 0.3*{v} - 0.2*{w})"' for u, v, w in rivals)
    states = fp.stability(case(text)).states
    assert [np.count_nonzero(list(state.values.values())) for state in states] == [3, 2, 2, 2, 1, 1, 1, 0]
    assert [state.kind for state in states] == ["stable", *["unstable"] * 7]
    assert list(states[0].values.values()) == approx([2 / 3] * 3)


@pytest.mark.parametrize("length, time, density", [(1, 1, 1), (1e-5, 1e4, 1e9), (1e4, 1e-6, 1e-8)])
def test_chemotaxis_in_any_units(case, length, time, density):
    text = f"""
    species.u = {{ reaction = "0.5*u*(1 - u/{density})/{time}", diffusion = {length**2 / time} }}
    species.v = {{ reaction = "(u/{density} - v)/{time}", diffusion = {length**2 / time} }}"""
    state = first(case(text, {"species.u.taxis": [{"towards": "v", "strength": 5 * length**2 / time}]}))
    # The determinant is (0.5 + k^2)(1 + k^2) - 5 k^2.
    assert np.ravel(state.bands) * length == approx(np.sqrt(np.sort(np.roots([1, -3.5, 0.5]))))
    assert (state.kind, state.fails, state.values["u"]) == ("turing", ["determinant"], approx(density))


@pytest.mark.parametrize(
    "domain, transform", [(line(0, 50), lambda k: np.sin(k) / k), (square(1, 10), lambda k: 2 * j1(k) / k)]
)
def test_competition_within_a_radius(case, domain, transform):
    state = first(case(domain + 'species.u = { reaction = "u*(1 - convolve(u, tophat(1)))", diffusion = 1e-3 }'))
    best = minimize_scalar(lambda k: 1e-3 * k**2 + transform(k), bounds=(3, 7), options={"xatol": 1e-10})
    assert (state.kind, state.growth_rate, state.wavenumber) == ("turing", approx(-best.fun), approx(best.x))


def test_water_running_downhill_drives_waves(case):
    state = first(case('model = "klausmeier"'))
    n = (2 + math.sqrt(4 - 4 * 0.45**2)) / 0.9

    def fastest(k):
        return max(np.linalg.eigvals([[-1 - n**2 + 182.5j * k, -0.9], [n**2, 0.45 - k**2]]), key=np.real)

    k = minimize_scalar(lambda k: -fastest(k).real, bounds=(0.01, 1), options={"xatol": 1e-10}).x
    assert (state.kind, state.bands) == ("wave", [])
    assert (state.wavenumber, state.growth_rate, state.frequency) == approx(
        (k, fastest(k).real, abs(fastest(k).imag)), rel=1e-5
    )


def test_a_pool_holds_back_only_the_uniform_mode(case):
    text = """
    species.u = { reaction = "u*(u - R)", diffusion = 1 }
    pools.R = { rate = "5*(mean(u)^2 - R)" }"""
    state = first(case(line(0, 10) + text))
    assert (state.values, state.kind, state.bands) == (approx({"u": 1, "R": 1}), "turing", [approx((0, 1))])
    assert [(mode.numbers, mode.growth_rate) for mode in state.fitting] == [
        ([n], approx(1 - (n * math.pi / 10) ** 2)) for n in (1, 2, 3)
    ]


def test_a_conserved_total_comes_from_the_initial_values(case):
    text = """
    species.u = { reaction = "2*v - u", diffusion = 1, initial = 6 }
    species.v = { reaction = "u - 2*v", diffusion = 3 }"""
    state = first(case(text))
    assert (state.values, state.kind, state.isolated) == (approx({"u": 4, "v": 2}), "stable", False)


@pytest.mark.parametrize(
    "pair, sigma, kind, fails",
    [
        ((5, 10), 0, "stable", []),
        ((0.5, 0.5), 0, "turing", ["determinant"]),
        ((3, 2), 0, "ill-posed", ["determinant"]),
        ((40, 10), 0, "ill-posed", ["trace"]),
        ((3, 2), 1, "stable", []),
        ((45, 6), 1, "wave", ["trace"]),
    ],
)
def test_what_taxis_breaks(case, pair, sigma, kind, fails):
    state = first(case('model = "fitness-taxis"', Du=1, Dv=15, gamma_u=pair[0], gamma_v=pair[1], sigma=sigma))
    assert (state.kind, state.fails) == (kind, fails)


def test_forcing_in_steps_against_a_product_of_exponentials(case):
    values = {"J00": "3*step(sin(2*pi*t/0.8) - 0.5) - 0.5", "J01": -1, "J10": 2, "J11": -1.5, "D0": 0.1, "D1": 5}
    state = first(case(linear_model(2), {"time.season": 0.8}, **values))

    def growth(k):
        off, on = (np.array([[a - 0.1 * k**2, -1], [2, -1.5 - 5 * k**2]]) for a in (-0.5, 2.5))
        return np.log(np.abs(np.linalg.eigvals(expm(on * 0.8 / 3) @ expm(off * 1.6 / 3))).max()) / 0.8

    assert (state.kind, state.season, state.growth_rate) == ("turing", 0.8, approx(growth(state.wavenumber)))
    assert state.bands == [approx((brentq(growth, 0.1, state.wavenumber), brentq(growth, state.wavenumber, 5)))]


def test_the_orbit_of_a_logistic_season_and_equilibrium_means_it(case):
    text = 'species.u = { reaction = "2*u*(1 - u)", reset = "u/2", initial = "equilibrium(u)" }\ntime.season = 1'
    loaded, gain = case(line() + text), math.exp(2)
    orbit, empty = fp.stability(loaded).states
    assert (orbit.values["u"], orbit.growth_rate) == approx(((gain / 2 - 1) / (gain - 1), math.log(2 / gain)), rel=1e-8)
    assert (empty.kind, empty.growth_rate) == ("unstable", approx(math.log(gain / 2)))
    assert prepare(loaded).start == approx(orbit.values["u"])


@pytest.mark.parametrize("changes", [{}, {"time.season": 0.7}, {"time.season": 1, "species.u.reset": "u/t"}])
def test_a_model_that_never_repeats_is_refused(case, changes):
    with pytest.raises(fp.InputError, match="time.season.*period of its forcing"):
        fp.stability(case('species.u.reaction = "u*(1 + sin(2*pi*t) - u)"', changes))


@pytest.mark.parametrize(
    "land",
    [
        tiles(1, 2, tiles=5, periodic=True, well_mixed=True),
        tiles(0.4, 0.3, tiles=6, periodic=True, resolution=0.1),
        tiles(0.3, 2, 0.7, tiles=5, periodic=True, well_mixed=True).replace('"c"', '"a"'),
    ],
    ids=["lattice", "resolved", "wrapped"],
)
def test_bloch_waves_are_the_modes_of_a_ring(case, land):
    text = """
    model = "schnakenberg"
    parameters.p = 1
    patches.b.p = 1.3
    species.u = { preference = "p", diffusion = 0.3 }
    species.v.diffusion = 12
    """
    loaded = case(land + text)
    state, ring = first(loaded), fp.modes(loaded, count=2)
    assert state.kind == "turing" and state.patches["a"]["u"] != approx(state.patches["b"]["u"], rel=0.1)
    assert ring.eigenvalues[0] == approx(state.fitting[0].growth_rate, rel=1e-7)
    assert ring.state.species["u"].patches == approx({name: row["u"] for name, row in state.patches.items()})
    start = prepare(loaded, noise=False)
    assert np.abs(start.system.whole.rate(0, start.start)).max() < 1e-8


def test_each_habitat_is_taken_by_itself(case):
    found = fp.stability(case(ISLAND + 'model = "beddington-deangelis"\npatches.forest.K = 3', K=2))
    kinds = {tuple(state.habitat): state.kind for state in found.states if state.values["P"]}
    assert kinds == {("forest",): "turing-hopf", ("meadow", "scrub"): "stable"}
    assert "fempattern modes" in found.notes[0]


def test_the_modes_that_fit_a_disk_are_bessels(case):
    loaded = case('domain = { shape = "disk", radius = 12, resolution = 0.4 }\nmodel = "holling-tanner"')
    state = first(loaded)
    assert [mode.numbers for mode in state.fitting] == [[2, 1], [0, 1], [3, 1]]
    assert [mode.wavenumber * 12 for mode in state.fitting] == approx([3.054237, 3.831706, 4.201189], rel=1e-6)


def test_negative_diffusion_is_refused(case):
    with pytest.raises(fp.InputError, match="species.u.diffusion.*negative"):
        fp.stability(case('model = "fisher-kpp"', D=-1))
