import datetime as dt

import pytest

from rmot_lib.market import read_quotes
from rmot_lib.market.calendar import last_trading_day, maturity
from rmot_lib.market.venues import US, venue_of
from tests.market.quote_sheets import plain_sheet


@pytest.mark.parametrize(
    ("root", "level", "expiry", "hours"),
    [
        ("SX5E", 5000, 21, 18.5),  # from 17:30 to noon
        ("DAX", 20000, 21, 19.5),
        ("DAX", 30, 21, 24),  # a US fund
        ("SMI", 12000, 21, 15.5),
        ("UKX", 8000, 21, 17.75),
        ("UKX", 8000, 28, 24),
        ("^N225", 38000, 14, 17.25),
        ("XJO", 8000, 20, 18),
    ],
)
def test_hours_from_the_last_close_to_settlement(root, level, expiry, hours):
    day = dt.date(2025, 3, expiry)
    left = maturity(day - dt.timedelta(1), day, root, venue=venue_of(root, level))
    assert left * 365 * 24 == pytest.approx(hours)


def test_us_sessions_are_quantlibs_from_1980():
    ql = pytest.importorskip("QuantLib")
    nyse = ql.UnitedStates(ql.UnitedStates.NYSE)
    days = [dt.date(1980, 1, 1) + dt.timedelta(n) for n in range(46 * 365)]
    assert [d for d in days if US.trades_on(d) != nyse.isBusinessDay(ql.Date.from_date(d))] == []


def test_odd_closes_and_a_saturday_expiry_after_good_friday():
    assert [US.close_on(dt.date(2002, 7, day)).hour for day in (3, 5)] == [16, 13]
    assert last_trading_day(dt.date(2008, 3, 22)) == dt.date(2008, 3, 20)


def test_indian_stock_options_are_european():
    sheet = plain_sheet(underlying="INFY")
    assert read_quotes(sheet).exercise is None
    assert read_quotes(sheet.assign(underlying="INFY.NS")).exercise == "european"
    assert read_quotes(sheet.replace({"call": "CE", "put": "PE"})).exercise == "european"
