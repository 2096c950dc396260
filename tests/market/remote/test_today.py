import datetime as dt

import numpy as np
import pytest
import requests

from rmot_lib.errors import InputError, RmotWarning
from rmot_lib.market import DataFolder, fetch, load_chain, read_closes, read_quotes
from rmot_lib.market.dividends import Dividend, upcoming
from tests.market.quote_sheets import EXPIRIES, TODAY, true_forward

pytestmark = pytest.mark.filterwarnings("ignore::rmot_lib.errors.RmotWarning")


def test_fetched_folder_reads_back(fake_yahoo, tmp_path):
    transfer = fetch(["spy", "^SPX", "BRK.B"], tmp_path)
    assert not transfer.failed
    folder = DataFolder(tmp_path)
    assert set(folder.tickers) == {"SPY", "^SPX", "BRK-B"}
    assert not folder.synthetic
    smile = folder.chain("SPX").smile(EXPIRIES[2])
    assert smile.forward == pytest.approx(true_forward(EXPIRIES[2]), rel=1e-5)
    np.testing.assert_allclose(smile.implied_vols, 0.25, atol=1e-3)
    closes = folder.closes(["BRK.B"])["BRK.B"]
    assert (closes.index[-1].date(), closes.iloc[0]) == (TODAY, 50.0)


def test_time_of_day_and_dividends_are_fetched(fake_yahoo, tmp_path):
    fake_yahoo.last_trade = f"{TODAY} 10:00"
    fake_yahoo.dividends = {"2024-06-20": 0.8, "2024-12-19": 0.9}
    assert not fetch(["SPY"], tmp_path).failed
    folder = DataFolder(tmp_path)
    quotes = folder.quotes("SPY")
    assert (folder.tickers, quotes.quote_time) == (("SPY",), dt.time(10))
    ahead = upcoming(quotes.dividends, TODAY)
    assert ahead[0] == Dividend(dt.date(2025, 6, 19), 0.8, projected=True)


def test_daily_runs_build_a_series_and_a_weekend_run_belongs_to_friday(fake_yahoo, tmp_path):
    for moment in ("2025-03-03 16:00", "2025-03-04 21:00", "2025-03-09 12:00"):
        fake_yahoo.last_trade = moment
        fetch(["SPY"], tmp_path)
    days = [chain.quote_date for chain in DataFolder(tmp_path).daily_chains("SPY")]
    assert days == [dt.date(2025, 3, day) for day in (3, 4, 7)]


def test_rate_limit_is_waited_out(fake_yahoo, tmp_path):
    fake_yahoo.trouble = lambda _, expiry: 429 if expiry and len(fake_yahoo.waits) < 2 else None
    assert not fetch(["SPY"], tmp_path).failed
    assert 0 < fake_yahoo.waits[0] < fake_yahoo.waits[1]


def test_rate_limit_on_the_crumb_is_waited_out(fake_yahoo, tmp_path):
    fake_yahoo.crumb_is_limited = lambda: len(fake_yahoo.waits) < 3
    assert not fetch(["SPY", "QQQ"], tmp_path).failed
    assert fake_yahoo.waits == [5, 15, 45]
    assert load_chain(tmp_path / str(TODAY) / "SPY.csv").expiries == EXPIRIES


@pytest.mark.parametrize("when", [None, str(EXPIRIES[1])])
@pytest.mark.parametrize("answer", [401, {"optionChain": {"result": None, "error": None}}])
def test_refusal_or_null_result_is_waited_out(fake_yahoo, tmp_path, answer, when):
    waits = fake_yahoo.waits
    fake_yahoo.trouble = lambda _, expiry: answer if expiry == when and len(waits) < 3 else None
    assert not fetch(["SPY"], tmp_path).failed
    assert load_chain(tmp_path / str(TODAY) / "SPY.csv").expiries == EXPIRIES


def test_lasting_limit_on_the_crumb_stops_the_asking(fake_yahoo, tmp_path):
    fake_yahoo.crumb_is_limited = lambda: True
    failed = fetch(["SPY", "QQQ", "BRK.B"], tmp_path).failed
    assert "limiting requests" in failed["SPY chain"]
    assert "not tried" in failed["BRK-B chain"]


