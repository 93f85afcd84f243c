"""Cycles and seasonal orbits, against normal forms, closed forms and shooting."""

import math

import numpy as np
import pytest
from helpers import line
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_ivp

import fempattern as fp
from fempattern.analysis.continuation.time_mesh import NODES, SLOPES, STAGES, TimeMesh
from fempattern.results.loading import read_diagram

BAUTIN = """
parameters = { p = -0.5, b = 1 }
definitions.g = "p + b*(u^2 + v^2) - (u^2 + v^2)^2"
species.u = { reaction = "g*u - v", signed = true, initial = 1 }
species.v = { reaction = "g*v + u", signed = true }
"""
ROSENZWEIG = """
parameters = { K = 1, eps = 0 }
definitions.eaten = "2.5*N*P/(1 + 2.5*N)"
species.N = { reaction = "(1 + eps*sin(2*pi*t/8))*N*(1 - N/K) - eaten", initial = 0.15 }
species.P = { reaction = "1.1*eaten - 0.3*P", initial = 0.4 }
"""
RICKER = 'parameters.r = 2\nspecies.u = { reaction = "-u/2", reset = "u*exp(r - u)", initial = 2 }\ntime.season = 1\n'
LAMBDA_OMEGA = """
parameters.p = -0.1
definitions.r2 = "u^2 + v^2"
species.u = { reaction = "(p - r2)*u - (2 - r2)*v", signed = true, diffusion = 1 }
species.v = { reaction = "(p - r2)*v + (2 - r2)*u", signed = true, diffusion = 1 }
"""


def points(diagram, kind, branch=None):
    return [p for p in diagram.points if p.kind == kind and branch in (None, p.branch)]


def values(diagram, kind):
    return sorted(point.value for point in points(diagram, kind))


@given(st.lists(st.floats(0.01, 1), min_size=1, max_size=6), st.integers(0, 2 * STAGES - 2))
def test_the_time_mesh_is_exact_for_polynomials(widths, power):
    mesh = TimeMesh.through(np.arange(2.0), np.cumsum(widths) / np.sum(widths))
    assert np.sum(mesh.weights * mesh.phases**power) == approx(1 / (power + 1), rel=1e-12)
    low = power // 2 + 1
    nodal = (mesh.ends[:-1, None] + np.diff(mesh.ends)[:, None] * NODES)[..., None] ** low
    assert (SLOPES @ nodal)[..., 0] / np.diff(mesh.ends)[:, None] == approx(low * mesh.phases ** (low - 1), abs=1e-9)
    assert mesh.at(nodal, np.linspace(0, 1, 7))[:, 0] == approx(np.linspace(0, 1, 7) ** low, abs=1e-12)


def test_a_subcritical_hopf_point_its_fold_of_cycles_and_a_run_from_a_mark(case, tmp_path):
    found = fp.continuation(case(BAUTIN), tmp_path / "out", vary="p=-0.5:0.3", cycles=True, at=[-0.16, 0.3])
    (hopf,), (fold,), cycle = points(found, "hopf"), points(found, "fold"), found.branches[1]
    assert (hopf.supercritical, hopf.period, fold.value) == (False, approx(math.tau), approx(-0.25, abs=1e-8))
    assert (cycle.kind, cycle.ends, cycle.stable, found.warnings) == (
        "cycle",
        ["parent", "range"],
        [approx((-0.25, 0.3))],
        [],
    )
    marks, squares = points(found, "mark", 1), [0.2, 0.8, 0.5 + math.sqrt(0.55)]
    assert [mark.value for mark in marks] == [-0.16, -0.16, 0.3]
    assert [m.multipliers for m in marks] == [
        approx([math.exp(math.tau * 2 * s * (1 - 2 * s))], rel=1e-6) for s in squares
    ]
    assert cycle.columns["u_max"][np.array(cycle.kinds) == "mark"] == approx(np.sqrt(squares), rel=1e-5)
    assert read_diagram(tmp_path / "out").points == found.points
    stored = tmp_path / "out" / "marks" / "1-1"
    last = fp.run(fp.load(stored / "case.toml", {"time.end": 1}), tmp_path / "run", start=stored).frame()
    assert last["u"] ** 2 + last["v"] ** 2 == approx(0.8, rel=1e-3)


@pytest.mark.parametrize("quadratic, supercritical", [(0.7, True), (0.8, False)])
def test_quadratic_terms_count_towards_a_hopf_points_criticality(case, quadratic, supercritical):
    """16 a = f_uuu + f_uv f_uu = -6/5 + 2 q^2 (Guckenheimer and Holmes 1983, 3.4.11), which is 0 at q = 0.775."""
    text = f'species.u = {{ reaction = "p*u - v - u^3/5 + {quadratic}*(u^2 + u*v)", signed = true, guess = 0 }}\n'
    text += 'species.v = { reaction = "u + p*v", signed = true, guess = 0 }\nparameters.p = -1'
    assert [p.supercritical for p in fp.continuation(case(text), vary="p=-0.1:0.2").points] == [supercritical]


