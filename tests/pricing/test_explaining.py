from dataclasses import replace

import numpy as np
import pytest

import rmot_lib
from rmot_lib.market import SampleMarket

pytestmark = pytest.mark.filterwarnings("ignore::rmot_lib.errors.RmotWarning")
EXPIRY, SPREAD = "2025-09-19", {"put:3300": 1, "put:3000": -2}


@pytest.fixture(scope="module")
def chain():
    quotes = SampleMarket().quotes("SYNIDX")
    crossed = quotes.rows["strike"] == 3850
    rows = quotes.rows.assign(bid=quotes.rows["bid"].mask(crossed, quotes.rows["ask"] + 1))
    return replace(quotes, rows=rows).clean(strikes=(3600, 4300), expiries=["2025-08-15", EXPIRY])


@pytest.fixture(scope="module")
def surface(chain):
    return rmot_lib.fit(chain, "paper")


def test_a_quoted_option_is_all_spread_and_a_far_one_mostly_model(surface):
    quoted, far, beside = (
        surface.bounds(EXPIRY, ["put:3700", "put:3000", "put:3860"]).explain().iloc
    )
    assert quoted["spreads"] > 0.99 * quoted["width"] and quoted["next_quote"] == ""
    assert (quoted["lower_held_by"], quoted["upper_held_by"]) == ("put:3700 bid", "put:3700 ask")
    assert far["model"] > 0.7 * far["width"] and far["next_quote"] == "put:3000"
    assert "(outside the strike range)" in far["dropped_nearby"] and not quoted["dropped_nearby"]
    assert beside["dropped_nearby"] == "put:3850 (bid above ask)"


def test_between_expiries_the_listed_quotes_are_named(surface):
    row = surface.bounds("2025-09-17", "put:3700", radius=5).explain().iloc[0]
    assert f"of {EXPIRY} ask" in row["upper_held_by"] and row["next_quote"] == "put:3700"
    assert 0 < row["spreads"] < row["model"]


def with_quote(chain, strike, bid, ask):
    smile = chain.smile(EXPIRY)
    place, unit = smile.strikes.searchsorted(strike), smile.forward * smile.discount
    added = {"strikes": strike, "bids": bid / unit, "asks": ask / unit}
    richer = replace(smile, **{n: np.insert(getattr(smile, n), place, v) for n, v in added.items()})
    return replace(chain, smiles=tuple(richer if s is smile else s for s in chain.smiles))


def test_the_further_quote_narrows_a_refitted_interval_as_said_and_more_than_others(chain, surface):
    row = surface.bounds(EXPIRY, SPREAD).explain().iloc[0]
    half = (row["next_ask"] - row["next_bid"]) / 2

    def width_with(strike):
        price = surface.price(EXPIRY, f"put:{strike}")
        richer = with_quote(chain, strike, max(price - half, 0), price + half)
        return rmot_lib.fit(richer, "paper").bounds(EXPIRY, SPREAD).rmot[0].width

    best = width_with(float(row["next_quote"].removeprefix("put:")))
    assert best == pytest.approx(row["width_after"], rel=0.15) and best < 0.8 * row["width"]
    assert all(best < width_with(strike) for strike in (3300, 3500))
