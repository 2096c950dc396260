import numpy as np
import pytest
from scipy import optimize, special

from rmot_lib.basket import joint_bounds
from rmot_lib.basket.classical import (
    black_scholes,
    classical_basket,
    comonotone_bound,
    rearranged_sum,
)
from rmot_lib.basket.payoffs import BasketPayoff
from rmot_lib.basket.rainbows import rainbow_bounds
from rmot_lib.model import black
from rmot_lib.transport import classical_bounds
from rmot_lib.transport.constraints import instruments, price_limits


@pytest.mark.parametrize(("amounts", "strike"), [((0.3, 0.7), 1.02), ((-0.5, -0.5), -0.95)])
def test_the_comonotone_bound_solves_the_joint_programme(pair, amounts, strike):
    smiles = [marginal.smile for marginal in pair.values()]
    grids = np.meshgrid(*[np.r_[0, smile.moneyness, 1e5] for smile in smiles])
    nodes = np.column_stack([grid.ravel() for grid in grids])
    matrix = np.hstack([instruments(s, x) for s, x in zip(smiles, nodes.T, strict=True)]).T
    bids, asks = np.hstack([price_limits(smile) for smile in smiles])
    paid = np.maximum(nodes @ amounts - strike, 0)
    best = optimize.milp(-paid, constraints=optimize.LinearConstraint(matrix, bids, asks))
    assert comonotone_bound(smiles, np.array(amounts), strike) == pytest.approx(-best.fun, rel=1e-3)


@pytest.mark.parametrize("name", ["best-of", "worst-of", "best-of-put", "worst-of-put"])
@pytest.mark.parametrize(
    ("held", "strike"), [("AB", 0.93), ("AB", 1.04), ("ABC", 0.98), ("B", 1.0)]
)
def test_rainbow_bounds_solve_the_joint_programme(marginals, name, held, strike):
    smiles = [marginals[ticker].smile.select(np.arange(0, 7, 2)) for ticker in held]
    levels = np.unique(np.concatenate([[0, strike, 1e4], *(smile.moneyness for smile in smiles)]))
    nodes = np.column_stack([grid.ravel() for grid in np.meshgrid(*[levels] * len(held))])
    matrix = np.hstack([instruments(s, x) for s, x in zip(smiles, nodes.T, strict=True)]).T
    rules = optimize.LinearConstraint(matrix, *np.hstack([price_limits(s) for s in smiles]))
    payoff = BasketPayoff.of(f"{name}:{strike}", held, None)
    paid = payoff(nodes, np.ones(len(held)))
    ends = [-side * optimize.milp(-side * paid, constraints=rules).fun for side in (-1, 1)]
    assert rainbow_bounds(smiles, payoff.rainbow) == pytest.approx(ends, abs=2e-5)


def test_one_asset_gives_the_single_asset_programme(measure):
    payoff = BasketPayoff.of("put:0.97", "ABC", [0, 100, 0])
    found = classical_basket(measure, payoff, measure.weights)
    single = classical_bounds(measure.marginals[1].smile, "put:97")
    assert (found.lower, found.upper) == pytest.approx((single.lower, single.upper), rel=1e-6)


def test_rearranging_two_lognormals_makes_them_countermonotone():
    normal = special.ndtri((np.arange(500) + 0.5) / 500)
    rows = np.exp(np.outer([0.1, 0.3], normal))
    assert np.sort(rearranged_sum(rows)) == pytest.approx(np.sort(rows[0] + rows[1, ::-1]))


def test_three_uniforms_are_rearranged_to_a_constant():
    assert rearranged_sum(np.tile(np.linspace(0, 1, 1001), (3, 1))).std() < 0.005


@pytest.mark.parametrize(
    ("name", "weights"),
    [
        ("call:1", None),
        ("put:0.93", [5, 1, 0]),
        ("spread:0.02", [1, -1, 0.2]),
        ("best-of:1.02", [2, 0, 1]),
        ("worst-of-put:0.95", None),
    ],
)
def test_classical_bounds_enclose_the_rmot_ones(measure, name, weights):
    rmot = joint_bounds(measure, name, weights=weights)
    found = classical_basket(measure, BasketPayoff.of(name, "ABC", weights), rmot.low.weights)
    assert found.jensen - 1e-9 <= found.lower < rmot.lower < rmot.upper < found.upper


def test_black_scholes_gives_margrabes_price():
    payoff = BasketPayoff.of("spread:0", "AB", None)
    price, error = black_scholes(payoff, np.array([0.1, 0.15]), np.array(0.4), np.ones(2))
    exact = float(black.call(1.0, np.sqrt(0.1**2 + 0.15**2 - 2 * 0.4 * 0.1 * 0.15)))
    assert price == pytest.approx(exact, abs=5 * error)
    assert error < 5e-4 * exact
