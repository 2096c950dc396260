"""What the name of a file says: SPX_2026-02-23.json, SPY_20240614152847.csv, aapl_puts.csv."""

import datetime as dt
import re
from dataclasses import dataclass
from pathlib import Path

from rmot_lib.market import venues
from rmot_lib.market.reading import cells

_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".json", ".jsonl", ".xlsx", ".parquet", ".pq"}
_ARCHIVES = {".gz", ".bz2", ".xz", ".zip"}
_TIME_AFTER_DATE = r"(?:[T_ -]?([01]\d|2[0-3])[-_.:h]?([0-5]\d)(?:[-_.:]?[0-5]\d)?(Z?)(?!\d))?"
_NO_TICKER = re.compile(
    r"options?|(?:option)?chains?|quotes?|quotedata|data|eod|calls?|puts?|exp|expiry|expiration|"
    r"snapshot|prices|surface|vols?|copy|ed|monthly|weekly|stacked|show|all|\(\d+\)|\d{1,2}|"
    r"(?:19|20)\d\d(?:\d\d|q\d)?",
    re.IGNORECASE,
)


def stem(path: Path) -> str:
    """A file's name without its extensions, keeping the dot of BRK.B."""
    while path.suffix.lower() in _SUFFIXES | _ARCHIVES:
        path = path.with_suffix("")
    return path.name


@dataclass(frozen=True)
class Name:
    """`dates` are as written, `expiry` is one marked as such, and `rest` is all but the dates."""

    rest: str = ""
    dates: tuple[str, ...] = ()
    expiry: str | None = None
    time: dt.time | None = None

    @property
    def ticker(self) -> str:
        """The one word that is no filler, or else the first that looks like a ticker."""
        rest = self.rest.removeprefix("StockAndOptionQuoteFor")  # as thinkorswim names its exports
        words = re.findall(r"[^-_\s]+(?:-[ABC]\b|[-_]USD[CT]?\b)?", rest, re.IGNORECASE)
        kept = [word for word in words if not _NO_TICKER.fullmatch(word)]
        if len(kept) == 1:
            return kept[0].upper() if self.dates or kept != words else kept[0]
        likely = (word for word in kept if word.isupper() or venues.is_european(word))
        return next(likely, "").upper() or self.rest or "UNKNOWN"


def read_name(name: str) -> Name:
    """Take a file's name, without its extensions, apart."""
    dates: list[str] = []
    expiry = time = None
    while (text := cells.find_date(name)) and cells.parse_date(text, None):
        before, _, after = name.partition(text)
        clock = re.match(_TIME_AFTER_DATE, after)
        assert clock is not None
        # What looks like a time may be the year of a second date.
        if clock[1] and not cells.find_date(after):
            time = dt.time(int(clock[1]), int(clock[2]), tzinfo=dt.UTC if clock[3] else None)
            after = after[clock.end() :]
        if mark := re.search(r"(?<![a-z])exp(?:ir[a-z]*)?[-_ =]*$", before, re.IGNORECASE):
            expiry = text
            before = before[: mark.start()]
        else:
            dates.append(text)
        name = f"{before.rstrip('-_ .')}_{after.lstrip('-_ .')}"
    return Name(name.strip("-_ ."), tuple(dates), expiry, time)
