"""Read one underlying's quotes on one day from a file in any layout."""

import datetime as dt
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from rmot_lib.errors import InputError, warn
from rmot_lib.market import calendar
from rmot_lib.market.calendar import DateLike, as_date
from rmot_lib.market.chain import Chain
from rmot_lib.market.cleaning.filters import Filters
from rmot_lib.market.cleaning.quotes import QuoteTable
from rmot_lib.market.reading import cells, layouts
from rmot_lib.market.reading.contracts import contract_rows, holds_symbols
from rmot_lib.market.reading.tables import Source, Table, read_table
from rmot_lib.market.scan import stem


def read_quotes(
    source: Source,
    *,
    date: DateLike | None = None,
    spot: float | None = None,
    underlying: str | None = None,
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
) -> QuoteTable:
    """Read an option chain from CSV, JSON, xlsx or Parquet, compressed or not, or a DataFrame.

    `date` and `underlying` supply what the file leaves out, or choose where it holds several.
    `spot` replaces the file's. `columns` names headings that are not recognised, as in
    `{"strike": "K_USD"}`. `day_first` settles dates such as 01/02/2026.
    """
    if spot is not None and not 0 < spot < np.inf:
        raise InputError(f"The spot must be a positive number, not {spot}.")
    table = read_table(
        source, layouts.SYNONYMS, layouts.REQUIRED, columns=columns or {}, day_first=day_first
    )
    path = None if isinstance(source, pd.DataFrame) else Path(source).absolute()
    table, ticker, day = _one_chain(table, underlying, None if date is None else as_date(date))
    rows = contract_rows(table)
    rows, ticker = _one_family(rows, table.name, ticker, underlying)
    ticker = ticker or (stem(path) if path else "UNKNOWN")
    return QuoteTable(
        underlying=ticker,
        quote_date=day or _unstated_date(table, path, rows["expiry"].max()),
        spot=spot or _stated_spot(table),
        rows=rows.assign(root=rows["root"].mask(rows["root"] == "", ticker.lstrip("^"))),
        exercise=_stated_exercise(table),
        synthetic=table.has("_synthetic") and table.text("_synthetic").iloc[0].lower() == "true",
    )


def _listing(values: Iterable[object]) -> str:
    names = sorted(map(str, values))
    return ", ".join(names if len(names) <= 8 else [*names[:4], "...", *names[-3:]])


def _one_chain(
    table: Table, underlying: str | None, day: dt.date | None
) -> tuple[Table, str | None, dt.date | None]:
    """The rows of the chosen underlying and date; asks where there is a choice to make."""
    questions = []
    ticker = None
    if table.has("underlying") and not holds_symbols(table, "underlying"):
        names = table.text("underlying").str.upper()
        listed = {name: calendar.family(name) for name in names.unique() if name}
        wanted = {n for n in listed if not underlying or listed[n] == calendar.family(underlying)}
        if not wanted:
            raise InputError(f"{table.name} has no {underlying}; it holds {_listing(listed)}.")
        if len({listed[name] for name in wanted}) > 1:
            questions.append(f"several underlyings ({_listing(wanted)}): choose with --underlying")
        elif len(wanted) < len(listed):
            table = table.select(names.isin(wanted).to_numpy())
        ticker = min(wanted)
    if table.has("quote_date"):
        dates = table.dates("quote_date")
        days = np.unique(dates[~np.isnat(dates)]).tolist()
        if day is None and len(days) > 1:
            questions.append(f"several quote dates ({_listing(days)}): choose with --date")
        elif day is not None and day not in days:
            raise InputError(f"{table.name} has no quotes of {day}; it holds {_listing(days)}.")
        elif len(days) > 1:
            table = table.select(dates == np.datetime64(day))
        day = day or days[0]
    if questions:
        raise InputError(f"{table.name} holds {'; and '.join(questions)}.")
    return table, ticker, day


