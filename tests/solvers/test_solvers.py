import numpy as np
import pytest

from rmot_lib.solvers.barrier import Barrier
from rmot_lib.solvers.conic import Conic
from rmot_lib.solvers.constraints import Constraints
from rmot_lib.solvers.divergences import ChiSquared
from rmot_lib.solvers.primal_dual import PrimalDual
from rmot_lib.solvers.problem import Problem

NODES = np.linspace(-2, 2, 201)
REFERENCE = np.exp(-(NODES**2)) / np.exp(-(NODES**2)).sum()
SOLVERS = [Barrier, Conic, PrimalDual]


def moments_problem(radius, room):
    """The third moment, given the first exactly, and the second and fourth to within `room`."""
    powers = NODES[:, None] ** np.array([0, 1, 2, 4])
    bands = room * np.array([0, 0, 1, 1])
    limits = Constraints(powers, REFERENCE @ powers - bands, REFERENCE @ powers + bands)
    return Problem(ChiSquared(np.log(REFERENCE)), limits, NODES**3, radius=radius)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_small_ball_gives_the_deviation_of_what_the_constraints_leave(solver):
    slope = (REFERENCE @ NODES**4) / (REFERENCE @ NODES**2)
    exact = np.sqrt(0.01 * REFERENCE @ (NODES**3 - slope * NODES) ** 2)
    found = solver(tolerance=1e-7)(moments_problem(radius=0.01, room=0.02))
    assert found.converged
    assert found.value == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_tolerance_is_honoured(solver):
    problem = moments_problem(radius=0.5, room=0.02)
    loose, tight = (solver(tolerance)(problem) for tolerance in (1e-2, 1e-7))
    assert loose.converged
    assert tight.converged
    assert tight.gap < 1e-7
    assert tight.gap < loose.gap < 1e-2
    assert loose.steps < tight.steps
    assert loose.value <= tight.value + tight.gap <= loose.value + loose.gap + 1e-7


def test_a_measure_that_misses_a_constraint_is_not_certified():
    problem = moments_problem(radius=0.5, room=0.02)
    found = Barrier()(problem)
    proof = (found.positions, found.divergence_price)
    assert problem.certify(found.weights, *proof, steps=0, allowed_gap=1).converged
    assert not problem.certify(np.roll(found.weights, 1), *proof, steps=0, allowed_gap=1).converged
