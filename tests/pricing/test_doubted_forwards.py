"""Wide American quotes from QuantLib, whose true forwards are known."""

import datetime as dt
from functools import cache

import numpy as np
import pandas as pd
import pytest

import rmot_lib
from rmot_lib import RmotWarning
from rmot_lib.market import load_chain
from tests.market.quote_sheets import TODAY, quantlib_price

RATE, VOL, DAYS = 0.04, 0.5, (42, 98, 189)
pytestmark = pytest.mark.filterwarnings("ignore::rmot_lib.errors.RmotWarning")
american = cache(quantlib_price)


def sheet(half_spread, fee=0.01, spots=(100.0, 100.0, 100.0), stated=100.0):
    """Each expiry is quoted at its own of the `spots`."""
    rows = []
    for days, spot in zip(DAYS, spots, strict=True):
        for strike in range(80, 131, 10):
            for side in ("call", "put"):
                price = american(strike, side == "call", VOL, days, RATE, fee, spot)
                half = half_spread * price
                rows.append((TODAY + dt.timedelta(days), side, strike, price - half, price + half))
    frame = pd.DataFrame(rows, columns=["expiry", "type", "strike", "bid", "ask"])
    return frame.assign(quote_date=TODAY, underlying="ABC", spot=stated)


@pytest.mark.parametrize(("fee", "half_spread"), [(0.3, 0.2), (0.7, 0.05), (0.7, 0.2)])
def test_pairs_that_agree_on_a_high_borrowing_fee_are_believed(fee, half_spread):
    last = load_chain(sheet(half_spread, fee)).smiles[-1]
    assert last.forward == pytest.approx(100 * np.exp((RATE - fee) * DAYS[-1] / 365), rel=0.02)


def test_wide_pairs_leave_doubt_about_their_forward_and_tight_ones_none():
    wide, tight = (load_chain(sheet(half), rate=RATE).smiles[-1] for half in (0.06, 0.005))
    assert 0.2 < wide.forward_doubt < 2
    assert tight.forward_doubt == 0


def test_an_expiry_quoted_at_another_spot_is_reported_and_doubted_by_about_the_gap():
    with pytest.warns(RmotWarning, match="forwards rise faster than interest"):
        chain = load_chain(sheet(0.02, spots=(100.0, 96.5, 100.0)), rate=RATE)
    assert chain.smiles[1].forward_doubt == pytest.approx(3.5, rel=0.3)


def test_a_spot_under_the_discounted_forward_is_not_what_a_put_is_exercised_against():
    with pytest.warns(RmotWarning, match="the options imply a spot of"):
        surface = rmot_lib.fit(sheet(0.005, fee=0.0, stated=96.0), "paper", rate=RATE)
    price = surface.price(surface.expiries[0], "american-put:130")
    assert price == pytest.approx(american(130, False, VOL, DAYS[0], RATE, 0.0, 100.0), abs=0.2)


def test_doubt_about_the_forward_takes_no_american_option_under_its_exercise_value():
    surface = rmot_lib.fit(sheet(0.2), "paper")
    assert surface.chain.smiles[-1].forward_doubt > 1
    result = surface.bounds(surface.expiries[-1], "american-put:200")
    assert result.rmot[0].lower >= result.classical[0].lower >= 100
