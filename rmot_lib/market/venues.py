"""Where and when options trade: an exchange's clock, its days off, and its European contracts."""

import datetime as dt
import re
from dataclasses import dataclass
from functools import cache
from zoneinfo import ZoneInfo

from dateutil.relativedelta import MO
from pandas.tseries import holiday
from pandas.tseries.offsets import DateOffset

_THURSDAY, _SATURDAY = 3, 5
_DAY = dt.timedelta(days=1)
_HALF_DAY_CLOSE = dt.time(13)
_US_HOLIDAYS = [
    holiday.Holiday("New Year", month=1, day=1, observance=holiday.sunday_to_monday),
    holiday.Holiday(
        "King", month=1, day=1, start_date="1998-01-01", offset=DateOffset(weekday=MO(3))
    ),
    holiday.USPresidentsDay,
    holiday.GoodFriday,
    holiday.USMemorialDay,
    holiday.Holiday(
        "Juneteenth", month=6, day=19, start_date="2022-01-01", observance=holiday.nearest_workday
    ),
    holiday.Holiday("Independence", month=7, day=4, observance=holiday.nearest_workday),
    holiday.USLaborDay,
    holiday.USThanksgivingDay,
    holiday.Holiday("Christmas", month=12, day=25, observance=holiday.nearest_workday),
]
# Elections, a blackout, hurricanes, 11 September 2001, and days of mourning. The package
# exchange_calendars has the same from 1973, and takes 0.3 s in every process to build them.
_US_CLOSURES = (
    *("1973-01-25", "1976-11-02", "1977-07-14", "1980-11-04", "1985-09-27", "1994-04-27"),
    *("2001-09-11", "2001-09-12", "2001-09-13", "2001-09-14", "2004-06-11", "2007-01-02"),
    *("2012-10-29", "2012-10-30", "2018-12-05", "2025-01-09"),
)
_FIRST_YEAR_OF_HALF_DAYS = 1993
# Days on which the close departed from today's rule.
_US_ODD_CLOSES = {
    **dict.fromkeys(("1996-07-03", "2002-07-03"), dt.time(16)),
    **dict.fromkeys(("1996-07-05", "1997-12-26", "1999-12-31"), _HALF_DAY_CLOSE),
    **dict.fromkeys(("2002-07-05", "2003-12-26"), _HALF_DAY_CLOSE),
    **dict.fromkeys(("1990-12-24", "1991-12-24", "1992-11-27", "1992-12-24"), dt.time(14)),
}


@cache
def us_holidays(year: int) -> frozenset[dt.date]:
    """The weekdays of a year on which US option exchanges are shut."""
    yearly = {day.date() for rule in _US_HOLIDAYS for day in rule.dates(f"{year}", f"{year}-12-31")}
    return frozenset(yearly | set(map(dt.date.fromisoformat, _US_CLOSURES)))


@dataclass(frozen=True)
class Venue:
    """An exchange's hours on its own clock. Only the holidays of the US are known."""

    name: str
    zone: str
    opens: dt.time
    closes: dt.time
    never_shuts: bool = False

    def trades_on(self, day: dt.date) -> bool:
        if self.never_shuts:
            return True
        return day.weekday() < _SATURDAY and not (self == US and day in us_holidays(day.year))

    def last_session(self, day: dt.date) -> dt.date:
        """This day, or the last before it on which the exchange was open."""
        while not self.trades_on(day):
            day -= _DAY
        return day

    def close_on(self, day: dt.date) -> dt.time:
        """US exchanges shut early on the eves of two holidays, and after Thanksgiving."""
        if self != US:
            return self.closes
        if odd := _US_ODD_CLOSES.get(day.isoformat()):
            return odd
        eve = (day.month, day.day) in {(7, 3), (12, 24)}
        after_thanksgiving = (
            day.month == 11 and 23 <= day.day <= 29 and (day - _DAY).weekday() == _THURSDAY
        )
        is_half_day = (eve or after_thanksgiving) and day.year >= _FIRST_YEAR_OF_HALF_DAYS
        return _HALF_DAY_CLOSE if is_half_day else self.closes

    def clock(self, moment: dt.datetime) -> dt.datetime:
        """The local time. A moment without a zone is taken to be local already."""
        if moment.tzinfo is None:
            return moment
        return moment.astimezone(ZoneInfo(self.zone)).replace(tzinfo=None)

    def session(self, moment: dt.datetime) -> tuple[dt.date, dt.time | None]:
        """The trading day and time of quotes seen at this moment; None stands for its close."""
        local = self.clock(moment)
        day, time = local.date(), local.time().replace(microsecond=0)
        if self.never_shuts:
            return day, time
        if not self.trades_on(day) or time < self.opens:
            return self.last_session(day - _DAY), None
        return day, time if time < self.close_on(day) else None


