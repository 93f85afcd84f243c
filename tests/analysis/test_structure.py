"""What `continue` takes to be absent, symmetric or conserved must be so at every state and value."""

import numpy as np
import pytest
from helpers import line
from pytest import approx

from fempattern.analysis.continuation.parameter import ContinuationParameter
from fempattern.analysis.continuation.problem import SteadyProblem
from fempattern.analysis.measures.symmetry import Geometry
from fempattern.analysis.problem import prepare
from fempattern.case.vary import Axis


def steady(case, u, v="-v"):
    text = f'species.u = {{ reaction = "{u}", diffusion = 1 }}\nspecies.v = {{ reaction = "{v}", diffusion = 2 }}\n'
    problem = prepare(loaded := case(line(-1, 1, 8) + "parameters.K = 1\n" + text))
    geometry = Geometry.of(problem.system.space.graph, problem.dofmap.landscape)
    turn = ContinuationParameter(loaded, {"K": 1}, problem.discretisation)
    return SteadyProblem(turn, Axis("K", (), (1, 3), False), geometry, 1, np.ones((2, 9)), np.array([1.0, 4.0]))


@pytest.mark.parametrize(
    "source, stays",
    [
        ("K*u*v", True),
        ("laplacian(u*v)", True),
        ("max(-laplacian(v), 0)", False),
        ("max(K - 4, 0)", True),
        ("max(K - 2.99, 0)", False),
        ("step(v - 90)", False),
    ],
)
def test_an_absent_species_stays_so_only_if_nothing_ever_brings_it(case, source, stays):
    assert steady(case, f"{source} - u").structure.staying_absent(np.array([True, False]))[0] == stays


@pytest.mark.parametrize("term, moves", [("x^2*step(u - 50)", 2), ("x*step(u - 50)", 1), ("x*max(K - 2.99, 0)", 1)])
def test_a_mirror_image_is_a_symmetry_only_if_every_term_shares_it(case, term, moves):
    assert len(steady(case, f"K - u + {term}").moves) == moves


@pytest.mark.parametrize("loss, conserved", [("0", True), ("max(u - 50, 0)", False)])
def test_a_total_is_conserved_only_if_no_state_changes_it(case, loss, conserved):
    found = steady(case, f"3*v - 3*K*u - {loss}", "K*u - v")
    kept = found.state(found.keeping_totals(found.unknowns(np.ones((2, 9))))) @ found.geometry.shares
    assert kept @ [1, 3] == approx(0 if conserved else 4, abs=1e-12)
