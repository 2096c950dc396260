"""What a contract's root and expiry date imply: settlement time and maturity."""

import datetime as dt
import re
from collections.abc import Collection

import pandas as pd
from dateutil.easter import easter
from dateutil.relativedelta import relativedelta

from rmot_lib.errors import InputError
from rmot_lib.market.venues import US, Venue, family

__all__ = ["family"]

DateLike = dt.date | str

DAYS_A_YEAR = 365.0
_FRIDAY, _SATURDAY = 4, 5
_LAST_YEAR_OF_SATURDAYS = 2015
_DAY = dt.timedelta(days=1)

# The monthly contracts of these index roots settle on the opening prices of expiry day.
_SETTLED_AT_OPEN = frozenset({"SPX", "NDX", "RUT", "DJX", "MNX", "RUI", "SOX"})
# When the settlement price of other indices is fixed, on their exchange's clock.
_SETTLED_ABROAD = {
    **dict.fromkeys(("SX5E", "STOXX50E", "OESX"), dt.time(12)),
    **dict.fromkeys(("DAX", "GDAXI", "ODAX"), dt.time(13)),
    **dict.fromkeys(("CAC", "FCHI", "AEX"), dt.time(16)),
    **dict.fromkeys(("UKX", "FTSE"), dt.time(10, 15)),  # Weekly ones settle at the close.
    **dict.fromkeys(("SMI", "OSMI", "NKY", "N225"), dt.time(9)),  # the shares' opening prices
    "XJO": dt.time(10),  # likewise
}
_TENOR = re.compile(r"(\d{1,4}) ?(d|days?|w|weeks?|m|months?|y|years?)")
_UNITS = {
    "d": relativedelta(days=1),
    "w": relativedelta(weeks=1),
    "m": relativedelta(months=1),
    "y": relativedelta(years=1),
}


def as_date(value: DateLike) -> dt.date:
    """A date from a date, a timestamp or ISO text."""
    if isinstance(value, dt.date) and value is not pd.NaT:
        return dt.date(value.year, value.month, value.day)
    try:
        return dt.datetime.fromisoformat(str(value).strip()).date()
    except ValueError:
        raise InputError(f"{value!r} is not a date of the form YYYY-MM-DD.") from None


def adjusted_roots(roots: Collection[str]) -> set[str]:
    """Roots such as AAPL1 beside AAPL, which deliver something other than 100 shares."""
    return {root for root in roots if root[-1:].isdigit() and root[:-1] in roots}


def settles_at_open(root: str, expiry: dt.date) -> bool:
    return family(root) == "VIX" or (root in _SETTLED_AT_OPEN and is_monthly(expiry))


def last_trading_day(expiry: dt.date) -> dt.date:
    """Until 2015 US options expired on the Saturday after their last settlement price."""
    if expiry.weekday() == _SATURDAY and expiry.year <= _LAST_YEAR_OF_SATURDAYS:
        return US.last_session(expiry)
    return expiry


def third_friday(year: int, month: int) -> dt.date:
    fifteenth = dt.date(year, month, 15)
    return fifteenth + dt.timedelta(days=(_FRIDAY - fifteenth.weekday()) % 7)


def _monthly_expiry(year: int, month: int) -> dt.date:
    """The third Friday, or the Thursday before when that Friday is a holiday."""
    friday = third_friday(year, month)
    good_friday = easter(year) - 2 * _DAY
    juneteenth = year >= 2022 and (friday.month, friday.day) in {(6, 18), (6, 19)}
    return friday - _DAY if juneteenth or friday == good_friday else friday


def is_monthly(expiry: dt.date, root: str = "") -> bool:
    """Whether this is the month's standard contract. VIX's is 30 days before the next of SPX."""
    if family(root) == "VIX":
        later = expiry + 30 * _DAY
        return expiry == US.last_session(_monthly_expiry(later.year, later.month) - 30 * _DAY)
    standard = (third_friday(expiry.year, expiry.month), _monthly_expiry(expiry.year, expiry.month))
    return last_trading_day(expiry) in standard


def maturity(
    quote_date: dt.date,
    expiry: dt.date,
    root: str,
    quote_time: dt.time | None = None,
    venue: Venue = US,
) -> float:
    """Years to settlement from `quote_time`, on the venue's clock, or else from the close."""
    last_day = last_trading_day(expiry)
    settles = _settlement_time(root, expiry, venue) or venue.close_on(last_day)
    quoted = venue.close_on(quote_date) if quote_time is None else quote_time
    left = dt.datetime.combine(last_day, settles) - dt.datetime.combine(quote_date, quoted)
    return left / _DAY / DAYS_A_YEAR


def _settlement_time(root: str, expiry: dt.date, venue: Venue) -> dt.time | None:
    """None for the close. A US share may have the ticker of a foreign index."""
    if venue == US:
        return venue.opens if settles_at_open(root, expiry) else None
    if family(root) in ("UKX", "FTSE") and not is_monthly(expiry):
        return None
    return _SETTLED_ABROAD.get(family(root))


def is_tenor(text: str) -> bool:
    """Whether this is a time such as 45d, 6W, 3 months or 1Y."""
    return bool(_TENOR.fullmatch(text.lower()))


def after_tenor(text: str, today: dt.date) -> dt.date:
    """The date that a tenor leads to."""
    tenor = _TENOR.fullmatch(text.lower())
    assert tenor is not None
    span = int(tenor[1]) * _UNITS[tenor[2][0]]
    return today + span if today.year + span.years < dt.MAXYEAR - 30 else dt.date.max
