"""Models that conserve a total, against closed forms."""

import math

import numpy as np
import pytest
from helpers import line, tiles
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import brentq

import fempattern as fp
from fempattern.analysis.kinetics.conservation import left_null_space
from fempattern.analysis.kinetics.stoichiometry import conserved_totals
from fempattern.analysis.problem import prepare
from fempattern.case.data import Data
from fempattern.case.equations import Equations
from fempattern.results import wording

FEW = settings(max_examples=5, suppress_health_check=[HealthCheck.function_scoped_fixture])


def model(parameters=(), **species):
    """Each species is its reaction and its initial value."""
    rows = [f"parameters.{name} = {value!r}" for name, value in dict(parameters).items()]
    for name, (reaction, initial) in species.items():
        rows += [f'species.{name} = {{ reaction = "{reaction}", initial = "{initial}", diffusion = 1 }}']
    return "\n".join([*rows, ""])


def sis(contact="b", healthy=0.99, ill=0.01):
    return model({"b": 2}, S=(f"I - {contact}*S*I", healthy), I=(f"{contact}*S*I - I", ill))


def table(found):
    return np.array([list(state.values.values()) for state in found.states])


def thresholds(found):
    return [(threshold.kind, approx(threshold.value, rel=1e-6)) for threshold in found.thresholds]


SIR = model({"b": 2}, S=("-b*S*I", 0.99), I=("b*S*I - I", 0.01), R=("I", 0))
SEIRS = model({"b": 2}, S=("R/10 - b*S*I", 0.99), E=("b*S*I - E/2", 0), I=("E/2 - I", 0.01), R=("I - R/10", 0))
BIRTHS = model(S=("(I + R)/10 - 2*S*I/(S + I + R)", 990), I=("I*(2*S/(S + I + R) - 1.1)", 10), R=("I - R/10", 0))
NUTRIENT = model({"e": 0.25}, N=("(P/2 - N*P)/e", 2), P=("P*(N - 0.5)", 0.25))
VECTOR = model(S=("I - 2*S*V", 0.99), I=("2*S*V - I", 0.01), U=("V - U*I", 2), V=("U*I - V", 0))


@pytest.mark.parametrize(
    "text, laws, states, invasion",
    [
        (sis(), [({"S": 1, "I": 1}, 1)], [[0.5, 0.5], [1, 0]], 1),
        (SEIRS, [(dict.fromkeys("SEIR", 1), 1)], [[1 / 2, 1 / 13, 1 / 26, 5 / 13], [1, 0, 0, 0]], (17**0.5 - 3) / 4),
        (BIRTHS, [(dict.fromkeys("SIR", 1), 1000)], [[550, 450 / 11, 4500 / 11], [1000, 0, 0]], 0.9),
        (NUTRIENT, [({"N": 1, "P": 4}, 3)], [[0.5, 0.625], [3, 0]], 2.5),
        (VECTOR, [({"S": 1, "I": 1}, 1), ({"U": 1, "V": 1}, 2)], [[0.4, 0.6, 1.25, 0.75], [1, 0, 2, 0]], 1),
    ],
    ids=["sis", "seirs", "births", "weighted", "two totals"],
)
def test_the_states_with_the_initial_totals(case, text, laws, states, invasion):
    found = fp.stability(case(text))
    assert [(law.weights, law.total) for law in found.states[0].conserved] == [(approx(w), approx(t)) for w, t in laws]
    assert table(found) == approx(np.array(states), rel=1e-9)
    assert [state.kind for state in found.states] == ["stable", "unstable"] and found.complete
    assert found.states[1].growth_rate == approx(invasion)


def test_an_epidemic_ends_at_its_final_size(case):
    first, *others = fp.stability(case(SIR)).states
    spared = brentq(lambda s: s - 0.99 * math.exp(-2 * (1 - s)), 0, 0.5)
    assert first.values == approx({"S": spared, "I": 0, "R": 1 - spared}) and first.degenerate
    assert [(state.values["S"], state.growth_rate) for state in others if state.kind != "stable"] == [approx((1, 1))]


@pytest.mark.parametrize(
    "text",
    [
        pytest.param(sis(), id="sis"),
        pytest.param(SEIRS, marks=pytest.mark.slow, id="seirs"),
        pytest.param(SIR.replace("diffusion = 1", "diffusion = 0"), marks=pytest.mark.slow, id="still sir"),
    ],
)
def test_an_epidemic_has_one_threshold_even_on_a_node_of_the_grid(case, text):
    assert thresholds(fp.stability(case(text), vary={"b": (0.5, 3)})) == [("branch", 1)]