def test_a_linear_centre_is_neither_supercritical_nor_subcritical(case):
    text = 'parameters.p = -1\nspecies.u = { reaction = "p*u - v", signed = true }\n'
    text += 'species.v = { reaction = "u", signed = true }'
    assert [(p.kind, p.supercritical) for p in fp.continuation(case(text), vary="p=-0.1:0.2").points] == [
        ("hopf", None)
    ]


def test_a_settled_cycle_is_followed_into_rarity_as_its_logarithms_have_it(case):
    found = fp.continuation(case(ROSENZWEIG, K=5), vary="K=5:6", cycles=True, settle=300, at=6)
    (mark,), cycle = points(found, "mark", 1), found.branches[1]

    def rates(t, logs):
        n, p = np.exp(logs)
        return 1 - n / 6 - 2.5 * p / (1 + 2.5 * n), 2.75 * n / (1 + 2.5 * n) - 0.3

    run = solve_ivp(rates, (0, 600), [0, 0], "DOP853", rtol=1e-11, atol=1e-11, events=lambda t, y: rates(t, y)[0])
    assert mark.period == approx(run.t_events[0][-1] - run.t_events[0][-3], rel=1e-7)
    assert math.log(cycle.columns["N_min"][-1]) == approx(run.y_events[0][-2:, 0].min(), rel=1e-4)
    assert cycle.columns["N_min"][-1] < 1e-15 and cycle.stable == [(5, 6)]


def test_a_cycle_ends_on_a_saddle_with_no_false_points():
    found = fp.continuation(fp.load("holling-tanner", Q=0.575, S=0.25), vary="S=0.23:0.25", cycles=True)
    assert [p.kind for p in found.points] == ["hopf"] and found.branches[1].ends == ["parent", "homoclinic"]
    assert found.branches[1].stable == [approx((0.23239114, 0.23889757), abs=2e-8)]


@pytest.mark.slow
def test_a_canard_stays_stable(case):
    text = 'parameters.a = 1.05\nspecies.u = { reaction = "50*(v + u - u^3/3)", signed = true, initial = 1 }\n'
    found = fp.continuation(
        case(text + 'species.v = { reaction = "a - u", signed = true }'), vary="a=0.9:1.05", cycles=True
    )
    assert [p.kind for p in found.points] == ["hopf"] and found.branches[1].stable == [approx((0.9, 1))]


def test_a_cycle_keeps_a_conserved_total(case):
    text = """
    parameters.g = 0.55
    species.N = { reaction = "0.3*Z - N*P/(0.5 + N)", initial = 1 }
    species.P = { reaction = "N*P/(0.5 + N) - g*P*Z/(0.5 + P)", initial = 0.5 }
    species.Z = { reaction = "g*P*Z/(0.5 + P) - 0.3*Z", initial = 0.5 }
    """
    found = fp.continuation(case(text), vary="g=0.55:0.6", cycles=True)
    cycle = found.branches[1]
    assert sum(cycle.columns[f"{name}_mean"] for name in "NPZ") == approx(2, rel=1e-8)
    assert [p.kind for p in found.points] == ["hopf"] and cycle.stable == [cycle.range]


def test_a_ring_has_a_uniform_cycle_a_standing_wave_and_a_rotating_one(case):
    loaded = case(LAMBDA_OMEGA + line(0, 20, 24).replace(" }", ", periodic = true }"))
    found = fp.continuation(loaded, vary="p=-0.02:0.13", cycles=True, at=0.13, depth=1)
    squared = (2 * math.sin(math.pi / 24) * 24 / 20) ** 2
    assert [(p.multiplicity, p.value) for p in points(found, "hopf")] == [
        (1, approx(0, abs=1e-8)),
        (2, approx(squared)),
    ]
    uniform, *waves = (mark for mark in points(found, "mark") if mark.branch)
    assert uniform.period == approx(math.tau / 1.87, rel=1e-6)
    assert uniform.multipliers[:3] == approx(np.exp(-np.array([squared, squared, 0.26]) * uniform.period), rel=1e-5)
    assert len(waves) == 2 and any(w.period == approx(math.tau / (1.87 + squared), rel=1e-6) for w in waves)


@pytest.mark.slow
@pytest.mark.parametrize("cells", [24, 240], ids=["formed", "applied"])
def test_a_kernel_and_a_pool_leave_the_uniform_cycle_as_it_is(case, cells):
    text = ROSENZWEIG.replace("N/K", "convolve(N, gaussian(0.3))/K").replace(" initial", " diffusion = 0.1, initial")
    loaded = case(text + 'pools.R = { rate = "mean(N) - R", initial = 0.1 }\n' + line(0, 2, cells))
    (mark,) = points(fp.continuation(loaded, vary="K=0.8:0.801", cycles=True, settle=300, at=0.8), "mark", 1)
    assert (mark.period, mark.multipliers[0]) == approx((16.35810963, 0.58240148), rel=1e-5)


