"""The clock on which variance accrues between expiries."""

import datetime as dt

import numpy as np

from rmot_lib.market import Chain, Smile
from rmot_lib.market.calendar import last_trading_day, settles_at_open
from rmot_lib.market.venues import venue_of

_WEEKEND_DAY = 0.15  # of a weekday's variance
_OPEN_TO_CLOSE = 0.75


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
