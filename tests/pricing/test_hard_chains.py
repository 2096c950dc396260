"""Invented chains whose right values come from Black's formula, and real ones that were hard."""

import datetime as dt
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rmot_lib
from rmot_lib import InputError, RmotWarning
from rmot_lib.market import read_quotes
from tests.market.quote_sheets import TODAY, black_scholes

CASES = Path(__file__).with_name("cases")
pytestmark = pytest.mark.filterwarnings("ignore::rmot_lib.errors.RmotWarning")


def row(surface, date, payoff):
    return surface.bounds(date, payoff).to_frame().iloc[0]


@pytest.mark.parametrize(
    ("name", "date", "payoff", "bid", "ask"),
    [
        ("futures_seasonal", "2026-02-24", "call:4.2", 0.569, 0.574),
        ("vix_inverted", "2026-03-18", "call:42", 6.47, 6.56),
        ("vol300_2y", "2028-03-01", "call:7540", 80.57, 80.68),
    ],
)
def test_sound_quotes_are_met_on_futures_and_at_any_vol(name, date, payoff, bid, ask):
    surface = rmot_lib.fit(CASES / f"{name}.csv")
    found = row(surface, date, payoff)
    assert bid - 1e-3 * bid < found.lower <= found.price <= found.upper < ask + 1e-3 * ask
    assert surface.summary()[["stale", "outside"]].sum().sum() == 0


def test_paths_on_a_future_have_that_futures_variance():
    surface = rmot_lib.fit(CASES / "vix_inverted.csv")
    found = surface.path_bounds("2026-03-18", ["down-out-call:40:50", "call:42"], paths=4000)
    assert found.rmot[0].upper == 0 and 6.46 < found.rmot[1].price < 6.57
    assert found.measure.effective_paths > 3600


def test_greeks_are_against_the_options_own_future():
    greeks = rmot_lib.fit(CASES / "futures_greeks.csv").greeks("2026-09-18", "call:90").iloc[0]
    assert greeks["delta"] == pytest.approx(0.5252, abs=3e-3)
    assert greeks["gamma"] == pytest.approx(0.02346, rel=0.03)
    assert greeks["theta"] == pytest.approx(-0.01556, rel=0.03)


def test_a_date_between_futures_belongs_to_the_next_one():
    surface = rmot_lib.fit(CASES / "futures_seasonal.csv")
    later = surface.expiries[1]
    assert surface.smile("2026-03-10").forward == pytest.approx(surface.smile(later).forward)
    strike = f"call:{surface.smile(later).forward}"
    assert 0 < surface.price("2026-03-10", strike) < surface.price(later, strike)


def test_noisy_last_trades_give_a_surface_near_them():
    surface = rmot_lib.fit(CASES / "last_trades.csv")
    assert surface.price("2026-06-17", "call:17") == pytest.approx(2.7, abs=0.12)  # the file's


@pytest.mark.parametrize(
    ("name", "payoff", "truth"),
    [("stale_ask", "call:107.5", 3.042), ("stale_bid", "call:106", 3.521)],
)
def test_one_stale_quote_does_not_pinch_the_interval_and_is_named(name, payoff, truth):
    surface = rmot_lib.fit(CASES / f"{name}.csv")
    with pytest.warns(RmotWarning, match=f"{payoff} lies at or beside"):
        found = row(surface, "2026-06-19", payoff)
    assert found.lower < truth < found.upper
    assert surface.summary()["outside"].sum() == 1
    with warnings.catch_warnings(action="error"):
        assert not surface.bounds("2026-06-19", "put:90.5", radius=0.01).notes


def test_a_long_expiry_is_kept_and_a_filter_that_drops_it_is_named():
    assert row(rmot_lib.fit(CASES / "long.csv"), "2029-03-02", "put:80").price > 0
    with pytest.raises(InputError, match="2029-03-02 were dropped: over 731 days"):
        rmot_lib.fit(CASES / "long.csv", filters="relaxed").price("2029-03-02", "put:80")


def test_a_negative_rate_is_read():
    smile = rmot_lib.load_chain(CASES / "neg5.csv").smiles[-1]
    assert -np.log(smile.discount) / smile.maturity == pytest.approx(-0.05, abs=2e-3)


@pytest.mark.parametrize("name", ["AMP", "CRBG", "EZU", "FAS", "IMUX", "WBI"])
def test_thin_real_chains_answer_at_every_expiry(shared, name):
    surface = rmot_lib.fit(shared / "thin" / "2026-07-10" / f"{name}.json")
    for day in surface.expiries:
        found = row(surface, day, f"put:{0.9 * surface.chain.spot}")
        assert found.classical_lower <= found.lower <= found.price
        assert found.price <= found.upper <= found.classical_upper < np.inf


