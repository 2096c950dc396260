import datetime as dt

import numpy as np
import pandas as pd
import pytest

from rmot_lib.errors import InputError, RmotWarning
from rmot_lib.market import Filters, calendar, load_chain, read_quotes
from rmot_lib.market.cleaning.stale import stale_quotes
from tests.market.quote_sheets import (
    EXPIRIES,
    RATE,
    plain_sheet,
    quantlib_price,
    true_forward,
    years,
)

JUNE = EXPIRIES[2]


def contract(sheet, strike, side="put", expiry=JUNE):
    return (sheet["strike"] == strike) & (sheet["type"] == side) & (sheet["expiry"] == str(expiry))


def assert_truth(chain, dividend=0.015, forward=2e-5, rate=1e-4, vol=3e-4):
    assert chain.expiries == EXPIRIES
    for smile in chain.smiles:
        expected = true_forward(smile.expiry, dividend=dividend)
        assert smile.forward == pytest.approx(expected, rel=forward)
        assert -np.log(smile.discount) / years(smile.expiry) == pytest.approx(RATE, abs=rate)
        np.testing.assert_allclose(smile.implied_vols[smile.bids > 0], 0.25, atol=vol)


def test_parity_recovers_forwards_rates_and_volatility():
    assert_truth(load_chain(plain_sheet()))


@pytest.mark.parametrize("rounding", [-1e-6, 0, 1e-6])
def test_a_bid_of_ten_cents_beyond_an_ask_of_eight_is_stale_however_it_rounds(rounding):
    bids, asks = np.array([[0.08, 0.07, 0.1 * (1 + rounding)], [0.09, 0.08, 0.11]]) / 700
    assert stale_quotes(np.array([1.2, 1.25, 1.3]), bids, asks).tolist() == [False, False, True]


def test_stale_quotes_do_not_move_the_forward():
    sheet = plain_sheet()
    stale = (sheet["type"] == "call") & sheet["strike"].isin([70, 77.5, 85, 95])
    sheet.loc[stale, ["bid", "ask"]] += 3
    assert_truth(load_chain(sheet))


def test_spot_is_not_needed_and_a_wrong_one_is_not_used():
    chain = load_chain(plain_sheet().drop(columns="spot"))
    assert chain.spot == pytest.approx(100, rel=1e-3)
    with pytest.warns(RmotWarning, match="parity implies"):
        assert_truth(load_chain(plain_sheet(), spot=150))


@pytest.mark.parametrize("dividend", [0.0, 0.015, 0.06])
def test_american_chain_gives_the_european_truth(dividend):
    sheet = plain_sheet(quantlib_price, "ABC", dividend=dividend)
    chain = load_chain(sheet)
    assert chain.early_exercise_removed
    assert_truth(chain, dividend, forward=1e-4, rate=1e-3, vol=5e-4)


def test_leaving_the_premium_in_bends_forward_and_smile():
    sheet = plain_sheet(quantlib_price, "ABC")
    smile = load_chain(sheet, exercise="european", rate=RATE).smiles[-1]
    assert smile.forward < 0.999 * true_forward(smile.expiry)
    assert np.ptp(smile.implied_vols) > 0.003


def test_european_prices_under_an_unknown_ticker_are_recognised():
    chain = load_chain(plain_sheet(underlying="ABC"))
    assert not chain.early_exercise_removed
    assert_truth(chain)


def test_expiry_without_pairs_borrows_its_forward():
    sheet = plain_sheet()
    one_sided = sheet[(sheet["expiry"] != str(JUNE)) | (sheet["type"] == "put")]
    assert load_chain(one_sided).smile(JUNE).forward == pytest.approx(true_forward(JUNE), rel=1e-5)


def test_without_any_pair_the_rate_is_assumed_and_said():
    puts = plain_sheet(dividend=0.0).query("type == 'put'")
    with pytest.warns(RmotWarning, match="assumed to be 3%. Pass `rate=`"):
        guessed = load_chain(puts)
    for smile in guessed.smiles:
        assert abs(smile.forward - true_forward(smile.expiry, dividend=0.0)) < smile.forward_doubt
    with pytest.warns(RmotWarning, match="no dividends"):
        assert_truth(load_chain(puts, rate=RATE), dividend=0.0)


def test_a_rate_that_parity_cannot_fix_is_flagged():
    with pytest.warns(RmotWarning, match="Pass `rate=`"):
        chain = load_chain(plain_sheet().query("strike == 100"))
    assert "assumed" in chain.rate_source


@pytest.mark.parametrize("underlying", ["XSP", "ABC"])
def test_hidden_strikes_cannot_reach_the_chain(underlying):
    sheet = plain_sheet(underlying=underlying)
    spoiled = sheet.copy()
    spoiled.loc[~sheet["strike"].between(90, 110), ["bid", "ask"]] *= 1.01
    one, other = (load_chain(s, strikes=(90, 110)).to_frame() for s in (sheet, spoiled))
    pd.testing.assert_frame_equal(one, other, check_exact=True)
    assert (one["strike"].min(), one["strike"].max()) == (90, 110)


