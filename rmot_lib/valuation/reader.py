"""A book of positions, and a record of real prices, from files as people save them."""

import datetime as dt
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError, warn
from rmot_lib.market.reading.headers import NoHeaderError, naming
from rmot_lib.market.reading.tables import Source, Table, open_table, read_table
from rmot_lib.transport.payoffs import kind_of
from rmot_lib.valuation import kinds
from rmot_lib.valuation.numbers import Rows, read_numbers
from rmot_lib.valuation.positions import Book, Position
from rmot_lib.valuation.weights import doubtful_weight, read_basket, split_items

_SPELLINGS = {"c": "call", "p": "put", "calls": "call", "puts": "put", "fwd": "forward"}
_SIDES = {
    **dict.fromkeys(("long", "buy", "bought", "bot", "b", "l", "+", "1", "+1", "kauf"), 1),
    **dict.fromkeys(("short", "sell", "sold", "sld", "s", "written", "-1", "verkauf"), -1),
}
_SYNONYMS = {
    "name": ("name", "id", "trade_id", "position_id", "trade"),
    "underlying": ("underlying", "underlyings", "basket", "tickers", "ticker", "symbol", "assets"),
    "weights": ("weights", "weight", "basket_weights"),
    "payoff": ("payoff", "type", "option_type", "kind", "put_call", "call_put"),
    "strike": ("strike", "moneyness", "relative_strike", "strike_price"),
    "expiry": ("expiry", "expiration", "maturity", "expiry_date", "expiration_date"),
    "notional": ("notional", "signed_notional", "notional_usd"),
    "quantity": ("quantity", "qty", "units", "signed_quantity"),
    "barrier": ("barrier", "barrier_level"),
    "start": ("start", "start_date", "strike_date"),
    "side": ("side", "direction", "buy_sell", "long_short", "b/s", "l/s", "bought_sold"),
    "_position": ("position", "pos", "position_type", "action", ""),  # a side, if its cells say so
    "risk_factors": ("risk_factors", "risk_factor", "liquidity_horizon", "horizon"),
}
_SIZES = ("notional", "quantity")
_REQUIRED = ("underlying", "payoff", "strike", "expiry", ("quantity", "notional"))
_OF_EVERY_POSITION = ("underlying", "payoff", "expiry")
_NAMES_LIKE_BLANKS = ("na", "n/a", "nan", "nat", "none", "null", "cab")
_IN_NAME = {"strike": "strike in the payoff", "barrier": "barrier in the payoff"}


@dataclass(frozen=True)
class BadRow:
    """A row that cannot be read. `reason` begins with its place in the file."""

    name: str
    reason: str


def read_book(
    source: Source, *, columns: Mapping[str, str] | None = None, day_first: bool | None = None
) -> Book:
    """Read a table of underlying, payoff, strike, expiry, and notional or quantity.

    Beside a notional the strike is a fraction of the forward, and beside a quantity it is in
    currency. Some payoffs need a `barrier` or a `start`.
    `underlying` lists a basket's tickers, and `weights`, if there is one, their weights. A `side`
    of long or short may give the sign, and `risk_factors` the liquidity horizon.
    `columns` names headings that are not recognised, as in `{"side": "Richtung"}`. A bad row is
    refused with its line and the cause, and a column that is not read draws a warning.
    """
    positions = []
    for row in read_rows(source, columns=columns, day_first=day_first):
        if isinstance(row, BadRow):
            raise InputError(row.reason)
        positions.append(row)
    return Book(tuple(positions))


