import numpy as np
import pytest
from helpers import ISLAND, line
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import fempattern as fp
from fempattern.analysis.kinetics.conservation import Laws
from fempattern.analysis.kinetics.uniform_states import Kinetics, Search
from fempattern.analysis.problem import prepare
from fempattern.case.data import Data
from fempattern.case.equations import Equations


def states(case):
    equations = Equations(case, ["domain"], Data(), 1)
    count = len(equations.species)
    search = Search(Kinetics(equations), equations.constants, Laws(np.empty((0, count)), np.empty(0)), np.ones(count))
    return [state.values.tolist() for state in search]


@pytest.mark.parametrize(
    "model, parameters, want",
    [
        ("beddington-deangelis", {"K": 2.2}, [0.5094006, 0.7829022]),
        ("beddington-deangelis", {"K": 3.0}, [0.5380168, 0.8830589]),
        ("holling-tanner", {}, [0.2264171, 0.5064171]),
        ("holling-tanner", {"C": 0, "Q": 2, "S": 0.28}, [0.1182712, 0.1182712]),
        ("fisher-kpp", {"K": 1e12}, [1e12]),
        ("schnakenberg", {}, [1, 0.9]),
        ("gierer-meinhardt", {}, [1.1, 1.21]),
        ("rosenzweig-macarthur", {}, [0.15, 0.4675]),
        ("gray-scott", {"k": 0.1}, [1, 0]),
    ],
)
def test_the_first_state_of_each_model(model, parameters, want):
    assert states(fp.load(model, **parameters))[0] == approx(want, rel=1e-6)


def test_more_species_come_first_and_saddles_after_the_others():
    want = [[0.2264171, 0.5064171], [0.0485829, 0.3285829], [0, 0.28], [1, 0]]
    np.testing.assert_allclose(states(fp.load("holling-tanner"))[:4], want, atol=1e-7)


@settings(max_examples=15)
@given(st.integers(-12, 12), st.integers(-12, 12))
def test_each_species_in_its_own_units(a, b):
    a, b = 10.0**a, 10.0**b
    reactions = {
        "species.u.reaction": f"u*(1 - u/{a}) - Q*u*v/{b}/(u/{a} + A)",
        "species.v.reaction": f"S*v*(1 - v/{b}/(u/{a} + C))",
    }
    assert np.divide(states(fp.load("holling-tanner", reactions))[0], [a, b]) == approx([0.2264171, 0.5064171])


def test_a_community_of_six(case):
    competition = np.eye(6) + np.random.default_rng(1).uniform(0, 0.15, (6, 6))
    terms = [" - ".join(f"{a}*n{j}" for j, a in enumerate(row)) for row in competition]
    text = "".join(
        f'species.n{i} = {{ reaction = "n{i}*(1 - {t})", initial = "equilibrium(n{i})" }}\n'
        for i, t in enumerate(terms)
    )
    assert prepare(case(line() + text)).start[:, 0] == approx(np.linalg.solve(competition, np.ones(6)))


@pytest.mark.parametrize(
    "species, want",
    [
        ('reaction = "u*(1 - u)*(u - 0.3)"', 1),
        ('reaction = "u*(1 - u)*(u - 0.3)", guess = 0.4', 0.3),
        ('reaction = "u*(1 - u)*(u - 0.3)", guess = 0.1', 0),
        ('reaction = "-u"', 0),
        ('reaction = "-u*log(u/3)"', 3),
        ('reaction = "-(u + 2)", signed = true', -2),
        ('reaction = "-u - u^3", signed = true', 0),
        ('reaction = "u - u^3", signed = true, guess = -0.7', -1),
        ('reaction = "-(u - 2)^2"', 2),
    ],
)
def test_one_species(case, species, want):
    start = prepare(case(line() + f'species.u = {{ {species}, initial = "equilibrium(u)" }}')).start
    assert start == approx(want, rel=1e-7)


def test_each_patch_has_its_own(case):
    text = ISLAND + 'model = "beddington-deangelis"\npatches = { forest.K = 2.2, scrub.K = 0.2 }'
    start = prepare(case(text, {"species.N.initial": "equilibrium(N)", "species.P.initial": "equilibrium(P)"})).start
    values, counts = np.unique(start.round(7), axis=1, return_counts=True)
    np.testing.assert_allclose(values.T[counts > 100], [[0.2, 0], [0.5094006, 0.7829022], [0.5252083, 0.8382291]])


def test_along_a_gradient_the_predator_drops_out(case):
    sets = {"K": "0.05 + x", "species.N.initial": "equilibrium(N)", "species.P.initial": "equilibrium(P)"}
    problem = prepare(case(line(cells=47) + 'model = "rosenzweig-macarthur"', sets))
    capacity = 0.05 + problem.system.space.graph.points[:, 0]
    assert problem.start[0] == approx(np.minimum(capacity, 0.15))
    assert problem.start[1] == approx(np.maximum(0, 0.55 * (1 - 0.15 / capacity)))


def test_no_state_and_too_many(case):
    with pytest.raises(fp.InputError, match="species.u.initial.*no non-negative uniform state"):
        prepare(case(line() + 'species.u = { reaction = "1 + u", initial = "equilibrium(u)" }'))
    exchange = (
        line() + 'species.u = { reaction = "v - 2*u", initial = "equilibrium(u)" }\nspecies.v.reaction = "2*u - v"'
    )
    with pytest.raises(fp.InputError, match="not isolated.*guess"):
        prepare(case(exchange))
    assert prepare(case(exchange, {"species.u.guess": 3, "species.v.guess": 6})).start[0] == approx(3)
