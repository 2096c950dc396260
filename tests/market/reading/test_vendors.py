"""Invented quotes in the shapes that exchanges, brokers and archives deliver."""

import datetime as dt
import io
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from rmot_lib.errors import InputError, RmotWarning
from rmot_lib.market import calendar, load_chain, read_quotes
from rmot_lib.market.reading.names import read_name
from tests.market.quote_sheets import EXPIRIES, RATE, TODAY, true_forward
from tests.market.reading.test_reader import CALLS, PUTS, SHEET, assert_same_contracts, occ, saved

pytestmark = pytest.mark.filterwarnings("ignore::rmot_lib.errors.RmotWarning")

ROWS = list(SHEET.assign(day=pd.to_datetime(SHEET["expiry"]), occ=occ(SHEET)).itertuples())
PAIRS = list(zip(ROWS[::2], ROWS[1::2], strict=True))
CLOSE = int(pd.Timestamp(f"{TODAY} 16:00", tz="America/New_York").timestamp())
QUOTES = SHEET[["quote_date", "bid", "ask"]]


def named(pattern):
    symbols = [pattern.format(d=r.day, k=r.strike, s=r.type[0].upper()).upper() for r in ROWS]
    return QUOTES.assign(Symbol=symbols).to_csv(index=False)


def lines(*rows):
    return "\n".join(",".join(map(str, row)) for row in rows)


def by_expiry(make):
    return [make(str(day), [r for r in ROWS if r.expiry == str(day)]) for day in EXPIRIES]


def quote(row):
    return {"strike": row.strike, "bid": row.bid, "ask": row.ask}


def sides(rows):
    return {f"{s}s": [quote(r) for r in rows if r.type == s] for s in ("call", "put")}


def with_notes():
    text = SHEET.drop(columns=["quote_date", "spot"]).to_csv(index=False).splitlines()
    notes = [",,Spot,2000", f",,Date,{TODAY}", ",,saved by hand,"]
    return "\n".join(row + (notes[i] if i < 3 else ",,,") for i, row in enumerate(text))


