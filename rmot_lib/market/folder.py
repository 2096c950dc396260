"""One interface to a folder of market data and to the sample market."""

import copy
import datetime as dt
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from rmot_lib.errors import InputError, warn
from rmot_lib.market.calendar import DateLike, as_date, family
from rmot_lib.market.chain import Chain
from rmot_lib.market.cleaning.filters import Filters
from rmot_lib.market.cleaning.quotes import QuoteTable
from rmot_lib.market.closes import ClosesSource, side_by_side
from rmot_lib.market.paper_years import PaperYears
from rmot_lib.market.reading.reader import read_quotes
from rmot_lib.market.reading.tables import Source
from rmot_lib.market.scan import PAPER_YEARS_FOLDER, Contents, MissingDataError, closes_near, scan
from rmot_lib.market.synthetic.sample import MARKER_FILE, SampleMarket
from rmot_lib.market.unpack import unpack
from rmot_lib.market.usage import noted
from rmot_lib.output.formats import counted

_FLAGSHIP_CANDIDATES = 3
_NEEDED_TO_SPLIT = ("underlying", "columns", "day_first")
_Day = TypeVar("_Day", QuoteTable, Chain)


def read_with_filters(path: Path, filters: str | Filters, reading: Mapping[str, Any]) -> QuoteTable:
    """A file's quotes, which `filters` will clean unless others are named."""
    return replace(read_quotes(path, **reading), filters=filters)


