"""Cash dividends: those that a user lists, and those that a share's past suggests."""

import datetime as dt
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from rmot_lib.errors import InputError, warn
from rmot_lib.market.calendar import DateLike, as_date
from rmot_lib.market.reading.cells import parse_date
from rmot_lib.market.reading.days import trading_days
from rmot_lib.market.reading.headers import heading_key
from rmot_lib.market.reading.names import stem
from rmot_lib.market.reading.panels import DATE_HEADINGS, Kind, Panel, read_panel
from rmot_lib.market.reading.tables import NoRowsError, Source, Table

DIVIDENDS_FOLDER = "dividends"

DIVIDENDS = Kind(
    "ex_date",
    "amount",
    (
        *("ex_date", "ex_dividend_date", "ex_div_date", "ex/eff_date", "ex_or_eff_date", "ex_dt"),
        *("ex_dividend", "dividend_ex_date", "ex_day", "ex_tag", "ex", "除权除息日", "除息日"),
        *DATE_HEADINGS,
    ),
    (
        *("amount", "cash_amount", "dividend", "dividends", "dividend_amount", "div", "cash"),
        *("cash_dividend", "div_cash", "div_amt", "dividend_per_share", "amount_per_share", "dps"),
        *("7. dividend amount", "adj_dividend", "distribution", "dividende", "dividendo", "value"),
    ),
    ("name", "company", "company_name", "issuer"),
)
# A share goes ex on about the same weekday each year.
_YEAR = dt.timedelta(weeks=52)
_YEARS_AHEAD = 3
_DAYS_APART = dt.timedelta(days=14)
_AMOUNT = re.compile(r"\$?\d{0,3}[.,]\d+")


@dataclass(frozen=True, order=True)
class Dividend:
    """An amount a share, and the first day without it. A `projected` one is not yet announced."""

    ex_date: dt.date
    amount: float
    projected: bool = False


Dividends: TypeAlias = Source | pd.Series | Mapping[DateLike, float] | tuple[Dividend, ...]


def read_dividends(
    source: Dividends,
    underlying: str,
    day_first: bool | None = None,
    columns: Mapping[str, str] | None = None,
) -> tuple[Dividend, ...]:
    """From {ex-date: amount}, or from a table of one ticker's dividends or of many tickers'.

    `columns` names the headings of `ex_date`, `amount` and `ticker`.
    """
    if isinstance(source, tuple) and all(isinstance(each, Dividend) for each in source):
        return source
    if isinstance(source, Mapping):
        listed = [(as_date(day), amount) for day, amount in source.items()]
    else:
        try:
            panel = _panel(source, underlying, columns or {}, day_first)
        except NoRowsError:  # as vendors write it for a share that pays nothing
            warn(f"{underlying}: the table of dividends has no rows.")
            return ()
        table = panel.tables.get(underlying, None if panel.names else panel.single)
        if table is None:
            others = ", ".join(sorted(panel.names)[:8]) + " and others" * (len(panel.names) > 8)
            warn(
                f"{underlying}: no row of the dividends is for this ticker, so none is used. They "
                f"are for {others}."
            )
        listed = [] if table is None else _listed_in(table)
    for day, amount in listed:
        if not (isinstance(amount, int | float | np.number) and 0 <= amount < np.inf):
            raise InputError(f"The dividend of {day} must be cash for each share, not {amount!r}.")
    return tuple(sorted({Dividend(day, float(amount)) for day, amount in listed if amount}))


def _panel(
    source: Source | pd.Series, ticker: str, columns: Mapping[str, str], day_first: bool | None
) -> Panel:
    """Under any heading, a column that holds this ticker and others is the column of tickers."""
    panel = read_panel(source, DIVIDENDS, [ticker], columns, day_first)
    if panel.names or panel.single is None:
        return panel
    read = {"", *map(heading_key, panel.single.headings.values())}
    for heading in (h for h in panel.single.unread_headings if heading_key(h) not in read):
        named = read_panel(source, DIVIDENDS, [ticker], {**columns, "ticker": heading}, day_first)
        if named.tables and named.single is None:
            warn(f"{panel.single.name}: only the rows with {ticker} under {heading!r} are used.")
            return named
    return panel


def _listed_in(table: Table) -> list[tuple[dt.date, float]]:
    table.refuse_half_rows(_AMOUNT)
    days, amounts = trading_days(table, "ex_date", of_events=True), table.numbers("amount")
    known = ~np.isnan(amounts) & (amounts != 0)
    if (blank := np.isnat(days) & known).any():
        raise InputError(f"{table.where(int(blank.argmax()))}: the ex-date is blank.")
    return list(zip(days[known].tolist(), amounts[known].tolist(), strict=True))


def upcoming(dividends: tuple[Dividend, ...], quote_date: dt.date) -> tuple[Dividend, ...]:
    """Those after the quote date; and beyond the last one listed, its year over again."""
    if not dividends:
        return ()
    last = dividends[-1].ex_date
    last_year = [each for each in dividends if each.ex_date > last - _YEAR + _DAYS_APART]
    is_history = dividends[0].ex_date <= quote_date and quote_date - last < _YEAR
    projected = [
        Dividend(each.ex_date + years * _YEAR, each.amount, projected=True)
        for years in range(1, _YEARS_AHEAD + 1)
        for each in last_year
        if is_history
    ]
    return tuple(each for each in (*dividends, *projected) if each.ex_date > quote_date)


def fetched_beside(chain: Path) -> Path | None:
    """The dividends of `<date>/<TICKER>.*`: `dividends/<TICKER>.*`, or else `dividends.*`."""
    root = chain.parent.parent
    found = [path for path in (root / DIVIDENDS_FOLDER).glob("*.*") if stem(path) == stem(chain)]
    if not found and parse_date(chain.parent.name, None):
        found = list(root.glob(f"{DIVIDENDS_FOLDER}.*"))
    return min((path for path in found if path.is_file() and path != chain), default=None)
