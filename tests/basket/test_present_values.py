"""Prices, bounds and errors are present values. Every chain here discounts by 0.8."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from rmot_lib.basket import JointQuote, estimate_correlation, joint_bounds, joint_measure
from rmot_lib.basket.classical import black_scholes, classical_basket
from rmot_lib.basket.payoffs import BasketPayoff
from rmot_lib.transport import classical_bounds, tilt

DISCOUNT = 0.8
HALVES = {"A": 0.5, "B": 0.5}


def discounted(marginal, discount=DISCOUNT):
    return tilt(marginal.prior.model, replace(marginal.smile, discount=discount))


def margrabe(rho):
    """The present value of exchanging one lognormal asset for the other."""
    deviation = np.sqrt(0.25 * (0.04 + 0.09 - 2 * rho * 0.2 * 0.3))
    return DISCOUNT * (2 * stats.norm.cdf(deviation / 2) - 1)


@pytest.fixture(scope="module")
def assets(lognormal_pair):
    return {name: discounted(marginal) for name, marginal in lognormal_pair.items()}


@pytest.fixture(scope="module")
def joint(assets):
    return joint_measure(assets, 0.4, paths=3_000)


def test_an_exchange_option_has_margrabes_present_value(joint):
    found = joint_bounds(joint, "spread:0")
    assert found.price == pytest.approx(margrabe(0.4), abs=5 * found.price_error)
    assert 0.85 * found.price < found.lower < found.price < found.upper < 1.15 * found.price


def test_a_forward_is_worth_its_discounted_mean(joint):
    found = joint_bounds(joint, lambda spots: spots[:, 0] - 0.5 * spots[:, 1])
    assert (found.lower, found.price, found.upper) == pytest.approx((40, 40, 40), abs=1e-4)


def test_standard_errors_are_discounted_too(joint, lognormal_pair):
    undiscounted = joint_measure(lognormal_pair, 0.4, paths=3_000)
    errors = [
        np.array([found.price_error, found.low.std_error, found.high.std_error])
        for found in (joint_bounds(measure, "call:1") for measure in (joint, undiscounted))
    ]
    assert errors[0] == pytest.approx(DISCOUNT * errors[1], rel=0.01)


def test_a_joint_quote_is_a_present_value(assets):
    quote = JointQuote("spread:0", 0.998 * margrabe(0.7), 1.002 * margrabe(0.7), HALVES)
    found = estimate_correlation(assets, 0.1, [quote], gamma=0.1, paths=3_000)
    # Read as undiscounted, the same quote would give 0.84.
    assert found.matrix[0, 1] == pytest.approx(0.7, abs=0.04)


def test_a_wide_quote_is_as_good_as_a_uniform_draw_from_its_spread(assets):
    price, width = margrabe(0.4), 0.3 * margrabe(0.4)
    quote = JointQuote("spread:0", price - width / 2, price + width / 2, HALVES)
    found = estimate_correlation(assets, 0.4, [quote], gamma=1e-3, paths=3_000)
    slope = (margrabe(0.39) - margrabe(0.41)) / 0.02
    reach = 1.96 * stats.uniform(scale=width).std() / slope
    assert (found.upper - found.lower)[0, 1] / 2 == pytest.approx(reach, rel=0.25)


def test_classical_bounds_on_one_asset_are_its_own_present_values(joint):
    found = classical_basket(joint, BasketPayoff.of("call:0.93", "AB", [0, 100]), joint.weights)
    single = classical_bounds(joint.marginals[1].smile, "call:93")
    assert (found.lower, found.upper) == pytest.approx((single.lower, single.upper), rel=1e-5)
    assert found.jensen == pytest.approx(DISCOUNT * 7)


def test_one_chain_with_a_stray_discount_factor_is_outvoted(marginals):
    factors = {"A": 0.97, "B": 0.999, "C": 0.96}
    assets = {name: discounted(marginals[name], factor) for name, factor in factors.items()}
    assert joint_measure(assets, 0.3, paths=1_000).discount == 0.97


def test_black_scholes_keeps_each_forward():
    first_asset = BasketPayoff.of(lambda spots: spots[:, 0], "AB", None)
    mean, _ = black_scholes(first_asset, np.array([0.3, 0.15]), np.array(0.4), np.array([50, 70]))
    assert mean == pytest.approx(50, rel=1e-3)
