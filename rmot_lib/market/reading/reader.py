"""Read one underlying's quotes on one day from a file in any layout."""

import datetime as dt
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from rmot_lib.errors import InputError
from rmot_lib.market import venues
from rmot_lib.market.calendar import DateLike, as_date
from rmot_lib.market.chain import Chain
from rmot_lib.market.cleaning.filters import Filters
from rmot_lib.market.cleaning.quotes import QuoteTable
from rmot_lib.market.cleaning.sense import in_common_units, with_strikes_in_currency
from rmot_lib.market.dividends import DIVIDENDS, Dividends, fetched_beside, read_dividends
from rmot_lib.market.notes import Notes
from rmot_lib.market.reading import contracts, layouts, timing
from rmot_lib.market.reading import underlying as about
from rmot_lib.market.reading.archive import read_days
from rmot_lib.market.reading.expiries import (
    expiries_from_tenors,
    expiry_named_in,
    has_tenors,
    with_tenors_apart,
    without_vague_expiry,
)
from rmot_lib.market.reading.grids import read_grid
from rmot_lib.market.reading.headers import NoHeaderError, naming, split_columns
from rmot_lib.market.reading.names import Name, read_name, stem
from rmot_lib.market.reading.tables import Source, Table
from rmot_lib.market.reading.type_codes import with_types_decoded


def read_quotes(
    source: Source,
    *,
    date: DateLike | None = None,
    spot: float | None = None,
    underlying: str | None = None,
    expiry: DateLike | None = None,
    option_type: str | None = None,
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
    call_code: str | None = None,
) -> QuoteTable:
    """Read an option chain from CSV, JSON, xlsx or Parquet, compressed or not, or a DataFrame.

    `date` and `underlying` supply what the file leaves out, or choose where it holds several; a
    `date` may have a time, as in "2025-03-03 10:00". `expiry` and `option_type` ("call" or "put")
    serve only a file that has none. `spot` replaces the file's. `columns` names headings that are
    not recognised, as in `{"strike": "K_USD"}`; `ex_date`, `amount` and `ticker` are those of the
    dividends. `day_first` settles dates such as 01/02/2026.
    `call_code` is what marks calls, in a column of types that holds two codes such as 1 and 2.
    """
    if spot is not None and not 0 < spot < np.inf:
        raise InputError(f"The spot must be a positive number, not {spot}.")
    if option_type is not None and str(option_type).lower() not in layouts.IS_CALL:
        raise InputError(f"The option type must be call or put, not {option_type!r}.")
    if not isinstance(source, pd.DataFrame | str | os.PathLike):
        raise InputError(f"Expected a path or a DataFrame, not {type(source).__name__}.")
    path = None if isinstance(source, pd.DataFrame) else Path(source).absolute()
    day = None if date is None else as_date(date)
    columns, dividend_columns = split_columns(columns, DIVIDENDS.fields)
    table = _table(Path(source) if path else source, day, columns, day_first)
    name = read_name(stem(path)) if path else Name()
    notes = Notes()
    table, ticker, day = _one_chain(table, underlying, day)
    if expiry is not None:
        table = without_vague_expiry(table)
    table = with_types_decoded(table, call_code, notes)
    found = contracts.read_contracts(table, set(columns), notes)
    rows, ticker = about.one_family(found.rows, table.name, ticker, underlying)
    if not ticker:
        ticker = name.ticker
        notes.append(f"No underlying is stated; it is called {ticker}.")
    rows = _with_types(rows, table, name, option_type, found.in_vols, notes)
    clock = timing.Clock(table, name, path, venues.venue_of(ticker, rows["strike"].median()), notes)
    rows = clock.latest(rows, date)
    spot = spot or about.stated_spot(table, rows)
    rows = about.with_stated_futures(table, rows)
    if found.in_vols:
        rows = with_strikes_in_currency(rows, spot, table.name, notes)
    else:
        rows = in_common_units(rows, spot, table.name, notes, is_coin=clock.venue.never_shuts)

    synthetic = table.has("_synthetic") and table.text("_synthetic").iloc[0].lower() == "true"
    # The level tells an index from a share of its name, and the strikes may have been rescaled.
    clock = replace(clock, venue=venues.venue_of(ticker, rows["strike"].median()))
    rows = _with_stated_expiry(rows, table, name, expiry)
    day, time, saved = clock.quoted(rows, day, given=day if synthetic else date)
    rows = _with_any_expiry(rows, table, name, saved, notes)
    if found.in_vols and table.has("years"):
        rows = rows.assign(years=table.numbers("years")[rows["line"]])
    fetched = fetched_beside(path) if path else None
    return QuoteTable(
        underlying=ticker,
        quote_date=day,
        quote_time=time,
        spot=spot,
        rows=rows.assign(root=_roots(rows, table, ticker)).drop(columns="line"),
        exercise=about.stated_exercise(table, ticker, day),
        in_vols=found.in_vols,
        synthetic=synthetic,
        dividends=read_dividends(fetched, ticker, day_first, dividend_columns) if fetched else (),
        inferred=tuple(notes),
        on_futures=table.has("future") and "forward" in rows,
    )


