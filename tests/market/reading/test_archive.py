"""One file of many days must give the chains that a file a day gives."""

import gc

import pandas as pd
import pytest

from rmot_lib.errors import InputError
from rmot_lib.market import DataFolder, MissingDataError, read_quotes
from rmot_lib.market.reading import sources
from rmot_lib.paper.running.provenance import describe_data
from tests.market.quote_sheets import plain_sheet

DAYS = ["2025-03-03", "2025-03-04", "2025-03-05"]
SHEETS = {
    (ticker, day): plain_sheet(underlying=ticker, spot=spot + number).assign(quote_date=day)
    for ticker, spot in (("XSP", 100.0), ("RUT", 200.0))
    for number, day in enumerate(DAYS)
}
ARCHIVE = pd.concat(SHEETS.values(), ignore_index=True)
SAVE = {
    "a.csv": lambda frame, path: frame.to_csv(path),
    "a.csv.gz": lambda frame, path: frame.to_csv(path, sep=";", decimal=","),
    "a.zip": lambda frame, path: frame.to_csv(path, index=False),
    "a.parquet": lambda frame, path: frame.astype(
        {"quote_date": "datetime64[ns]", "type": "category"}
    ).to_parquet(path),
}


def assert_is_day(quotes, ticker, day):
    expected = read_quotes(SHEETS[ticker, day])
    found = [q.to_frame().sort_values(["expiry", "strike", "type"]) for q in (quotes, expected)]
    assert found[0].to_numpy().tolist() == found[1].to_numpy().tolist()


@pytest.mark.parametrize("in_parts", [False, True])
@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("name", SAVE)
def test_each_day_comes_back_whole(tmp_path, monkeypatch, name, shuffled, in_parts):
    if in_parts:  # And no part may pass the limit on a whole file.
        for limit, size in (("PART_ROWS", 400), ("PART_BYTES", 25_000), ("MAX_ROWS", 800)):
            monkeypatch.setattr(sources, limit, size)
    path = tmp_path / name
    SAVE[name](ARCHIVE.sample(frac=1, random_state=0) if shuffled else ARCHIVE, path)
    folder = DataFolder(path)
    assert sorted(folder.series) == sorted(folder.tickers) == ["RUT", "XSP"]
    for day, quotes in zip(DAYS, folder.daily_quotes("RUT"), strict=True):
        assert_is_day(quotes, "RUT", day)
    assert_is_day(read_quotes(path, date=DAYS[1], underlying="XSP"), "XSP", DAYS[1])
    with pytest.raises(InputError, match=f"several quote dates \\({', '.join(DAYS)}\\)"):
        read_quotes(path, underlying="XSP")


def test_files_of_a_period_each_make_one_series_and_leave_nothing_behind(tmp_path):
    own = ARCHIVE.query("underlying == 'XSP'").rename(columns={"strike": "Basispreis"})
    own.to_csv(tmp_path / "xsp_2025-03-05.csv")
    own.assign(quote_date=own["quote_date"].str.replace("-03-", "-02-")).to_csv(
        tmp_path / "xsp_2025-02-05.csv"
    )
    folder = DataFolder(tmp_path, columns={"strike": "Basispreis"})
    files = folder.daily_files("XSP")
    assert len(files) == len(list(folder.daily_quotes())) == 6
    del folder
    gc.collect()
    assert not any(path.exists() for path in files.values())
    assert len(list(tmp_path.iterdir())) == 2


def test_a_run_records_its_one_file_and_an_unreadable_one_says_why(tmp_path):
    ARCHIVE.to_csv(tmp_path / "a.csv")
    assert list(describe_data(tmp_path / "a.csv", tmp_path / "out")["sha256"]) == ["a.csv"]
    ARCHIVE.rename(columns={"strike": "X"}).to_csv(tmp_path / "a.csv")
    with pytest.raises(MissingDataError, match='"strike": NAME'):
        DataFolder(tmp_path / "a.csv").daily_dates()