@pytest.mark.slow
def test_a_seasonal_epidemic_has_its_threshold_at_the_mean_contact(case):
    found = fp.stability(case(sis("b*(1 + sin(2*pi*t)/2)") + "time.season = 1"), vary={"b": (0.5, 3)})
    assert thresholds(found) == [("branch", 1)]


@pytest.mark.slow
def test_a_reset_can_close_the_cycle(case):
    resets = {"species.S.reset": "S + R", "species.R.reset": 0, "time.season": 1}
    endemic, free = fp.stability(case(SIR, resets)).states
    assert sum(endemic.values.values()) == approx(1) and endemic.values["I"] > 0.1 and endemic.kind == "stable"
    assert (free.values, free.growth_rate) == (approx({"S": 1, "I": 0, "R": 0}), approx(1))
    assert not fp.stability(case(SIR, resets | {"species.S.reset": "0.5 + R"})).states[0].conserved


@pytest.mark.slow
def test_the_longest_waves_grow_first_where_mass_is_conserved(case):
    """On the line of states b = a/(1/20 + a^2), they do so where db/da < -D_a/D_b."""
    flux = "b*(0.05 + a^2) - a"
    loaded = case(model({"T": 2}, a=(flux, 0), b=(f"-({flux})", "T")), {"species.a.diffusion": 0.01})
    a = brentq(lambda a: (0.05 - a**2) / (0.05 + a**2) ** 2 + 0.01, 0.1, 1)
    found = fp.stability(loaded, vary={"T": (2.3, 2.6)})
    onsets = [threshold.value for threshold in found.thresholds if threshold.kind == "turing"]
    assert onsets == approx([a + a / (0.05 + a**2)], rel=1e-5)


def test_a_total_comes_from_the_mean_of_the_initial_values(case):
    assert table(fp.stability(case(sis(healthy="3*x^2", ill="2*x") + line())))[0] == approx([0.5, 1.5])


def test_tiles_keep_one_total_between_them(case):
    text = sis() + tiles(1, 3, tiles=2, periodic=True, well_mixed=True) + "patches.a.b = 4"
    found = fp.stability(case(text))
    assert table(found).sum(axis=1) == approx([1, 1]) and table(found)[1] == approx([1, 0])


def test_a_screen_keeps_each_members_total(case, tmp_path):
    loaded = case(sis(healthy="n - 0.01") + "parameters.n = 1")
    swept = fp.sweep(loaded, tmp_path / "out", vary=["n=0.25,1,3"], evaluate="stability", jobs=1)
    assert [(row["S"], row["I"], row["kind"]) for row in swept.rows] == [
        (approx(min(n, 0.5)), approx(max(n - 0.5, 0)), "stable") for n in (0.25, 1, 3)
    ]


def test_equilibrium_keeps_the_total_or_takes_it_from_a_guess(case):
    follower = 'species.w = { reaction = "I - w", initial = "equilibrium(w)" }'
    assert prepare(case(sis(ill=2.01) + follower)).start[2] == approx(2.5)
    circular = sis(healthy="equilibrium(S)", ill="equilibrium(I)")
    assert prepare(case(circular, {"species.I.guess": 3})).start[:, 0] == approx([0.5, 3])
    assert prepare(case(circular, {"species.S.guess": 0.9})).start[:, 0] == approx([0.9, 0])
    with pytest.raises(fp.InputError, match="a total of S, I is conserved"):
        prepare(case(circular))


def test_modes_keeps_the_total_on_a_fine_mesh(case, tmp_path):
    found = fp.modes(case(sis(healthy="0.6 + cos(pi*x)/10", ill=0.4) + line(cells=1000)), tmp_path / "out", count=2)
    assert [one.mean for one in found.state.species.values()] == approx([0.5, 0.5], rel=1e-8)
    assert np.real(found.eigenvalues) == approx([0, -1], abs=1e-7)
    assert found.kind == "neutral" and "keep S + I = 1" in " ".join(wording.modes(found)[0].split())
    assert not fp.modes(case(SIR + line(cells=4)), settle=50).stable_given_totals


