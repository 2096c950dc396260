"""Cash dividends: those that a user lists, and those that a share's past suggests."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np

from rmot_lib.errors import InputError
from rmot_lib.market.calendar import DateLike, as_date
from rmot_lib.market.reading.tables import Source, Table, read_table
from rmot_lib.market.venues import family

DIVIDENDS_FOLDER = "dividends"
Dividends: TypeAlias = Source | Mapping[DateLike, float]

_SYNONYMS = {
    "ex_date": (
        *("ex_date", "ex_dividend_date", "ex_div_date", "ex/eff_date", "ex_dividend", "ex"),
        *("date", "unnamed: 0", ""),
    ),
    "amount": (
        *("amount", "cash_amount", "dividend", "dividends", "dividend_amount", "div", "cash"),
        "value",
    ),
    "underlying": ("underlying", "ticker", "symbol"),
}
# A share goes ex on about the same weekday each year.
_YEAR = dt.timedelta(weeks=52)
_YEARS_AHEAD = 3
_DAYS_APART = dt.timedelta(days=14)


@dataclass(frozen=True, order=True)
class Dividend:
    """An amount a share, and the first day without it. A `projected` one is not yet announced."""

    ex_date: dt.date
    amount: float
    projected: bool = False


def read_dividends(
    source: Dividends, underlying: str, day_first: bool | None = None
) -> tuple[Dividend, ...]:
    """From {ex-date: amount}, or a table of `ex_date`, `amount` and, if it likes, `ticker`."""
    if isinstance(source, Mapping):
        listed = [(as_date(day), amount) for day, amount in source.items()]
    else:
        table = _own_rows(
            read_table(source, _SYNONYMS, ("ex_date", "amount"), day_first=day_first), underlying
        )
        days, amounts = table.dates("ex_date"), table.numbers("amount")
        if (blank := np.isnat(days) & (amounts != 0) & ~np.isnan(amounts)).any():
            raise InputError(f"{table.where(int(blank.argmax()))}: the ex-date is blank.")
        known = ~np.isnan(amounts)
        listed = list(zip(days[known].tolist(), amounts[known].tolist(), strict=True))
    for day, amount in listed:
        if not (isinstance(amount, int | float | np.number) and 0 <= amount < np.inf):
            raise InputError(f"The dividend of {day} must be cash for each share, not {amount!r}.")
    return tuple(sorted({Dividend(day, float(amount)) for day, amount in listed if amount}))


def _own_rows(table: Table, underlying: str) -> Table:
    if not table.has("underlying"):
        return table
    return table.select((table.text("underlying").map(family) == family(underlying)).to_numpy())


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
    """Where `fetch` saved the dividends of `<date>/<TICKER>.csv`, if it did."""
    path = chain.parent.parent / DIVIDENDS_FOLDER / chain.name
    return path if path.is_file() and path != chain else None
