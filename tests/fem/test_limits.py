"""Terms at the edge of their range, against limits worked out by hand."""

import math

import numpy as np
import pytest
from helpers import line, simulate
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI
from pytest import approx
from scipy.integrate import solve_ivp
from sympy import Symbol

import fempattern as fp
from fempattern.analysis.problem import prepare
from fempattern.fem import kernel
from fempattern.fem.forms import symbols
from fempattern.fem.kernel import Kernel
from fempattern.symbolic import intervals, limits
from fempattern.symbolic.evaluation import NUMPY, evaluate
from fempattern.symbolic.functions import InTime, Lookup
from fempattern.symbolic.guards import guard_poles
from fempattern.symbolic.parser import Scope, parse

U, V = Symbol("u"), Symbol("v")
PARAMETERS = {Symbol("a"): 2.0, Symbol("n"): 2.5, Symbol("zero"): 0.0}
NONE = math.nan
# The term, u, v, its value, and its slope by u.
EDGES = [
    ("u*v/(u + v)", 0, 0, 0, NONE),
    ("u*v/(u + v)", 1e-200, 3e-200, 0.75e-200, 9 / 16),
    ("u*v/(u + v)", 5e-324, 1, 5e-324, 1),
    ("u^2/(u + v)", 1e-170, 1e-170, 0.5e-170, 0.75),
    ("u^2/(u^2 + v^2)", 1e-180, 1e-180, 0.5, 0.5e180),
    ("u/(u + v)", 0, 0, NONE, math.inf),
    ("v*(1 - u*v/(zero + u + v))", 0, 0, 0, 0),
    ("1/u", 0, 1, math.inf, -math.inf),
    ("u + zero/u", 0, 1, 0, 1),
    ("u*log(a/u)", 0, 1, 0, math.inf),
    ("u*sqrt(u)", 0, 1, 0, 0),
    ("1/(1 + a/u)", 0, 1, 0, 0.5),
    ("1/(1 + (a/u)^n)", 0, 1, 0, 0),
    ("u^n/(a^n + u^n)", 1e200, 1, 1, 0),
    ("(a*u - u^2)/u", 0, 1, 2, NONE),
    ("u/(1 + exp(1e6 - u))", 0, 1, 0, 0),
    ("u/(1 + exp(u - 1e6))", 0, 1, 0, 1),
    ("u*exp(v)/(1 + exp(v))", 3, 5000, 3, 1),
    ("u*exp(-v)/(exp(-v) + exp(1 - v))", 3, 5000, 3 / (1 + math.e), 1 / (1 + math.e)),
    ("log(1 + exp(u))", 900, 1, 900, 1),
    ("v*(1 - exp(-a*u/v))", 1, 0, 0, 0),
    ("v*(1 - exp(-a*u))", 1e-30, 3, 6e-30, 6),
    ("(1 - exp(-a*u))/u", 0, 1, 2, -2),
    ("(1 - exp(-a*u))/u", 1e-20, 1, 2, -2),
    ("0.3*(1 - exp(-a*u))/u", 1e-20, 1, 0.6, -0.6),
    ("0.3*(1 - exp(-a*u)) - 0.1*u", 1e-20, 1, 0.5e-20, 0.5),
    ("(1 - (1 + a*u)^(-n))/u", 1e-20, 1, 5, -17.5),
    ("(sqrt(1 + u) - 1)/u", 0, 1, 0.5, -0.125),
    ("log(1 + a*u)/u", 0, 1, 2, -2),
    ("u*sin(v)/v", 3, 0, 3, 1),
]


def parsed(text):
    return parse(text, Scope(["u", "v", *map(str, PARAMETERS)]))


def test_every_table_of_operations_has_every_function():
    assert intervals._OPERATIONS.keys() == limits.operations(0).keys() == NUMPY.keys()
    # Compiled code is given the values of data as inputs.
    compiled = kernel._C_OPERATIONS, kernel._EXTENDED_OPERATIONS, symbols.UFL | {"number": float}
    assert all(table.keys() == NUMPY.keys() - {Lookup, InTime} for table in compiled)


def test_values_and_slopes_take_their_limits_in_numpy_and_in_c():
    terms = [guard_poles(parsed(text), [U, V]) for text, *_ in EDGES]
    rows = [row for term in terms for row in (term, term.diff(U))]
    states = np.array([(u, v) for _, u, v, *_ in EDGES], dtype=float).T
    compiled = Kernel(rows, [U, V], PARAMETERS, MPI.COMM_SELF).at(PARAMETERS, len(EDGES))(0, states)
    for table in (compiled, evaluate(rows, PARAMETERS | {U: states[0], V: states[1]}, (len(EDGES),))):
        for k, (text, _, _, *want) in enumerate(EDGES):
            assert table[2 * k : 2 * k + 2, k] == approx(want, rel=1e-9, abs=0, nan_ok=True), text


