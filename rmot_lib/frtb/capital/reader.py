"""A book of positions, and a record of real prices, from files as people save them."""

import datetime as dt
import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError
from rmot_lib.frtb.capital.positions import Book, Position
from rmot_lib.market.reading import cells
from rmot_lib.market.reading.tables import Source, Table, read_table

_SPELLINGS = {"c": "call", "p": "put", "calls": "call", "puts": "put", "fwd": "forward"}
_SIDES = {"long": 1, "buy": 1, "bought": 1, "b": 1, "l": 1, "short": -1, "sell": -1, "sold": -1}
_SIDES |= {"s": -1}
_SYNONYMS = {
    "name": ("name", "id", "trade_id", "position_id", "trade"),
    "underlying": ("underlying", "underlyings", "basket", "tickers", "ticker", "symbol", "assets"),
    "weights": ("weights", "weight", "basket_weights"),
    "payoff": ("payoff", "type", "option_type", "kind", "put_call", "call_put"),
    "strike": ("strike", "moneyness", "relative_strike"),
    "expiry": ("expiry", "expiration", "maturity", "expiry_date", "expiration_date"),
    "notional": ("notional", "signed_notional", "notional_usd"),
    "side": ("side", "direction", "buy_sell", "long_short"),
    "risk_factors": ("risk_factors", "risk_factor", "liquidity_horizon", "horizon"),
}
_REQUIRED = ("underlying", "payoff", "strike", "expiry", "notional")


def read_book(source: Source, *, day_first: bool | None = None) -> Book:
    """Read positions from a table with underlying, payoff, strike, expiry and notional.

    `underlying` lists a basket's tickers, and `weights`, if there is one, their weights. A `side`
    of long or short may give the sign, and `risk_factors` the liquidity horizon.
    A bad row is refused with its line and the cause.
    """
    table = read_table(source, _SYNONYMS, _REQUIRED, day_first=day_first)
    texts = pd.DataFrame({name: table.text(name) for name in table.headings})
    texts = texts.reindex(columns=list(_SYNONYMS), fill_value="")
    strikes, notionals, expiries = _strikes(table), table.numbers("notional"), table.dates("expiry")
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
    return Book(tuple(positions))


def _strikes(table: Table) -> Array:
    text = table.text("strike")
    percent = text.str.endswith("%").to_numpy()
    if not percent.any():
        return table.numbers("strike")
    bare = replace(table, frame=table.frame.assign(strike=text.str.removesuffix("%")))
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
