"""Turn a table in any layout into one row a contract."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError
from rmot_lib.market.reading import cells, layouts
from rmot_lib.market.reading.tables import Table

_AMOUNTS = ("bid", "ask", "volume", "open_interest")


def contract_rows(table: Table) -> pd.DataFrame:
    """Columns `root`, `expiry`, `is_call`, `strike`, `bid` and `ask`, with NaN for blanks.

    `volume` and `open_interest` are there only if the file has them.
    """
    if "call_bid" in table.headings and "put_bid" in table.headings:
        sides = [_one_side(table, "call_", 1.0), _one_side(table, "put_", 0.0)]
    elif "_second_bid" in table.headings and not _has_both_types(table):
        sides = _unlabelled_sides(table)
    elif "bid" in table.headings:
        sides = [_one_side(table, "", None)]
    else:
        sides = [_one_side(table, "call_", 1.0)]
    rows = pd.concat(sides, ignore_index=True)
    return rows.assign(strike=rows["strike"] / _strike_scale(table, rows))


def _has_both_types(table: Table) -> bool:
    return table.has("type") and len(set(table.text("type").str.lower().unique()) - {""}) > 1


def _unlabelled_sides(table: Table) -> list[pd.DataFrame]:
    """Two blocks with the same headings. The calls are the one that cheapens as strikes rise."""
    left, right = _one_side(table, "", 1.0), _one_side(table, "_second_", 0.0)
    gap = np.sign(left["ask"] - right["ask"])
    centred = left["strike"] - left.groupby("expiry")["strike"].transform("median")
    if (gap * centred).sum() > 0:
        return [left.assign(is_call=0.0), right.assign(is_call=1.0)]
    return [left, right]


def _one_side(table: Table, prefix: str, is_call: float | None) -> pd.DataFrame:
    for name in ("bid", "ask"):
        if prefix + name not in table.headings:
            raise InputError(f"{table.name} lacks the {name} column of its calls or of its puts.")
    symbols = _symbols(table, prefix)
    amounts = {
        name: table.numbers(prefix + name) for name in _AMOUNTS if prefix + name in table.headings
    }
    return pd.DataFrame(
        {
            "root": _roots(table, symbols),
            "expiry": _expiries(table, symbols),
            "is_call": _types(table, symbols) if is_call is None else is_call,
            "strike": _strikes(table, symbols),
            **amounts,
        }
    )


def holds_symbols(table: Table, name: str) -> bool:
    """Whether a column such as `symbol` holds contract symbols, and not the underlying's."""
    return name in table.headings and any(map(layouts.is_contract_symbol, table.text(name, 20)))


def _symbols(table: Table, prefix: str) -> pd.DataFrame | None:
    labelled = {"": "call_contract", "_second_": "put_contract"}.get(prefix, "")
    for name in (prefix + "contract", labelled):
        if holds_symbols(table, name):
            return layouts.decode_symbols(table.text(name))
    return None


def _lacking(table: Table, name: str) -> InputError:
    return InputError(
        f"{table.name} has no column for {name}, and no OCC symbols to take it from. "
        f"Name the column with --column {name}=NAME."
    )


def _roots(table: Table, symbols: pd.DataFrame | None) -> pd.Series | str:
    if table.has("root") and not holds_symbols(table, "root"):
        return table.text("root").str.upper().reset_index(drop=True)
    return "" if symbols is None else symbols["root"]


def _strikes(table: Table, symbols: pd.DataFrame | None) -> Array:
    if table.has("strike"):
        return table.numbers("strike")
    if symbols is None:
        raise _lacking(table, "strike")
    return symbols["strike"].to_numpy()


def _expiries(table: Table, symbols: pd.DataFrame | None) -> NDArray[np.datetime64]:
    decoded = None if symbols is None else symbols["expiry"].to_numpy("datetime64[D]")
    if table.has("expiry"):
        try:
            return table.dates("expiry")
        except InputError:  # Symbols settle a column such as "Sep 20" or 01/02/2026.
            if decoded is None or np.isnat(decoded).any():
                raise
    if decoded is not None:
        return decoded
    codes, sections = pd.factorize(table.sections())
    found = [cells.find_date(text) if "exp" in text.lower() else None for text in sections]
    if not any(found):
        raise _lacking(table, "expiry")
    return table.parse_dates([text or "" for text in found])[codes]


def _types(table: Table, symbols: pd.DataFrame | None) -> Array:
    if table.has("type"):
        is_call = table.text("type").str.lower().map(layouts.IS_CALL).to_numpy(float)
        if symbols is None or not np.isnan(is_call).any():
            table.refuse_cells("type", np.isnan(is_call), "call or put")
            return is_call
    if symbols is not None:
        return symbols["is_call"].to_numpy()
    calls, puts = (
        table.sections().str.contains(rf"\b{word}s?\b", case=False).to_numpy()
        for word in ("call", "put")
    )
    if (calls == puts).all():
        raise _lacking(table, "type")
    return np.where(calls == puts, np.nan, calls)


def _strike_scale(table: Table, rows: pd.DataFrame) -> float:
    """OptionMetrics multiplies `strike_price` by 1,000, which shows as absurdly cheap options."""
    named = "price" in table.headings.get("strike", "").lower()
    return 1000.0 if named and 0 < rows["ask"].max() < 0.002 * rows["strike"].median() else 1.0