def _table(
    source: Path | pd.DataFrame,
    day: dt.date | None,
    columns: Mapping[str, str],
    day_first: bool | None,
) -> Table:
    try:
        table = read_days(source, day, columns, day_first)
    except NoHeaderError:
        if columns or (grid := read_grid(source, day_first)) is None:
            raise
        table = grid
    return with_tenors_apart(table)


def _one_chain(
    table: Table, underlying: str | None, day: dt.date | None
) -> tuple[Table, str | None, dt.date | None]:
    """The rows of the chosen underlying and date; asks where there is a choice to make."""
    questions = []
    ticker = None
    names = about.underlying_names(table)
    if names is not None and (listed := {n: venues.family(n) for n in names.unique() if n}):
        wanted = {n for n in listed if not underlying or listed[n] == venues.family(underlying)}
        if not wanted and len(listed) == 1 and min(listed).isdigit():  # A vendor's number for it.
            wanted, listed = {str(underlying)}, {str(underlying): ""}
        if not wanted:
            raise InputError(f"{table.name} has no {underlying}; it holds {about.listing(listed)}.")
        if len({listed[name] for name in wanted}) > 1:
            questions.append(
                f"several underlyings ({about.listing(wanted)}): choose with `underlying=`"
            )
        elif len(wanted) < len(listed):
            table = table.select(names.isin(wanted).to_numpy())
        ticker = min(wanted)
    if field := timing.date_field(table):
        dates = table.dates(field)
        days = np.unique(dates[~np.isnat(dates)]).tolist()
        # Stamps of each contract's last change differ, and yet make one chain.
        if field == "quote_time" and (len(days) == 1 or not timing.repeats_contracts(table)):
            days = [day] if day and abs((day - days[-1]).days) < 5 else days[-1:]
        if day is None and len(days) > 1:
            questions.append(f"several quote dates ({about.listing(days)}): choose with `date=`")
        elif day is not None and day not in days:
            raise InputError(
                f"{table.name} has no quotes of {day}; it holds {about.listing(days)}."
            )
        elif len(days) > 1:
            table = table.select(dates == np.datetime64(day))
        day = day or days[0]
    if questions:
        raise InputError(f"{table.name} holds {'; and '.join(questions)}.")
    return table, ticker, day


def _with_types(
    rows: pd.DataFrame, table: Table, name: Name, given: str | None, in_vols: bool, notes: Notes
) -> pd.DataFrame:
    if rows["is_call"].notna().any():
        return rows
    if given is not None or in_vols:  # A vol is the same for both sides.
        return rows.assign(is_call=layouts.IS_CALL[str(given or "call").lower()])
    is_call = contracts.side_named_in(name.rest)
    if np.isnan(is_call):
        raise InputError(
            f"{table.name} does not say which options are calls and which are puts. Pass "
            '`option_type="call"` or `option_type="put"` if all are alike, or name the column with '
            f"{naming('type')}. If the quotes are implied vols, pass {naming('bid_iv', 'ask_iv')}."
        )
    notes.append(f"All options are {'calls' if is_call else 'puts'}, by the file's name.")
    return rows.assign(is_call=is_call)


