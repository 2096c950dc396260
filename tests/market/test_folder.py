import datetime as dt

import pytest

from rmot_lib.errors import InputError, RmotWarning
from rmot_lib.market import DataFolder, MissingDataError, SampleMarket, read_closes
from tests.market.quote_sheets import TODAY, plain_sheet


def put(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    text = content if isinstance(content, str) else content.to_csv(index=False)
    path.write_text(text, encoding="utf-8")
    return path


def test_folder_of_one_chain_serves_what_it_can(tmp_path):
    path = put(tmp_path / "my export.csv", plain_sheet(underlying="ABC"))
    put(tmp_path / "notes.txt", "nothing to see")
    for folder in (DataFolder(tmp_path), DataFolder(path)):
        assert (folder.tickers, folder.series, folder.snapshot_date) == (("ABC",), (), TODAY)
        assert folder.flagship().underlying == "ABC"
        assert folder.prefer("SPY", "QQQ") == {"SPY": "ABC"}
        assert not folder.synthetic and str(tmp_path) not in folder.label
    for request in (folder.daily_chains, lambda: folder.closes(["ABC"]), lambda: folder.chain("X")):
        with pytest.raises(MissingDataError):
            request()


def test_folder_without_a_usable_chain_says_why(tmp_path):
    put(tmp_path / str(TODAY) / "ABC.csv", plain_sheet().assign(bid=0))
    with pytest.raises(MissingDataError, match=r"bids .* are zero"):
        DataFolder(tmp_path).flagship()
    with pytest.raises(InputError, match="no folder"):
        DataFolder(tmp_path / "typo")


def test_latest_snapshot_gives_tickers_and_stand_ins(tmp_path):
    put(tmp_path / "2025-02-28" / "OLD.csv", plain_sheet(underlying="OLD"))
    put(tmp_path / str(TODAY) / "BRK.B.csv", plain_sheet(underlying="BRK.B").head(100))
    put(tmp_path / str(TODAY) / "BIG.csv", plain_sheet(underlying="BIG"))
    folder = DataFolder(tmp_path)
    assert folder.tickers == ("BIG", "BRK.B")
    assert folder.label == "market quotes (BIG, BRK.B of 2025-03-03; 1 earlier snapshot)"
    assert folder.prefer("SPY", "BRK-B") == {"SPY": "BIG", "BRK-B": "BRK.B"}
    assert folder.flagship().underlying == "BIG"


def test_series_skips_a_bad_day_and_lends_its_middle_as_flagship(tmp_path):
    for day in range(3, 8):
        sheet = plain_sheet().assign(quote_date=f"2025-03-0{day}")
        put(tmp_path / "daily" / f"XSP_2025030{day}.csv", "damaged" if day == 4 else sheet)
    folder = DataFolder(tmp_path)
    assert folder.series == ("daily",)
    with pytest.warns(RmotWarning, match="skipped. XSP_20250304.csv"):
        assert [chain.quote_date.day for chain in folder.daily_chains()] == [3, 5, 6, 7]
    assert [quotes.quote_date.day for quotes in folder.daily_quotes(days=2)] == [6, 7]
    assert folder.flagship().quote_date == dt.date(2025, 3, 5)


def test_closes_stop_at_the_snapshot(tmp_path):
    put(tmp_path / str(TODAY) / "BRK-B.csv", plain_sheet())
    put(tmp_path / "closes" / "BRK.B.csv", "date,close\n2025-03-04,3\n2025-03-03,2\n2025-02-28,1")
    assert DataFolder(tmp_path).closes(["BRK-B"])["BRK-B"].tolist() == [1, 2]


@pytest.mark.parametrize(
    "text",
    [
        "Date,Close,Adj Close\n2025-02-28,9,1200.5\n2025-03-01,null,null\n2025-03-03,9,1210",
        'Date,Close/Last\n03/03/2025,"$1,210.00"\n02/28/2025,"$1,200.50"',
        "Kurse\nDate;Close\n28.02.2025;1.200,5\n\n03.03.2025;1.210",
        "Price,Close\nTicker,ABC\nDate,\n2025-02-28,1200.5\n2025-03-03,1210",
        ",close\n2025-02-28 00:00:00-05:00,1200.5\n2025-03-03 00:00:00-05:00,1210",
        "Date,Price\n45716,1200.5\n45719,1210\nTotal,2410.5",
    ],
)
def test_closes_as_people_save_them(tmp_path, text):
    closes = read_closes(put(tmp_path / "ABC.csv", text))
    assert dict(zip(closes.index.date, closes, strict=True)) == {
        dt.date(2025, 2, 28): 1200.5,
        TODAY: 1210,
    }


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,close\n01/02/2025,1\n01/03/2025,2", "day or the month first"),
        ("date,close\n2025-01-02,1\n2025-01-02,2", "different closes for 2025-01-02"),
        ("Price,Close,Close\nTicker,A,B\n2025-01-02,1,2", "several tickers"),
    ],
)
def test_doubtful_closes_are_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_closes(put(tmp_path / "ABC.csv", text))


def test_earlier_snapshots_are_folders_of_their_own_and_share_the_closes(tmp_path):
    sample = SampleMarket(assets=2, days=2)
    sample.write(tmp_path)
    before, ticker = sample.dates[0], sample.tickers[0]
    (tmp_path / str(before)).mkdir()
    sample.quotes(ticker, before).to_frame().to_csv(tmp_path / str(before) / f"{ticker}.csv")
    ((day, earlier),) = DataFolder(tmp_path).earlier().items()
    assert (day, earlier.tickers, earlier.chain(ticker).quote_date) == (before, (ticker,), before)
    assert earlier.closes([ticker]).index[-1].date() == before
    assert DataFolder().earlier() == {}
