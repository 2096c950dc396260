"""A book of positions, and a record of real prices, from files as people save them."""

import datetime as dt
import math
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError, warn
from rmot_lib.frtb.capital.positions import Book, Position
from rmot_lib.market.reading import cells
from rmot_lib.market.reading.headers import naming
from rmot_lib.market.reading.tables import Source, Table, read_table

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
    "strike": ("strike", "moneyness", "relative_strike"),
    "expiry": ("expiry", "expiration", "maturity", "expiry_date", "expiration_date"),
    "notional": ("notional", "signed_notional", "notional_usd"),
    "side": ("side", "direction", "buy_sell", "long_short", "b/s", "l/s", "bought_sold"),
    "_position": ("position", "pos", "position_type", "action", ""),  # a side, if its cells say so
    "risk_factors": ("risk_factors", "risk_factor", "liquidity_horizon", "horizon"),
}
_REQUIRED = ("underlying", "payoff", "strike", "expiry", "notional")


def read_book(
    source: Source, *, columns: Mapping[str, str] | None = None, day_first: bool | None = None
) -> Book:
    """Read positions from a table with underlying, payoff, strike, expiry and notional.

    `underlying` lists a basket's tickers, and `weights`, if there is one, their weights. A `side`
    of long or short may give the sign, and `risk_factors` the liquidity horizon.
    `columns` names headings that are not recognised, as in `{"side": "Richtung"}`. A bad row is
    refused with its line and the cause, and a column that is not read draws a warning.
    """
    table = read_table(source, _SYNONYMS, _REQUIRED, columns=columns or {}, day_first=day_first)
    table = _with_position_as_side(table)
    texts = pd.DataFrame({name: table.text(name) for name in table.headings})
    texts = texts.reindex(columns=list(_SYNONYMS), fill_value="")
    strikes, notionals, expiries = _strikes(table), _notionals(table), table.dates("expiry")
    positions = []
    for row, text in enumerate(texts.to_dict("records")):
        try:
            for name in _REQUIRED:
                if not text[name]:
                    raise InputError(f"The {name} is blank.")
            position = Position(
                basket=_basket(text["underlying"], text["weights"]),
                payoff=_SPELLINGS.get(text["payoff"].lower(), text["payoff"].lower()),
                strike=float(strikes[row]),
                expiry=expiries[row].item(),
                notional=_signed(float(notionals[row]), text["side"]),
                name=text["name"],
                risk_factors=tuple(_items(text["risk_factors"], r"\s*[;,|+]\s*")),
                origin=table.where(row),
            )
        except InputError as error:
            raise InputError(f"{table.where(row)}: {error}") from None
        positions.append(position)
    _warn_of_doubts(table, notionals)
    return Book(tuple(positions))


def _with_position_as_side(table: Table) -> Table:
    """A column headed "position" may instead hold names or quantities, and is then not read."""
    headings = {name: heading for name, heading in table.headings.items() if name != "_position"}
    if table.has("_position") and not table.has("side"):
        words = table.text("_position").str.lower()
        if words.isin([word for word in _SIDES if word.isalpha()]).any():
            table = table.with_column("side", words)
            headings["side"] = table.headings["_position"]
    return replace(table, headings=headings)


def _notionals(table: Table) -> Array:
    """-500.000 is half a million in Germany, so some other cell must show the decimal mark."""
    text = table.text("notional")
    if table.frame["notional"].dtype.kind in "iuf" or table.decimal == ",":
        return table.numbers("notional")
    as_points, as_commas = (cells.parse_numbers(text, mark) for mark in ".,")
    if np.isfinite(as_commas).all() and text.str.contains(r"\.\d{3}\.").any():
        return as_commas
    two_ways = (np.abs(as_commas) > np.abs(as_points)) & np.isfinite(as_commas).all()
    if two_ways.any():
        row = int(two_ways.argmax())
        doubt = (
            f"{table.where(row)}: the notional {text.iloc[row]!r} could be {as_points[row]:g} or "
            f"{as_commas[row]:.0f}."
        )
        if not table.text("strike").str.contains(".", regex=False).any():
            raise InputError(f"{doubt} Write it without a thousands separator or three decimals.")
        warn(f"{doubt} It is read as the first, since the strikes have decimal points.")
    return table.numbers("notional")


