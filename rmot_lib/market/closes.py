"""Daily closing prices."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.csv

from rmot_lib.errors import InputError, warn
from rmot_lib.market.calendar import DateLike, as_date, family
from rmot_lib.market.reading.cells import are_plausible
from rmot_lib.market.reading.days import trading_days
from rmot_lib.market.reading.headers import NoHeaderError, naming
from rmot_lib.market.reading.panels import DATE_HEADINGS, Kind, read_panel, ticker_key
from rmot_lib.market.reading.sources import PART_BYTES
from rmot_lib.market.reading.tables import Source, Table
from rmot_lib.market.scan import MissingDataError, stem, table_files

CLOSES = Kind(
    "date",
    "close",
    DATE_HEADINGS,
    (
        *("adj_close", "adjusted_close", "close_adjusted", "close_adj", "5. adjusted close"),
        *("adjusted", "close", "4. close", "close/last", "closing_price", "close_price", "px_last"),
        *("last", "last_price", "settle", "settlement_price", "zamkniecie", "zamknięcie"),
        *("schlusskurs", "schluss", "zuletzt", "clôture", "dernier", "cierre", "chiusura"),
        *("fechamento", "último", "收盘", "收盘价", "收盤價", "調整後終値", "終値", "종가"),
        *("price", "value", "nav"),
    ),
)
# What vendors add to a ticker to name its file, as in aapl_us_d and AAPL Historical Data.
_FILLER = re.compile(
    r"(?i)(?<![a-z])(?:historical|history|data|daily|adjusted|prices?|closes?|stock|eod)(?![a-z])"
    r"|[._]us(?:_d)?$|_1?d$"
)
_PLAIN_START = re.compile(rb"date,close\r?\n\d", re.IGNORECASE)
_PLAIN_TYPES = {"date": pyarrow.date32(), "close": pyarrow.float64()}


def read_closes(
    source: Source,
    *,
    ticker: str | None = None,
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
) -> pd.Series:
    """One ticker's closes by date, oldest first, without blanks. Adjusted closes are preferred.

    `ticker` chooses from a table of several. `columns` names the headings of `date`, `close` and
    `ticker`, as in `{"close": "Kurs"}`.
    """
    if isinstance(source, str | os.PathLike) and (plain := _plain_closes(Path(source))) is not None:
        return plain
    panel = read_panel(source, CLOSES, [ticker] if ticker else [], columns, day_first)
    table = panel.tables.get(ticker or "", panel.single)
    if table is None:
        remedy = f"but not {ticker}" if ticker else "so choose one with `ticker=`"
        name = "The DataFrame" if isinstance(source, pd.DataFrame) else Path(source).name
        raise InputError(
            f"{name} holds several tickers ({', '.join(panel.names[:8])}), {remedy}. If those are "
            f"no tickers, name the column of closes with {naming('close')}."
        )
    if ticker and panel.names and ticker not in panel.tables:
        stated = panel.names[0]
        if ticker_key(ticker) not in map(ticker_key, re.split(r"[.\s]", stated)):  # as XOM.N is
            warn(f"{table.name} holds closes of {stated}, but they are used for {ticker}.")
    return _closes_in(table)


def _closes_in(table: Table) -> pd.Series:
    days, values = trading_days(table, "date"), table.numbers("close")
    known = ~(np.isnat(days) | np.isnan(values))
    closes = pd.Series(values[known], pd.DatetimeIndex(days[known], name="date")).sort_index()
    if closes.empty:
        raise InputError(f"{table.name} holds no closes.")
    if closes.index.is_unique:
        return closes
    conflicts = closes[closes.index.duplicated() & (closes.diff() != 0)]
    if len(conflicts):
        raise InputError(
            f"{table.name} has different closes for {conflicts.index[0].date()}; "
            f"keep one row a day, or name the column of tickers with {naming('ticker')}."
        )
    return closes[~closes.index.duplicated()]


def _plain_closes(path: Path) -> pd.Series | None:
    """Several times faster, for a file of rising ISO weekdays and their closes and nothing else."""
    try:
        if not path.is_file() or path.stat().st_size > PART_BYTES:
            return None
        content = path.read_bytes()
        if not _PLAIN_START.match(content):
            return None
        table = pyarrow.csv.read_csv(
            pyarrow.BufferReader(content),
            pyarrow.csv.ReadOptions(
                use_threads=False, skip_rows=1, column_names=list(_PLAIN_TYPES)
            ),
            convert_options=pyarrow.csv.ConvertOptions(column_types=_PLAIN_TYPES),
        )
    except (OSError, pyarrow.ArrowInvalid):
        return None  # `read_table` copes with it, or says what is wrong.
    days, values = np.array(table["date"]), np.array(table["close"])
    if not (are_plausible(days) and (days[1:] > days[:-1]).all() and np.isfinite(values).all()):
        return None
    if not np.is_busday(days).all():  # They may be a day early.
        return None
    return pd.Series(values, pd.DatetimeIndex(days, name="date"))


class ClosesSource:
    """Closes in a folder of `<TICKER>.csv`, or in one file or frame of all tickers.

    Such a table is read once for all the `expected` tickers.
    """

    def __init__(
        self,
        source: Source,
        expected: Sequence[str] = (),
        columns: Mapping[str, str] | None = None,
        day_first: bool | None = None,
    ) -> None:
        if not isinstance(source, pd.DataFrame | str | os.PathLike):
            raise InputError(f"Closes are a path or a DataFrame, not {type(source).__name__}.")
        if not isinstance(source, pd.DataFrame) and not Path(source).exists():
            raise InputError(f"There is no folder or file {source}.")
        self.source, self._expected = source, expected
        self._columns, self._day_first = columns, day_first
        self._tables: dict[str, Table | None] = {}
        self._header_errors: dict[str, NoHeaderError] = {}

    def has(self, ticker: str) -> bool:
        return family(ticker) in self._files or self._table(ticker) is not None

    def frame(self, tickers: Sequence[str], until: DateLike | None) -> pd.DataFrame:
        if missing := [ticker for ticker in tickers if not self.has(ticker)]:
            # Unless another ticker was found in the table, its headings may be at fault.
            error = None if any(self._tables.values()) else self._header_errors.get(missing[0])
            ending = f": {error}" if error else "."
            raise MissingDataError(f"There are no closes of {', '.join(missing)}{ending}")
        return side_by_side({name: _positive(name, self._closes(name)) for name in tickers}, until)

    def _closes(self, ticker: str) -> pd.Series:
        if path := self._files.get(family(ticker)):
            return read_closes(
                path, ticker=ticker, columns=self._columns, day_first=self._day_first
            )
        table = self._table(ticker)
        assert table is not None
        return _closes_in(table)

    @cached_property
    def _paths(self) -> list[Path]:
        if isinstance(self.source, pd.DataFrame):
            return []
        path = Path(self.source)
        return table_files(path) if path.is_dir() else [path]

    @cached_property
    def _files(self) -> dict[str, Path]:
        """The file of each ticker, keyed so that BRK.B finds BRK-B and SPX finds ^GSPC."""
        trimmed = {family(_FILLER.sub("", stem(path))): path for path in self._paths}
        return trimmed | {family(stem(path)): path for path in self._paths}

    def _table(self, ticker: str) -> Table | None:
        """From a table of all tickers: the frame, the file, or a folder's only file."""
        in_folder = not isinstance(self.source, pd.DataFrame) and Path(self.source).is_dir()
        if in_folder and len(self._paths) != 1:
            return None
        if ticker not in self._tables:
            wanted = list(dict.fromkeys([ticker, *self._expected]))
            source = self._paths[0] if in_folder else self.source
            try:
                found = read_panel(source, CLOSES, wanted, self._columns, self._day_first).tables
            except NoHeaderError as error:
                if not in_folder:
                    self._header_errors |= dict.fromkeys(wanted, error)
                found = {}
            self._tables |= {name: found.get(name) for name in wanted}
        return self._tables[ticker]


def load_closes(
    folder: Source,
    tickers: Iterable[str],
    until: DateLike | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
) -> pd.DataFrame:
    """Closes with one column a ticker, and NaN where one did not trade.

    `folder` holds `<TICKER>.csv`, or is one file or frame of all tickers. Pass the quote date as
    `until`, so that nothing later can leak into an estimate. `columns` is as in `read_closes`.
    """
    tickers = list(tickers)
    return ClosesSource(folder, tickers, columns, day_first).frame(tickers, until)


def side_by_side(closes: dict[str, pd.Series], until: DateLike | None) -> pd.DataFrame:
    frame = pd.DataFrame(closes).sort_index()
    return frame if until is None or frame.empty else frame.loc[: np.datetime64(as_date(until))]


def _positive(ticker: str, closes: pd.Series) -> pd.Series:
    """A close of zero is a gap in the feed, unless the series is a rate, such as ^IRX."""
    if ticker.startswith("^") or (closes > 0).all():
        return closes
    warn(f"{ticker}: {(closes <= 0).sum()} closes are not positive and are left out.")
    return closes[closes > 0]
