"""Fitted orders in space, by manufactured solutions, and in time."""

import numpy as np
import pytest
import sympy
from helpers import fitted_order, line, simulate, square
from pytest import approx
from scipy.integrate import solve_ivp

x, y, t, u, v = sympy.symbols("x y t u v")


def manufactured(exact, reactions, diffusivities):
    """Species tables, with the sources that make `exact` the solution."""
    text = ""
    for name, reaction, diffusivity in zip(exact, reactions, diffusivities, strict=True):
        flux = [sympy.sympify(diffusivity).subs(exact) * exact[name].diff(axis) for axis in (x, y)]
        source = exact[name].diff(t) - reaction.subs(exact) - flux[0].diff(x) - flux[1].diff(y)
        text += f'[species.{name}]\nreaction = "{reaction} + {source}"\ndiffusion = "{diffusivity}"\n'
        text += f'initial = "{exact[name]}"\n'
    return text


CHEQUER = sympy.cos(sympy.pi * x) * sympy.cos(2 * sympy.pi * y)
DOME = sympy.cos(sympy.pi * (x**2 + y**2))
DISK = 'domain = { shape = "disk", radius = 1, resolution = 1 }\n'


@pytest.mark.parametrize(
    "domain, wave, diffusivities",
    [
        (square(), CHEQUER, (0.1, 1)),
        (square(), CHEQUER, (0.1 + x * y, 1 + t)),
        (square(), CHEQUER, (0.1 * u**2, u + v)),
        (DISK, DOME, (0.1, 0.5 + x**2)),
    ],
    ids=["constant", "by place and time", "by density", "disk"],
)
def test_second_order_in_space_on_unstructured_meshes(case, domain, wave, diffusivities):
    exact = {u: 2 + wave * sympy.exp(-t), v: 1 + wave * sympy.sin(t + 1) / 2}
    text = domain + "time = { end = 0.2, tolerance = 1e-5 }\noutput.every = 1\n"
    text += manufactured(exact, (u * (1 - u) - u * v / (1 + u), u * v / (1 + u) - v), diffusivities)
    sizes, errors = [0.1, 0.05, 0.025], []
    for size in sizes:
        got = simulate(case(text, {"domain.resolution": size}))
        want = sympy.lambdify((x, y, t), list(exact.values()))(got.x, got.y, 0.2)
        errors.append(np.sqrt((got.u - want) ** 2 @ got.mass))
    assert fitted_order(sizes, errors) == approx([2, 2], abs=0.2)


@pytest.mark.parametrize("order", [2, 3, 4, 5])
@pytest.mark.parametrize("method", ["imex", "implicit"])
@pytest.mark.parametrize("nonlinear", [0, 1])
def test_order_in_time(case, method, order, nonlinear):
    diffusion = "0.01*(1 + u)" if nonlinear else 0.01
    text = (
        line(cells=8)
        + f'species.u = {{ reaction = "u*(1 - u) + sin(t)^2", diffusion = "{diffusion}", initial = "1 + cos(pi*x)/2" }}'
    )

    def rate(time, values):
        flux = 0.01 * (1 + nonlinear * (values[1:] + values[:-1]) / 2) * np.diff(values) * 64
        return np.diff(flux, prepend=-flux[0], append=-flux[-1]) + values * (1 - values) + np.sin(time) ** 2

    want = solve_ivp(rate, (0, 1), 1 + np.cos(np.linspace(0, np.pi, 9)) / 2, "DOP853", rtol=3e-14, atol=1e-15).y[:, -1]
    steps, errors = 1 / np.array([16, 24, 32, 48]), []
    for step in steps:
        time = {"end": 1, "method": method, "order": order, "step": step, "tolerance": 1e-13}
        got = simulate(case(text, {"time": time, "output.every": 1}))
        assert got.steps == round(1 / step)
        errors.append(np.abs(got.u[0, np.argsort(got.x)] - want).max())
    assert fitted_order(steps, errors) == approx(order, abs=0.3)


@pytest.mark.parametrize("method", ["imex", "implicit"])
@pytest.mark.parametrize("order", [2, 3, 4, 5])
def test_the_error_follows_the_tolerance(case, method, order):
    text = line(cells=4) + 'species.u = { reaction = "u*(1 - u)", initial = 0.01 }\noutput.every = 5'
    for tolerance in (1e-3, 1e-6):
        got = simulate(case(text, {"time": {"end": 5, "method": method, "order": order, "tolerance": tolerance}}))
        # The tolerance holds for each step. At the default order, the steps are so few that it nearly holds overall.
        assert got.u == approx(1 / (1 + 99 * np.exp(-5)), rel=(10 if order == 4 else got.steps) * tolerance)


def test_barenblatt_spreads_into_empty_land(case):
    profile = "max(0, 1 - x^2/6)"
    got = simulate(case(line(-6, 6, 240) + f'species.u = {{ diffusion = "u", initial = "{profile}" }}\ntime.end = 7'))
    assert got.u[0] == approx(np.maximum(0, 1 - got.x**2 / 24) / 2, abs=5e-3)
    assert got.u @ got.mass == approx(got.start @ got.mass, rel=1e-12)
