"""Every layout and every way of saving it must give the contracts of the plain file."""

import contextlib
import datetime as dt
import gzip
import io
import json
import zipfile

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rmot_lib.errors import InputError, RmotWarning
from rmot_lib.market import load_chain, read_quotes
from rmot_lib.market.reading import sources
from tests.market.quote_sheets import EXPIRIES, TODAY, plain_sheet

SHEET = plain_sheet(spot=2000.0)
TEXT = SHEET.to_csv(index=False)
CALLS, PUTS = (SHEET[SHEET["type"] == side].reset_index(drop=True) for side in ("call", "put"))
quiet = pytest.mark.filterwarnings("ignore::rmot_lib.errors.RmotWarning")


def assert_same_contracts(quotes):
    key = ["expiry", "is_call", "strike"]
    expected = SHEET.assign(expiry=pd.to_datetime(SHEET["expiry"]), is_call=SHEET["type"] == "call")
    found, expected = (
        frame.sort_values(key)[[*key, "bid", "ask"]] for frame in (quotes.rows, expected)
    )
    assert found.fillna(0).to_numpy().tolist() == expected.to_numpy().tolist()
    assert quotes.quote_date == TODAY


def saved(tmp_path, content, name="chain.csv"):
    path = tmp_path / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def dated(pattern, frame=SHEET):
    return frame.assign(
        **{c: pd.to_datetime(frame[c]).dt.strftime(pattern) for c in ("quote_date", "expiry")}
    )


def priced(write):
    return SHEET.assign(
        **{c: SHEET[c].map(write) for c in ("spot", "strike", "bid", "ask", "volume")}
    )


def occ(frame):
    day = pd.to_datetime(frame["expiry"]).dt.strftime("%y%m%d")
    strike = frame["strike"].map(lambda value: f"{round(value * 1000):08}")
    return "XSP" + day + frame["type"].str[0].str.upper() + strike


def written(method, frame=SHEET, **options):
    buffer = io.BytesIO()
    getattr(frame, method)(buffer, index=False, **options)
    return buffer.getvalue()


def zipped():
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("chain.csv", TEXT)
    return buffer.getvalue()


def two_sheets():
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer) as book:
        pd.DataFrame({"note": ["read me"]}).to_excel(book, sheet_name="Notes")
        CALLS.drop(columns="type").to_excel(book, sheet_name="Calls", startrow=2, index=False)
        PUTS.drop(columns="type").to_excel(book, sheet_name="Puts", index=False)
    return buffer.getvalue()


