"""The chains of several days on which a market claim is tried, by ticker and day."""

import datetime as dt
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import TypeVar

import pandas as pd

from rmot_lib.errors import InputError, RmotError, warn
from rmot_lib.market import DataFolder, MissingDataError, QuoteTable

FUNDS = ("SPY", "QQQ", "IWM", "GLD")
INDICES = ("SPX", "NDX")
Key = tuple[str, dt.date]
Result = TypeVar("Result")


def keyed(tables: Iterable[QuoteTable]) -> dict[Key, QuoteTable]:
    return {(table.underlying, table.quote_date): table for table in tables}


def latest(market: DataFolder, tickers: Collection[str]) -> dict[Key, QuoteTable]:
    """The chains of these tickers in the latest snapshot. An unusable one is named and left out."""
    tables = []
    for ticker in (ticker for ticker in tickers if ticker in market.tickers):
        try:
            table = market.quotes(ticker)
            table.check_bids()
            tables.append(table)
        except InputError as error:
            warn(f"{ticker} of {market.snapshot_date} is left out. {error}")
    return keyed(tables)


def earlier(market: DataFolder, tickers: Collection[str]) -> dict[Key, QuoteTable]:
    """The same for every snapshot before the latest, oldest first."""
    found: dict[Key, QuoteTable] = {}
    for snapshot in market.earlier().values():
        found |= latest(snapshot, tickers)
    return found


def each(
    measure: Callable[[QuoteTable], Result], tables: Mapping[Key, QuoteTable]
) -> dict[Key, Result]:
    """`measure` of every chain. One on which it fails is named and left out, unless all do."""
    found, errors = {}, []
    for (ticker, day), table in tables.items():
        try:
            found[ticker, day] = measure(table)
        except RmotError as error:
            errors.append(f"{ticker} of {day} is left out. {error}")
    if errors and not found:
        raise MissingDataError(errors[0])
    for message in errors:
        warn(message)
    return found


def stacked(frames: Mapping[Key, pd.DataFrame]) -> pd.DataFrame:
    """The rows of each chain's frame, indexed by ticker and day."""
    filled = {key: frame for key, frame in frames.items() if len(frame)}
    if not filled:
        columns = next(iter(frames.values())).columns if frames else []
        return pd.DataFrame(index=_index([]), columns=columns, dtype=float)
    return pd.concat(filled, names=["ticker", "day", None]).droplevel(-1)


def rows(records: Mapping[Key, Mapping | pd.Series]) -> pd.DataFrame:
    """One row a chain, indexed by ticker and day."""
    return pd.DataFrame([dict(record) for record in records.values()], index=_index(records))


def by_year(chains: pd.DataFrame) -> pd.DataFrame:
    """Means over each ticker's chains of a year, for a table that would otherwise be too long."""
    rest = chains.index.names[2:]
    rows = chains.reset_index()
    rows["year"] = [day.year for day in rows.pop("day")]
    groups = rows.groupby(["ticker", "year", *rest], sort=False)
    return groups.mean().astype(float).assign(chains=groups.size())


def _index(keys: Iterable[Key]) -> pd.MultiIndex:
    return pd.MultiIndex.from_tuples(list(keys), names=["ticker", "day"])
