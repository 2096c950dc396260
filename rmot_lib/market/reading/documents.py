"""Flatten a JSON document of any nesting into one table, in time linear in its size."""

import json
import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from typing import Any

import pandas as pd

from rmot_lib.errors import InputError
from rmot_lib.market.reading import cells, symbols
from rmot_lib.market.reading.records import first_record_list

Record = dict[str, Any]

_SIDE = re.compile(r"(?:(c)(?:e|alls?)|(p)(?:e|uts?))(?:_?options?|_?exp_?date_?map)?", re.I)
_CONTAINERS = frozenset({dict, list})
_NUMBER = re.compile(r"\d+(?:\.\d+)?")
# Inside these, a `symbol` or a `price` is the underlying's, and not a contract's.
_ABOUT_UNDERLYING = re.compile(r"underlying(?:_?asset)?", re.I)
# Inside these, a time is the quote's, and not that of a trade or a day's bar.
_QUOTE = re.compile(r"(?:last_?|latest_?)?quote", re.I)
_QUOTE_STAMPS = ("last_updated", "updated", "t")
_UNDERLYING_FIELDS = ("symbol", "ticker", "price", "last", "close", "bid", "ask", "mark")


def json_frame(content: bytes, name: str) -> pd.DataFrame:
    """One row for each innermost record, with the values around it as further columns."""
    if (frame := _one_list_frame(content)) is not None:
        return frame
    try:
        document = json.loads(content)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        document = [json.loads(line) for line in content.splitlines() if line.strip()]
    if isinstance(document, dict) and _is_by_column_and_row(document):
        return pd.DataFrame(document)
    match document:  # Yahoo's chart keeps its dates apart from its prices.
        case {
            "chart": {"result": [{"timestamp": stamps, "indicators": {"quote": [bars]} as rest}]}
        }:
            return pd.DataFrame({"timestamp": stamps, **bars, **rest.get("adjclose", [{}])[0]})
    records = list(_records(document, {})) if _holds_records(document) else []
    if not records:
        raise InputError(f"{name} holds no list of records.")
    return pd.DataFrame([around | own for around, own in records])


def _one_list_frame(content: bytes) -> pd.DataFrame | None:
    """The same table more quickly, if all the records are flat and in one list."""
    found = first_record_list(content)
    if found is None or not _holds_records(found.outline):
        return None
    records = list(islice(_records(found.outline, {}), 2))
    if len(records) != 1:
        return None
    around, own = records[0]
    return found.frame(around) if own == found.first else None


def _is_by_column_and_row(document: Record) -> bool:
    """pandas' default: {"strike": {"0": 90, "1": 95}, "bid": {...}}."""
    return bool(document) and all(
        isinstance(column, dict)
        and not _NUMBER.fullmatch(heading)
        and all(row.isdigit() or cells.find_date(row) for row in column)
        and _CONTAINERS.isdisjoint(map(type, column.values()))
        for heading, column in document.items()
    )


@lru_cache(maxsize=4096)
def _label(key: str) -> Record:
    """What a key says of the records under it: their side, expiry, strike or symbol."""
    if side := _SIDE.fullmatch(key):
        return {"_side_key": side[1] or side[2]}
    if key.isalpha():
        return {}
    if date := cells.find_date(key):
        return {"_key": key} if symbols.is_contract_symbol(key) else {"_date_key": date}
    if _NUMBER.fullmatch(key):
        return {"_date_key": key} if len(key) >= 10 and key.isdigit() else {"k": key}
    return {"_key": key} if symbols.is_contract_symbol(key) else {}


def _holds_records(node: Any, key: str = "") -> bool:
    """Whether a value is rows of the table, and not details of one row, such as its greeks."""
    if isinstance(node, list):
        return bool(node) and (isinstance(node[0], dict) or _holds_records(node[0]))
    if not isinstance(node, dict):
        return False
    if _label(key) or _as_table(node) is not None:
        return True
    return any(_holds_records(v, k) for k, v in node.items() if isinstance(v, dict | list))


def _as_table(node: Record) -> Iterator[Record] | None:
    """The rows of {"columns": [...], "data": [[...]]} or of {"strike": [...], "bid": [...]}."""
    headings, rows = node.get("columns"), node.get("data")
    if isinstance(headings, list) and isinstance(rows, list) and rows and isinstance(rows[0], list):
        return (dict(zip(headings, row, strict=False)) for row in rows)
    lists = {k: v for k, v in node.items() if isinstance(v, list) and v}
    if len(lists) < 2 or any(isinstance(v[0], dict | list) for v in lists.values()):
        return None
    if len({len(column) for column in lists.values()}) > 1:
        return None
    return (dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True))


def _details(key: str, node: Record) -> Record:
    """The values of an object inside a record, as if they were the record's own."""
    prefix = "underlying_" if _ABOUT_UNDERLYING.fullmatch(key) else ""
    flat: Record = {}
    for name, value in node.items():
        if isinstance(value, dict):
            flat = _details(name, value) | flat
        elif not isinstance(value, list):
            is_stamp = name in _QUOTE_STAMPS and _QUOTE.fullmatch(key)
            flat["quote_timestamp" if is_stamp else prefix + name] = value
    return flat


def _records(node: Any, around: Record) -> Iterator[tuple[Record, Record]]:
    """For each innermost record, the values around it and its own."""
    if isinstance(node, list):
        for item in node:
            yield from _records(item, around)
        return
    if not isinstance(node, dict):
        return
    if _CONTAINERS.isdisjoint(map(type, node.values())):
        yield around, node
        return
    nested = {k: v for k, v in node.items() if type(v) in _CONTAINERS}
    own = {k: v for k, v in node.items() if k not in nested}
    children = {k: v for k, v in nested.items() if _holds_records(v, k)}
    for key, value in nested.items():
        if key not in children and isinstance(value, dict):
            own = _details(key, value) | own
    table = None if children else _as_table(node)
    if table is not None:
        yield from ((around | own, row) for row in table)
    elif children:
        # Above the contracts, a `symbol` or a `bid` is the underlying's.
        shared = {f"underlying_{k}" if k in _UNDERLYING_FIELDS else k: v for k, v in own.items()}
        for key, child in children.items():
            yield from _records(child, around | shared | _label(key))
    else:
        yield around, own
