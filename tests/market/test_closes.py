"""Closes and dividends give the same numbers in every layout."""

import datetime as dt
import json
import warnings

import numpy as np
import pandas as pd
import pytest

from rmot_lib import InputError, RmotWarning
from rmot_lib.market import DataFolder, load_chain, load_closes, read_closes, read_quotes
from rmot_lib.market.dividends import read_dividends
from tests.market.quote_sheets import TODAY, plain_sheet

pytestmark = pytest.mark.filterwarnings("error::rmot_lib.errors.RmotWarning")

DAYS = pd.bdate_range("2025-01-06", TODAY, name="Date")
RISE = np.arange(len(DAYS)) / 4
WIDE = pd.DataFrame({"AAA": 100.25 + RISE, "BRK-B": 1250.5 - RISE}, DAYS)
LONG = WIDE.rename_axis(columns="Ticker").stack().rename("Close").reset_index()
YAHOO = pd.concat({"Close": WIDE, "High": WIDE + 1}, axis=1, names=["Price", "Ticker"])
TABLES = {
    "wide": WIDE,
    "unnamed index": WIDE.rename_axis(None),
    "quantmod": WIDE.add_suffix(".Adjusted").join((2 * WIDE).add_suffix(".Close")),
    "Bloomberg tickers": WIDE.set_axis(["AAA US Equity", "BRK/B US Equity"], axis=1),
    "long": LONG,
    "long and shuffled": LONG.sample(frac=1, random_state=0),
    "long by ticker": LONG.set_index(["Ticker", "Date"]).sort_index(),
    "long by date": LONG.set_index(["Date", "Ticker"]),
    "yfinance": YAHOO,
    "yfinance by ticker": YAHOO.swaplevel(axis=1).sort_index(axis=1),
    "yfinance, adjusted": pd.concat({"Close": 2 * WIDE, "Adj Close": WIDE}, axis=1),
    "zoned": YAHOO.tz_localize("Asia/Tokyo"),
}


def assert_right(closes, right=WIDE):
    assert closes.index.date.tolist() == DAYS.date.tolist()
    np.testing.assert_array_equal(closes, right)


@pytest.mark.parametrize("suffix", [None, "csv", "parquet", "xlsx"])
@pytest.mark.parametrize("layout", TABLES)
def test_one_table_of_all_tickers(tmp_path, layout, suffix):
    source = table = TABLES[layout]
    if suffix:
        source = tmp_path / f"prices.{suffix}"
        if (layout, suffix) == ("zoned", "xlsx"):  # A workbook has no zones.
            table = table.tz_localize(None)
        getattr(table, f"to_{suffix.replace('xlsx', 'excel')}")(source)
    assert_right(load_closes(source, ["AAA", "BRK.B"]))
    with pytest.raises(InputError, match="no closes of CCC"):
        load_closes(source, ["AAA", "CCC"])


def test_asking_after_an_absent_ticker_hides_no_others_closes(tmp_path):
    data = DataFolder(tmp_path).with_closes(TABLES["quantmod"])
    assert not data.has_closes("SPY")
    assert_right(data.closes(WIDE, TODAY))


def test_a_column_of_dates_for_each_ticker_is_refused():
    pairs = [WIDE[["AAA"]][1:].reset_index(), WIDE[["BRK-B"]][:-1].reset_index()]
    with pytest.raises(InputError, match="several columns headed 'Date"):
        load_closes(pd.concat(pairs, axis=1), WIDE)


def test_two_columns_for_one_ticker_are_refused(tmp_path):
    YAHOO.rename(columns={"Close": "Kurs"}).to_csv(tmp_path / "all.csv")
    with pytest.raises(InputError, match=r"several columns headed .*AAA"):
        load_closes(tmp_path / "all.csv", WIDE)
    assert_right(load_closes(tmp_path / "all.csv", WIDE, columns={"close": "Kurs"}))


def test_a_row_of_units_is_no_row_of_tickers(tmp_path):
    (tmp_path / "all.csv").write_text(LONG.to_csv(index=False).replace("\n", "\n,,-\n", 1))
    assert_right(load_closes(tmp_path / "all.csv", WIDE))


def test_json_by_date_and_yahoos_chart(tmp_path):
    WIDE.to_json(path := tmp_path / "AAA.json", date_format="iso")
    assert_right(read_closes(path, ticker="AAA"), WIDE["AAA"])
    opens = (DAYS.as_unit("s").astype("int64") + 52_200).tolist()
    prices = {
        "quote": [{"close": list(2 * WIDE["AAA"])}],
        "adjclose": [{"adjclose": [*WIDE["AAA"]]}],
    }
    path.write_text(json.dumps({"chart": {"result": [{"timestamp": opens, "indicators": prices}]}}))
    assert_right(read_closes(path), WIDE["AAA"])