def _one_family(
    rows: pd.DataFrame, name: str, ticker: str | None, underlying: str | None
) -> tuple[pd.DataFrame, str | None]:
    """Without a column for the underlying, the option roots say what it is."""
    roots = set(rows["root"].unique()) - {""}
    adjusted = calendar.adjusted_roots(roots)
    families = {root: calendar.family(root[:-1] if root in adjusted else root) for root in roots}
    if ticker or not families:
        return rows, ticker or underlying
    listed = set(families.values())
    if len(listed) == 1:
        return rows, underlying or listed.pop()
    if underlying is None or calendar.family(underlying) not in listed:
        raise InputError(
            f"{name} holds several underlyings ({_listing(listed)}): choose with --underlying."
        )
    return rows[rows["root"].map(families) == calendar.family(underlying)], underlying


def _date_in(table: Table, text: str) -> dt.date | None:
    found = cells.find_date(text)
    return table.parse_dates([found])[0].item() if found else None


def _unstated_date(table: Table, path: Path | None, last_expiry: pd.Timestamp) -> dt.date:
    """The quote date from a title, the file's or folder's name, or the latest time stamp."""
    titles = [
        cell for row in table.titles for cell in [", ".join(row)] if "expir" not in cell.lower()
    ]
    names = [path.name, path.parent.name] if path else []
    for text in [*(re.sub(r",\s+", ", ", title) for title in titles), *names]:
        day = _date_in(table, text)
        # A file of one expiry is often named after that expiry.
        if day and pd.Timestamp(day) < last_expiry:
            if path and text == path.name:
                warn(f"{table.name} states no quote date; using {day}, from its name.")
            return day
    if table.has("_seen"):
        latest = np.nanmax(table.dates("_seen"))
        day = as_date(str(np.busday_offset(latest, 0, roll="backward")))
        warn(f"{table.name} states no quote date; using {day}, from its latest time stamp.")
        return day
    raise InputError(f"{table.name} does not say when it was quoted; pass --date YYYY-MM-DD.")


def _stated_spot(table: Table) -> float | None:
    if table.has("spot"):
        values = table.numbers("spot")
    elif table.has("spot_bid") and table.has("spot_ask"):
        bids, asks = table.numbers("spot_bid"), table.numbers("spot_ask")
        values = np.where(bids > 0, (bids + asks) / 2, np.nan)
    else:
        text = pd.Series(_title_prices(table), dtype="str")
        values = cells.parse_numbers(text, cells.decimal_mark(text) or table.decimal)
    values = values[values > 0]
    return float(np.median(values)) if len(values) else None


def _title_prices(table: Table) -> list[str]:
    """Cboe's tables give the spot above the header: as "Last: 3990.56", or after "SPX (name)"."""
    for row in table.titles:
        for cell in row:
            if match := re.fullmatch(r"(?:last|spot)(?: price)?\s*:\s*(.+)", cell.strip(), re.I):
                return [match[1]]
        if len(row) > 2 and re.fullmatch(r"\S+ \(.*\)", row[0].strip()):
            return [row[1]]
    return []


def _stated_exercise(table: Table) -> str | None:
    if not table.has("exercise"):
        return None
    initials = set(table.text("exercise").str[:1].str.lower().unique()) - {""}
    return {"a": "american", "e": "european"}.get("".join(initials))


def load_chain(
    source: Source,
    *,
    filters: str | Filters = "relaxed",
    date: DateLike | None = None,
    spot: float | None = None,
    rate: float | None = None,
    strikes: tuple[float, float] | None = None,
    expiries: Iterable[DateLike] | None = None,
    exercise: str = "auto",
    underlying: str | None = None,
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
) -> Chain:
    """Read and clean an option chain: `read_quotes`, then `QuoteTable.clean`."""
    quotes = read_quotes(
        source, date=date, spot=spot, underlying=underlying, columns=columns, day_first=day_first
    )
    return quotes.clean(filters, rate=rate, strikes=strikes, expiries=expiries, exercise=exercise)