@pytest.mark.parametrize(
    "text, expected",
    [
        (sis("b*x*(2 + sin(t))"), [[1, 1]]),
        (model({"p": "x/2", "q": "1 - p"}, u=("-u", 1), v=("p*u", 0), w=("q*u", 0)), [[1, 1, 1]]),
        (model({"e": "1 + x"}, u=("-u", 1), v=("e*u", 0)), []),
        (model(u=("convolve(v, gaussian(1)) - u", 1), v=("u - v", 0)), [[1, 1]]),
        (model(u=("u*convolve(v, gaussian(1))", 1), v=("-u*v", 0)), []),
        (model(u=("u*(F - 1)", 1)) + 'pools.F.rate = "(1 - F)*integral(u)"', [[1, 1 / 2]]),
        (sis() + "boundaries.left.S.loss = 1", []),
        (sis() + 'boundaries.left = { S.loss = 1, I.inflow = "S" }', [[1, 1]]),
        (VECTOR + "boundaries.left.U.value = 1", [[1, 1, 0, 0]]),
    ],
)
def test_what_a_landscape_conserves(case, text, expected):
    equations = Equations(case(text + "\n" + line(0, 2)), ["domain"], Data(), 1)
    assert conserved_totals(equations, 2).tolist() == [approx(row) for row in expected]


@given(st.integers(0, 10**6), st.integers(2, 7), st.integers(1, 8))
def test_the_laws_of_any_reaction_network_in_any_units(seed, species, reactions):
    random = np.random.default_rng(seed)
    network = random.choice([-2, -1, 0, 0, 0, 1, 2], (species, reactions)).astype(float)
    units, rates = 10 ** random.uniform(-9, 9, (species, 1)), 10 ** random.uniform(-9, 9, reactions)
    laws = left_null_space(network * units * rates) * units.T
    laws /= np.abs(laws).max(axis=1, keepdims=True, initial=0)
    assert len(laws) == species - np.linalg.matrix_rank(network)
    assert laws @ network == approx(0, abs=1e-9) and (not len(laws) or np.linalg.matrix_rank(laws) == len(laws))


def plankton(units=(1, 1, 1), pace=1, order="NPZ", nothing="0"):
    """A closed nutrient cycle, with each species in its own unit."""
    rates = {"N": "p/10 + z/5 + graze/2 - uptake", "P": "uptake - p/10 - graze", "Z": "graze/2 - z/5"}
    starts = {"N": "total - 0.2", "P": 0.1, "Z": 0.1}
    species = {s: (f"pace*{s}0*({rates[s]}) + {nothing}", f"{s}0*({starts[s]})") for s in order}
    parameters = {"total": 2, "pace": pace, "off": 0} | {f"{s}0": unit for s, unit in zip("NPZ", units, strict=True)}
    terms = 'n = "N/N0", p = "P/P0", z = "Z/Z0", uptake = "n*p/(1 + n)", graze = "p*z/(1 + p)"'
    return model(parameters, **species) + f"definitions = {{ {terms} }}"


POWERS = st.sampled_from([1e-9, 1e-3, 1, 1e4, 1e9])
NOTHINGS = st.sampled_from(["0", "off*N", "off*P*Z/(1 + N)", "(P*(1 + Z) - P - P*Z)*off"])


@FEW
@given(st.tuples(POWERS, POWERS, POWERS), POWERS, st.sampled_from(["NPZ", "ZNP"]), NOTHINGS)
def test_states_and_verdicts_do_not_depend_on_how_a_model_is_written(case, units, pace, order, nothing):
    found = fp.stability(case(plankton(units, pace, order, nothing)))
    plain = np.array([[state.values[name] for name in "NPZ"] for state in found.states]) / units
    n = brentq(lambda n: n + 2 / 3 + 5 / 3 * (n / (1 + n) - 0.1) - 2, 0, 2)
    assert plain == approx(np.array([[n, 2 / 3, 4 / 3 - n], [1 / 9, 17 / 9, 0], [2, 0, 0]]), rel=1e-8)
    assert [state.kind for state in found.states] == ["stable", "unstable", "unstable"]
    assert [state.growth_rate / pace for state in found.states] == approx([0, 17 / 52 - 0.2, 2 / 3 - 0.1])


@pytest.mark.slow
@FEW
@given(st.tuples(POWERS, POWERS, POWERS), POWERS, st.permutations("NPZ"), NOTHINGS)
def test_nor_do_thresholds(case, units, pace, order, nothing):
    def trace(n):
        """Of the Jacobian in P and Z, with N = total - P - Z. The total follows from N."""
        return 0.4 * (n / (1 + n) - 0.1) - 2 / 3 / (1 + n) ** 2

    n = brentq(trace, 0.2, 5)
    found = fp.stability(case(plankton(units, pace, order, nothing)), vary={"total": (0.3, 4)})
    assert thresholds(found) == [("branch", 7 / 9), ("hopf", n + 2 / 3 + 5 / 3 * (n / (1 + n) - 0.1))]