SHAPES = {
    "deribit symbols": lambda: named("XSP-{d:%d%b%y}-{k:g}-{s}"),
    "okx symbols": lambda: named("XSP-USD-{d:%y%m%d}-{k:g}-{s}"),
    "barchart symbols": lambda: named("XSP|{d:%Y%m%d}|{k:.2f}{s}"),
    "schwab symbols": lambda: named("XSP {d:%m/%d/%Y} {k:.2f} {s}"),
    "bloomberg symbols": lambda: named("XSP US {d:%m/%d/%y} {s}{k:g} Index"),
    "nse symbols": lambda: named("XSP {d:%d %b %y} {k:g} {s}E"),
    "optionsdx": lambda: lines(
        [
            "[QUOTE_READTIME]",
            " [QUOTE_DATE]",
            " [EXPIRE_DATE]",
            " [C_BID]",
            " [C_ASK]",
            " [STRIKE]",
            " [P_BID]",
            " [P_ASK]",
        ],
        *[
            (f"{TODAY} 16:00", f" {TODAY}", c.expiry, c.bid, c.ask, c.strike, p.bid, p.ask)
            for c, p in PAIRS
        ],
    ),
    "orats": lambda: lines(
        [
            "ticker",
            "stkPx",
            "expirDate",
            "strike",
            "cBidPx",
            "cAskPx",
            "pBidPx",
            "pAskPx",
            "trade_date",
        ],
        *[
            ("XSP", 2000, f"{c.day:%m/%d/%Y}", c.strike, c.bid, c.ask, p.bid, p.ask, "3/3/2025")
            for c, p in PAIRS
        ],
    ),
    "puts on the left, named above": lambda: lines(
        ["", "", "Puts", "", "", "Calls", ""],
        ["Date", "Expiry", "Bid", "Ask", "Strike", "Bid", "Ask"],
        *[(TODAY, c.expiry, p.bid, p.ask, c.strike, c.bid, c.ask) for c, p in PAIRS],
    ),
    "sides under the headings": lambda: lines(
        ["Date", "Expiry", "Strike", "Bid", "", "Ask", ""],
        ["", "", "", "Call", "Put", "Call", "Put"],
        *[(TODAY, c.expiry, c.strike, c.bid, p.bid, c.ask, p.ask) for c, p in PAIRS],
    ),
    "own strikes and expiries": lambda: pd.concat(
        [
            CALLS.drop(columns="type"),
            PUTS[["expiry", "strike", "bid", "ask"]][::-1].reset_index(drop=True),
        ],
        axis=1,
    ).to_csv(index=False),
    "a section an expiry": lambda: (
        f"As of {TODAY}\n"
        + "".join(
            by_expiry(
                lambda day, rows: (
                    f"{day}\n"
                    + lines(
                        ["type", "strike", "bid", "ask"],
                        *[(r.type, r.strike, r.bid, r.ask) for r in rows],
                    )
                    + "\n"
                )
            )
        )
    ),
    "notes beside": with_notes,
    "a remark past the last column": lambda: SHEET.to_csv(index=False).replace(
        "3400\n", "3400,looks stale\n", 1
    ),
    "days to expiry": lambda: (
        SHEET.assign(dte=[(r.day.date() - TODAY).days for r in ROWS])
        .drop(columns="expiry")
        .to_csv()
    ),
    "yahoo json": lambda: json.dumps(
        {
            "optionChain": {
                "result": [
                    {
                        "underlyingSymbol": "XSP",
                        "strikes": [1, 2],
                        "expirationDates": [1, 2],
                        "quote": {
                            "regularMarketPrice": 2000,
                            "regularMarketTime": CLOSE,
                            "bid": 1999,
                            "symbol": "XSP",
                        },
                        "options": by_expiry(
                            lambda day, rows: {
                                "expirationDate": int(rows[0].day.timestamp()),
                                **sides(rows),
                            }
                        ),
                    }
                ]
            }
        }
    ),
    "cboe json": lambda: json.dumps(
        {
            "timestamp": f"{TODAY} 16:20:00",
            "data": {
                "symbol": "_XSP",
                "current_price": 2000,
                "bid": 1999,
                "ask": 2001,
                "options": [{"option": r.occ, "bid": r.bid, "ask": r.ask} for r in ROWS],
            },
        }
    ),
    "polygon json": lambda: json.dumps(
        {
            "results": [
                {
                    "details": {
                        "contract_type": r.type,
                        "expiration_date": r.expiry,
                        "strike_price": r.strike,
                        "ticker": f"O:{r.occ}",
                    },
                    "last_quote": {"bid": r.bid, "ask": r.ask, "last_updated": CLOSE * 10**9},
                    "underlying_asset": {"price": 2000, "ticker": "XSP"},
                }
                for r in ROWS
            ]
        }
    ),
    "alpaca json": lambda: json.dumps(
        {
            "date": str(TODAY),
            "snapshots": {
                r.occ: {"latestQuote": {"bp": r.bid, "ap": r.ask, "t": "x"}} for r in ROWS
            },
        }
    ),
    "nasdaq json": lambda: json.dumps(
        {
            "date": str(TODAY),
            "table": {
                "rows": [
                    row
                    for group in by_expiry(
                        lambda day, rows: [
                            {"expirygroup": f"{rows[0].day:%B %d, %Y}", "strike": None},
                            *(
                                {
                                    "expirygroup": "",
                                    "expiryDate": f"{c.day:%b %d}",
                                    "strike": str(c.strike),
                                    "c_Bid": str(c.bid),
                                    "c_Ask": str(c.ask),
                                    "p_Bid": str(p.bid),
                                    "p_Ask": str(p.ask),
                                }
                                for c, p in PAIRS
                                if c.expiry == day
                            ),
                        ]
                    )
                    for row in group
                ]
            },
        }
    ),
    "json by expiry": lambda: json.dumps(
        {"as_of": str(TODAY), "chains": dict(by_expiry(lambda day, rows: (day, sides(rows))))}
    ),
    "json by column": lambda: json.dumps({"s": "ok", **SHEET.to_dict("list")}),
    "json, pandas' default": SHEET.to_json,
    "json, pandas' split": lambda: SHEET.to_json(orient="split"),
    "json, pandas' index": lambda: SHEET.to_json(orient="index"),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_gives_the_same_contracts(tmp_path, shape):
    quotes = read_quotes(saved(tmp_path, SHAPES[shape]()))
    quotes = replace(quotes, rows=quotes.rows.dropna(subset="strike"))
    assert_same_contracts(quotes)
    assert quotes.spot == 2000.0 or (quotes.spot is None and "notes" not in shape)
    assert not any("Nothing labels" in sentence for sentence in quotes.inferred) or "own" in shape


def test_the_advice_on_an_expiry_that_is_no_date_works():
    june = SHEET.query(f"expiry == '{EXPIRIES[2]}'")
    for text, advice, options in [
        ("JUN 25", "`expiry=", {"expiry": EXPIRIES[2]}),
        (109 / 365, '"years": "expiry"', {"columns": {"years": "expiry"}}),
    ]:
        with pytest.raises(InputError, match=advice):
            read_quotes(june.assign(expiry=text))
        assert load_chain(june.assign(expiry=text), **options).expiries == (EXPIRIES[2],)


def test_vols_with_percent_signs_and_times_of_last_trades():
    times = np.resize(["02/27/25", "15:59 ET"], len(CALLS))
    surface = CALLS[["expiry", "strike"]].assign(IV="24.5%", Fwd=2000, Time=times)
    chain = load_chain(surface, date=TODAY)
    assert np.median(chain.smiles[-1].implied_vols) == pytest.approx(0.245)


def test_deribits_book_summary(tmp_path):
    records = [
        {
            "instrument_name": f"ETH-{r.day:%d%b%y}-{r.strike:g}-{r.type[0]}".upper(),
            "bid_price": r.bid / 2000 or None,
            "ask_price": r.ask / 2000,
            "mark_iv": 25,
            "underlying_price": true_forward(r.day.date(), 2000),
            "creation_timestamp": CLOSE * 1000,
        }
        for r in ROWS
    ]
    chain = load_chain(saved(tmp_path, json.dumps({"jsonrpc": "2.0", "result": records})))
    assert (chain.underlying, chain.early_exercise_removed) == ("ETH", False)
    assert chain.smiles[0].maturity * 365 * 24 == pytest.approx(10 * 24 + 11)
    assert chain.smiles[-1].forward == pytest.approx(true_forward(EXPIRIES[-1], 2000), rel=1e-4)


def test_two_levels_of_columns_in_a_dataframe():
    wide = SHEET.pivot(
        index=["quote_date", "expiry", "strike"], columns="type", values=["bid", "ask"]
    )
    assert_same_contracts(read_quotes(wide))
    assert_same_contracts(read_quotes(wide.swaplevel(axis=1)))


def test_a_type_that_contradicts_the_symbol_is_refused():
    with pytest.raises(InputError, match="what the contract's symbol says"):
        read_quotes(SHEET.assign(symbol=occ(SHEET), type="put"))


@pytest.mark.parametrize(
    ("name", "ticker", "dates", "expiry", "time"),
    [
        ("SPX_2026-02-23", "SPX", ("2026-02-23",), None, None),
        ("SPY_20240614152847", "SPY", ("20240614",), None, dt.time(15, 28)),
        ("brk-b options 2025_03_03 10-30", "BRK-B", ("2025_03_03",), None, dt.time(10, 30)),
        ("option-chain-ED-NIFTY-27-Mar-2025", "NIFTY", ("27-Mar-2025",), None, None),
        ("aapl-options-exp-2025-06-20-03-14-2025", "AAPL", ("03-14-2025",), "2025-06-20", None),
        ("SPY_20250303_20250620_calls", "SPY", ("20250303", "20250620"), None, None),
        ("spx_quotedata (2)", "SPX", (), None, None),
    ],
)
def test_names(name, ticker, dates, expiry, time):
    found = read_name(name)
    assert (found.ticker, found.dates, found.expiry, found.time) == (ticker, dates, expiry, time)


def test_a_name_or_constants_supply_all_but_strikes_and_prices(tmp_path):
    text = CALLS.query(f"expiry == '{EXPIRIES[2]}'")[["strike", "bid", "ask"]].to_csv(index=False)
    forward = true_forward(EXPIRIES[2], 2000)
    by_name = load_chain(
        saved(tmp_path, text, "XSP_20250303_20250620_calls.csv"), rate=RATE, forward=forward
    )
    constants = {"date": TODAY, "expiry": EXPIRIES[2], "option_type": "call", "spot": 2000}
    by_hand = load_chain(
        pd.read_csv(io.StringIO(text)),
        rate=RATE,
        dividend_yield=0.015,
        exercise="european",
        **constants,
    )
    for chain in (by_name, by_hand):
        np.testing.assert_allclose(chain.smile(EXPIRIES[2]).implied_vols, 0.25, atol=1e-4)


@pytest.mark.parametrize("unit", [1, 100])
def test_a_surface_in_vols_keeps_its_vols_and_reads_back(unit):
    surface = CALLS[["quote_date", "spot", "expiry", "strike"]].assign(
        bid_iv=0.24 * unit, ask_iv=0.25 * unit
    )
    for source in (surface, read_quotes(surface).to_frame()):
        smile = load_chain(source, rate=RATE, dividend_yield=0.015).smiles[-1]
        np.testing.assert_allclose(smile.vols_of(smile.bids), 0.24)
        assert smile.forward == pytest.approx(true_forward(EXPIRIES[-1], 2000))
        assert 0 < smile.is_call.mean() < 1


def days_to_first(stamp, underlying="XSP", column="timestamp", **options):
    sheet = SHEET.drop(columns="quote_date").assign(underlying=underlying, **{column: stamp})
    chain = load_chain(sheet, min_days=0, **options)
    return str(chain.quote_date), round(chain.smiles[0].maturity * 365 * 24, 2)


@pytest.mark.parametrize(
    ("stamp", "underlying", "day", "hours"),
    [
        ("2025-03-14 10:00", "XSP", "2025-03-14", 6),
        ("2025-03-13T14:30:00Z", "XSP", "2025-03-13", 29.5),
        ("3/13/2025 1:00 PM CT", "XSP", "2025-03-13", 26),
        (1741876200000, "XSP", "2025-03-13", 29.5),
        ("2025-03-13 00:00:00+00:00", "XSP", "2025-03-13", 24),  # A date alone.
        ("2025-03-13 01:00:00+00:00", "XSP", "2025-03-12", 48),  # The evening before.
        ("2025-03-10 07:00 ET", "XSP", "2025-03-07", 168),  # Before Monday's open.
        ("2025-03-08", "XSP", "2025-03-07", 168),
        ("2025-02-17 12:00", "XSP", "2025-02-14", 672),  # Presidents' Day.
        ("2025-02-17 12:30", "SX5E", "2025-02-17", 599.5),
        ("2025-03-09 20:00:00Z", "ETH", "2025-03-09", 108),  # Coins trade on Sundays.
        ("13-Mar-2025 10:30:00", "NIFTY", "2025-03-13", 29),
    ],
)
def test_time_to_expiry(stamp, underlying, day, hours):
    assert days_to_first(stamp, underlying) == (day, hours)


def test_the_advised_date_keeps_a_weekend_session():
    with pytest.warns(RmotWarning, match="pass `date=2025-03-08`"):
        days_to_first("2025-03-08", column="quote_date")
    assert days_to_first("2025-03-08", date="2025-03-08") == ("2025-03-08", 144)
    assert days_to_first("2025-03-13", date="2025-03-13T12:00") == ("2025-03-13", 28)


def test_of_several_times_of_day_the_last_is_used():
    morning = SHEET.assign(quote_time="10:00:00", bid=SHEET["bid"] + 1, ask=SHEET["bid"] + 1)
    quotes = read_quotes(pd.concat([SHEET.assign(quote_time="14:00:00"), morning]))
    assert_same_contracts(quotes)
    assert quotes.quote_time == read_quotes(quotes.to_frame()).quote_time == dt.time(14)


@pytest.mark.parametrize(
    ("day", "monthly"),
    [("2025-05-21", True), ("2025-05-14", False), ("2025-03-18", True), ("2024-06-18", True)],
)
def test_vix_expires_thirty_days_before_spx(day, monthly):
    assert calendar.is_monthly(dt.date.fromisoformat(day), "VIX") == monthly