@pytest.mark.parametrize(
    ("name", "date", "payoff", "bid", "ask"),
    [("SMH", "2027-12-17", "call:675", 127.5, 132.5), ("IWM", "2026-12-18", "put:270", 6.87, 6.96)],
)
def test_real_quotes_beside_a_stale_one_or_a_doubtful_dividend(
    shared, name, date, payoff, bid, ask
):
    found = row(rmot_lib.fit(shared / "market" / "2026-07-10" / f"{name}.json"), date, payoff)
    assert 0.98 * bid < found.upper <= ask + 1e-6


def test_a_real_options_own_ask_caps_it_or_is_named(shared):
    surface = rmot_lib.fit(shared / "linked" / "2026-07-10" / "HON.json")
    assert row(surface, "2026-07-17", "call:230").upper < 6.5 + 1e-4  # just in the money
    assert row(surface, "2028-01-21", "american-put:180").upper == pytest.approx(14.5)
    stale = rmot_lib.fit(shared / "linked" / "2026-07-10" / "SHW.json")
    with pytest.warns(RmotWarning, match=r"above the file's own ask for american-call:185 \(140.9"):
        stale.price("2026-07-17", "american-call:185")


def pairs_quoted_at(spots, expiries=(30, 160, 250), half_spread=0.4):
    """Black-Scholes quotes; `spots` has the spot of each stale (days, strike)."""
    rows = []
    for days in expiries:
        for strike in range(70, 125, 5):
            for side in ("call", "put"):
                spot = spots.get((days, strike), 100.0)
                price = black_scholes(strike, side == "call", 0.35, days, 0.04, 0.01, spot)
                sides = max(price - half_spread, 0), price + half_spread
                rows.append((TODAY + dt.timedelta(days), side, strike, *sides))
    frame = pd.DataFrame(rows, columns=["expiry", "type", "strike", "bid", "ask"])
    return frame.assign(quote_date=TODAY, underlying="ABC", spot=100.0)


def test_stale_pairs_that_outnumber_the_fresh_ones_do_not_set_the_forward():
    stale = {(160, strike): 93.0 for strike in range(70, 105, 5)}
    chain = read_quotes(pairs_quoted_at(stale)).clean(exercise="european")
    assert chain.smiles[1].forward == pytest.approx(100 * np.exp(0.03 * 160 / 365), rel=0.003)


def test_an_interval_below_the_files_own_bid_says_so(tmp_path):
    quotes = pairs_quoted_at({})
    quotes.loc[(quotes["type"] == "put") & (quotes["strike"] == 120), ["bid", "ask"]] += 6
    rmot_lib.fit(quotes, "paper", rate=0.04, exercise="european").save(tmp_path / "saved.json")
    surface = rmot_lib.load(tmp_path / "saved.json")
    with pytest.warns(RmotWarning, match=r"below the file's own bid for put:120 \([\d.]+\)\. "):
        surface.bounds(surface.expiries[1], ["put:115", "put:120", "call:120"])


def test_an_ask_in_the_money_caps_a_payoff_however_it_is_written():
    quotes = pairs_quoted_at({}, half_spread=2.5)
    listed = (quotes["type"] == "call") & (quotes["strike"] == 80)
    quotes.loc[listed, ["bid", "ask"]] += [0.5, -0.5]
    surface = rmot_lib.fit(quotes[quotes["strike"].isin([80, 100, 110])], "paper", rate=0.04)
    day, ask = surface.expiries[1], quotes.loc[listed, "ask"].iloc[1]
    written = ["call:80", lambda spots: np.maximum(spots - 80, 0), {"call:80": -3}, "straddle:80"]
    name, function, sold, straddle, put = surface.bounds(day, [*written, "put:80"]).rmot
    assert name.price < name.upper == pytest.approx(ask) == function.upper
    assert sold.lower == pytest.approx(-3 * ask)
    assert straddle.upper <= name.upper + put.upper + 1e-6


@pytest.mark.parametrize(
    ("name", "date", "payoff", "bid", "ask"),
    [
        ("thin/2026-07-10/ARCC", "2026-12-18", "call:19", 0.65, 0.8),
        ("thin/2026-07-10/AMP", "2026-09-18", "call:510", 19.6, 27.5),
        ("thin/2026-07-10/IYR", "2026-07-17", "call:103", 0, 1.25),
        ("market/2026-07-10/HYG", "2026-09-18", "put:78", 0, 0.46),
    ],
)
def test_real_chains_that_invite_a_false_dividend_or_a_peaked_prior(
    shared, name, date, payoff, bid, ask
):
    found = row(rmot_lib.fit(shared / f"{name}.json"), date, payoff)
    assert 0.9 * bid < found.price <= found.upper <= ask + 1e-6