def test_unknown_ticker_is_not_waited_for(fake_yahoo, tmp_path):
    assert "unknown ticker" in fetch(["NOSUCH"], tmp_path).failed["NOSUCH chain"]
    assert fake_yahoo.asked == [("NOSUCH", None)]


def test_lasting_rate_limit_keeps_what_came_and_stops_asking(fake_yahoo, tmp_path):
    fake_yahoo.trouble = lambda _, expiry: 429 if expiry == str(EXPIRIES[2]) else None
    failed = fetch(["SPY", "QQQ"], tmp_path).failed
    assert load_chain(tmp_path / str(TODAY) / "SPY.csv").expiries == EXPIRIES[:2]
    assert f"{EXPIRIES[2]}: Yahoo is limiting" in failed["SPY chain"]
    assert "not tried" in failed["QQQ chain"]
    assert all(symbol == "SPY" for symbol, _ in fake_yahoo.asked)


@pytest.mark.parametrize(
    ("answer", "reason"),
    [(401, "refused"), (503, "error page"), ({"optionChain": {"result": []}}, "unknown")],
)
def test_one_failing_ticker_does_not_stop_the_others(fake_yahoo, tmp_path, answer, reason):
    fake_yahoo.trouble = lambda symbol, _: answer if symbol == "QQQ" else None
    failed = fetch(["QQQ", "SPY"], tmp_path).failed
    assert reason in failed["QQQ chain"]
    assert set(failed) == {"QQQ chain", "QQQ closes"}
    assert DataFolder(tmp_path).tickers == ("SPY",)


def test_no_network_is_named(fake_yahoo, tmp_path):
    fake_yahoo.trouble = lambda *_: requests.ConnectionError()
    transfer = fetch(["SPY"], tmp_path)
    assert not transfer.saved
    assert all("cannot be reached" in reason for reason in transfer.failed.values())


def test_listed_expiry_that_cannot_be_found_is_named(fake_yahoo, tmp_path):
    gone = {"optionChain": {"result": []}}
    fake_yahoo.trouble = lambda _, expiry: gone if expiry == str(EXPIRIES[1]) else None
    assert str(EXPIRIES[1]) in fetch(["SPY"], tmp_path).failed["SPY chain"]
    assert len(load_chain(tmp_path / str(TODAY) / "SPY.csv").smiles) == 3


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda sheet: sheet.assign(bid=0.0), "outside trading hours"),
        (lambda sheet: sheet.assign(open_interest=0), "open interest"),
        (lambda sheet: sheet.head(50), "positive bid"),
        (lambda sheet: sheet.head(0), "no options"),
    ],
)
def test_good_snapshot_is_not_replaced_by_a_poor_one(fake_yahoo, tmp_path, spoil, reason):
    path = fetch(["SPY"], tmp_path).saved[0]
    before = path.read_bytes()
    fake_yahoo.sheet = spoil(fake_yahoo.sheet)
    assert reason in fetch(["SPY"], tmp_path).failed["SPY chain"]
    assert path.read_bytes() == before


def test_later_quotes_replace_earlier_ones_but_short_history_does_not(fake_yahoo, tmp_path):
    chain, closes = fetch(["SPY"], tmp_path).saved
    fake_yahoo.sheet["volume"], fake_yahoo.history_days = 7, 5
    assert list(fetch(["SPY"], tmp_path).failed) == ["SPY closes"]
    assert (read_quotes(chain).rows["volume"] == 7).all()
    assert len(read_closes(closes)) == 300


def test_chain_without_open_interest_is_saved_and_usable(fake_yahoo, tmp_path):
    fake_yahoo.sheet["open_interest"] = 0
    path = fetch(["SPY"], tmp_path).saved[0]
    with pytest.warns(RmotWarning, match="open interest is zero"):
        assert load_chain(path, filters="relaxed").quotes > 50


def test_files_of_others_are_left_alone(fake_yahoo, tmp_path):
    theirs = [tmp_path / str(TODAY) / "SPY.csv", tmp_path / "closes" / "SPY.csv"]
    for path in theirs:
        path.parent.mkdir()
        path.write_text("mine")
    assert len(fetch(["SPY"], tmp_path).failed) == 2
    assert [path.read_text() for path in theirs] == ["mine", "mine"]


def test_a_path_is_not_a_ticker(fake_yahoo, tmp_path):
    with pytest.raises(InputError, match="not a ticker"):
        fetch(["../SPY"], tmp_path)
