"""Invented chains whose right values come from Black's formula, and real ones that were hard."""

import warnings
from pathlib import Path

import numpy as np
import pytest

import rmot_lib
from rmot_lib import InputError, RmotWarning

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