def read_rows(
    source: Source, *, columns: Mapping[str, str] | None = None, day_first: bool | None = None
) -> list[Position | BadRow]:
    """`read_book`, which goes on past a bad row."""
    table = _with_position_as_side(_book_table(source, columns or {}, day_first))
    texts = pd.DataFrame({name: table.text(name) for name in table.headings})
    texts = texts.reindex(columns=list(_SYNONYMS), fill_value="")
    if "name" in table.headings:
        written = table.frame["name"].astype("str").str.strip()
        texts["name"] = np.where(
            written.str.lower().isin(_NAMES_LIKE_BLANKS), written, texts["name"]
        )
    by_notional = (texts["notional"] != "").to_numpy()
    # A start is read only where a payoff has one, since the column may hold trade dates.
    texts.loc[~texts["payoff"].map(_kind).isin(kinds.FORWARD_STARTS), "start"] = ""
    in_currency = ~by_notional & texts["payoff"].map(_kind).isin(kinds.STRUCK_AT_A_PRICE).to_numpy()
    amounts = {"notional": by_notional, "quantity": ~by_notional}
    prices = dict.fromkeys((*_IN_NAME, *_IN_NAME.values()), in_currency)
    table = _with_doubtful_weights(_with_prices_in_names(table, in_currency), texts)
    texts = texts.assign(**{name: table.text(name) for name in (*_IN_NAME.values(), "weight")})
    numbers, refused = read_numbers(table, amounts | prices | {"weight": np.full(len(table), True)})
    dates = {name: table.parse_dates(texts[name].tolist()) for name in ("expiry", "start")}
    values: dict[str, Any] = {**numbers, **dates}
    rows: list[Position | BadRow] = []
    for row, text in enumerate(texts.to_dict("records")):
        cell = partial(_cell, table, row, text, values)
        try:
            if row in refused:
                raise InputError(refused[row])
            rows.append(_position(text, cell, table.where(row)))
        except InputError as error:
            rows.append(BadRow(text["name"], f"{table.where(row)}: {error}"))
    _warn_of_doubts(table, texts, np.where(by_notional, values["notional"], values["quantity"]))
    return rows


def _book_table(source: Source, columns: Mapping[str, str], day_first: bool | None) -> Table:
    try:
        opened = open_table(source, list(columns.values()))
        return opened.table(_SYNONYMS, _REQUIRED, columns, day_first, _OF_EVERY_POSITION)
    except NoHeaderError as error:
        if "quantity" not in error.missing:
            raise
        raise NoHeaderError(
            f"{error} A quantity is a number of options. If the column holds money, and strikes "
            f"are fractions of the forward, use {naming('notional')} instead.",
            error.header,
        ) from None


def _cell(
    table: Table, row: int, text: Mapping[Any, str], values: Mapping[str, Any], name: str
) -> Any:
    """A number or a date, or None if the cell is blank."""
    if not text[name]:
        return None
    if pd.isna(value := values[name][row]):
        expected = "a date" if name in ("expiry", "start") else "a number"
        raise InputError(
            f"{text[name][:40]!r} in column {table.headings[name]!r} is not {expected}."
        )
    return value.item()


def _position(text: Mapping[Any, str], cell: Callable[[str], Any], origin: str) -> Position:
    for name in _OF_EVERY_POSITION:
        if not text[name]:
            raise InputError(f"The {name} is blank.")
    size = next((name for name in _SIZES if text[name]), None)
    if size is None:
        raise InputError("The notional is blank, and there is no quantity.")
    kind, terms = _kind(text["payoff"]), {size: _signed(cell(size), text["side"])}
    numbers = [part.strip() for part in text["payoff"].split(":")[1:]]
    if kind not in kinds.STRUCK_AT_A_PRICE:
        numbers += [f"{cell('strike'):.12g}"] if text["strike"] else []
        kind = ":".join([kind, *numbers]).replace(",", ".")  # None of them is in the thousands.
    elif size == "quantity" and "%" in text["strike"] + text["barrier"]:
        raise InputError(
            "Beside a quantity a strike is in currency. For a percentage, give a notional."
        )
    else:
        terms |= _prices(kind, numbers, cell)
    return Position(
        basket=read_basket(text["underlying"], text["weights"], cell("weight")),
        payoff=kind,
        expiry=cell("expiry"),
        start=cell("start"),
        name=text["name"],
        risk_factors=tuple(split_items(text["risk_factors"], r"\s*[;,|+]\s*")),
        origin=origin,
        **terms,
    )


def _kind(payoff: str) -> str:
    kind = re.sub(r"[\s_-]+", "-", kind_of(payoff))
    return _SPELLINGS.get(kind, kind)


def _prices(kind: str, in_name: list[str], cell: Callable[[str], Any]) -> dict[str, float]:
    """The strike and any barrier: in their columns, or in the name, as in up-out-call:100:120."""
    names = ("strike", "barrier") if kind in kinds.BARRIERS else ("strike",)
    prices = {name: cell(name) for name in names}
    if len(in_name) > len(names) or any(prices[name] is not None for name in names[: len(in_name)]):
        raise InputError("The payoff's name has too many numbers, or repeats the strike's column.")
    for name, number in zip(names, in_name, strict=False):
        try:
            prices[name] = read if (read := cell(_IN_NAME[name])) is not None else float(number)
        except ValueError:
            raise InputError(f"The {name} {number[:40]!r} is not a number.") from None
    if blank := [name for name in names if prices[name] is None]:
        raise InputError(f"The {blank[0]} is blank.")
    return prices


