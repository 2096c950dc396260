"""What a file states about its times, futures and expiries, in layouts that hide it."""

import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest

from rmot_lib.errors import InputError
from rmot_lib.market import load_chain, read_quotes
from tests.market.quote_sheets import RATE, TODAY, black_scholes

pytestmark = pytest.mark.filterwarnings("ignore::rmot_lib.errors.RmotWarning")
DAYS, VOL = (46, 109), 0.3


def sheet(spot=100.0, carry=0.02, **columns):
    """European quotes whose forward grows at `carry`."""
    rows = [
        (TODAY + dt.timedelta(days), days, side, strike, spot * np.exp(carry * days / 365), price)
        for days in DAYS
        for strike in spot * np.arange(85, 120, 5) / 100
        for side in ("call", "put")
        for price in [black_scholes(strike, side == "call", VOL, days, RATE, RATE - carry, spot)]
    ]
    frame = pd.DataFrame(rows, columns=["expiry", "days", "type", "strike", "true", "mid"])
    stated = {"quote_date": TODAY, "underlying": "ABC", "spot": spot, "exercise": "european"}
    frame = frame.assign(bid=0.99 * frame["mid"], ask=1.01 * frame["mid"], **stated | columns)
    return frame.drop(columns="mid")


def out_of_the_money(frame):
    return frame[(frame["strike"] > frame["true"]) == (frame["type"] == "call")]


def test_each_expiry_s_own_underlying_price_is_its_future():
    frame = out_of_the_money(sheet(carry=-0.3)).drop(columns="spot")
    chain = load_chain(frame.rename(columns={"true": "underlying_price"}), rate=RATE)
    assert [s.forward for s in chain.smiles] == pytest.approx(frame["true"].unique())
    assert chain.to_frame()["implied_vol"].to_numpy() == pytest.approx(VOL, abs=1e-6)


def test_coin_premiums_are_known_without_a_quote_in_the_money():
    frame = out_of_the_money(sheet(spot=60_000.0, underlying="BTC"))
    frame = frame.assign(bid=frame["bid"] / frame["true"], ask=frame["ask"] / frame["true"])
    names = {"true": "underlying_price", "spot": "index_price"}
    chain = load_chain(frame.rename(columns=names), rate=RATE)
    assert chain.to_frame()["implied_vol"].to_numpy() == pytest.approx(VOL, abs=3e-3)


def test_vix_s_spot_is_not_grown_into_a_forward():
    calls = sheet(spot=20.0, underlying="VIX").query("type == 'call' and days == 46")
    with pytest.raises(InputError, match="Pass `rate=` and `forward=`"):
        load_chain(calls, rate=RATE)
    assert load_chain(calls, rate=RATE, forward=20.05).smiles[0].forward == 20.05


@pytest.mark.parametrize(("time", "spot"), [("T10:00", 100), ("T12:30", 100), ("", 102)])
def test_a_time_chooses_the_snapshot_with_its_own_spot(time, spot):
    early = sheet(quote_date=f"{TODAY} 10:00:20")
    late = sheet(102.0, quote_date=f"{TODAY} 15:45:00").assign(strike=early["strike"])
    both = pd.concat([early, late])
    quotes = read_quotes(both, date=f"{TODAY}{time}")
    assert quotes.spot == spot
    assert quotes.rows["bid"].tolist() == (early if spot == 100 else late)["bid"].tolist()
    with pytest.raises(InputError, match="first are of 10:00"):
        read_quotes(both, date=f"{TODAY}T09:45")


def test_a_heading_may_say_that_times_are_in_utc():
    frame = sheet(timestamp_utc=f"{TODAY} 15:00:00").drop(columns="quote_date")
    assert read_quotes(frame).quote_time == dt.time(10)


def test_a_nested_quote_s_stamp_beats_that_of_the_last_bar(tmp_path):
    moment = pd.Timestamp(f"{TODAY} 11:00", tz="America/New_York").timestamp()
    records = [
        {
            "day": {"last_updated": int(moment - 3 * 86400) * 10**9},
            "details": {"type": row.type, "expiry": str(row.expiry), "strike": row.strike},
            "last_quote": {"bid": row.bid, "ask": row.ask, "last_updated": int(moment) * 10**9},
        }
        for row in sheet().itertuples()
    ]
    (path := tmp_path / "ABC.json").write_text(json.dumps({"results": records}))
    quotes = read_quotes(path)
    assert (quotes.quote_date, quotes.quote_time) == (TODAY, dt.time(11))


def test_days_to_expiry_count_from_a_weekend_download():
    frame = sheet(quote_date=TODAY - dt.timedelta(2))
    chain = load_chain(frame.drop(columns="expiry").assign(days=frame["days"] + 2))
    assert chain.quote_date == TODAY - dt.timedelta(3)
    assert list(chain.expiries) == frame["expiry"].unique().tolist()


def test_one_expiry_is_not_given_to_a_file_of_several():
    frame = sheet().drop(columns="expiry").rename(columns={"days": "n"})
    with pytest.raises(InputError, match="several expiries"):
        read_quotes(frame, expiry="2025-06-20")
    assert len(load_chain(frame, columns={"days": "n"}).smiles) == 2


def test_titles_with_an_unquoted_comma_give_each_block_its_side_and_expiry(tmp_path):
    blocks = [
        f"{side.title()}s for {day:%B %d, %Y}\n{own[['strike', 'bid', 'ask']].to_csv(index=False)}"
        for (day, side), own in sheet().groupby(["expiry", "type"])
    ]
    (path := tmp_path / f"ABC_{TODAY}.csv").write_text("\n".join(blocks))
    chain = load_chain(path, exercise="european")
    assert [s.forward for s in chain.smiles] == pytest.approx(sheet()["true"].unique(), rel=1e-4)


def test_prices_in_64ths_are_not_read_as_swiss_thousands():
    with pytest.raises(InputError, match="64ths"):
        read_quotes(sheet().assign(bid="1'32", ask="1'34"))
    assert read_quotes(sheet().head(1).assign(strike="1'250.5")).rows["strike"][0] == 1250.5


VOLS = pd.DataFrame([[26.0, 22.0, 20.0], [25.0, 23.0, 21.5]], ["1M", "1Y"], [90, 100, 110])


@pytest.mark.parametrize("whole", [100, 1, 4000])
@pytest.mark.parametrize("layout", ["rows", "columns", "long", "frame"])
def test_vols_by_tenor_and_share_of_the_spot(tmp_path, layout, whole):
    grid = VOLS.set_axis(VOLS.columns * whole / 100, axis=1)
    long = grid.stack().rename_axis(["tenor", "strike"]).rename("iv")
    source = grid
    if layout != "frame":
        source = tmp_path / "vols.csv"
        {"rows": grid, "columns": grid.T, "long": long}[layout].to_csv(source)
    given = {"date": TODAY, "spot": 4000, "rate": RATE, "dividend_yield": 0.01}
    chain = load_chain(source, **given)
    assert chain.expiries == (dt.date(2025, 4, 3), dt.date(2026, 3, 3))
    for smile, vols in zip(chain.smiles, VOLS.to_numpy(), strict=True):
        assert smile.strikes == pytest.approx([3600, 4000, 4400])
        assert smile.implied_vols == pytest.approx(vols / 100, abs=1e-5)


def test_a_grid_of_prices_is_not_taken_for_vols():
    prices = sheet().query("type == 'call'").pivot(index="expiry", columns="strike", values="bid")
    with pytest.raises(InputError, match="not implied vols"):
        read_quotes(prices, date=TODAY, spot=100)
