"""Daily closing prices."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.csv

from rmot_lib.errors import InputError, warn
from rmot_lib.market.calendar import DateLike, as_date, family
from rmot_lib.market.reading.cells import are_plausible
from rmot_lib.market.reading.sources import PART_BYTES
from rmot_lib.market.reading.tables import Source, read_table
from rmot_lib.market.scan import MissingDataError, stem, table_files

_SYNONYMS = {
    # yfinance's `download` heads its dates "Price", and pandas an unnamed index "Unnamed: 0".
    "date": (
        "date",
        "trade_date",
        "day",
        "datetime",
        "timestamp",
        "time",
        "unnamed: 0",
        "price",
        "",
    ),
    "close": (
        *("adj_close", "adjusted_close", "close_adjusted", "close", "close/last", "closing_price"),
        *("close_price", "px_last", "last", "last_price", "price", "value"),
    ),
    "_second_close": ("close.1",),
}
_PLAIN_START = re.compile(rb"date,close\r?\n\d", re.IGNORECASE)
_PLAIN_TYPES = {"date": pyarrow.date32(), "close": pyarrow.float64()}


def read_closes(source: Source, *, day_first: bool | None = None) -> pd.Series:
    """One ticker's closes by date, oldest first, without blanks. Adjusted closes are preferred."""
    if isinstance(source, str | os.PathLike) and (plain := _plain_closes(Path(source))) is not None:
        return plain
    table = read_table(source, _SYNONYMS, ("date", "close"), day_first=day_first)
    if table.has("_second_close"):
        raise InputError(f"{table.name} holds several tickers; give each a file of its own.")
    table = table.select((table.text("date").str.lower() != "ticker").to_numpy())
    days, values = table.dates("date"), table.numbers("close")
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
            "give each ticker a file with one row a day."
        )
    return closes[~closes.index.duplicated()]


def _plain_closes(path: Path) -> pd.Series | None:
    """Several times faster, for a file of rising ISO dates and their closes and nothing else."""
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
    return pd.Series(values, pd.DatetimeIndex(days, name="date"))


def closes_files(folder: Path) -> dict[str, Path]:
    """The file of each ticker, keyed so that BRK.B finds BRK-B and SPX finds ^GSPC."""
    return {family(stem(path)): path for path in table_files(folder)}


def load_closes(
    folder: str | os.PathLike[str],
    tickers: Iterable[str],
    until: DateLike | None = None,
    *,
    day_first: bool | None = None,
) -> pd.DataFrame:
    """Closes from a folder of `<TICKER>.csv`, one column a ticker, NaN where one did not trade.

    Pass the quote date as `until`, so that nothing later can leak into an estimate.
    """
    return closes_in(closes_files(Path(folder)), list(tickers), until, day_first=day_first)


def closes_in(
    files: Mapping[str, Path],
    tickers: Sequence[str],
    until: DateLike | None,
    *,
    day_first: bool | None = None,
) -> pd.DataFrame:
    """`load_closes`, for a folder whose `closes_files` are known."""
    if missing := [ticker for ticker in tickers if family(ticker) not in files]:
        raise MissingDataError(f"There are no closes of {', '.join(missing)}.")
    found = {name: read_closes(files[family(name)], day_first=day_first) for name in tickers}
    return side_by_side({name: _positive(name, closes) for name, closes in found.items()}, until)


def side_by_side(closes: dict[str, pd.Series], until: DateLike | None) -> pd.DataFrame:
    frame = pd.DataFrame(closes).sort_index()
    return frame if until is None or frame.empty else frame.loc[: np.datetime64(as_date(until))]


def _positive(ticker: str, closes: pd.Series) -> pd.Series:
    """A close of zero is a gap in the feed, unless the series is a rate, such as ^IRX."""
    if ticker.startswith("^") or (closes > 0).all():
        return closes
    warn(f"{ticker}: {(closes <= 0).sum()} closes are not positive and are left out.")
    return closes[closes > 0]