@pytest.mark.parametrize(
    ("filters", "changes", "reason"),
    [
        ("relaxed", {"bid": 0.0}, "no bid"),
        ("relaxed", {"ask": np.nan}, "no ask"),
        ("relaxed", {"bid": 50.0}, "bid above ask"),
        ("relaxed", {"ask": 9.0}, "wide spread"),
        ("relaxed", {"open_interest": 9}, "low open interest"),
        ("relaxed", {"bid": 99.0, "ask": 100.0}, "above the no-arbitrage limit"),
        ("relaxed", {"bid": 9.0, "ask": 9.1}, "stale: gross arbitrage"),
        ("relaxed", {"bid": 0.20, "ask": 0.21}, "stale: gross arbitrage"),
        ("relaxed", {"strike": np.nan}, "incomplete row"),
        ("relaxed", {"expiry": "2025-03-03"}, "expired"),
        ("paper", {"volume": 99}, "low volume"),
        ("paper", {"open_interest": 499}, "low open interest"),
        ("paper", {"bid": 1.3, "ask": 1.4}, "wide spread"),
        ("paper", {"strike": 40.0}, "too far from the money"),
        ("paper", {"expiry": "2025-06-13"}, "not a monthly expiry"),
        ("paper", {"bid": 3.0, "ask": 3.1}, "breaks put-call parity"),
        ("paper", {"bid": 1.8, "ask": 1.85}, "smile not convex"),
    ],
)
def test_each_spoiled_quote_is_counted_under_its_reason(filters, changes, reason):
    sheet = plain_sheet()
    before = load_chain(sheet, filters=filters)
    sheet.loc[contract(sheet, 90), list(changes)] = list(changes.values())
    after = load_chain(sheet, filters=filters)
    assert after.dropped[reason] == before.dropped.get(reason, 0) + 1
    assert after.quotes == before.quotes - 1
    assert after.quotes + sum(after.dropped.values()) == len(sheet)


def test_quotes_from_before_a_split_go_even_if_they_outnumber_the_rest():
    sheet = plain_sheet()
    template = sheet[contract(sheet, 100, "call")]
    old = [template.assign(strike=500 + 10 * i, bid=60 - i, ask=61 - i) for i in range(40)]
    chain = load_chain(pd.concat([sheet, *old]))
    assert chain.dropped["stale: gross arbitrage"] == 40
    assert_truth(chain)


def test_repeated_contracts_keep_the_tightest_quote():
    sheet = plain_sheet()
    with pytest.warns(RmotWarning, match="repeat a contract"):
        assert_truth(load_chain(pd.concat([sheet.assign(ask=sheet["ask"] + 1), sheet])))


def test_morning_and_afternoon_roots_stay_apart():
    sheet = plain_sheet(underlying="SPX")
    weeklies = sheet[sheet["strike"] >= 90].assign(root="SPXW")
    chain = load_chain(pd.concat([sheet.assign(root="SPX"), weeklies]))
    morning, afternoon = chain.smile(JUNE), chain.smile(JUNE, "SPXW")
    assert (morning.root, morning.monthly, afternoon.monthly) == ("SPX", True, False)
    assert (afternoon.maturity - morning.maturity) * 365 * 24 == pytest.approx(6.5)


def test_one_expiry_is_as_it_would_be_in_the_whole_chain():
    (alone,) = load_chain(plain_sheet(), expiries=[JUNE]).smiles
    pd.testing.assert_frame_equal(
        alone.to_frame(), load_chain(plain_sheet()).smile(JUNE).to_frame()
    )


def test_a_repeated_cleaning_warns_again_and_sees_edits():
    quotes = read_quotes(plain_sheet().drop(columns="open_interest"))
    for _ in range(3):
        with pytest.warns(RmotWarning, match="filter is skipped"):
            chain = quotes.clean("relaxed")
        assert_truth(chain)
        chain.smiles[0].bids[:] = 0
    quotes.rows.loc[quotes.rows["strike"] == 100, "bid"] = 0
    with pytest.warns(RmotWarning, match="filter is skipped"):
        assert quotes.clean("relaxed").quotes == chain.quotes - len(EXPIRIES)


def test_missing_expiry_is_explained():
    with pytest.raises(InputError, match=r"lists no expiry 2025-06-21.*2025-06-20"):
        load_chain(plain_sheet(), expiries=["2025-06-21"])
    with pytest.raises(InputError, match="was dropped: over 200 days"):
        load_chain(plain_sheet(), filters=Filters(max_days=200)).smile(EXPIRIES[-1])


@pytest.mark.parametrize(
    ("day", "monthly"),
    [
        ("2019-09-20", True),
        ("2019-09-19", False),
        ("2019-09-27", False),
        ("2011-02-19", True),  # A Saturday, as before 2015.
        ("2019-04-18", True),  # Before Good Friday.
        ("2026-06-18", True),  # Before Juneteenth.
    ],
)
def test_monthly_expiries(day, monthly):
    assert calendar.is_monthly(dt.date.fromisoformat(day)) == monthly


@pytest.mark.parametrize("ticker", ["SPY", "GLD", "TSLA", "XOM", "JNJ"])
def test_real_american_chains_imply_about_the_bill_rate(shared, ticker):
    smile = load_chain(shared / f"market/2026-07-10/{ticker}.json").smile("2026-09-18")
    bills = pd.read_csv(shared / "market/closes/^IRX.csv", index_col=0).loc["2026-07-10", "Close"]
    assert -np.log(smile.discount) / smile.maturity == pytest.approx(bills / 100, abs=0.012)