@given(st.floats(-40, 2))
def test_no_digits_are_lost_as_a_density_vanishes(size):
    u = 10**size
    texts = ["1 - exp(-a*u)", "log(1 + a*u)", "v - v*(1 + u)^(-n)"]
    got = evaluate([guard_poles(parsed(text), [U]) for text in texts], PARAMETERS | {U: u, V: 3})
    assert got == approx([-np.expm1(-2 * u), np.log1p(2 * u), -3 * np.expm1(-2.5 * np.log1p(u))], rel=1e-12, abs=0)


@given(st.lists(st.sampled_from([0, 1e-60, -1e-20, -3e-22, 1e-40]), min_size=2, max_size=2))
def test_a_ratio_stays_as_small_as_densities_that_have_strayed_below_zero(state):
    rate = evaluate([guard_poles(parsed("u*v/(u + v)"), [U, V])], {U: state[0], V: state[1]})[0]
    assert abs(rate) <= min(map(abs, state)) * (1 + 1e-12)


@pytest.mark.parametrize("method", ["auto", "chebyshev", "implicit"])
def test_an_epidemic_beside_empty_land_reaches_its_final_size(case, method):
    """All move alike, so the mixture is the same everywhere, and follows the well-mixed equations."""
    text = """
    definitions.cases = "3*S*I/(S + I + R)"
    species.S = { reaction = "-cases", diffusion = 1e-3, initial = "0.9*step(0.3 - x)" }
    species.I = { reaction = "cases - I", diffusion = 1e-3, initial = "0.1*step(0.3 - x)" }
    species.R = { reaction = "I", diffusion = 1e-3 }
    time.end = 10
    """
    run = simulate(case(line() + text, {"time.method": method}))

    def mixed(_, y):
        return [-3 * y[0] * y[1], 3 * y[0] * y[1] - y[1], y[1]]

    totals = run.u @ run.mass
    assert totals / totals.sum() == approx(solve_ivp(mixed, (0, 10), [0.9, 0.1, 0], rtol=1e-9).y[:, -1], rel=5e-3)


RATIO = """
species.N = { reaction = "N*(1 - N) - 2.5*N*P/(N + P)", diffusion = 1, initial = 0.3 }
species.P = { reaction = "N*P/(N + P) - 0.4*P", diffusion = 1, initial = 0.6 }
"""


def test_prey_that_ratio_dependent_predators_wipe_out_do_not_come_back(case):
    assert simulate(case(line(cells=4) + RATIO + "time.end = 2500")).u.max() < 1e-100


def test_a_species_comes_back_on_time_from_the_edge_of_double_precision(case):
    text = 'species.u = { reaction = "u*(2*step(t - 600) - 1)", initial = 1 }\ntime.end = 1200'
    assert simulate(case(text)).u[0, 0] == approx(1, rel=0.1)
    assert "too few digits" in prepare(case(text, {"species.u.initial": 5e-324})).warnings[0]


def test_a_state_with_no_linearisation_gets_no_verdict(case):
    mates = 'species.M.reaction = "4*M*F/(M + F) - M*(1 + M + F)"\nspecies.F.reaction = "4*M*F/(M + F) - F*(1 + M + F)"'
    assert [state.kind for state in fp.stability(case(mates)).states] == ["stable", "undetermined"]
    assert fp.stability(case(RATIO)).states[-1].growth_rate == approx(1)
    with pytest.raises(fp.SolveError, match="no finite slope"):
        fp.modes(case(line() + 'species.u = { reaction = "sqrt(u) - u", diffusion = 1 }'))


def test_limits_serve_parameters_initial_values_resets_and_observables(case, tmp_path):
    text = """
    parameters.w = "sin(x)/x"
    species.u = { initial = "w*exp(900*x)/(1 + exp(900*x))*step(0.5 - x)", reset = "u*v/(u + v)" }
    species.v = { initial = "step(0.5 - x)" }
    species.gone = {}
    observables = { entropy = "-integral(v*log(v))", share = "mean(u/(u + v))", ratio = "mean(gone)/integral(gone)" }
    time = { season = 1, end = 1 }
    """
    loaded = case(line() + text)
    assert prepare(loaded).start[0].max() == approx(np.sin(0.02) / 0.02)
    summary = fp.run(loaded, tmp_path / "out").summary
    assert summary.species["u"].max == approx(0.5, rel=1e-3)
    assert summary.observables == {"entropy": 0, "share": None, "ratio": None}


def test_a_rate_with_no_limit_is_refused(case):
    with pytest.raises(fp.InputError, match="species.u.reaction.*not a finite number"):
        prepare(case('species.u.reaction = "u/(u + v)"\nspecies.v = {}'))


def test_a_switch_whose_exponential_overflows_keeps_its_slope(case):
    loaded = case(line() + 'species.N = { reaction = "N*(0.7 - N/1e7) - 0.3*N/(1 + exp(2e6 - N))", diffusion = 1 }')
    assert min(fp.stability(loaded).states, key=lambda state: state.values["N"]).growth_rate == approx(0.7)
    assert fp.modes(loaded).eigenvalues[0] == approx(0.7)
