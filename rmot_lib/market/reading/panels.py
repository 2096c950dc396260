"""Tables of one value a day, such as a close or a dividend, for one ticker or for many.

A long table has a column of tickers, and a wide one a column for each ticker. A stacked one has two
rows of headings, the value's name and the ticker, as yfinance and Bloomberg write it.
"""

import csv
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise, zip_longest

import numpy as np
import pandas as pd

from rmot_lib.errors import InputError
from rmot_lib.market import venues
from rmot_lib.market.reading import cells
from rmot_lib.market.reading.headers import NoHeaderError, heading_key, naming
from rmot_lib.market.reading.sources import Row, as_sheets
from rmot_lib.market.reading.tables import Opened, Source, Table, open_table

# pandas heads an unnamed index "Unnamed: 0", or not at all.
DATE_HEADINGS = (
    *("date", "dates", "trade_date", "trading_date", "observation_date", "price_date", "day"),
    *("data", "datum", "fecha", "tarih", "дата", "日期", "交易日期", "日付", "날짜", "일자"),
    *("datetime", "timestamp", "time", "_date_key", "index", "unnamed: 0", "", "t"),
)
_TICKER_HEADINGS = (
    *("ticker", "symbol", "underlying", "tic", "act_symbol", "ts_code", "ric", "code", "stock"),
    *("security", "instrument", "asset"),
)
_MARKET_OF_TICKER = re.compile(r"(?i)^[a-z]+:|^US\.|(?: [a-z]{2})? (?:equity|index)$|[. ]US$")
_TICKER = re.compile(r"\^?[A-Z]{1,5}(?:[.-][A-Z]{1,3})?")
_SHORT_TICKER = re.compile(r"[A-Z]{1,4}")  # TESLA and APPLE are names.
_MARKET_SUFFIXES = ("", " US Equity", " Equity", " Index", " US")
_LEVEL_NAMES = {"", "ticker", "tickers", "symbol", "symbols", "price", "attributes", "unnamed0"}
_UNITS = {"", "usd", "eur", "gbp", "jpy"}  # Under a heading, these are no tickers.
_STACK_SEARCH_ROWS = 10
_MERGED = 0.4  # So large a share of blanks are merged cells, which are filled only at the top.


@dataclass(frozen=True)
class Kind:
    """The fields by which a user names the two columns, and their known headings, best first."""

    date: str
    value: str
    date_headings: tuple[str, ...]
    value_headings: tuple[str, ...]
    name_headings: tuple[str, ...] = ("name",)  # of a column of tickers, or of companies' names

    @property
    def fields(self) -> tuple[str, str, str]:
        return self.date, self.value, "ticker"


@dataclass(frozen=True, eq=False)
class Panel:
    """The `tables` of the wanted tickers, and the `names` of all that the file is seen to hold.

    `single` is the table of a file that holds one series, whatever its ticker.
    """

    tables: Mapping[str, Table]
    names: Sequence[str] = ()
    single: Table | None = None


def ticker_key(name: str) -> str:
    """One spelling for AAPL, aapl.us, NASDAQ:AAPL and AAPL US Equity."""
    return venues.family(_MARKET_OF_TICKER.sub("", unicodedata.normalize("NFKC", name).strip()))


def read_panel(
    source: Source | pd.Series,
    kind: Kind,
    tickers: Sequence[str],
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
) -> Panel:
    """Each table has the kind's two fields. `columns` names their headings, and the tickers'."""
    columns = columns or {}
    if isinstance(source, pd.Series):
        source = source.to_frame(kind.value)
    opened = open_table(source, [*kind.date_headings, *kind.value_headings, *columns.values()])
    if isinstance(opened.content, pd.DataFrame):
        opened = replace(opened, content=_with_index_as_column(opened.content))
    words = (columns[kind.value],) if kind.value in columns else kind.value_headings
    if stacked := _stacked(opened, kind, words, day_first):
        wanted = {t: stacked[n] for t in tickers for n in stacked if ticker_key(n) == ticker_key(t)}
        return Panel(wanted, list(stacked), stacked[min(stacked)] if len(stacked) == 1 else None)
    synonyms = {
        kind.date: kind.date_headings,
        kind.value: kind.value_headings,
        "ticker": (*_TICKER_HEADINGS, *kind.name_headings),
        "_second": tuple(f"{word}.1" for word in words),
    }
    try:
        table = opened.table(synonyms, (kind.date, kind.value), columns, day_first)
    except NoHeaderError:
        if (wide := _wide(opened, kind, tickers, columns, day_first)) is None:
            raise
        return wide
    if table.has("_second"):
        raise InputError(
            f"{table.name} seems to hold several tickers, as two columns are headed "
            f"{table.headings[kind.value]!r}. Head each with its ticker."
        )
    if table.text(kind.date, 1).isin(["0", "1"]).any():  # The unnamed column numbers the rows.
        raise InputError(f"{table.name} has no column of dates. Name it with {naming(kind.date)}.")
    return _long(table, kind, tickers)


def _with_index_as_column(frame: pd.DataFrame) -> pd.DataFrame:
    if any(frame.index.names) or frame.empty:
        return frame
    first = frame.index[0]
    is_dated = not isinstance(first, int | np.integer) and cells.parse_date(str(first), None)
    return frame.rename_axis("date") if is_dated else frame