def german(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


def side_by_side(left, right):
    blocks = [left[["quote_date", "expiry", "bid", "ask", "strike"]], right[["bid", "ask"]]]
    return pd.concat(blocks, axis=1).to_csv(index=False)


def cboe_table():
    frame = side_by_side(CALLS, PUTS)
    frame = pd.read_csv(io.StringIO(frame)).drop(columns="quote_date")
    frame["expiry"] = pd.to_datetime(frame["expiry"]).dt.strftime("%a %b %d %Y")
    frame.insert(1, "Calls", occ(CALLS))
    frame.insert(5, "Puts", occ(PUTS))
    header = ["Expiration Date", "Calls", "Bid", "Ask", "Strike", "Puts", "Bid", "Ask"]
    titles = '\nMini index,Last: 2000,Change: 1\n"Date: March 3, 2025 at 3:45 PM EST",Bid: 0\n'
    return titles + frame.to_csv(index=False, header=header)


def old_cboe_table():
    lines = [
        "XSP (MINI INDEX),2000,+1.5,",
        "Mar 03 2025 @ 15:45 ET,",
        "Calls,Bid,Ask,Puts,Bid,Ask,",
    ]
    for pair in zip(CALLS.itertuples(), PUTS.itertuples(), strict=True):
        day = dt.date.fromisoformat(pair[0].expiry)
        lines.append(
            "".join(
                f"{day:%y %b} (XSP{day:%y%d}{chr(ord(first) + day.month - 1)}{row.strike:g}-E),"
                f"{row.bid},{row.ask},"
                for row, first in zip(pair, "AM", strict=True)
            )
        )
    return "\r\n".join(lines)


def renamed(frame, **names):
    return frame.rename(columns=names).to_csv(index=False)


SAVED_AS = {
    "plain": lambda: TEXT,
    "byte-order mark": lambda: TEXT.encode("utf-8-sig"),
    "utf-16 with tabs": lambda: SHEET.to_csv(index=False, sep="\t").encode("utf-16"),
    "utf-16 unmarked": lambda: TEXT.encode("utf-16-be"),
    "code page": lambda: ("Cours de clôture – options\n" + TEXT).encode("cp1252"),
    "old line ends": lambda: TEXT.replace("\n", "\r"),
    "decimal commas": lambda: "sep=;\n" + dated("%d.%m.%Y", priced(german)).to_csv(sep=";"),
    "thousands": lambda: priced("${:,}".format).to_csv(index=False),
    "thin spaces": lambda: priced(lambda v: f"{v:,}".replace(",", "\u202f")).to_csv(index=False),
    "dash for no bid": lambda: SHEET.astype({"bid": object}).replace({"bid": {0: "–"}}).to_csv(),
    "upper case": lambda: TEXT.upper().replace(",", " , "),
    "blank rows and a total": lambda: TEXT.replace("\n", "\n\n,,,\n") + "Total,,,,,,,,5,7\nEnd\n",
    "joined files": lambda: CALLS.to_csv(index=False) + PUTS.to_csv(index=False),
    "month first": lambda: dated("%m/%d/%y").to_csv(),
    "day first": lambda: dated("%d/%m/%Y").to_csv(),
    "month names": lambda: dated("%d-%b-%y").to_csv(),
    "time stamps": lambda: dated("%Y-%m-%dT22:00:00-05:00").to_csv(),
    "gzip": lambda: gzip.compress(TEXT.encode()),
    "zip": zipped,
    "xlsx": lambda: written("to_excel", SHEET.astype({"expiry": "datetime64[s]"})),
    "xlsx, a sheet a side": two_sheets,
    "parquet": lambda: written("to_parquet", SHEET.astype({"type": "category"})),
    "json": lambda: json.dumps({"quotes": SHEET.to_dict("records")}),
    "json lines": lambda: SHEET.to_json(orient="records", lines=True),
    "side by side": lambda: side_by_side(CALLS, PUTS),
    "side by side with types": lambda: pd.concat(
        [CALLS, PUTS[["type", "bid", "ask"]]], axis=1
    ).to_csv(),
    "puts on the left": lambda: side_by_side(PUTS, CALLS),
    "labelled sides": lambda: renamed(
        CALLS.drop(columns="type").assign(P_BID=PUTS["bid"], P_ASK=PUTS["ask"]),
        bid="Call Bid",
        ask="Call Ask",
    ),
    "stacked": lambda: "".join(
        f"{title}\n" + side.drop(columns="type").to_csv(index=False)
        for title, side in (("CALLS", CALLS), ("PUTS", PUTS))
    ),
    "symbols only": lambda: SHEET[["quote_date", "bid", "ask"]].assign(Symbol=occ(SHEET)).to_csv(),
    "cboe": cboe_table,
    "cboe before 2019": old_cboe_table,
    "optionmetrics": lambda: renamed(
        dated("%Y%m%d").assign(strike=SHEET["strike"] * 1000).drop(columns=["spot", "volume"]),
        quote_date="date",
        expiry="exdate",
        type="cp_flag",
        strike="strike_price",
        bid="best_bid",
        ask="best_offer",
    ),
    "strike_price unscaled": lambda: renamed(SHEET, strike="strike_price"),
    "datashop": lambda: renamed(
        SHEET.assign(bid_eod=1, ask_eod=2),
        underlying="underlying_symbol",
        expiry="expiration",
        type="option_type",
        bid="bid_1545",
        ask="ask_1545",
    ),
    "alpha vantage": lambda: renamed(
        SHEET.assign(contractID=occ(SHEET)).drop(columns="spot"),
        underlying="symbol",
        quote_date="date",
    ),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_saved_file_gives_the_same_contracts(tmp_path, way):
    quotes = read_quotes(saved(tmp_path, SAVED_AS[way]()))
    assert_same_contracts(quotes)
    assert quotes.spot in (2000.0, None)


@pytest.mark.parametrize("table", [cboe_table, old_cboe_table])
def test_titles_and_symbols_give_spot_and_underlying(tmp_path, table):
    quotes = read_quotes(saved(tmp_path, table()))
    assert (quotes.spot, quotes.underlying) == (2000.0, "XSP")


def test_dataframes_are_read_as_they_come():
    before = SHEET.copy()
    assert_same_contracts(read_quotes(SHEET))
    assert_same_contracts(read_quotes(SHEET.set_index(["expiry", "strike"]).convert_dtypes()))
    assert_same_contracts(read_quotes(pd.read_csv(io.StringIO(side_by_side(CALLS, PUTS)))))
    assert_same_contracts(read_quotes(read_quotes(SHEET).to_frame()))
    pd.testing.assert_frame_equal(SHEET, before)


def test_unstated_date_comes_from_the_folder_the_name_or_a_time_stamp(tmp_path):
    dump = SHEET[["strike", "bid", "ask"]].assign(contractSymbol=occ(SHEET))
    (tmp_path / str(TODAY)).mkdir()
    assert_same_contracts(read_quotes(saved(tmp_path / str(TODAY), dump.to_csv())))
    with pytest.warns(RmotWarning, match="from its name"):
        assert_same_contracts(read_quotes(saved(tmp_path, dump.to_csv(), "xsp_20250303.csv")))
    with pytest.warns(RmotWarning, match="latest time stamp"):
        assert_same_contracts(read_quotes(dump.assign(lastTradeDate="2025-03-03 19:59:00+00:00")))
    with pytest.raises(InputError, match="`date="):
        read_quotes(saved(tmp_path, dump.to_csv(), f"xsp_{EXPIRIES[-1]}.csv"))


def test_several_dates_or_underlyings_must_be_chosen():
    others = [
        SHEET.assign(underlying="ABC", bid=0.0),
        SHEET.assign(quote_date="2025-03-04", bid=0.0),
    ]
    mixed = pd.concat([SHEET, *others])
    with pytest.raises(InputError, match=r"\(ABC, XSP\).*`underlying=`.*2025-03-04.*`date=`"):
        read_quotes(mixed)
    assert_same_contracts(read_quotes(mixed, underlying="xsp", date=TODAY))
    with pytest.raises(InputError, match="no quotes of 2025-03-05; it holds 2025-03-03"):
        read_quotes(SHEET, date="2025-03-05")


def test_day_or_month_first_is_asked_not_guessed():
    sheet = SHEET.assign(quote_date="03/04/2025", expiry="06/07/2025")
    with pytest.raises(InputError, match="'03/04/2025' could have the day or the month first"):
        read_quotes(sheet)
    assert read_quotes(sheet, day_first=True).quote_date == dt.date(2025, 4, 3)
    assert read_quotes(sheet, day_first=False).quote_date == dt.date(2025, 3, 4)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        (TEXT.splitlines()[0], "no rows"),
        (TEXT.replace("strike", "K_USD"), "no column for strike.*K_USD"),
        (TEXT.replace(",1400.0,", ",14OO,"), "line 2: '14OO' in column 'strike' is not a number"),
        (TEXT.replace(",1400.0,", ",1,400.0,"), "line 2: 11 cells under a header of 10"),
        (TEXT.replace("2025-06-20", "2025-06-31"), "'2025-06-31' in column 'expiry' is not a date"),
        (TEXT.replace(",put,", ",future,"), "line 3: 'future'.*not call or put"),
        ("date;expiry;type;strike;bid;ask\n20250303;20250620;C;1,250;2;3", "decimals or thousands"),
        (SHEET.assign(format_version=2).to_csv(), "later version"),
        ("<!DOCTYPE html><html>", "web page"),
        (gzip.compress(TEXT.encode())[:200], "damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0\0", "not CSV"),
        ('{"quotes": [', "damaged"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_refusal_names_its_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read_quotes(saved(tmp_path, content))


@pytest.mark.parametrize("way", ["plain", "gzip", "zip", "xlsx", "parquet", "json"])
@pytest.mark.parametrize(("limit", "size"), [("MAX_ROWS", 100), ("MAX_BYTES", 1000)])
def test_limits_hold_in_every_format(tmp_path, monkeypatch, way, limit, size):
    monkeypatch.setattr(sources, limit, size)
    with pytest.raises(InputError, match="the limit"):
        read_quotes(saved(tmp_path, SAVED_AS[way]()))


ODD_CELLS = st.one_of(
    st.sampled_from(["", "0", "-1", "1e308", "1e-300", "inf", "1,5", "2025-03-03", "2199-12-31"]),
    st.sampled_from(["XSP250620C00000000", "put", "01/02/03", "99999", "Jun", '"', "#N/A"]),
    st.text(max_size=8),
    st.floats().map(str),
)


@quiet
@settings(max_examples=120)
@given(
    edits=st.lists(st.tuples(st.slices(24), st.integers(0, 9), ODD_CELLS), max_size=3),
    underlying=st.sampled_from(["XSP", "ABC"]),
    filters=st.sampled_from(["relaxed", "paper"]),
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_cells_give_a_chain_or_our_own_error(edits, underlying, filters):
    sheet = (
        SHEET[SHEET["strike"].isin([1900, 2000, 2100])].assign(underlying=underlying).astype(str)
    )
    for rows, column, cell in edits:
        sheet.iloc[rows, column] = cell
    with contextlib.suppress(InputError):
        quotes = read_quotes(sheet)
        chain = quotes.clean(filters)
        assert chain.quotes + sum(chain.dropped.values()) == len(quotes)
        assert chain.to_frame()["implied_vol"].gt(0).all()


@quiet
@settings(max_examples=80)
@given(
    way=st.sampled_from(["plain", "cboe", "cboe before 2019", "json", "parquet", "zip"]),
    start=st.integers(0, 400),
    length=st.integers(0, 20_000),
    noise=st.binary(max_size=20),
)
def test_any_bytes_give_a_chain_or_our_own_error(tmp_path_factory, way, start, length, noise):
    content = SAVED_AS[way]()
    content = content.encode() if isinstance(content, str) else content
    path = saved(
        tmp_path_factory.getbasetemp(), content[:start] + noise + content[start + length :]
    )
    with contextlib.suppress(InputError):
        assert load_chain(path).quotes > 0


@pytest.mark.parametrize(
    ("name", "underlying", "day", "spot", "american"),
    [
        ("layouts/cboe_2011_spx.csv", "SPX", "2011-01-24", 1290.6, False),
        ("layouts/cboe_quotedata_ndx.csv", "NDX", "2022-12-12", 11706, False),
        ("layouts/ivolatility_aapl.csv", "AAPL", "2014-08-07", 94.48, True),
        ("layouts/yfinance_snake_case_aapl.csv", "AAPL", "2025-10-06", 256.7, True),
        ("layouts/yfinance_spy_2026-08-12.csv.gz", "SPY", "2026-08-12", 775.5, True),
        ("market/spx-2019/SPX_20190612.csv", "SPX", "2019-06-12", 2879.5, False),
        ("market/2026-07-10/BRK-B.json", "BRK-B", "2026-07-10", 493.7, True),
    ],
)
def test_vendors_files(shared, name, underlying, day, spot, american):
    chain = load_chain(shared / name, underlying="AAPL" if "ivol" in name else None)
    assert (chain.underlying, str(chain.quote_date)) == (underlying, day)
    assert chain.spot == pytest.approx(spot, rel=1e-3)
    assert chain.early_exercise_removed == american
    assert chain.quotes > 200


def test_cboe_table_saved_after_hours_says_why_it_has_no_bids(shared):
    with pytest.raises(InputError, match=r"bids of SPX.* are zero.*outside trading hours"):
        load_chain(shared / "layouts/cboe_quotedata_spx_zero_bids.csv")
