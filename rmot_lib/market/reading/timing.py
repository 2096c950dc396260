"""When a chain was quoted: the trading day and, where the file has it, the time."""

import datetime as dt
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from rmot_lib.errors import InputError
from rmot_lib.market.calendar import DateLike, as_date
from rmot_lib.market.notes import Notes
from rmot_lib.market.reading import cells
from rmot_lib.market.reading.expiries import expiry_named_in, has_tenors
from rmot_lib.market.reading.names import Name
from rmot_lib.market.reading.tables import Table
from rmot_lib.market.venues import Venue

_CONTRACT_FIELDS = ("strike", "expiry", "type", "contract", "call_contract", "root", "underlying")
# Fewer repeats than this share are no second snapshot, but two roots that share an expiry.
REPEATED = 0.2
_DATE_WORD = re.compile(r"(?i)dat[eau]|fecha|day\b|dt\b|日")
_STAMPS_TRIED = 2000
_NO_DAY = dt.date(1970, 1, 1)


def date_field(table: Table) -> str | None:
    """The column that gives each row's day: a date, or else a time stamp that holds one."""
    if table.has("quote_date"):
        return "quote_date"
    if table.has("quote_time"):
        stamps = table.text("quote_time").unique()[:_STAMPS_TRIED]
        if all(cells.parse_date(stamp, None) for stamp in stamps if stamp):
            return "quote_time"
    return None


def repeats_contracts(table: Table) -> bool:
    """Whether many contracts are listed again, as in a file of several days or times of day."""
    fields = [name for name in (*_CONTRACT_FIELDS, "_section") if name in table.frame]
    return bool(table.frame[fields].astype("str").duplicated().mean() > REPEATED)


class Quoted(NamedTuple):
    """The trading day, and the time in it or None for its close. The file may be `saved` later."""

    day: dt.date
    time: dt.time | None
    saved: dt.date