def _long(table: Table, kind: Kind, tickers: Sequence[str]) -> Panel:
    if not table.has("ticker"):
        return Panel({}, single=table)
    for field in ("ticker", kind.date):
        if (blank := table.text(field) == "").mean() > _MERGED:
            table = table.with_column(field, table.text(field).mask(blank).ffill())
    codes, distinct = pd.factorize(table.text("ticker"))
    names = distinct.tolist()
    keys = np.array([ticker_key(name) for name in names])
    if table.day_first is None:  # One ticker's dates may be too few to show it.
        table = replace(table, day_first=cells.shows_day_first(table.text(kind.date).unique()))
    tables = {
        ticker: table.select(own[codes])
        for ticker in tickers
        if (own := keys == ticker_key(ticker)).any()
    }
    is_single = len(set(keys) - {""}) <= 1
    may_be_names = heading_key(table.headings["ticker"]) in map(heading_key, kind.name_headings)
    if is_single and not tables and may_be_names and not any(map(_SHORT_TICKER.fullmatch, names)):
        return Panel({}, single=table)
    return Panel(tables, list(filter(None, names)), table if is_single else None)


def _wide(
    opened: Opened,
    kind: Kind,
    tickers: Sequence[str],
    columns: Mapping[str, str],
    day_first: bool | None,
) -> Panel | None:
    """A ticker's column is headed like AAPL, AAPL.Close or Close_AAPL. None if there are none."""
    if not tickers:
        return None
    named = [columns[kind.value]] if kind.value in columns else []
    fields = {ticker: f"_{number}" for number, ticker in enumerate(tickers)}
    unique = [*tickers, columns.get(kind.date, "date"), "dates"]
    synonyms = {kind.date: kind.date_headings, "_second": tuple(f"{word}.1" for word in unique)}
    for ticker, field in fields.items():
        names = venues.spellings(ticker)
        words = named or kind.value_headings
        joined = [h for word in words for n in names for h in (n + word, word + n)]
        bare = [] if named else [name + suffix for name in names for suffix in _MARKET_SUFFIXES]
        synonyms[field] = (*joined, *bare)
    date_column = {kind.date: columns[kind.date]} if kind.date in columns else {}
    try:
        table = opened.table(synonyms, (kind.date, tuple(fields.values())), date_column, day_first)
    except NoHeaderError as error:
        others = error.header[1:]
        are_tickers = not columns and len(others) > 1 and all(map(_TICKER.fullmatch, others))
        return Panel({}, others) if are_tickers else None
    keys = set(map(heading_key, table.header))
    if {"high", "low"} <= keys or {"o", "h", "l"} <= keys:  # V and LOW are then no tickers.
        return None
    if table.has("_second") and not table.text("_second").equals(table.text(kind.date)):
        raise InputError(
            f"{table.name} has several columns headed {table.headings['_second']!r}. Keep one "
            "column of dates, and one for each ticker."
        )
    tables = {
        ticker: replace(
            table,
            frame=table.frame.assign(**{kind.value: table.frame[field]}),
            headings={kind.date: table.headings[kind.date], kind.value: table.headings[field]},
        )
        for ticker, field in fields.items()
        if field in table.headings
    }
    return Panel(tables, [cell for cell in table.header if cell != table.headings[kind.date]])


def _stacked(
    opened: Opened, kind: Kind, words: Sequence[str], day_first: bool | None
) -> dict[str, Table]:
    """Each ticker's table, if two rows of headings hold the values' names and the tickers."""
    for sheet in as_sheets(opened.content):
        try:
            top = list(islice(sheet.rows(), _STACK_SEARCH_ROWS))
        except csv.Error:  # the wrong delimiter
            continue
        for line, (upper, lower) in enumerate(pairwise(top), start=2):
            places = _places(upper, lower, kind, words) or _places(lower, upper, kind, words)
            if not places:
                continue
            body = dict(islice(enumerate(sheet.rows(), start=1), line, None))
            padded = dict(enumerate(zip_longest(*body.values(), fillvalue="")))
            frame = pd.DataFrame(padded, list(body), dtype="str")
            if frame.empty or frame.shape[1] <= max(places.values()):
                continue
            frame = frame[frame[0].str.contains(r"\d")]
            return {
                name: Table(
                    opened.name,
                    pd.DataFrame({kind.date: frame[0], kind.value: frame[place]}),
                    {kind.date: kind.date, kind.value: name},
                    delimiter=sheet.delimiter,
                    day_first=day_first,
                )
                for name, place in places.items()
            }
    return {}


def _places(values: Row, tickers: Row, kind: Kind, words: Sequence[str]) -> dict[str, int]:
    """The column of each ticker's best value. The first column is that of the dates."""
    corners = _LEVEL_NAMES | set(map(heading_key, kind.date_headings))
    if not (values and tickers and {heading_key(values[0]), heading_key(tickers[0])} <= corners):
        return {}
    if any(re.fullmatch(r"[\d.,]*[.,]\d*", cell.strip()) for cell in tickers):  # a row of prices
        return {}
    ranks = {heading_key(word): rank for rank, word in reversed(list(enumerate(words)))}
    found, name, word = [], "", ""
    for place, (value, ticker) in enumerate(zip_longest(values, tickers, fillvalue="")):
        if place and heading_key(ticker) in ranks:
            return {}
        # pandas numbers repeated headings, and a merged cell is filled only at its left.
        value, ticker = (re.sub(r"\.\d+$|^Unnamed: \d+$", "", c.strip()) for c in (value, ticker))
        name, word = (ticker or name, value or word) if place else ("", "")
        if heading_key(name) not in _UNITS and heading_key(word) in ranks:
            found.append((ranks[heading_key(word)], name, place))
    return {name: place for _, name, place in sorted(found, reverse=True)}