US = Venue("New York", "America/New_York", dt.time(9, 30), dt.time(16))
CRYPTO = Venue("UTC", "UTC", dt.time(0), dt.time(8), never_shuts=True)
_EUROPE = Venue("Central Europe", "Europe/Berlin", dt.time(8), dt.time(17, 30))
_LONDON = Venue("London", "Europe/London", dt.time(8), dt.time(16, 30))
_MUMBAI = Venue("Mumbai", "Asia/Kolkata", dt.time(9, 15), dt.time(15, 30))
_TOKYO = Venue("Tokyo", "Asia/Tokyo", dt.time(8, 45), dt.time(15, 45))
_HONG_KONG = Venue("Hong Kong", "Asia/Hong_Kong", dt.time(9, 15), dt.time(16))
_SYDNEY = Venue("Sydney", "Australia/Sydney", dt.time(10), dt.time(16))

_FAMILIES = {
    **dict.fromkeys(("SPXW", "SPXPM", "SPXQ", "GSPC"), "SPX"),
    **{"NDXP": "NDX", "RUTW": "RUT", "VIXW": "VIX", "DJXW": "DJX"},
}
# Underlyings whose options are European, and where those trade.
_EUROPEAN = {
    name: venue
    for venue, names in {
        US: "SPX NDX RUT DJX VIX MNX RUI SOX XSP XEO NQX XND MRUT",
        _EUROPE: "SX5E STOXX50E OESX DAX GDAXI ODAX SMI OSMI CAC FCHI AEX",
        _LONDON: "UKX FTSE",
        _MUMBAI: "NIFTY NSEI BANKNIFTY FINNIFTY MIDCPNIFTY SENSEX",
        _TOKYO: "NKY N225",
        _HONG_KONG: "HSI",
        _SYDNEY: "XJO",
        CRYPTO: "BTC ETH SOL",
    }.items()
    for name in names.split()
}
# US shares and funds have these tickers too, and trade below these prices.
_NAMESAKES = {"DAX": 500, "CAC": 500, "SMI": 500, "AEX": 150, "BTC": 500, "ETH": 100, "SOL": 20}
_SUFFIXES = {
    **dict.fromkeys(("DE", "PA", "AS", "MI", "SW", "MC"), _EUROPE),
    **{"L": _LONDON, "NS": _MUMBAI, "BO": _MUMBAI, "T": _TOKYO, "HK": _HONG_KONG, "AX": _SYDNEY},
}
_COIN_PAIR = re.compile(r"(?:BTC|ETH|SOL|XRP|BNB|DOGE)USD|[A-Z]{2,5}USD[CT]")


def family(symbol: str) -> str:
    """One spelling for all tickers and roots of an underlying: ^SPX and SPXW, BRK.B and BRKB."""
    bare = re.sub(r"[\W_]", "", symbol.upper())
    return _FAMILIES.get(bare, bare)


def spellings(symbol: str) -> list[str]:
    """The symbol, and the others of its family."""
    own = family(symbol)
    return [symbol, own, *(other for other, name in _FAMILIES.items() if name == own)]


def is_european(symbol: str, level: float = float("inf")) -> bool:
    """Whether this is an index or a coin with European options. `level` is a typical strike."""
    name = family(symbol)
    if name in _NAMESAKES and not symbol.startswith("^"):
        return level > _NAMESAKES[name]
    return name in _EUROPEAN or bool(_COIN_PAIR.fullmatch(name))


def venue_of(symbol: str, level: float) -> Venue:
    """Where a ticker's options trade: in the US, unless it is known to be from elsewhere."""
    if is_european(symbol, level):
        return _EUROPEAN.get(family(symbol), CRYPTO)
    _, dot, suffix = symbol.upper().rpartition(".")
    return _SUFFIXES.get(suffix, US) if dot else US