class DataFolder:
    """The chains and closes in a folder or, given None or a `SampleMarket`, in the sample market.

    A folder may hold any of `<date>/<TICKER>.*`, folders of daily chains with the date in each
    file's name, `closes/<TICKER>.*` or `closes.*`, loose chains, and files of many days. One file
    will do too. `**reading` goes to `read_quotes`, and `**cleaning` to `QuoteTable.clean`, whose
    default `filters` are the folder's. Asking for what is not there raises `MissingDataError`.
    """

    def __init__(
        self,
        source: str | os.PathLike[str] | SampleMarket | None = None,
        *,
        filters: str | Filters = "all",
        **reading: Any,
    ) -> None:
        self.filters = filters
        source = SampleMarket() if source is None else source
        self.sample = source if isinstance(source, SampleMarket) else None
        self.path = None if isinstance(source, SampleMarket) else Path(source).absolute()
        self._scanned = scan(self.path) if self.path else Contents()
        self.reading = reading
        self._read: dict[Path, QuoteTable] = {}
        self._unreadable: list[str] = []
        self._original: DataFolder | None = None
        self._sample_day: dt.date | None = None
        near = closes_near(self.path) if self.path else None
        self._closes = ClosesSource(near, self._named_tickers()) if near else None

    @cached_property
    def _contents(self) -> Contents:
        """Files of many days are split into temporary ones, which last as long as this object."""
        if not self._scanned.loose and not self._scanned.series:
            return self._scanned
        scratch = Path(tempfile.mkdtemp(prefix="rmot-days-"))
        weakref.finalize(self, shutil.rmtree, scratch, ignore_errors=True)
        choices = {k: v for k, v in self.reading.items() if k in _NEEDED_TO_SPLIT}
        return unpack(self._scanned, scratch, self._unreadable, **choices)

    def __repr__(self) -> str:
        return f"DataFolder({self.label})"

    @cached_property
    def synthetic(self) -> bool:
        if self.path is None or any(
            (p / MARKER_FILE).exists() for p in (self.path, self.path.parent)
        ):
            return True
        try:
            return self._latest(self._first_ticker()).synthetic
        except InputError:
            return False

    @property
    def label(self) -> str:
        """A phrase for captions, which says what the folder holds and not where it is."""
        if self.path is None:
            return "the synthetic sample market"
        names = self.tickers
        held = [f"{len(names)} chains" if len(names) > 3 else ", ".join(names) or "no chain"]
        if self._contents.snapshots:
            held[0] += f" of {self.snapshot_date}"
        if (earlier := len(self._contents.snapshots) - 1) > 0:
            held.append(counted(earlier, "earlier snapshot"))
        if self.series:
            days = self.daily_dates()
            years = "–".join(map(str, sorted({days[0].year, days[-1].year})))
            held.append(f"{len(days)} daily chains of {years}")
        if self.paper_years:
            held.append("the archive of the paper's years")
        return f"{'synthetic' if self.synthetic else 'market'} quotes ({'; '.join(held)})"

    @property
    def paper_years(self) -> PaperYears | None:
        """What `rmot data download --paper-years` saved here. No other method reads it."""
        archive = self.path and PaperYears(self.path / PAPER_YEARS_FOLDER)
        return archive if archive and archive.tickers else None

    @property
    def tickers(self) -> tuple[str, ...]:
        """The latest snapshot's tickers, largest chain first."""
        return self.sample.tickers if self.sample else tuple(self._snapshot)

    @property
    def snapshot_date(self) -> dt.date:
        if self._contents.snapshots:
            return max(self._contents.snapshots)
        return self._latest(self._first_ticker()).quote_date

    def earlier(self) -> dict[dt.date, "DataFolder"]:
        """Each dated snapshot before the latest, oldest first, as a folder of its own."""
        snapshots = sorted(self._contents.snapshots.items())[:-1]
        return {
            day: DataFolder(next(iter(files.values())).parent, filters=self.filters, **self.reading)
            for day, files in snapshots
        }

    def on(self, date: DateLike) -> "DataFolder":
        """The chains of one day, from its snapshot and from each series, with the same closes."""
        day, changed = as_date(date), copy.copy(self)
        changed._original = self
        for name in ("_snapshot", "_flagship"):
            vars(changed).pop(name, None)
        if self.sample:
            changed._sample_day = day
            return changed
        series = [days[day] for days in self._contents.series.values() if day in days]
        files = dict(self._contents.snapshots.get(day, {}))
        files |= {self._cached(p).underlying: p for p in series if p not in files.values()}
        if not files and day == self.snapshot_date:
            return self
        if not files:
            days = {self.snapshot_date, *self._contents.snapshots}.union(
                *self._contents.series.values()
            )
            nearest = min(days, key=lambda other: (abs(other - day), other))
            raise MissingDataError(f"There is no chain of {day}. The nearest day is {nearest}.")
        changed._contents = Contents(snapshots={day: files})
        return changed

    def quotes(self, ticker: str) -> QuoteTable:
        """A ticker's chain in the latest snapshot, before cleaning."""
        return noted(self._latest(ticker))

    def _latest(self, ticker: str) -> QuoteTable:
        found = self._spelling(ticker)
        if found is None:
            self._first_ticker()
            raise MissingDataError(
                f"There is no chain of {ticker}, only of {', '.join(self.tickers)}."
            )
        if self.sample:
            return self._sampled(found, self._sample_day)
        return self._cached(self._snapshot[found])

    def chain(self, ticker: str, **cleaning: Any) -> Chain:
        return self.quotes(ticker).clean(**cleaning)

    def prefer(self, *wanted: str) -> dict[str, str]:
        """Map each wanted ticker to itself or, if absent, to the largest chain not yet taken.

        When stand-ins run out, the remaining tickers are left out.
        """
        self._first_ticker()
        present = {ticker: self._spelling(ticker) for ticker in wanted}
        spare = (ticker for ticker in self.tickers if ticker not in present.values())
        return {ticker: used for ticker in wanted if (used := present[ticker] or next(spare, ""))}

    def flagship_quotes(self) -> QuoteTable:
        """The chain for one-asset examples: of the three middle days of the longest series, or
        else the three largest chains, the one that keeps most quotes."""
        return noted(self._flagship)

    def flagship(self, **cleaning: Any) -> Chain:
        return self.flagship_quotes().clean(**cleaning)

    @property
    def series(self) -> tuple[str, ...]:
        """The names of the series of daily chains, longest first."""
        if self.sample:
            return self.sample.tickers[:1]
        found = self._contents.series
        return tuple(
            sorted(found, key=lambda n: (-len(found[n]), -sum(map(_size, found[n].values()))))
        )

    def daily_dates(self, name: str | None = None) -> tuple[dt.date, ...]:
        return tuple(self._daily_readers(name, None))

    def daily_files(self, name: str) -> dict[dt.date, Path]:
        """The file of each day of a series; none for the sample market."""
        self.daily_dates(name)  # Refuses a series that is not there.
        return dict(self._contents.series.get(name, {}))

    def daily_quotes(
        self, name: str | None = None, days: int | None = None
    ) -> Iterator[QuoteTable]:
        """The last `days` of a series (by default the longest), oldest first, read one by one.

        The sample market supplies as many days as are asked for. A day that cannot be read is
        skipped with a warning.
        """
        return (noted(table) for table in _skipping(self._daily_readers(name, days).values()))

    def daily_chains(
        self, name: str | None = None, days: int | None = None, **cleaning: Any
    ) -> Iterator[Chain]:
        quotes = self.daily_quotes(name, days)
        return _skipping(partial(table.clean, **cleaning) for table in quotes)

    def with_closes(
        self,
        source: Source | None = None,
        *,
        columns: Mapping[str, str] | None = None,
        day_first: bool | None = None,
    ) -> "DataFolder":
        """The same chains, with closes from elsewhere or read otherwise, as by `load_closes`."""
        if source is None:
            if self._closes is None or (not columns and day_first is None):
                return self
            source = self._closes.source
        changed = copy.copy(self)
        changed._original = self  # Its temporary files last only as long as it does.
        changed._closes = ClosesSource(source, self._named_tickers(), columns, day_first)
        return changed

    def has_closes(self, ticker: str) -> bool:
        if self._closes:
            return self._closes.has(ticker)
        return self.sample is not None and ticker in self.tickers

    def closes(self, tickers: Iterable[str], until: DateLike | None = None) -> pd.DataFrame:
        """Daily closes up to `until`, by default the snapshot's date; one column a ticker."""
        tickers, until = list(tickers), until or self.snapshot_date
        if self._closes:
            return self._closes.frame(tickers, until)
        if missing := [ticker for ticker in tickers if not self.has_closes(ticker)]:
            raise MissingDataError(f"There are no closes of {', '.join(missing)}.")
        assert self.sample is not None
        return side_by_side({ticker: self.sample.closes(ticker) for ticker in tickers}, until)

    def _named_tickers(self) -> list[str]:
        """Those that are known without reading a chain."""
        snapshots = self._scanned.snapshots
        return list(snapshots[max(snapshots)]) if snapshots else []

    @cached_property
    def _snapshot(self) -> dict[str, Path]:
        """The latest dated folder; without one, the loose chains and each series' last day."""
        if self._contents.snapshots:
            files = self._contents.snapshots[max(self._contents.snapshots)]
        else:
            files = {}
            last_days = [days[max(days)] for days in self._contents.series.values()]
            for path in sorted([*self._contents.loose, *last_days], key=_size):
                try:
                    files[self._cached(path).underlying] = path
                except InputError as error:
                    self._unreadable.append(str(error))
        return dict(sorted(files.items(), key=lambda item: (-_size(item[1]), item[0])))

    @cached_property
    def _flagship(self) -> QuoteTable:
        if self.sample:
            return self.quotes(self.tickers[0])
        days = list(self._contents.series[self.series[0]].values()) if self.series else []
        middle = sorted(days, key=lambda path: abs(days.index(path) - len(days) // 2))
        usable: list[tuple[int, QuoteTable]] = []
        for path in middle or self._snapshot.values():
            try:
                usable.append((self._cached(path).clean().quotes, self._cached(path)))
            except InputError as error:
                self._unreadable.append(str(error))
            if len(usable) == _FLAGSHIP_CANDIDATES:
                break
        if not usable:
            raise self._no_chain()
        return max(usable, key=lambda item: item[0])[1]

    def _daily_readers(
        self, name: str | None, days: int | None
    ) -> dict[dt.date, Callable[[], QuoteTable]]:
        if not self.series:
            needed = (
                "There is no series of daily chains. That takes one file with several quote dates, "
                "or files with the date in their own name or their folder's, as SPX_20190425.csv."
            )
            raise MissingDataError(" ".join([needed, *self._unreadable[:1]]))
        if name not in (None, *self.series):
            raise MissingDataError(
                f"There is no series of daily chains {name}; there are {', '.join(self.series)}."
            )
        if days is not None and days < 1:
            raise InputError(f"The number of days must be positive, not {days}.")
        name = name or self.series[0]
        if self.sample:
            dates = replace(self.sample, days=days or self.sample.days).dates
            return {day: partial(self._sampled, name, day) for day in dates}
        files = list(self._contents.series[name].items())[-(days or 0) :]
        return {day: partial(self._quotes_in, path) for day, path in files}

    def _quotes_in(self, path: Path) -> QuoteTable:
        """A method, so that a reader keeps the folder and its temporary files alive."""
        return read_with_filters(path, self.filters, self.reading)

    def _sampled(self, *contract: Any) -> QuoteTable:
        assert self.sample is not None
        table = self.sample.quotes(*contract)
        return table if table.filters == self.filters else replace(table, filters=self.filters)

    def _cached(self, path: Path) -> QuoteTable:
        if path not in self._read:
            self._read[path] = self._quotes_in(path)
        return self._read[path]

    def _spelling(self, ticker: str) -> str | None:
        return next((own for own in self.tickers if family(own) == family(ticker)), None)

    def _first_ticker(self) -> str:
        if not self.tickers:
            raise self._no_chain()
        return self.tickers[0]

    def _no_chain(self) -> MissingDataError:
        return MissingDataError(
            " ".join(
                ["There is no usable option chain.", *list(dict.fromkeys(self._unreadable))[-3:]]
            )
        )


def _size(path: Path) -> int:
    return path.stat().st_size


def _skipping(steps: Iterable[Callable[[], _Day]]) -> Iterator[_Day]:
    """The results of the steps that work, so that one bad day does not end a backtest."""
    for step in steps:
        try:
            yield step()
        except InputError as error:
            warn(f"A day is skipped. {error}")
