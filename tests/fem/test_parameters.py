"""A system whose parameters are changed is the one that would be built with them, and has their derivatives."""

import math
import sys
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path

from mpi4py import MPI  # noqa: F401 # isort: skip
import dolfinx
import numpy as np
import pytest
from helpers import jacobian_action, launch, line, tiles
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pytest import approx

import fempattern as fp
from fempattern.analysis.continuation.parameter import ContinuationParameter
from fempattern.analysis.kinetics.stoichiometry import conserved_totals
from fempattern.analysis.problem import prepare
from fempattern.case.loading import load_table, revise
from fempattern.case.reading import parse_toml
from fempattern.fem import compiler
from fempattern.runtime.errors import InputError, SolveError
from fempattern.solve.periodicity import season_of
from fempattern.solve.stepper import Stepper

TWO = tiles(1, 1.5, resolution=0.25)
PARAMETERS = 'parameters = { p = 1, q = 0, half = "p/2", ramp = "1 + q*x", wave = "1 + q*sin(2*pi*t)/3" }\n'
V = 'species.v = { reaction = "u - v", diffusion = 1, initial = "1 + x/3" }\n'
KINDS = {
    "reactions": TWO + 'species.u = { reaction = "half*u*(ramp - u) - u*v/(q + u)", diffusion = "1 + q*x" }\n' + V,
    "movement": TWO
    + 'species.u = { reaction = "-u/9", diffusion = "p", preference = "1 + half*ramp", velocity = "q*x" }\n'
    + 'species.v = { reaction = "0", diffusion = "1 + q*u", taxis = [{ towards = "p*x*u", strength = "half" }] }\n'
    + 'boundaries = { left.u.value = "p", right.u = { loss = "q", inflow = "half" } }\n',
    "drift": TWO + 'species.u = { reaction = "-u", diffusion = "p", velocity = "q - half" }\n',
    "filling": TWO
    + 'species.u = { reaction = "0", diffusion = 1, taxis = [{ towards = "v", strength = "p + (1 - q)*u^3" }] }\n'
    + V,
    "seasons": TWO
    + 'time.season = 1\nobservables.crop = "integral(p*ramp*u)"\n'
    + 'species.u = { reaction = "wave - u*convolve(p*x, gaussian(0.3))*mean(half*u)", '
    + 'diffusion = "wave", reset = "half*u" }\n'
    + 'pools.w = { rate = "mean(q*u) - w" }\n',
    "network": tiles(1, 1.5, 2, resolution=1, well_mixed=True)
    + 'patches.c.p = "2 + q"\nspecies.u = { reaction = "ramp - p*u", diffusion = "half", preference = "1 + p" }\n',
}
KINDS |= {f"{kind} in UFL": 'solver.assembly = "ufl"\n' + KINDS[kind] for kind in ("reactions", "seasons")}
NUMBERS = st.sampled_from([0, 1]) | st.floats(0.01, 2)
CHANGES = st.dictionaries(st.sampled_from(["p", "q", "half", "patches.a.p", "patches.b.q", "patches.b.ramp"]), NUMBERS)


def loaded(text):
    return load_table(Path("input.toml"), parse_toml(text, "input.toml")[0])


def system_of(case):
    return prepare(case, start=False).system


def state(system):
    """Rough, and at one node below 0, where the guards act."""
    u = np.random.default_rng(0).uniform(0.1, 3, system.space.dirichlet.mask.shape)
    u[0, 1] = -1e-3
    return system.space.admissible(u)


def behaviour(system):
    u, space = state(system), system.space
    rates = [system.whole.rate(0.3, u) for _ in range(6)]
    found = [*rates, jacobian_action(system, 0.3, u, u[:, ::-1]), space.reset(0.3, u), system.stiffness.bounds(0.3, u)]
    found += [space.evaluate(list(system.equations.case.observables.values()), 0.3, u), space.constrain(0.3, u)]
    return np.concatenate([np.ravel(part) for part in found])


@contextmanager
def no_compiler():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiler, "_compiled", lambda kind, key, *_: pytest.fail(f"it asked for {kind}:\n{key[0]}"))
        yield


@pytest.mark.parametrize("kind", [k if k == "reactions" else pytest.param(k, marks=pytest.mark.slow) for k in KINDS])
@settings(max_examples=4)
@example(changes=[{"q": 1.9}, {"patches.a.p": 0.3, "p": 2}, {"q": 0, "patches.a.p": 2}])
@given(changes=st.lists(CHANGES, min_size=1, max_size=2))
def test_a_changed_system_is_the_one_that_would_be_built(kind, changes):
    case = loaded(PARAMETERS + KINDS[kind])
    behaviour(system := system_of(case))
    for change in changes:
        case = revise(case, change)
        with no_compiler():
            system.space.set_parameters(change)
            found = behaviour(system)
        assert found == approx(behaviour(fresh := system_of(case)), rel=1e-11, abs=1e-11, nan_ok=True)
        assert system.equations.case == case
        assert system.space.violation(0, state(system)) == fresh.space.violation(0, state(system))


