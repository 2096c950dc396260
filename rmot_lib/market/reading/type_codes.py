"""Option types that a file gives as two codes, such as 1 and 2, or in another language."""

import numpy as np
import pandas as pd

from rmot_lib.errors import InputError
from rmot_lib.market.notes import Notes
from rmot_lib.market.reading import layouts
from rmot_lib.market.reading.contracts import holds_symbols
from rmot_lib.market.reading.tables import Table

_CLEAR_TREND, _FEWEST_STEPS = 0.6, 3
_CHAIN_FIELDS = ("quote_date", "underlying", "root", "expiry", "days", "years", "tenor")


def with_types_decoded(table: Table, call_code: str | None, notes: Notes) -> Table:
    """Calls are marked by `call_code`, or else by the code whose prices fall with the strike."""
    if not table.has("type"):
        if call_code is not None:
            raise InputError(f"{table.name} has no column of types for `call_code=` to decode.")
        return table
    heading, first = table.headings["type"], table.text("type", 50).str.lower().unique()
    known = {"", "xx", *layouts.type_words(heading)}
    if call_code is None and known.issuperset(first) and not any(map(str.isdigit, first)):
        return table
    texts = table.text("type").str.lower().str.removesuffix(".0")
    codes = sorted(set(texts.unique()) - {""})
    if call_code is not None:
        call = str(call_code).strip().lower()
        if call not in codes or len(codes) > 2:
            raise InputError(
                f"`call_code={call_code}` must be one of two codes in column {heading!r} of "
                f"{table.name}, which holds {', '.join(codes[:6])}."
            )
    elif known.issuperset(codes) or not _are_two_codes(codes) or _has_symbols(table):
        return table
    else:
        call = _falling_code(table, texts, codes)
        notes.append(
            f"In column {heading!r}, {call!r} is taken for calls, as its prices fall with the "
            "strike and the others rise."
        )
    words = texts.map({"": "", **dict.fromkeys(codes, "put"), call: "call"})
    return table.with_column("type", words)


def _are_two_codes(codes: list[str]) -> bool:
    """Beside "call" or "put", another word is no code but another kind of contract."""
    return len(codes) == 2 and not {"call", "put"} & set(codes)


def _has_symbols(table: Table) -> bool:
    return holds_symbols(table, "contract") or holds_symbols(table, "underlying")


def _falling_code(table: Table, texts: pd.Series, codes: list[str]) -> str:
    field = next(filter(table.has, ("ask", "price")), None)
    if field and table.has("strike"):
        keys = {name: table.text(name).to_numpy() for name in _CHAIN_FIELDS if table.has(name)}
        numbers = {name: table.numbers(name, lenient=True) for name in (field, "strike")}
        quotes = pd.DataFrame({"code": texts.to_numpy(), **keys, **numbers})
        quotes = quotes[quotes[field] > 0].sort_values("strike")
        steps = np.sign(quotes.groupby(["code", *keys])[field].diff())
        by_code = steps[steps != 0].groupby(quotes["code"]).agg(["mean", "count"]).reindex(codes)
        trends = by_code["mean"].where(by_code["count"] >= _FEWEST_STEPS)
        if trends.min() < -_CLEAR_TREND and trends.max() > _CLEAR_TREND:
            return str(trends.idxmin())
    raise InputError(
        f"{table.name}: column {table.headings['type']!r} holds {codes[0]!r} and {codes[1]!r}, "
        "which are not call or put, and the prices do not show which is which. Pass the code of "
        "the calls as `call_code=`."
    )