def _warn_of_doubts(table: Table, notionals: Array) -> None:
    if unread := table.unread_headings:
        warn(
            f"{table.name}: these columns are not read: {', '.join(map(repr, unread))}. If one "
            f"gives the side or another field, name it, as in {naming('side')}."
        )
    if len(signs := set(table.text("notional").str.extract("([$€£¥₹])")[0].dropna())) > 1:
        warn(f"{table.name}: notionals in {' and '.join(sorted(signs))} are added as they stand.")
    if not table.has("side"):
        return
    sides = table.text("side").str.lower().map(_SIDES).to_numpy(float)
    if (notionals[sides < 0] > 0).any() and (twice := (sides < 0) & (notionals < 0)).any():
        warn(
            f"{table.where(int(twice.argmax()))}: the side is short and the notional is negative, "
            "unlike other short rows. It is read as short, though two minus signs could mean long."
        )
    if (sides > 0).any() and (blank := np.isnan(sides) & (notionals > 0)).any():
        warn(f"{table.where(int(blank.argmax()))}: the side is blank, and is read as long.")


def _strikes(table: Table) -> Array:
    text = table.text("strike")
    percent = text.str.endswith("%").to_numpy()
    if not percent.any():
        return table.numbers("strike")
    bare = table.with_column("strike", text.str.removesuffix("%"))
    return bare.numbers("strike") / np.where(percent, 100, 1)


def _signed(notional: float, side: str) -> float:
    if not side:
        return notional
    if side.lower() not in _SIDES:
        raise InputError(f"The side {side[:40]!r} is neither long nor short.")
    if notional < 0 < _SIDES[side.lower()]:
        raise InputError("The side is long but the notional is negative.")
    return _SIDES[side.lower()] * abs(notional)


def _basket(underlying: str, weights: str) -> dict[str, float]:
    """From "SPY QQQ" and "0.6 0.4", or from "SPY:0.6 QQQ:0.4"."""
    items = _items(re.sub(r"\s*[:=]\s*", ":", underlying.upper()), r"[\s;|+]+|,(?!\d)")
    tickers, _, attached = zip(*(item.partition(":") for item in items or [""]), strict=True)
    if not all(tickers):
        raise InputError(f"The underlying {underlying[:40]!r} is not a list of tickers.")
    if weights and any(attached):
        raise InputError("Weights are given both beside the tickers and in their own column.")
    if repeated := [ticker for ticker in tickers if tickers.count(ticker) > 1]:
        raise InputError(f"{repeated[0]} is in the basket twice.")
    texts = [text for text in attached if text] or _items(weights, r"[\s;|/]+|,\s")
    if len(texts) == 1 < len(tickers):  # then the commas separate, and do not mark decimals
        texts = texts[0].split(",")
    if texts and len(texts) != len(tickers):
        raise InputError(f"There are {len(tickers)} tickers but {len(texts)} weights.")
    return dict(zip(tickers, map(_weight, texts or ["1"] * len(tickers)), strict=True))


def _items(text: str, separators: str) -> list[str]:
    return [item for item in re.split(separators, re.sub(r"\s+%", "%", text)) if item]


def _weight(text: str) -> float:
    number = pd.Series([text.removesuffix("%")], dtype="str")
    weight = float(cells.parse_numbers(number, "," if "," in text else ".")[0])
    if not math.isfinite(weight):
        raise InputError(f"The weight {text[:40]!r} is not a number.")
    return weight / 100 if text.endswith("%") else weight


def read_real_prices(
    source: Source, *, day_first: bool | None = None
) -> dict[dt.date, list[dt.date]]:
    """For each expiry, the dates on which a trade or committed quote was seen."""
    synonyms = {"expiry": _SYNONYMS["expiry"], "date": ("date", "trade_date", "observed")}
    table = read_table(source, synonyms, ("expiry", "date"), day_first=day_first)
    expiries, dates = table.dates("expiry"), table.dates("date")
    if (blank := np.isnat(expiries) | np.isnat(dates)).any():
        raise InputError(f"{table.where(int(blank.argmax()))}: The expiry or the date is blank.")
    return {expiry.item(): dates[expiries == expiry].tolist() for expiry in np.unique(expiries)}
