"""Stress losses that can be worked out by hand, on a chain that discounts by 0.8."""

import datetime as dt
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from rmot_lib import RoughHeston
from rmot_lib.basket import joint_measure
from rmot_lib.frtb import Book, Position, eligibility, read_book
from rmot_lib.frtb.capital import stress
from rmot_lib.frtb.capital.charges import METHODS, Capital, Factor
from rmot_lib.frtb.capital.history import StressYear
from rmot_lib.transport import tilt

DISCOUNT, MATURITY, VOL = 0.8, 60 / 252, 0.2
LOGNORMAL = RoughHeston(hurst=0.3, vol_of_vol=1e-3, rho=0.0, v0=VOL**2, kappa=1, theta=VOL**2)
DAYS = pd.bdate_range("2007-10-01", "2008-12-31")
SEESAW = 0.01 * (-1.0) ** np.arange(len(DAYS))


@pytest.fixture(scope="module")
def measure(smile_of):
    smile = smile_of(lambda k: LOGNORMAL.otm_price(k, MATURITY), MATURITY, np.arange(85.0, 116, 5))
    marginal = tilt(LOGNORMAL, replace(smile, discount=DISCOUNT))
    return joint_measure({"A": marginal}, 1.0, paths=8_000)


def book_of(payoff, strike, notional):
    terms = {"payoff": payoff, "strike": strike, "notional": notional, "expiry": "2026-09-18"}
    return Book([Position(basket={"A": 1}, **terms)])


def at_the_money_call(years):
    return 100 * DISCOUNT * (2 * stats.norm.cdf(VOL * math.sqrt(years) / 2) - 1)


def test_a_forward_loses_the_lognormal_shortfall(measure):
    book, deviation = book_of("forward", 0.9, 100), VOL * math.sqrt(20 / 252)
    tail_mean = stats.norm.cdf(stats.norm.ppf(0.025) - deviation) / 0.025
    lowest = stress.book_bound(book, measure, -1, 0)
    for loss in (
        stress.black_scholes_loss(book, measure, 20, 0),
        stress.rmot_loss(book, measure, lowest, 0, 20, 0)[0],
    ):
        assert loss.value == pytest.approx(DISCOUNT * 10)
        expected = 100 * DISCOUNT * (1 - tail_mean)
        assert loss.stress_loss == pytest.approx(expected, abs=5 * loss.std_error)
        assert loss.std_error < 0.025 * expected


def test_a_bought_call_can_lose_its_present_value_and_no_more(measure):
    loss, attained = stress.classical_loss(book_of("call", 1, 100), measure)
    assert loss.value == pytest.approx(at_the_money_call(MATURITY), rel=0.006)
    # It can be sold at the bid, 0.5% under the mid.
    bid = 0.995 * at_the_money_call(MATURITY)
    assert loss.value - loss.valuation_uncertainty == pytest.approx(bid, rel=1e-3)
    assert (loss.stress_loss, attained) == pytest.approx((loss.value, loss.value))


def test_the_worst_law_found_for_a_sold_put_nearly_attains_the_bound(measure):
    loss, attained = stress.classical_loss(book_of("put", 1, -100), measure)
    assert attained == pytest.approx(loss.stress_loss, rel=0.01)


def test_the_worst_prices_for_a_radius_are_not_discounted_twice(measure):
    book = book_of("forward", 0.9, 100)
    loss, _ = stress.rmot_loss(book, measure, stress.book_bound(book, measure, -1, 0.1), 0.1, 20, 0)
    assert loss.valuation_uncertainty == pytest.approx(0, abs=1e-4)
    assert 0 <= loss.gap < 0.1 * loss.stress_loss


def test_a_year_in_which_nothing_happens_costs_a_call_its_time_value(measure):
    quiet = StressYear(2008, pd.DataFrame({"A": SEESAW}, DAYS), {})
    loss = stress.historical_loss(book_of("call", 1, 100), measure, quiet, 20)
    decay = at_the_money_call(60 / 252) - at_the_money_call(40 / 252)
    assert loss.stress_loss == pytest.approx(decay, rel=0.01)


def test_a_storm_raises_realised_vol_as_riskmetrics_would():
    returns = np.where(DAYS >= "2008-09-15", 3, 1) * SEESAW
    _, vols = StressYear(2008, pd.DataFrame({"A": returns}, DAYS), {}).moves(["A"], 20)
    # After 20 days of thrice the vol, the calm days keep 0.94²⁰ of their weight.
    assert vols.max() == pytest.approx(math.sqrt(9 - 8 * 0.94**20), rel=1e-4)
    assert vols.min() == pytest.approx(1)


def test_a_gain_under_stress_is_neither_charged_nor_credited():
    def factor(move):
        losses = dict.fromkeys(METHODS, stress.StressLoss(0.0, 0.0, move))
        return Factor(eligibility([], "2026-07-10"), 100.0, losses, move, None, None, None)

    factors = {dt.date(2026, 8, 21): factor(30.0), dt.date(2026, 9, 18): factor(-40.0)}
    result = Capital(0.02, 20, factors, None)
    assert result.charges == pytest.approx(dict.fromkeys(METHODS, 30))
    assert result.to_frame()["paper_formula"].tolist() == [30] * len(METHODS)


@pytest.mark.parametrize(
    ("sides", "notional"), [("Long buy BOUGHT b L", 5), ("Short sell SOLD s", -5)]
)
def test_each_word_for_a_side_gives_its_sign(sides, notional):
    terms = {"underlying": "A", "payoff": "put", "strike": 1, "expiry": "2026-09-18", "notional": 5}
    book = read_book(pd.DataFrame([terms | {"side": side} for side in sides.split()]))
    assert {position.notional for position in book} == {notional}