def test_row_numbers_are_no_dates(tmp_path):
    LONG.rename(columns={"Date": "Handelstag"}).to_csv(tmp_path / "all.csv")
    with pytest.raises(InputError, match='"date": NAME'):
        load_closes(tmp_path / "all.csv", WIDE)


def test_a_data_folder_finds_its_one_file_of_closes(tmp_path):
    (tmp_path / str(TODAY)).mkdir()
    plain_sheet(underlying="AAA").to_csv(tmp_path / str(TODAY) / "AAA.csv")
    LONG.to_csv(tmp_path / "closes.csv")
    assert_right(DataFolder(tmp_path).closes(["AAA"]), WIDE[["AAA"]])


@pytest.mark.parametrize(
    ("name", "headings", "encoding"),
    [
        ("aaa_us_d.csv", ["Data", "Zamknięcie"], "cp1250"),
        ("AAA.csv", ["", "4. close"], "utf-8"),
        ("AAA Historical Data.csv", ["日期", "收盘价"], "gbk"),
    ],
)
def test_vendors_names_and_headings(tmp_path, name, headings, encoding):
    WIDE["AAA"].reset_index().to_csv(
        tmp_path / name, header=headings, index=False, encoding=encoding
    )
    assert_right(load_closes(tmp_path, ["AAA"]), WIDE[["AAA"]])


@pytest.mark.parametrize("headings", [("Päivä", "Osake", "Päätös"), ("День", "Бумага", "Цена")])
def test_any_heading_can_be_named(tmp_path, headings):
    encoding = "cp1252" if headings[1].isascii() else "cp1251"
    LONG.to_csv(path := tmp_path / "all.csv", header=headings, index=False, encoding=encoding)
    with pytest.raises(InputError, match='"date": NAME, "close": NAME'):
        load_closes(path, WIDE)
    named = dict(zip(("date", "ticker", "close"), headings, strict=True))
    assert_right(load_closes(path, WIDE, columns=named))


@pytest.mark.parametrize(
    "zone", ["Asia/Shanghai", "Asia/Kolkata", "Europe/Berlin", "Australia/Sydney"]
)
@pytest.mark.parametrize("form", ["s", "ms", "text"])
def test_local_midnights_in_utc_keep_their_day(tmp_path, zone, form):
    moments = DAYS.tz_localize(zone).tz_convert("UTC")
    stamps = moments if form == "text" else moments.as_unit(form).astype("int64")
    pd.DataFrame({"close": WIDE["AAA"].to_numpy()}, stamps).to_csv(tmp_path / "AAA.csv")
    with pytest.warns(RmotWarning, match="local midnights.* read as 2025-01-06"):
        assert_right(read_closes(tmp_path / "AAA.csv"), WIDE["AAA"])


def test_other_hours_in_utc_stay_on_their_day():
    assert_right(
        read_closes(WIDE.shift(21, freq="h").tz_localize("UTC"), ticker="AAA"), WIDE["AAA"]
    )
    coin = pd.DataFrame({"close": 1.0}, pd.date_range("2025-01-06 16:00Z", periods=70))
    assert read_closes(coin).index[0].date() == dt.date(2025, 1, 6)


def test_dates_that_have_lost_their_hour_and_are_a_day_early_draw_a_warning():
    with pytest.warns(RmotWarning, match="Sundays and no Fridays"):
        read_closes(WIDE.shift(-1, freq="D"), ticker="AAA")


PAID = pd.DataFrame(
    {"AAA": [0.5, 0.0, 0.55], "BBB": [None, 2.0, None]},
    pd.DatetimeIndex(["2025-03-20", "2025-04-15", "2025-06-18"], name="Date"),
)
PAID_LONG = PAID.rename_axis(columns="Symbol").stack().rename("Amount").reset_index()
PAID_TABLES = [PAID, PAID_LONG, pd.concat({"Close": PAID + 90, "Dividends": PAID}, axis=1)]


def assert_paid(dividends):
    assert {str(d.ex_date): d.amount for d in dividends} == {"2025-03-20": 0.5, "2025-06-18": 0.55}


@pytest.mark.parametrize("table", PAID_TABLES)
def test_dividends_of_many_tickers(tmp_path, table):
    table.to_csv(tmp_path / "paid.csv")
    for source in (table, tmp_path / "paid.csv"):
        assert_paid(read_dividends(source, "AAA"))
        with pytest.warns(RmotWarning, match="CCC: no row .* for AAA, BBB"):
            assert read_dividends(source, "CCC") == ()


def test_dividends_of_one_other_ticker_are_not_used():
    with pytest.warns(RmotWarning, match="AAA: no row .* for BBB"):
        assert read_dividends(PAID_LONG.query("Symbol == 'BBB'"), "AAA") == ()


def test_a_share_that_pays_nothing_has_a_table_without_rows(tmp_path):
    PAID_LONG[:0].to_csv(tmp_path / "paid.csv")
    for source in (tmp_path / "paid.csv", PAID["AAA"][:0]):
        with pytest.warns(RmotWarning, match="no rows"):
            assert read_dividends(source, "AAA") == ()