@pytest.mark.parametrize("kind", [k if k == "reactions" else pytest.param(k, marks=pytest.mark.slow) for k in KINDS])
@pytest.mark.parametrize("key", ["q", "patches.a.p"])
def test_a_trial_value_acts_as_one_that_is_set_and_leaves_no_trace(kind, key):
    case = loaded(PARAMETERS + KINDS[kind])
    tried, changed = system_of(case), system_of(case)
    before = behaviour(tried)
    for value in (1.9, 0.4, 0):
        tried.equations.parameters.attempt({key: value})
        changed.space.set_parameters({key: value})
        assert behaviour(tried) == approx(behaviour(changed), rel=1e-11, abs=1e-11, nan_ok=True)
    tried.equations.parameters.attempt({})
    assert np.array_equal(behaviour(tried), before, equal_nan=True)


@pytest.mark.parametrize(
    "method", ["chebyshev", *(pytest.param(m, marks=pytest.mark.slow) for m in ("imex", "implicit"))]
)
def test_a_run_follows_a_change_that_is_made_as_it_goes(method):
    """Each mode of the lumped Laplacian decays at its own known rate, and a uniform w at its patch's."""
    text = 'parameters = { r = 1, D = 1, s = 1 }\nspecies.w = { reaction = "-s*w", initial = 1 }\n'
    text += "".join(
        f'species.{u} = {{ reaction = "-r*{u}", diffusion = "{d}", initial = "2 + cos(pi*x/2)" }}\n'
        for u, d in ("uD", "v1")
    )
    case = loaded(tiles(1, 1, resolution=0.125) + text + f'time = {{ end = 1, tolerance = 1e-6, method = "{method}" }}')
    problem = prepare(case)
    with closing(Stepper(problem.system, case.time, problem.start)) as stepper:
        for stop, change in (0.5, {"r": 0.2, "D": 0.1, "patches.b.s": 3}), (1, {}):
            while stepper.t < stop:
                stepper.step(stop)
            problem.system.space.set_parameters(change)
    x, decay = problem.system.space.graph.points[:, 0], (16 * math.sin(math.pi / 32)) ** 2
    exact = [math.exp(-0.6) * (2 + np.cos(np.pi * x / 2) * math.exp(-decay * d)) for d in (0.55, 1)]
    assert stepper.u == approx(np.array([np.exp(-1.5 - np.sign(x - 1) / 2), *exact]), abs=1e-4)


def test_the_period_and_the_conserved_totals_follow():
    system = system_of(
        loaded(line(0, 1, 4) + 'parameters.q = 0\ntime.season = 2\nspecies.u.reaction = "q*u*sin(pi*t)"')
    )
    assert season_of(system) is None and len(conserved_totals(system.equations, 1)) == 1
    system.space.set_parameters({"q": 1})
    assert season_of(system) == 2 and len(conserved_totals(system.equations, 1)) == 0


@cache
def refusing():
    text = 'parameters = { L = 1, side = "2*L", w = 0, r = 1, root = "sqrt(r)", f = "sin(t)", g = "x" }\n'
    return system_of(loaded(text + line(0, '"side"', 4) + 'species.u.reaction = "root*convolve(u, gaussian(w))"'))


@pytest.mark.parametrize(
    "change, message",
    [
        ({"R": 1}, "R: there is no such parameter.*'r'"),
        ({"time.end": 1}, "no such parameter"),
        ({"patches.wood.r": 1}, "no such patch"),
        ({"L": 2}, "L: it sets the domain"),
        ({"w": 1}, "kernel's width"),
        ({"f": 1}, "formula in t"),
        ({"r": "x"}, "must be a number"),
        ({"r": math.nan}, "parameters.r"),
        ({"g": 2, "r": -1}, "root.*works out as nan"),
    ],
)
def test_a_bad_change_is_refused_and_changes_nothing(change, message):
    system, u = refusing(), np.ones((1, 5))
    case = system.equations.case
    with pytest.raises(InputError, match=message):
        system.space.set_parameters(change)
    assert system.equations.case is case and system.whole.rate(0, u) == approx(u)


@pytest.mark.parametrize(
    "reaction, p, unit, exact",
    [
        ("u*(1 - u/p)", 1e-9, 1e-9, lambda u, p: (u / p) ** 2),
        ("u*(1 - u/p)", 3e8, 1e8, lambda u, p: (u / p) ** 2),
        ("u/(p + u)", 0, 1e-6, lambda u, p: -1 / u),
        ("p - u", 1e-30, 1, lambda u, p: np.ones_like(u)),
        ("u^p", 0, 1, lambda u, p: np.log(u)),
        ("p^2*u", 0, 1, lambda u, p: 0 * u),
        ("u*sqrt(1.001 - p)", 1, 1, lambda u, p: -u / 2 / math.sqrt(0.001)),
        ("u*p + 0.5*sqrt(1 - p)^4", 1, 1, lambda u, p: u),
        ("u*max(p, 0.05)", 0.0499, 1, lambda u, p: 0 * u),
    ],
)
def test_a_derivative_has_its_closed_form_in_any_units_and_at_the_ends_of_a_range(reaction, p, unit, exact):
    system = system_of(loaded(line(0, 1, 4) + f'parameters.p = {p}\nspecies.u.reaction = "{reaction}"'))
    u = unit * np.linspace(0.5, 2, 5)[None]
    assert system.whole.parameter_derivative("p", 0, u) == approx(exact(u, p), rel=1e-9, abs=1e-11)