def test_a_cascade_of_doublings_between_seasons(case):
    found = fp.continuation(case(RICKER), vary="r=2.3:3.17", at=2.8)
    assert values(found, "flip") == approx([2.5, 3.02646773, 3.15635327], rel=1e-7)
    assert [(p.period, *p.multipliers) for p in points(found, "mark")] == [approx((1, -1.3)), approx((2, -0.16492532))]
    assert [(b.kind, b.parent) for b in found.branches] == [("orbit", None), *(("orbit", k) for k in range(3))]


def test_a_run_that_settles_on_two_seasons_starts_that_orbit_too(case):
    found = fp.continuation(case(RICKER, r=2.8), vary="r=2.4:2.9", settle=100, depth=0)
    assert [(b.columns["period"][0], *b.range) for b in found.branches] == [(1, 2.4, 2.9), approx((2, 2.5, 2.9))]
    assert values(found, "flip") == approx([2.5])


def test_a_run_that_still_swings_towards_an_orbit_does_not_start_it_twice_over(case):
    found = fp.continuation(case(RICKER, r=2.45), vary="r=2.4:2.45", settle=80)
    assert [branch.columns["period"][0] for branch in found.branches] == [1]


def test_a_doubled_orbit_joins_its_two_flips_once(case):
    found = fp.continuation(case(ROSENZWEIG + "time.season = 8", K=0.6), vary="eps=0:1")
    assert values(found, "flip") == approx([0.32768318, 0.87898520], rel=1e-7)
    assert [branch.ends for branch in found.branches] == [["range", "range"], ["parent", "parent"]]


@pytest.mark.slow
def test_a_torus_point():
    (torus,) = fp.continuation("seasonal-orbit", vary="rho=0.4:0.45").points
    assert (torus.kind, torus.value, torus.multipliers[0]) == ("torus", approx(0.41470837), approx(np.exp(0.65546081j)))


@pytest.mark.slow
@pytest.mark.parametrize("vary, at, share, season", [("s=0.2:0.6", 0.6, 0.6, 2), ("T=2:3", 3, 0.5, 3)])
def test_the_time_mesh_moves_with_a_switch_and_with_the_season(case, vary, at, share, season):
    text = """
    parameters = { s = 0.5, T = 2 }
    definitions.on = "step(cos(2*pi*t/T) - cos(pi*s))"
    species.u = { reaction = "2*on*u*(1 - u) - (1 - on)*u", initial = 0.5 }
    time.season = "T"
    """
    found = fp.continuation(case(text), vary=vary, at=at)
    assert points(found, "mark", 0)[0].multipliers == approx([math.exp(season * (1 - 3 * share))], rel=1e-7)
    assert values(found, "branch") == approx([1 / 3] * (share == 0.6))


@pytest.mark.slow
def test_a_patterned_orbit_and_its_negative_are_two_branches(case):
    """Between closed ends, mode 2 has its peak either in the middle or at the ends. No symmetry swaps those."""
    text = 'parameters.d = 8\nspecies.u = { reaction = "2 - 4*u + u^2*v", diffusion = 1, initial = 2 }\n'
    text += 'species.v = { reaction = "3*u - u^2*v", diffusion = "d", initial = 1.5 }\n' + line(0, 7.5, 8)
    steady = fp.continuation(case(text), vary="d=7:7.8", depth=1)
    seasonal = case(text.replace("= 2 }", '= 2, reset = "u" }') + "time.season = 1")
    orbits = fp.continuation(seasonal, vary="d=7:7.8", depth=1)
    assert (
        [branch.ends for branch in orbits.branches]
        == [branch.ends for branch in steady.branches]
        == [["range"] * 2] * 2
    )
    assert values(orbits, "branch") == approx(values(steady, "branch"), rel=1e-6)


def test_a_reset_alone_can_break_a_symmetry(case):
    text = 'species.u = { reaction = "u*(1 - u)", reset = "u*(1 - h*x)", diffusion = 0.1, initial = 1 }\n'
    loaded = case(text + "parameters.h = 0\ntime = { season = 1, tolerance = 1e-7 }\n" + line(0, 1, 6))
    (orbit,) = fp.continuation(loaded, vary="h=0:0.1").branches
    settled = fp.modes(case(loaded.to_toml(), h=0.1), count=1)
    assert orbit.columns["u_min"][-1] == approx(settled.state.species["u"].min, rel=1e-5)
    assert orbit.columns["growth_rate"][-1] == approx(settled.eigenvalues[0].real, rel=1e-4)
