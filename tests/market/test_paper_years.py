import datetime as dt

import pandas as pd
import pytest

from rmot_lib.errors import InputError, RmotWarning
from rmot_lib.market import DataFolder
from rmot_lib.paper.experiments import periods
from tests.market import stand_in_archive

# The market was shut on 2024-01-15.
DAYS = ["2024-01-11", "2024-01-12", "2024-01-15", "2024-01-16", "2024-06-28", "2024-07-01"]
DAYS += ["2024-12-31", "2025-01-02"]
YEAR = dt.date(2024, 1, 1), dt.date(2024, 12, 31)


@pytest.fixture
def closes(tmp_path):
    return stand_in_archive.write(tmp_path / "paper-years", "SPY", DAYS, fridays=1)


def test_a_chain_gets_its_own_day_s_close_and_quotes(tmp_path, closes):
    archive = DataFolder(tmp_path).paper_years
    days = archive.days("SPY", *YEAR)
    assert list(map(str, days)) == [day for day in DAYS[:-1] if day != "2024-01-15"]
    tables = list(archive.quotes("SPY", days[1:3]))
    assert [table.spot for table in tables] == [closes["2024-01-12"], closes["2024-01-16"]]
    smile = tables[1].clean(exercise="european").smile("2024-03-15")
    assert smile.forward == pytest.approx(closes["2024-01-16"] * 1.0005, rel=5e-4)


def test_dates_may_be_stored_as_dates(tmp_path, closes):
    for path in (tmp_path / "paper-years" / "spy").iterdir():
        rows = pd.read_parquet(path)
        rows.assign(date=pd.to_datetime(rows["date"])).to_parquet(path)
    (table,) = DataFolder(tmp_path).paper_years.quotes("SPY", [dt.date(2024, 6, 28)])
    assert table.spot == closes["2024-06-28"]


def test_the_rest_of_a_data_folder_does_not_read_the_archive(tmp_path, closes):
    assert DataFolder(tmp_path).series == ()
    assert DataFolder().paper_years is None


def test_the_study_takes_a_day_a_month_and_names_the_missing_years(tmp_path, closes):
    with pytest.warns(RmotWarning, match="lacks SPY's options of 20(19|2[0-3])"):
        chains = periods.study_chains(DataFolder(tmp_path, filters="paper"), ["SPY", "GLD"], 1)
    assert {table.filters for table in chains.values()} == {"paper"}
    days = ["2024-01-12", "2024-06-28", "2024-07-01", "2024-12-31"]
    assert [(ticker, str(day)) for ticker, day in chains] == [("SPY", day) for day in days]


def test_the_backtests_get_the_paper_s_periods(tmp_path, closes):
    market = DataFolder(tmp_path)
    pilot = periods.daily_series(market, periods.PILOT, 251)
    assert list(map(str, pilot.daily_dates())) == [*DAYS[:2], *DAYS[3:5]]
    assert next(pilot.daily_quotes()).spot == closes[DAYS[0]]
    assert (
        list(map(str, periods.daily_series(market, periods.PROTOCOL, 2).daily_dates())) == DAYS[-2:]
    )
    (tmp_path / "paper-years/spy/options_2025.parquet").unlink()
    with pytest.warns(RmotWarning, match="options of 2025"):
        assert periods.daily_series(market, periods.PROTOCOL, 251) is None


@pytest.mark.parametrize("problem", ["cannot be read as Parquet", "has no column bid"])
def test_a_damaged_file_is_named(tmp_path, closes, problem):
    path = tmp_path / "paper-years/spy/options_2024.parquet"
    pd.read_parquet(path).drop(columns="bid").to_parquet(path)
    if "Parquet" in problem:
        path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match=f"options_2024.parquet {problem}"):
        list(DataFolder(tmp_path).paper_years.quotes("SPY", [dt.date(2024, 6, 28)]))