def test_a_series_of_dividends_keeps_its_local_days():
    assert_paid(read_dividends(PAID["AAA"].tz_localize("America/New_York"), "AAA"))
    with pytest.warns(RmotWarning, match="local midnights"):
        assert_paid(read_dividends(PAID["AAA"].tz_localize("Asia/Tokyo").tz_convert("UTC"), "AAA"))


@pytest.mark.filterwarnings("ignore::rmot_lib.errors.RmotWarning")
def test_the_headings_of_dividends_can_be_named_with_the_chains():
    calls = (
        plain_sheet(underlying="AAA").query("type == 'call'").rename(columns={"strike": "Basis"})
    )
    paid = PAID_LONG.set_axis(["Tag", "Aktie", "Betrag"], axis=1)
    named = {"strike": "Basis", "ex_date": "Tag", "ticker": "Aktie", "amount": "Betrag"}
    chain = load_chain(calls, dividends=paid, columns=named, rate=0.045, exercise="european")
    forward = 100 * np.exp(0.045 * 45 / 365) - 0.5 * np.exp(0.045 * 28 / 365)
    assert chain.smile("2025-04-17").forward == pytest.approx(forward, abs=1e-3)


@pytest.mark.parametrize("name", ["dividends.csv", "dividends/AAA.csv"])
def test_a_snapshot_finds_its_dividends(tmp_path, name):
    chain = tmp_path / str(TODAY) / "AAA.json"
    for path in (chain, tmp_path / name):
        path.parent.mkdir(exist_ok=True)
    chain.write_text(json.dumps(plain_sheet(underlying="AAA").to_dict("records")))
    PAID_LONG.to_csv(tmp_path / name)
    assert_paid(read_quotes(chain).dividends)


def test_a_dividend_without_its_date_is_not_taken_for_a_title(tmp_path):
    path = tmp_path / "dividends.csv"
    path.write_text("ex_date,amount\n2026-02-10,0.55\n,0.6\n2026-08-10,\n")
    with pytest.raises(InputError, match="line 3"):
        read_dividends(path, "ABC")
    path.write_text("ex_date,amount\n2026-02-10,0.55\n2026-08-10,\n")
    assert [each.amount for each in read_dividends(path, "ABC")] == [0.55]


@pytest.mark.parametrize(
    "days", [DAYS, DAYS + pd.Timedelta(weeks=4), DAYS + pd.Timedelta(weeks=20)]
)
@pytest.mark.parametrize("hour", [19, 20])
def test_new_york_evenings_in_utc_keep_their_day(tmp_path, days, hour):
    moments = days.shift(hour, freq="h").tz_localize("America/New_York").tz_convert("UTC")
    pd.DataFrame({"close": WIDE["AAA"].to_numpy()}, moments).to_csv(tmp_path / "AAA.csv")
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert read_closes(tmp_path / "AAA.csv").index.date.tolist() == days.date.tolist()
    assert len(caught) == (moments.date != days.date).any()


def test_dates_that_have_lost_their_hour_and_are_a_day_late_draw_a_warning(tmp_path):
    WIDE.shift(1, freq="D").to_csv(tmp_path / "all.csv")
    with pytest.warns(RmotWarning, match="Saturdays and no Mondays"):
        read_closes(tmp_path / "all.csv", ticker="AAA")


@pytest.mark.parametrize("heading", ["Symbol", "Name"])
def test_a_file_that_states_another_ticker_draws_a_warning(tmp_path, heading):
    closes = WIDE["AAA"].to_frame("Close")
    for same in ("AAA.N", "AAA US Equity"):
        closes.assign(**{heading: same}).to_csv(tmp_path / "AAA.csv")
        load_closes(tmp_path, ["AAA"])
    closes.assign(**{heading: "BBB"}).to_csv(tmp_path / "AAA.csv")
    with pytest.warns(RmotWarning, match="closes of BBB, but they are used for AAA"):
        load_closes(tmp_path, ["AAA"])


def test_dividends_find_their_tickers_under_any_heading():
    assert_paid(read_dividends(PAID_LONG.rename(columns={"Symbol": "Company"}), "AAA"))
    with pytest.warns(RmotWarning, match="only the rows with AAA under 'Papier'"):
        assert_paid(read_dividends(PAID_LONG.rename(columns={"Symbol": "Papier"}), "AAA"))
    assert_paid(read_dividends(PAID["AAA"].to_frame("Amount").assign(Company="Acme Inc"), "AAA"))


def test_unknown_headings_are_listed_apart_whatever_separates_them(tmp_path):
    (tmp_path / "paid.csv").write_text("Papier;Tag;Betrag\nAAA;20.03.2025;0,50\n")
    with pytest.raises(InputError, match="Its columns: Papier, Tag, Betrag"):
        read_dividends(tmp_path / "paid.csv", "AAA")