def _with_stated_expiry(
    rows: pd.DataFrame, table: Table, name: Name, given: DateLike | None
) -> pd.DataFrame:
    """Without a column, the expiry that is given, or that a title or the name marks as one."""
    if rows["expiry"].notna().any() or has_tenors(table):
        return rows
    if given is not None:
        _refuse_several_expiries(rows, table)
        return rows.assign(expiry=np.datetime64(as_date(given), "s"))
    marked = [*map(expiry_named_in, table.title_lines), name.expiry]
    text = next(filter(None, marked), None)
    return rows.assign(expiry=table.parse_dates([text])[0]) if text else rows


def _refuse_several_expiries(rows: pd.DataFrame, table: Table) -> None:
    distinct = rows.drop_duplicates(["root", "is_call", "strike", "bid", "ask"])
    if distinct.duplicated(["root", "is_call", "strike"]).mean() > timing.REPEATED:
        raise InputError(
            f"{table.name} quotes each strike several times, so it seems to hold several "
            f"expiries. Name their column with {naming('expiry')}, or as days or years."
        )


def _with_any_expiry(
    rows: pd.DataFrame, table: Table, name: Name, day: dt.date, notes: Notes
) -> pd.DataFrame:
    """Once the quote date is known, a tenor or a later date in the name gives the expiry."""
    if rows["expiry"].notna().any():
        return rows
    if (expiries := expiries_from_tenors(table, day)) is not None:
        notes.append(f"Expiries are counted from {day}, to the nearest day.")
        return rows.assign(expiry=expiries[rows["line"]])
    later = [date for date in table.parse_dates(name.dates) if date > np.datetime64(day)]
    if len(later) != 1:
        raise InputError(
            f"{table.name} does not say when its options expire. Pass `expiry=YYYY-MM-DD`, or "
            f"name the column with {naming('expiry')}."
        )
    notes.append(f"The expiry, {later[0]}, is from the file's name.")
    return rows.assign(expiry=later[0])


def _roots(rows: pd.DataFrame, table: Table, ticker: str) -> pd.Series:
    """Where no root is stated it is the ticker, but for a W on an index's afternoon contracts."""
    is_unstated = rows["root"] == ""
    if not is_unstated.any():
        return rows["root"]
    default = pd.Series(ticker.lstrip("^$_"), rows.index)
    if table.has("_morning"):
        morning = table.numbers("_morning", lenient=True)[rows["line"]]
        if venues.is_european(ticker):
            default = default.mask(morning == 0, default + "W")
    return rows["root"].mask(is_unstated, default)


def load_chain(
    source: Source,
    *,
    filters: str | Filters = "all",
    date: DateLike | None = None,
    spot: float | None = None,
    rate: float | None = None,
    strikes: tuple[float, float] | None = None,
    expiries: Iterable[DateLike] | None = None,
    exercise: str = "auto",
    underlying: str | None = None,
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
    expiry: DateLike | None = None,
    option_type: str | None = None,
    min_days: float | None = None,
    forward: float | Mapping[DateLike, float] | None = None,
    dividend_yield: float | None = None,
    dividends: Dividends | None = None,
    call_code: str | None = None,
) -> Chain:
    """Read and clean an option chain: `read_quotes`, then `QuoteTable.clean`."""
    quotes = read_quotes(
        source,
        date=date,
        spot=spot,
        underlying=underlying,
        expiry=expiry,
        option_type=option_type,
        columns=columns,
        day_first=day_first,
        call_code=call_code,
    )
    if dividends is not None:
        _, named = split_columns(columns, DIVIDENDS.fields)
        dividends = read_dividends(dividends, quotes.underlying, day_first, named)
    return quotes.clean(
        filters,
        rate=rate,
        strikes=strikes,
        expiries=expiries,
        exercise=exercise,
        min_days=min_days,
        forward=forward,
        dividend_yield=dividend_yield,
        dividends=dividends,
    )