def _with_prices_in_names(table: Table, in_currency: Rows) -> Table:
    """Prices that need the file's decimal mark, as in put:3.600 or put:0,95, get columns."""
    payoffs = table.text("payoff")
    has_prices = payoffs.map(_kind).isin(kinds.STRUCK_AT_A_PRICE)
    for place, name in enumerate(_IN_NAME.values(), 1):
        text = payoffs.str.extract(rf"^(?:[^:]*:){{{place}}}([^:]*)")[0].fillna("").str.strip()
        two_ways = text.str.fullmatch(r"[1-9]\d{0,2}(?:\.\d{3})+") & in_currency
        needs_mark = has_prices & (two_ways | text.str.fullmatch(r"[\d.]*,[\d.,]*"))
        table = table.with_column(name, text.where(needs_mark, ""))
    headings = dict.fromkeys(_IN_NAME.values(), table.headings["payoff"])
    return replace(table, headings={**table.headings, **headings})


def _with_doubtful_weights(table: Table, texts: pd.DataFrame) -> Table:
    """One weight of a row stands for its list, which would pass for a number with spaces in it."""
    found = map(doubtful_weight, texts["underlying"], texts["weights"])
    table = table.with_column("weight", pd.Series(found, table.frame.index, dtype="str"))
    headings = dict(table.headings)
    headings["weight"] = headings.pop("weights", headings["underlying"])
    return replace(table, headings=headings)


def _with_position_as_side(table: Table) -> Table:
    """A column headed "position" may instead hold names or quantities, and is then not read."""
    headings = {name: heading for name, heading in table.headings.items() if name != "_position"}
    if table.has("_position") and not table.has("side"):
        words = table.text("_position").str.lower()
        if words.isin([word for word in _SIDES if word.isalpha()]).any():
            table = table.with_column("side", words)
            headings["side"] = table.headings["_position"]
    return replace(table, headings=headings)


def _warn_of_doubts(table: Table, texts: pd.DataFrame, notionals: Array) -> None:
    if unread := table.unread_headings:
        warn(
            f"{table.name}: these columns are not read: {', '.join(map(repr, unread))}. If one "
            f"gives the side or another field, name it, as in {naming('side')}."
        )
    if (both := (texts[list(_SIZES)] != "").all(axis=1).to_numpy()).any():
        warn(
            f"{table.where(int(both.argmax()))}: there is a notional, so the quantity is not read."
        )
    if (spare := (texts["barrier"] != "") & ~texts["payoff"].map(_kind).isin(kinds.BARRIERS)).any():
        warn(
            f"{table.where(int(spare.argmax()))}: this payoff has no barrier, so that is not read."
        )
    if len(signs := set(texts["notional"].str.extract("([$€£¥₹])")[0].dropna())) > 1:
        warn(f"{table.name}: notionals in {' and '.join(sorted(signs))} are added as they stand.")
    if not table.has("side"):
        return
    sides = table.text("side").str.lower().map(_SIDES).to_numpy(float)
    if (notionals[sides < 0] > 0).any() and (twice := (sides < 0) & (notionals < 0)).any():
        warn(
            f"{table.where(int(twice.argmax()))}: the side is short and the amount is negative, "
            "unlike other short rows. It is read as short, though two minus signs could mean long."
        )
    if (sides > 0).any() and (blank := np.isnan(sides) & (notionals > 0)).any():
        warn(f"{table.where(int(blank.argmax()))}: the side is blank, and is read as long.")


def _signed(notional: float, side: str) -> float:
    if not side:
        return notional
    if side.lower() not in _SIDES:
        raise InputError(f"The side {side[:40]!r} is neither long nor short.")
    if notional < 0 < _SIDES[side.lower()]:
        raise InputError("The side is long but the amount is negative.")
    return _SIDES[side.lower()] * abs(notional)


def read_real_prices(
    source: Source, *, day_first: bool | None = None
) -> dict[dt.date, list[dt.date]]:
    """For each expiry, the dates on which a trade or committed quote was seen."""
    synonyms = {"expiry": _SYNONYMS["expiry"], "date": ("date", "trade_date", "observed")}
    table = read_table(source, synonyms, ("expiry", "date"), day_first=day_first)
    table.refuse_half_rows()
    expiries, dates = table.dates("expiry"), table.dates("date")
    if (blank := np.isnat(expiries) | np.isnat(dates)).any():
        raise InputError(f"{table.where(int(blank.argmax()))}: The expiry or the date is blank.")
    return {expiry.item(): dates[expiries == expiry].tolist() for expiry in np.unique(expiries)}
