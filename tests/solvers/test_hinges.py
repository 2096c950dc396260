import numpy as np
import pytest

from rmot_lib.solvers.barrier import Barrier
from rmot_lib.solvers.constraints import Constraints
from rmot_lib.solvers.dual import maximise, project
from rmot_lib.solvers.hinges import Hinges

NODES = np.exp(np.linspace(-1.2, 0.8, 900))
LOG_WEIGHTS = -((np.log(NODES) / 0.2) ** 2) / 2
LOG_WEIGHTS -= np.log(np.exp(LOG_WEIGHTS).sum())


def both_forms(low, high, count=90):
    """Hinges, and the same instruments written out, in narrow bands about their true means."""
    random = np.random.default_rng(0)
    inner = np.linspace(low, high, count) + random.uniform(-0.3, 0.3, count) * (high - low) / count
    hinges = [np.maximum(NODES - k if k >= 1 else k - NODES, 0) for k in inner]
    payoffs = np.column_stack([np.ones(len(NODES)), NODES - 1, *hinges])
    means = np.exp(LOG_WEIGHTS) @ payoffs
    room = np.append([0, 0], 2e-5 + 1e-3 * means[2:]) * random.uniform(0.1, 1, (2, count + 2))
    limits = (means - room[0], means + room[1])
    return Hinges(np.r_[0, inner, 4], NODES, *limits), Constraints(payoffs, *limits)


@pytest.mark.parametrize("span", [(0.6, 1.5), (0.5, 0.95), (1.02, 1.6)])
def test_sums_and_the_banded_solve_match_the_instruments_written_out(span):
    hinges, dense = both_forms(*span)
    random = np.random.default_rng(1)
    positions = random.normal(size=len(dense.lower))
    weights = np.exp(LOG_WEIGHTS) * random.uniform(0.5, 2, len(NODES))
    assert hinges.portfolio(positions) == pytest.approx(dense.portfolio(positions))
    assert hinges.prices(weights) == pytest.approx(dense.prices(weights), rel=1e-10)

    diagonal = np.append([0, 0], 10 ** random.uniform(-12, 4, len(positions) - 2))
    extra = np.sin(20 * NODES)
    border = np.append(dense.prices(weights * extra), weights @ extra**2)
    side = 1e-3 * random.normal(size=len(border))
    expected = dense.newton_solver(weights, diagonal, border)(side, 0)
    found = hinges.newton_solver(weights, diagonal, border)(side, 0)
    assert found == pytest.approx(expected, abs=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize("radius", [1e-3, 0.05, 5])
@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("kink", [0.5, 0.93])
def test_the_banded_cone_solver_matches_the_dense_barrier_in_fewer_steps(kink, side, radius):
    hinges, dense = both_forms(0.6, 1.5)
    payoff = side * np.maximum(kink - NODES, 0)
    deviation = np.sqrt(np.cov(payoff, aweights=np.exp(LOG_WEIGHTS)))
    ours = maximise(LOG_WEIGHTS, hinges, payoff, "chi2", radius)
    peer = maximise(LOG_WEIGHTS, dense, payoff, "chi2", radius, solver=Barrier())
    assert ours.converged
    assert ours.value == pytest.approx(peer.value, abs=1e-6 * deviation)
    assert dense.violation(ours.weights) < 1e-9
    assert ours.steps < peer.steps


@pytest.mark.parametrize("divergence", ["kl", "chi2"])
def test_a_banded_projection_matches_a_dense_one(divergence):
    hinges, dense = both_forms(0.6, 1.5)
    prior = LOG_WEIGHTS + 0.3 * np.sin(9 * NODES)
    ours, peer = (project(prior, limits, divergence=divergence) for limits in (hinges, dense))
    assert ours.converged
    assert ours.divergence == pytest.approx(peer.divergence, abs=1e-7)
