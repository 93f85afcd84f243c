"""Densities stay at 0 or more, and totals pay nothing for it."""

import numpy as np
import pytest
from helpers import line, simulate
from pytest import approx
from scipy.special import wrightomega


@pytest.mark.parametrize(
    "time", ["tolerance = 1e-3", 'method = "implicit"', 'method = "imex"', 'method = "chebyshev"', "step = 0.1"]
)
def test_a_sink_that_saturates_near_zero(case, time):
    text = """
    definitions.eaten = "u/(1e-4 + u)"
    species.u = { reaction = "-eaten", initial = "0.5 + x" }
    species.v.reaction = "eaten"
    output.every = 0.1
    """
    run = simulate(case(line(cells=5) + text + f"time = {{ end = 1.2, {time} }}"))
    frames = np.array(list(run.frames.values()))
    assert frames.min() >= 0
    assert frames.sum(axis=1) @ run.mass == approx(1, rel=1e-9)
    scaled = (0.5 + run.x) / 1e-4
    assert run.u[0] == approx(1e-4 * wrightomega(np.log(scaled) + scaled - 1.2e4).real, abs=2e-3)


def test_a_species_that_the_model_takes_below_zero_is_not_held_up(case):
    run = simulate(case(line() + "species.u = { reaction = -1, initial = 1 }\ntime.end = 3"))
    assert run.u == approx(-2, rel=1e-6)
