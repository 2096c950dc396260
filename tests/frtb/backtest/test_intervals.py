"""A day's intervals against closed forms, on a flat smile that discounts by 0.8."""

import datetime as dt
import math

import numpy as np
import pytest
from scipy import stats

from rmot_lib.frtb.backtest.coverage import traffic_light
from rmot_lib.frtb.backtest.forecast import forecast, marked_price, marks, reference_smiles
from rmot_lib.market import Chain, Smile

TODAY, VOL, DISCOUNT, DAY = dt.date(2026, 1, 7), 0.2, 0.8, 1 / 252
STRIKES = np.arange(88.0, 113, 2)
pytestmark = pytest.mark.filterwarnings("ignore::rmot_lib.errors.RmotWarning")


def put(forward, strike, years):
    deviation = VOL * math.sqrt(years)
    score = np.log(strike / forward) / deviation + deviation / 2
    return strike * stats.norm.cdf(score) - forward * stats.norm.cdf(score - deviation)


def flat_smile(expiry):
    years = (expiry - TODAY).days / 365
    mids = (put(100, STRIKES, years) - np.maximum(STRIKES - 100, 0)) / 100
    quotes = {"strikes": STRIKES, "bids": 0.995 * mids, "asks": 1.005 * mids}
    quotes["monthly"] = 15 <= expiry.day <= 21
    return Smile(expiry=expiry, maturity=years, forward=100, discount=DISCOUNT, **quotes)


def chain_of(*expiries):
    smiles = tuple(map(flat_smile, expiries))
    return Chain(underlying="X", quote_date=TODAY, spot=100, smiles=smiles)


CHAIN = chain_of(dt.date(2026, 2, 20), dt.date(2026, 3, 20), dt.date(2026, 5, 15))
MATURITY = CHAIN.smiles[0].maturity


@pytest.fixture(scope="module")
def tomorrow():
    return forecast(CHAIN, radius=0.05)


def test_the_forwards_interval_leaves_half_a_percent_on_each_side(tomorrow):
    scores = np.log(np.array(tomorrow["next_day"]) / 100) / (VOL * math.sqrt(DAY))
    # A 98% interval would end at 2.33, and the quantile's standard error is 0.02.
    assert scores == pytest.approx([-2.576, 2.576], abs=0.12)


def test_a_puts_interval_is_its_present_value_at_the_ends_of_the_forwards(tomorrow):
    held = tomorrow["contracts"]["at-the-money"]
    forwards = np.array(tomorrow["next_day"][::-1])
    expected = DISCOUNT * put(forwards, held["strike"], MATURITY - DAY)
    assert held["next_day"] == pytest.approx(expected, rel=0.03)


def test_a_mark_is_a_present_value():
    mark = next(iter(marks(CHAIN).values()))
    assert marked_price(mark, "put", 95) == pytest.approx(DISCOUNT * put(100, 95, MATURITY))


def test_todays_doubt_widens_tomorrows_interval(tomorrow):
    sure = forecast(CHAIN, radius=0)["contracts"]["put"]
    doubted = tomorrow["contracts"]["put"]
    doubt = np.array(doubted["valuation"]) - doubted["price"]
    assert doubt[1] - doubt[0] > 1e-3
    assert np.subtract(doubted["next_day"], sure["next_day"]) == pytest.approx(doubt, abs=1e-6)


def test_a_monthly_expiry_is_preferred_to_a_nearer_weekly():
    weekly, monthly = dt.date(2026, 2, 27), dt.date(2026, 3, 20)
    assert reference_smiles(chain_of(weekly, monthly))[0].expiry == monthly


@pytest.mark.parametrize(("days", "worst"), [(249, None), (250, 3)])
def test_a_worst_year_needs_250_days(days, worst):
    assert traffic_light(np.arange(days) < 3).worst_year == worst
