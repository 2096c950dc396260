"""The paper's algorithms, against prices and optima that are found another way."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

from rmot_lib.model import RoughHeston
from rmot_lib.paper.algorithms import algorithm_1, algorithm_2, algorithm_3
from rmot_lib.paper.algorithms.many_assets import correlation_at, dual_objective
from rmot_lib.paper.algorithms.newton import Dual, full_newton
from rmot_lib.paper.algorithms.one_asset import LowRankWarning, leverage, well_sampled
from rmot_lib.paper.experiments.correlation import final_spots, synthetic_marginal

MODELS = [
    RoughHeston(0.1, 0.3, -0.6, 0.04, 1.0, 0.04),
    RoughHeston(0.3, 0.4, -0.4, 0.06, 1.0, 0.06),
]
SAMPLING = {"paths": 8_000, "seed": 1, "device": "cpu"}


@pytest.fixture(scope="module")
def marginals():
    return [synthetic_marginal(model, 0.25, strikes=9) for model in MODELS]


def history(rho):
    return np.array([[1, rho], [rho, 1]])


def test_algorithm_1_finds_the_smile_and_bounds_a_hidden_put(marginals):
    smile = replace(marginals[0].smile, discount=0.97)
    with pytest.warns(LowRankWarning, match="asks for more strikes"):
        found = algorithm_1(smile, -0.3, ["put:78"], device="cpu")
    assert found.fit.converged and found.fit.iv_rmse < 1e-3
    assert found.fit.fisher.free == ("hurst", "vol_of_vol", "rho", "v0", "kappa")
    assert len(found.measure.nodes) == 30_000
    (put,) = found.bounds
    assert put.lower < 97 * float(MODELS[0].otm_price(0.78, 0.25)) < put.upper < 2 * put.lower


@pytest.mark.filterwarnings("ignore::rmot_lib.errors.RmotWarning")
def test_algorithm_2_bounds_the_price_of_a_simulated_basket(marginals):
    smiles = {name: marginal.smile for name, marginal in zip("AB", marginals, strict=True)}
    found = algorithm_2(smiles, {"A": -0.5, "B": -0.5}, history(0.3), ["call:1"], **SAMPLING)
    assert found.search.converged
    (call,) = found.bounds
    prices = [
        np.maximum(final_spots(MODELS, 0.25, rho, paths=100_000).mean(axis=1) - 1, 0).mean()
        for rho in (0.3, 0.8)
    ]
    assert call.lower < prices[0] < call.upper < prices[1]


def test_the_dual_finds_the_minimum_of_equation_8():
    """The primal route: for each ρ, the least entropy with that covariance, plus the penalty."""
    # Quotes that are dearer than the models' prices raise the covariance, and so move ρ.
    marginals = [synthetic_marginal(replace(m, v0=1.3 * m.v0), 0.25, strikes=5) for m in MODELS]
    gamma, prior, sampling = 0.02, 0.7, SAMPLING | {"paths": 3_000}
    dual, psi = dual_objective(MODELS, marginals, history(prior), gamma, **sampling)
    found = correlation_at(full_newton(dual), history(prior))[0, 1]
    returns = np.log(final_spots(MODELS, 0.25, prior, **sampling))
    products = (returns - returns.mean(axis=0)).prod(axis=1) / psi[0, 1]

    def objective(rho):
        misses = np.column_stack([products - rho, dual.payoffs[:, 1:]])
        whitened = misses @ np.linalg.inv(np.linalg.cholesky(np.cov(misses.T))).T
        tilted = optimize.minimize(
            lambda x: special.logsumexp(whitened @ x, b=1 / len(whitened)),
            np.zeros(whitened.shape[1]),
            jac=lambda x: special.softmax(whitened @ x) @ whitened,
        )
        return -tilted.fun + gamma * (rho - prior) ** 2 / (0.2 + 0.05)

    best = optimize.minimize_scalar(objective, bounds=(0.5, 0.95), method="bounded").x
    assert found == pytest.approx(best, abs=1e-3)
    assert abs(best - prior) > 0.02


def test_algorithm_3_is_quick_only_where_the_hessian_is_an_arrowhead():
    noise = np.random.default_rng(0).standard_normal((5_000, 2))

    def problem(rho):
        x = noise @ np.linalg.cholesky(history(rho)).T
        payoffs = np.column_stack([np.tanh(x.prod(axis=1)), x - [0.1, -0.1]])
        return Dual(payoffs, np.array([2.0]), [slice(1, 2), slice(2, 3)])

    apart, linked = problem(0.0), problem(0.9)
    assert algorithm_3(apart).steps < 8
    slow, exact = algorithm_3(linked, most_steps=1_000), full_newton(linked)
    assert slow.converged and slow.steps > 5 * exact.steps
    assert slow.point == pytest.approx(exact.point, abs=1e-3)
    assert not algorithm_3(linked, most_steps=exact.steps).converged


def test_strikes_are_kept_only_with_enough_paths_between_them():
    kept = well_sampled(np.array([4.5, 20.5, 25.5, 30.5, 95.5]), np.arange(100), fewest=10)
    assert kept.tolist() == [False, True, False, True, False]


def test_the_leverage_is_negative_if_volatility_rises_in_falling_months():
    days = pd.bdate_range("2020", "2023-12-31")
    falling = days.month % 2 == 0
    wiggle = (-1.0) ** np.arange(len(days))
    returns = np.where(falling, -0.004 + 0.02 * wiggle, 0.004 + 0.005 * wiggle)
    assert leverage(pd.Series(np.exp(returns.cumsum()), days)) < -0.9
