"""The trading days of a column of time stamps, which may be local times written in UTC."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rmot_lib.errors import warn
from rmot_lib.market.reading import cells
from rmot_lib.market.reading.tables import Table

Days = NDArray[np.datetime64]

_MONDAY, _FRIDAY, _SATURDAY, _SUNDAY = 0, 4, 5, 6
_UNIX_UNITS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_UNIX_SECONDS = (1e9, 4e9)  # the last stamp is of 2001 to 2096
_EASTERNMOST_MIDNIGHT = 11  # o'clock in UTC, in Auckland's summer
_MANY_DAYS = 30
_STRAYS = 0.1  # of the Saturdays, which may stay on a weekend when the stamps are moved back


def trading_days(table: Table, field: str, *, of_events: bool = False) -> Days:
    """The column's days, NaT where blank.

    East of Greenwich, midnight falls on the day before in UTC. Such stamps are moved on a day if
    that takes them off weekends. Events such as ex-dates may be too few to show this, so they are
    also moved if the hour in UTC is no exchange's opening. An evening in America falls on the day
    after, and is moved back likewise.
    """
    table = _with_unix_as_text(table, field)
    days = table.dates(field)
    weekdays = _weekdays(days)
    if not of_events and not (weekdays >= _SATURDAY).any():
        return days
    times = list(map(cells.parse_time, table.text(field)))
    late = np.array(
        [
            bool(t and t.hour >= _EASTERNMOST_MIDNIGHT and not t.minute % 30 + t.second)
            for t in times
        ]
    )
    moved = days + late.astype("timedelta64[D]")
    off_weekends = 1.5 * (_weekdays(moved) >= _SATURDAY).sum() < (weekdays >= _SATURDAY).sum()
    eastern = of_events and all(
        t and t.tzinfo and not t.utcoffset() and t.hour in (15, 16, 17, 18, 22, 23)
        for t, is_late in zip(times, late, strict=True)
        if is_late
    )
    if late.any() and (off_weekends or eastern):
        row = int(late.argmax())
        warn(
            f"{table.name}: the time stamps are local midnights written in another zone, so "
            f"{table.text(field).iloc[row]} is read as {moved[row]}."
        )
        return moved
    # A stamp of midnight has no time, but it has a clock.
    has_clock = table.text(field).str.contains(r"\d:\d\d").to_numpy() | np.array(times, bool)
    early = has_clock & np.array([not t or t.hour < _EASTERNMOST_MIDNIGHT for t in times])
    moved = days - early.astype("timedelta64[D]")
    left_on_weekends = (_weekdays(moved) >= _SATURDAY).sum()
    if not of_events and left_on_weekends < _STRAYS * (weekdays == _SATURDAY).sum():
        row = int(early.argmax())
        warn(
            f"{table.name}: the time stamps are local evenings written in another zone, so "
            f"{table.text(field).iloc[row]} is read as {moved[row]}."
        )
        return moved
    if len(days) >= _MANY_DAYS and (weekdays == _SATURDAY).any() and _MONDAY not in weekdays:
        warn(
            f"{table.name} has Saturdays and no Mondays. Its dates seem to be a day late, which "
            "lowers correlations."
        )
    if len(days) >= _MANY_DAYS and (weekdays == _SUNDAY).any() and _FRIDAY not in weekdays:
        warn(
            f"{table.name} has Sundays and no Fridays. Unless its exchange trades from Sunday to "
            "Thursday, its dates are a day early, which lowers correlations."
        )
    return days


def _weekdays(days: Days) -> NDArray[np.int64]:
    """Monday is 0, and a blank -1."""
    thursday = 3  # 1 January 1970
    return np.where(np.isnat(days), -1, (days.astype(np.int64) + thursday) % 7)


def _with_unix_as_text(table: Table, field: str) -> Table:
    """The last stamp gives the unit, as one from before 2001 could be taken for another form."""
    if not table.text(field, 5).str.fullmatch(r"-?\d{8,}(?:\.\d*)?|\d\.\d+e\+\d+").any():
        return table
    stamps = pd.to_numeric(table.text(field), errors="coerce")
    for unit, per_second in _UNIX_UNITS.items():
        if _UNIX_SECONDS[0] <= stamps.max() / per_second < _UNIX_SECONDS[1]:
            moments = pd.to_datetime(stamps, unit=unit, errors="coerce")
            written = moments.dt.strftime("%Y-%m-%d %H:%M:%S UTC").fillna(table.text(field))
            return table.with_column(field, written)
    return table
