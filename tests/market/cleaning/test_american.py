import itertools

import numpy as np
import pytest

from rmot_lib.market.cleaning.early_exercise.american import european_prices, exercise_premium
from tests.market.quote_sheets import quantlib_price

CASES = list(
    itertools.product(
        [0.7, 0.95, 1.05, 1.3], [0.1, 0.5], [30, 730], [(0.05, 0.0), (0.04, 0.02), (0.01, 0.06)]
    )
)


def quantlib_pair(moneyness, is_call, vol, days, rate, dividend):
    """American and European prices, undiscounted and in units of the forward."""
    years = days / 365
    forward = 100 * np.exp((rate - dividend) * years)
    contract = (moneyness * forward, is_call, vol, days, rate, dividend)
    scale = np.exp(rate * years) / forward
    return [quantlib_price(*contract, american=flag) * scale for flag in (True, False)]


@pytest.mark.parametrize("is_call", [True, False])
def test_premium_matches_quantlib(is_call):
    for moneyness, vol, days, (rate, dividend) in CASES:
        american, european = quantlib_pair(moneyness, is_call, vol, days, rate, dividend)
        years = days / 365
        premium = exercise_premium(
            moneyness, is_call, vol * np.sqrt(years), rate * years, dividend * years
        )
        assert premium[0] == pytest.approx(american - european, rel=3e-3, abs=1e-6)


def test_american_prices_convert_to_quantlibs_european_ones():
    for moneyness, vol, days, (rate, dividend) in CASES:
        american, european = quantlib_pair(moneyness, moneyness >= 1, vol, days, rate, dividend)
        if european > 1e-6:
            totals = np.array([rate, dividend]) * days / 365

            def premium_at(_, vols, strike=moneyness, totals=totals):
                return exercise_premium(strike, strike >= 1, vols, *totals)

            found = european_prices(np.array([moneyness]), np.array([american]), premium_at)
            assert found[0] == pytest.approx(european, rel=1e-3)


def test_nothing_is_gained_by_early_exercise_without_interest_or_dividends():
    assert exercise_premium(1.1, False, 0.2, [0.0, -0.01], 0.02).tolist() == [0, 0]
    assert exercise_premium(0.9, True, 0.2, 0.05, 0.0).tolist() == [0]


def test_sharing_an_expirys_boundary_keeps_the_premiums():
    random = np.random.default_rng(0)
    expiries = random.integers(0, 4, 400)
    years = np.array([0.05, 0.3, 1.0, 2.0])[expiries]
    vols = random.uniform(0.1, 0.7, 400) * np.sqrt(years)
    moneyness = np.exp(vols * random.uniform(-2, 2, 400))
    yields = np.array([0.0, 0.07, 0.02, 0.01])[expiries]
    terms = (moneyness, random.random(400) < 0.5, vols, 0.045 * years, yields * years)
    shared, alone = exercise_premium(*terms, expiries), exercise_premium(*terms)
    np.testing.assert_allclose(shared, alone, rtol=5e-3, atol=1e-7)
