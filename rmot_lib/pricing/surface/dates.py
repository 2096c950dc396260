"""Dates as people write them, and the clock on which variance accrues between expiries."""

import datetime as dt
import re

import numpy as np
from dateutil import parser

from rmot_lib.errors import InputError
from rmot_lib.market import Chain, Smile
from rmot_lib.market.calendar import (
    DateLike,
    after_tenor,
    as_date,
    is_tenor,
    last_trading_day,
    settles_at_open,
)
from rmot_lib.market.venues import venue_of

_WEEKEND_DAY = 0.15  # of a weekday's variance
_OPEN_TO_CLOSE = 0.75


def read_date(value: DateLike, today: dt.date) -> dt.date:
    """From a date, text such as 2026-10-23 or 23 Oct 2026, or a time from `today` such as 3m."""
    if isinstance(value, dt.date):
        return as_date(value)
    text = str(value).strip()
    if is_tenor(text):
        return after_tenor(text, today)
    is_year_first = re.match(r"\d{4}", text) is not None
    # A part that is missing would be taken from the default, so two defaults show it up.
    defaults = (dt.datetime(2000, 1, 1), dt.datetime(2004, 3, 3))
    try:
        readings = [
            {parser.parse(text, default=default, dayfirst=day_first).date() for default in defaults}
            for day_first in ([False] if is_year_first else [False, True])
        ]
    except (ValueError, OverflowError):
        readings = []
    if not readings or len(readings[0]) > 1:
        raise InputError(
            f"{value!r} is not a date: write it as 2026-10-23 or 23 Oct 2026, or as a time from "
            "the quotes, such as 45d, 6w, 3m or 1y."
        )
    first, *others = sorted(set().union(*readings))
    if others:
        raise InputError(f"{text} could be {first} or {others[0]}: write it in that form.")
    return first


def trading_days(chain: Chain, day: dt.date) -> float:
    """From the quotes to a close. Where markets shut, a weekend counts for little."""
    today, one_day = chain.quote_date, dt.timedelta(days=1)
    if _never_shuts(chain):
        return (day - today).days
    weekdays = int(np.busday_count(today + one_day, day + one_day))
    return weekdays + _WEEKEND_DAY * ((day - today).days - weekdays)


def trading_days_to(chain: Chain, smile: Smile) -> float:
    """To the smile's settlement."""
    days = trading_days(
        chain, smile.expiry if _never_shuts(chain) else last_trading_day(smile.expiry)
    )
    return days - _OPEN_TO_CLOSE * settles_at_open(smile.root, smile.expiry)


def _never_shuts(chain: Chain) -> bool:
    return venue_of(chain.underlying, chain.spot).never_shuts
