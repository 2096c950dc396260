"""Which underlying a table is of, and what it says of that: its price and exercise style."""

import datetime as dt
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError
from rmot_lib.market import calendar
from rmot_lib.market.reading import cells
from rmot_lib.market.reading.contracts import holds_symbols
from rmot_lib.market.reading.symbols import decode_symbols
from rmot_lib.market.reading.tables import Table
from rmot_lib.market.venues import family

_SPOT_IN_TITLE = re.compile(
    r"\b(?:last|spot|underlying (?=price|value))(?: ?(?:price|value|trade))?\s*[:= ]\s*"
    r"[$€£]?(\d[\d.,]*\d|\d)(?![\d/:-])",
    re.IGNORECASE,
)
_FUTURE = re.compile(r"/\w+|\w+=F|[A-Z0-9]{1,3}[FGHJKMNQUVXZ]\d\d?")
_NSE_EUROPEAN_FROM = dt.date(2011, 1, 1)
_ONE_PRICE = 1.002
_MOST_DRIFT = 1.01  # of a spot, while a chain is saved expiry by expiry
# Each strike of a chain is listed at most this often under a symbol of its own.
_ROWS_A_CONTRACT = 2


def listing(values: Iterable[object]) -> str:
    names = sorted(map(str, values))
    return ", ".join(names if len(names) <= 8 else [*names[:4], "...", *names[-3:]])


def underlying_names(table: Table) -> pd.Series | None:
    """Each row's underlying, if a column has that and not a symbol for each contract."""
    if table.has("underlying") and not holds_symbols(table, "underlying"):
        names = table.text("underlying").str.upper()
        sample = names.iloc[:1000]
        if len(sample) > sample.nunique() * 4 or sample.str.contains(r"\d").mean() < 0.5:
            return names
        stems = names.str.extract(r"^\W*([A-Z]*)")[0]  # Symbols of a kind that we cannot decode.
        if stems.nunique() == 1 or not table.has("_identifier"):
            return stems if len(names) > _ROWS_A_CONTRACT else names
    if table.has("_identifier") and not holds_symbols(table, "contract"):
        return table.text("_identifier")
    return None


def row_underlyings(table: Table, default: str) -> NDArray[np.object_]:
    """Each row's underlying in one spelling, from its column or else from the contract symbols."""
    names = underlying_names(table)
    fields = ("contract", "call_contract", "underlying")
    if names is None and (field := next((f for f in fields if holds_symbols(table, f)), None)):
        names = decode_symbols(table.text(field))["root"].str.replace(
            r"(?<=[A-Z])\d$", "", regex=True
        )
    if names is None:
        return np.full(len(table), family(default), dtype=object)
    codes, distinct = pd.factorize(names)
    return np.array([family(name or default) for name in distinct], dtype=object)[codes]


def one_family(
    rows: pd.DataFrame, name: str, ticker: str | None, underlying: str | None
) -> tuple[pd.DataFrame, str | None]:
    """Without a column for the underlying, the option roots say what it is."""
    roots = set(rows["root"].unique()) - {""}
    adjusted = calendar.adjusted_roots(roots)
    families = {root: family(root[:-1] if root in adjusted else root) for root in roots}
    if ticker or not families:
        return rows, ticker or underlying
    listed = set(families.values())
    if len(listed) == 1:
        return rows, underlying or listed.pop()
    if underlying is None or family(underlying) not in listed:
        raise InputError(
            f"{name} holds several underlyings ({listing(listed)}): choose with `underlying=`."
        )
    return rows[rows["root"].map(families) == family(underlying)], underlying


def stated_spot(table: Table, rows: pd.DataFrame) -> float | None:
    """The file's spot. Where it differs by expiry it is each one's future, so take the nearest."""
    if table.has("spot"):
        values = table.numbers("spot")
    elif table.has("spot_bid") and table.has("spot_ask"):
        bids, asks = table.numbers("spot_bid"), table.numbers("spot_ask")
        values = np.where(bids > 0, (bids + asks) / 2, np.nan)
    else:
        text = pd.Series(_title_prices(table), dtype="str")
        prices = cells.parse_numbers(text, cells.decimal_mark(text) or table.decimal)
        return float(prices[0]) if len(prices) and prices[0] > 0 else None
    values = values[rows["line"].to_numpy()]
    if _is_one_price(values):
        return float(values[0])
    spots = pd.Series(values, rows["expiry"])
    spots = spots[spots > 0]
    by_expiry = spots.groupby(level=0).median()
    if by_expiry.max() > _ONE_PRICE * by_expiry.min():
        return float(by_expiry.iloc[0])
    return float(spots.median()) if len(spots) else None


def _is_one_price(prices: Array) -> bool:
    return bool(len(prices) and prices[0] > 0 and (prices == prices[0]).all())


def with_stated_futures(table: Table, rows: pd.DataFrame) -> pd.DataFrame:
    """An underlying's price that differs by expiry, or from the index, is each expiry's future."""
    field = next(filter(table.has, ("_underlying_price", "spot")), None)
    if "forward" in rows or field is None:
        return rows
    values = table.numbers(field, lenient=True)[rows["line"].to_numpy()]
    beside_an_index = "index" in (spot := table.headings.get("spot", "").lower()) or "deliv" in spot
    if beside_an_index and field != "spot":
        return rows.assign(forward=values)
    if _is_one_price(values):
        return rows
    prices = pd.Series(values, rows.index)
    by_expiry = prices[prices > 0].groupby(rows["expiry"]).median()
    return rows.assign(forward=values) if by_expiry.max() > _MOST_DRIFT * by_expiry.min() else rows


def _title_prices(table: Table) -> list[str]:
    """Titles give the spot as "Last: 3990.56" or, in Cboe's old tables, after "SPX (name)"."""
    for row, line in zip(table.titles, table.title_lines, strict=True):
        if match := _SPOT_IN_TITLE.search(line):
            return [match[1]]
        if len(row) > 2 and re.fullmatch(r"\S+ \(.*\)", row[0].strip()):
            return [row[1]]
    return []


def stated_exercise(table: Table, ticker: str, day: dt.date) -> str | None:
    """The style in the file, where "futures" stands for American options on futures."""
    style = None
    if table.has("exercise"):
        initials = set(table.text("exercise").str[:1].str.lower().unique()) - {""}
        style = {"a": "american", "e": "european", "f": "futures"}.get("".join(initials))
    if style is None and _is_european_in_india(table, ticker, day):
        return "european"
    on_futures = table.has("future") or _FUTURE.fullmatch(ticker)
    return "futures" if style == "american" and on_futures else style


def _is_european_in_india(table: Table, ticker: str, day: dt.date) -> bool:
    """India's exchanges call European options CE and PE, and called American ones CA and PA."""
    if table.has("type") and {"CE", "PE"} & set(table.text("type", 200).str.upper()):
        return True
    return ticker.upper().endswith(".NS") and day >= _NSE_EUROPEAN_FROM