@dataclass(frozen=True, eq=False)
class Clock:
    """Reads the date and time from a table's columns and titles, and from its file's name."""

    table: Table
    name: Name
    path: Path | None
    venue: Venue
    notes: Notes

    def latest(self, rows: pd.DataFrame, given: DateLike | None) -> pd.DataFrame:
        """Of contracts quoted at several times of day, the last quote up to any `given` time."""
        if self._stamps is None or self._stamps.nunique() < 2:
            return rows
        moments = pd.Series(self._stamps[rows["line"]], rows.index)
        key = [rows[column] for column in ("root", "expiry", "is_call", "strike")]
        earlier = moments < moments.groupby(key, dropna=False).transform("max")
        if earlier.mean() < REPEATED:
            return rows
        if (time := cells.parse_time(str(given))) is None:
            self.notes.warn(
                self.table.name,
                "contracts are quoted at several times; the last of each is used. Add a time to "
                "`date=` for an earlier snapshot.",
            )
            return rows[~earlier]
        until = self.venue.clock(dt.datetime.combine(moments.max().date(), time))
        if not (in_time := moments.dt.floor("min") <= until).any():
            raise InputError(
                f"{self.table.name} has no quotes by {until:%H:%M} ({self.venue.name}); its first "
                f"are of {moments.min():%H:%M}."
            )
        self.notes.append(f"Each contract's last quote up to {until:%H:%M} is used.")
        moments = moments.where(in_time)
        return rows[moments == moments.groupby(key, dropna=False).transform("max")]

    def quoted(self, rows: pd.DataFrame, day: dt.date | None, given: DateLike | None) -> Quoted:
        """`day` is the date in the table's columns, or else the `given` one.

        That stands even if it is a Sunday, and a date column stands whatever the time stamps say.
        """
        day, time = self._written(self._last_expiry(rows), day)
        moment = self._moment(day, time, given)
        session, time = self.venue.session(moment) if moment else (day, None)
        if given is not None:
            time = time if session == day else None
            session = day
        elif moment is None or (session != day and self.table.has("quote_date")):
            session, time = self.venue.last_session(day), None
        was_shut = session < day and (moment is None or session < moment.date())
        if was_shut:
            self.notes.warn(
                self.table.name,
                f"the market was shut when this was saved on {day:%A} {day}, so the quotes are "
                f"taken for those of the close of {session}. If it was open, pass `date={day}`.",
            )
        elif session != day:
            self.notes.append(f"In {self.venue.name}, the quotes of {day} are those of {session}.")
        if time is not None:
            self.notes.append(f"Maturities run from {time:%H:%M} ({self.venue.name}).")
        return Quoted(session, time, saved=day if was_shut else session)

    def _moment(
        self, day: dt.date, written: dt.time | None, given: DateLike | None
    ) -> dt.datetime | None:
        """On the venue's clock. The user's time beats a column's, and that a title's."""
        time = cells.parse_time(str(given))
        if time is None and self._stamps is not None:
            latest = self._stamps.max().to_pydatetime()
            return latest if latest.date() > _NO_DAY else dt.datetime.combine(day, latest.time())
        if time is None and "1545" in self.table.headings.get("bid", ""):
            time = dt.time(15, 45)
        time = time or written
        return self.venue.clock(dt.datetime.combine(day, time)) if time else None

    @cached_property
    def _stamps(self) -> pd.DatetimeIndex | None:
        """Each row's time stamp on the venue's clock, if a column has times of day."""
        for name in filter(self.table.has, ("quote_time", "quote_date")):
            codes, texts = pd.factorize(self.table.text(name))
            times = list(map(cells.parse_time, texts))
            if not any(times):
                continue
            if re.search("utc|gmt", self.table.headings[name], re.IGNORECASE):
                times = [time and time.replace(tzinfo=time.tzinfo or dt.UTC) for time in times]
            days = self.table.parse_dates(texts.tolist())
            if np.isnat(days).all() and self.table.has("quote_date"):
                days[:] = np.nanmax(self.table.dates("quote_date"))
            moments = [
                self.venue.clock(dt.datetime.combine(day or _NO_DAY, time)) if time else None
                for day, time in zip(days.tolist(), times, strict=True)
            ]
            return pd.to_datetime(moments)[codes]
        return None

    def _last_expiry(self, rows: pd.DataFrame) -> pd.Timestamp:
        """If nothing else gives the expiries, the last date in the name must be one."""
        if rows["expiry"].notna().any() or has_tenors(self.table) or not self.name.dates:
            return rows["expiry"].max()
        return pd.Timestamp(self.table.parse_dates(self.name.dates).max())

    def _written(
        self, last_expiry: pd.Timestamp, day: dt.date | None
    ) -> tuple[dt.date, dt.time | None]:
        """The date and time in a title or a name. If the `day` is known, only a time is sought."""
        table = self.table
        for text, time, place in self._places():
            if text is None or (day and not time):
                continue
            found = table.parse_dates([text])[0].item()
            if day and found == day:
                return day, time
            # A file of one expiry is often named after that expiry.
            if not day and found and not pd.Timestamp(found) >= last_expiry:
                if place == "its name":
                    self.notes.warn(
                        table.name,
                        f"no quote date is stated; using {found}, from its name."
                        f"{self._unread_dates}",
                    )
                else:
                    self.notes.append(f"The quote date, {found}, is from {place}.")
                return found, time
        if day is None and table.has("_seen"):
            day = self.venue.last_session(as_date(str(np.nanmax(table.dates("_seen")))))
            self.notes.warn(
                table.name,
                f"no quote date is stated; using {day}, from its latest time stamp."
                f"{self._unread_dates}",
            )
        if day is None:
            raise InputError(
                f"{table.name} does not say when it was quoted; pass `date=YYYY-MM-DD`."
                f"{self._unread_dates}"
            )
        return day, None

    @property
    def _unread_dates(self) -> str:
        """Advice, if a column that was not read is headed like a date."""
        unread = [h for h in self.table.unread_headings if _DATE_WORD.search(h)]
        if not unread:
            return ""
        return f' If {unread[0]!r} holds it, pass `columns={{"quote_date": "{unread[0]}"}}`.'

    def _places(self) -> Iterator[tuple[str | None, dt.time | None, str]]:
        for line in self.table.title_lines:
            line = line.replace(expiry_named_in(line) or "\0", "")
            yield cells.find_date(line), cells.parse_time(line), "a title"
        folder = cells.find_date(self.path.parent.name) if self.path else None
        if folder and self.path and folder == self.path.parent.name:
            yield folder, self.name.time, "its folder's name"
        for text in sorted(self.name.dates, key=lambda text: str(cells.parse_date(text, None))):
            yield text, self.name.time, "its name"
        yield folder, None, "its folder's name"
