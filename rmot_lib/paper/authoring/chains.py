"""The chains behind a figure or table, and the phrase that names them in its caption."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import pandas as pd

from rmot_lib.market.usage import ChainName

_MOST_TICKERS = 12  # in a caption; claims.json lists every chain
_MOST_DAYS = 2


def narrowed(read: Collection[ChainName], names: Mapping[str, Any]) -> set[ChainName]:
    """Of the chains `read`, those of the `ticker` and `day` that a caption's fields name."""
    chains = {chain for chain in read if chain[0] == names.get("ticker", chain[0])}
    return {chain for chain in chains if str(chain[1]) == str(names.get("day", chain[1]))}


def in_rows(read: Collection[ChainName], frame: pd.DataFrame) -> set[ChainName]:
    """Of the chains `read`, those that a table's columns `ticker` and `day` name, if any do."""
    rows = frame.filter(["ticker", "day"]).to_dict("records")
    return {chain for row in rows for chain in narrowed(read, row)} or set(read)


def phrase(chains: Collection[ChainName]) -> str:
    """As "SPX on 56 days from 2019-04-22 to 2019-07-10; QQQ and SPY on 2026-07-10"."""
    tickers: dict[dt.date, list[str]] = defaultdict(list)
    for ticker, day in sorted(chains):
        tickers[day].append(ticker)
    days: dict[tuple, list[dt.date]] = defaultdict(list)
    for day in sorted(tickers):
        days[day.year, *tickers[day]].append(day)
    return "; ".join(f"{_tickers(key[1:])} on {_days(each)}" for key, each in days.items())


def _tickers(names: Sequence[str]) -> str:
    if len(names) > _MOST_TICKERS:
        return f"{len(names)} underlyings (named in claims.json)"
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _days(days: Sequence[dt.date]) -> str:
    if len(days) > _MOST_DAYS:
        return f"{len(days)} days from {days[0]} to {days[-1]}"
    return " and ".join(map(str, days))
