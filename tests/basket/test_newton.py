from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg

from rmot_lib.basket import JointQuote, joint_measure
from rmot_lib.basket.newton_step import JointNewton
from rmot_lib.solvers.arrowhead import Arrowhead
from rmot_lib.solvers.dual import maximise, project
from rmot_lib.solvers.primal_dual import PrimalDual
from tests.mps_checks import mps_rules, stray_tensors


def test_the_schur_solve_is_exact_on_a_true_arrowhead():
    random = np.random.default_rng(0)
    head, *blocks = (np.cov(random.normal(size=(n, 30))) + 3 * np.eye(n) for n in (4, 2, 5, 3))
    arms = [0.3 * random.normal(size=(len(block), 4)) for block in blocks]
    dense = np.block([[head, np.vstack(arms).T], [np.vstack(arms), linalg.block_diag(*blocks)]])
    side = random.normal(size=len(dense))
    assert dense @ Arrowhead(head, arms, blocks).schur_solver()(side) == pytest.approx(side)


def test_structured_sums_match_the_instruments_written_out(measure):
    x, limits = measure.moneyness, measure.constraints
    z = (np.log(x) - np.log(x).mean(0)) / np.log(x).std(0)
    columns = [np.ones(len(x)), *(x - 1).T, z[:, 0] * z[:, 1], z[:, 0] * z[:, 2], z[:, 1] * z[:, 2]]
    for spots, marginal in zip(x.T, measure.marginals, strict=True):
        for strike in marginal.smile.moneyness:
            columns.append(np.maximum(spots - strike if strike >= 1 else strike - spots, 0))
    matrix, random = np.array(columns), np.random.default_rng(0)
    positions, weights = random.normal(size=len(matrix)), random.random(len(x))
    assert limits.portfolio(positions) == pytest.approx(positions @ matrix)
    assert limits.prices(weights) == pytest.approx(matrix @ weights)


def test_the_single_precision_product_matches_the_matrix_and_keeps_to_mps(pair):
    quote = JointQuote("call:1", bid=0.0, ask=1.0, weights={"A": 0.3, "B": 0.7})
    limits = joint_measure(pair, 0.5, quotes=[quote], paths=33_000, device="cpu").constraints
    random = np.random.default_rng(0)
    curvature = 1e-30 * random.random(33_000)
    step = 1e-20 * random.normal(size=len(limits.lower))
    with mps_rules(), stray_tensors():
        found = replace(limits).device_product(curvature)(step)
    exact = limits.dense().gram(curvature) @ step
    assert found / exact == pytest.approx(1, abs=2e-3)


def test_the_arrowhead_holds_the_entries_of_the_matrix_written_out(measure):
    limits = measure.constraints
    diagonal = np.linspace(0, 1e-3, len(limits.lower))
    exact = limits.dense().gram(np.full(4_000, 1 / 4_000)) + np.diag(diagonal)
    arrow = limits.arrowhead(diagonal)
    head, blocks = len(arrow.head), linalg.block_diag(*arrow.blocks)
    assert np.vstack([arrow.head, *arrow.arms]) == pytest.approx(exact[:, :head], 1e-4, 1e-6)
    own = linalg.block_diag(*map(np.ones_like, arrow.blocks))
    assert blocks == pytest.approx(own * exact[head:, head:], abs=1e-12)


@pytest.mark.parametrize("in_float32", [False, True])
def test_a_step_with_dominant_diagonals_matches_a_dense_solve(measure, in_float32):
    limits, random = measure.constraints, np.random.default_rng(2)
    size, curvature = len(limits.lower), random.uniform(0.98, 1.02, 4_000) / 4_000
    curvature[::20] *= 0.1
    diagonal = np.full(size, 1e-8)
    diagonal[limits.pair_rows] = 1e-8, 1e2, 1e4  # the preconditioner takes the last two alone
    system = curvature, diagonal, np.append(1e-5 * random.normal(size=size), 1)
    side = random.normal(size=size + 1)
    dense = limits.dense().newton_solver(*system)(side, 0)
    product = limits.device_product(curvature) if in_float32 else None
    error = JointNewton(limits, *system, product)(side, 1e-4) - dense
    assert np.linalg.norm(error) < 3e-4 * np.linalg.norm(dense)
    assert limits.iterations[-1] < 25


def test_the_iterative_step_matches_a_dense_solve_in_few_iterations(measure):
    limits, random = measure.constraints, np.random.default_rng(1)
    size, curvature = len(limits.lower), measure.weights * random.uniform(0.5, 2, 4_000)
    system = curvature, np.full(size, 1e-8), np.append(1e-5 * random.normal(size=size), 1)
    side = random.normal(size=size + 1)
    dense = limits.dense().newton_solver(*system)(side, 0)
    assert limits.newton_solver(*system)(side, 1e-10) == pytest.approx(dense, rel=1e-5)
    assert limits.iterations[-1] < 25


@pytest.mark.parametrize("divergence", ["chi2", "kl"])
@pytest.mark.parametrize("side", [-1, 1])
def test_bounds_match_the_dense_barrier_solver(measure, divergence, side):
    call = side * np.maximum(measure.moneyness.mean(1) - 1.02, 0)
    reference, limits = np.log(measure.weights), measure.constraints
    ours = maximise(reference, limits, call, divergence, 0.05, solver=PrimalDual())
    dense = maximise(reference, limits.dense(), call, divergence, 0.05)
    assert ours.converged
    assert ours.value == pytest.approx(dense.value, rel=3e-4)


def test_a_tilt_matches_the_dense_barrier_solver(measure):
    lopsided = 3 * (measure.moneyness[:, 0] - 1)
    log_prior = lopsided - np.log(np.exp(lopsided).sum())
    ours = project(log_prior, measure.constraints, PrimalDual())
    dense = project(log_prior, measure.constraints.dense())
    assert dense.divergence > 0.01
    assert ours.divergence == pytest.approx(dense.divergence, abs=1e-4)