def test_a_derivative_goes_through_other_parameters_and_keeps_to_its_patch():
    text = 'parameters = { r = 2, s = "r^2", D = 0 }\nspecies.u = { reaction = "s*u", diffusion = "D" }'
    system = system_of(loaded(tiles(1, 1, resolution=0.125) + text))
    x, case = system.space.graph.points[:, 0], system.equations.case
    u, in_b, before = np.cos(np.pi * x / 2)[None], (1 + np.sign(x - 1)) / 2, system.whole.rate(0, x[None])
    exact = {"r": 4, "s": 1, "patches.b.r": 4 * in_b, "D": -((16 * math.sin(math.pi / 32)) ** 2)}
    for key, factor in exact.items():
        with no_compiler():
            assert system.whole.parameter_derivative(key, 0, u) == approx(factor * u, abs=1e-9)
    assert system.equations.case is case and np.array_equal(system.whole.rate(0, x[None]), before)


@pytest.mark.slow
@pytest.mark.parametrize("diffusion, p, side", [("p", 0, 1), ("1 - p", 1, -1)])
def test_a_derivative_is_from_the_side_on_which_a_diffusivity_is_not_negative(diffusion, p, side):
    """Drift's flux has a kink there."""
    text = f'parameters.p = {p}\nspecies.u = {{ diffusion = "{diffusion}", velocity = 1 }}'
    system = system_of(loaded(line(0, 1, 8) + text))
    u = np.exp(system.space.graph.points.T)
    found, rate = system.whole.parameter_derivative("p", 0, u), system.whole.rate(0, u)
    system.space.set_parameters({"p": p + side * 1e-8})
    assert found == approx((system.whole.rate(0, u) - rate) / (side * 1e-8), rel=1e-4, abs=1e-4)


def test_there_is_no_derivative_where_it_is_infinite_or_the_parameter_has_no_one_value():
    (system := refusing()).space.set_parameters({"r": 0})
    with pytest.raises(SolveError, match="no finite derivative by r at 0"):
        system.whole.parameter_derivative("r", 0, np.ones((1, 5)))
    system.space.set_parameters({"r": 1})
    with pytest.raises(InputError, match="g: it has no one value"):
        system.whole.parameter_derivative("g", 0, np.ones((1, 5)))


@pytest.mark.parametrize("domain", [pytest.param(tiles(1, 1, resolution=0.25), marks=pytest.mark.slow), line(0, 2, 8)])
def test_the_weak_form_takes_new_values_and_gives_derivatives_in_ufl(domain):
    """With u = 1, the rate's sum is the integral of r^2 x + r cos(t)."""
    text = 'parameters = { r = 2, s = "r^2*x", f = "r*cos(t)", w = 1 }\n'
    form = fp.weak_form(loaded(domain + text + 'species.u = { reaction = "s*u + f + w*mean(u - w)", diffusion = "r" }'))
    form.u.x.array[:] = 1
    forms = [form.rate, form.parameter_derivative("r")]
    forms += [form.parameter_derivative("patches.b.r")] if "tiles" in domain else []
    forms = list(map(compiler.compile_form, forms))
    for r in (3, 0):
        form.set_parameters({"r": r})
        sums = [dolfinx.fem.assemble_vector(one).array.sum() for one in forms]
        assert sums == approx([2 * r**2 + 2 * r, 4 * r + 2, 3 * r + 1][: len(sums)])
    with pytest.raises(InputError, match="w: it acts within a nonlocal term"):
        form.parameter_derivative("w")


def test_a_total_that_only_the_first_value_conserves_does_not_bind_a_branch():
    text = 'parameters.e = 0\nspecies.u = { reaction = "v - u + e*(e - u)", initial = 1 }\nspecies.v.reaction = "u - v"'
    problem = prepare(loaded(text))
    parameter = ContinuationParameter(problem.system.equations.case, {"e": 0}, problem.discretisation)
    at, (symbols,) = parameter.system_at, parameter.symbols
    assert [len(conserved_totals(at(0).equations, 1, varied)) for varied in ((), symbols)] == [1, 0]


@pytest.mark.slow
def test_two_ranks_follow_a_change():
    """Each rank checks its own nodes."""
    test = f"{__file__}::test_a_changed_system_is_the_one_that_would_be_built[movement]"
    done = launch(sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", test, ranks=2, timeout=240)
    assert done.returncode == 0, done.stdout
