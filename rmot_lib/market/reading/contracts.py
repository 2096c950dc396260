"""Turn a table in any layout into one row a contract."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError
from rmot_lib.market.notes import Notes
from rmot_lib.market.reading import cells, layouts, symbols
from rmot_lib.market.reading.expiries import expiry_named_in
from rmot_lib.market.reading.headers import naming
from rmot_lib.market.reading.tables import DayOrMonthError, Table

_SECOND = "_second_"
_PAIRS = layouts.QUOTE_COLUMNS
_SIDE_WORD = re.compile(r"(?<![a-z])(call|put)s?(?![a-z])", re.IGNORECASE)
_SIDE_LETTER = r"(?i)\s*W?([CP])(?:E|all|ut)?$"
_TICKS = (1.0, 0.5, 0.25, 0.1, 0.05, 0.01, 0.005, 1e-3, 5e-4, 1e-4)
_PERCENT_FROM = 3.0


@dataclass(frozen=True, eq=False)
class Contracts:
    """`rows` as in `QuoteTable`, and `line`, each one's place in the table.

    `expiry` and `is_call` are missing throughout if the table does not give them.
    """

    rows: pd.DataFrame
    in_vols: bool


def read_contracts(table: Table, named: set[str], notes: Notes) -> Contracts:
    """The table's contracts. `named` are the fields whose columns the user named."""
    table = _without_side_letters(table)
    low, high = _quote_columns(table, named)
    if low.endswith("iv"):
        table = _without_percent_signs(table)
    if any(f"{side}_{low}" in table.headings for side in ("call", "put")) and (
        low not in table.headings or {f"call_{low}", f"put_{low}"} <= table.headings.keys()
    ):
        frames = [
            _Block(table, prefix).rows(low, high).assign(is_call=is_call)
            for prefix, is_call in (("call_", 1.0), ("put_", 0.0))
            if prefix + low in table.headings
        ]
    elif _SECOND + low in table.headings and not _has_both_types(table):
        frames = _two_blocks(table, low, high, notes)
    else:
        frames = [_Block(table, "").rows(low, high)]
    rows = pd.concat(frames, ignore_index=True)
    in_vols = low.endswith("iv") or (low == "bid" and _are_vols(rows, table, notes))
    if in_vols and rows["ask"].median() > _PERCENT_FROM:
        notes.append("Implied vols are read as percentages.")
        rows[["bid", "ask"]] /= 100
    if low == high:
        heading = next(h for name, h in table.headings.items() if name.endswith(low))
        rows = _with_rounding_as_spread(rows, in_vols)
        notes.warn(
            table.name,
            f"there is one figure a contract ({heading!r}) and no spread, so each is taken as "
            "exact to its last digit and bounds will be too narrow. If the file has bids and "
            f"asks, name them with {naming('bid', 'ask')}.",
        )
    return Contracts(rows, in_vols)


def holds_symbols(table: Table, name: str) -> bool:
    """Whether a column such as `symbol` holds contract symbols, and not the underlying's."""
    if name not in table.headings:
        return False
    sample = table.text(name, symbols.SAMPLE_ROWS).unique()
    return any(map(symbols.is_contract_symbol, sample))


def side_named_in(text: str) -> float:
    """1 if the text speaks of calls alone, 0 if of puts alone, and otherwise NaN."""
    words = {word.lower() for word in _SIDE_WORD.findall(text)}
    return float("call" in words) if len(words) == 1 else np.nan


def _quote_columns(table: Table, named: set[str]) -> tuple[str, str]:
    """The best pair of columns that the user named or, failing that, that the file fills."""
    sided = {pair: [p + n for p in ("", "call_", "put_") for n in pair] for pair in _PAIRS}
    chosen = [pair for pair in _PAIRS if named.intersection(sided[pair])]
    filled = [pair for pair in _PAIRS if any(map(table.has, sided[pair]))]
    present = [pair for pair in _PAIRS if table.headings.keys() & sided[pair]]
    return (chosen or filled or present)[0]


def _without_side_letters(table: Table) -> Table:
    """Strikes such as 20500.00C give the side too."""
    if "strike" not in table.headings or table.frame["strike"].dtype.kind in "iuf":
        return table
    if not table.text("strike", 20).str.contains(r"(?i)\d\s*W?[CP](?:E|all|ut)?$").any():
        return table
    text = table.text("strike")
    columns = {"strike": text.str.replace(_SIDE_LETTER, "", regex=True)}
    if not table.has("type"):
        columns["type"] = text.str.extract(_SIDE_LETTER)[0]
    headings = {"type": table.headings["strike"], **table.headings}
    return replace(table, frame=table.frame.assign(**columns), headings=headings)


def _without_percent_signs(table: Table) -> Table:
    vols = [name for name in table.headings if name.endswith("iv")]
    bare = {name: table.text(name).str.removesuffix("%") for name in vols}
    return replace(table, frame=table.frame.assign(**bare))


def _has_both_types(table: Table) -> bool:
    if _SECOND + "type" in table.headings or not table.has("type"):
        return False
    return len(set(table.text("type").str.lower().unique()) - {""}) > 1


def _two_blocks(table: Table, low: str, high: str, notes: Notes) -> list[pd.DataFrame]:
    """Two blocks with the same headings, of which one holds the calls."""
    labels = _block_labels(table)
    calls_first = labels[:1] != ["put"]
    contracts = ("call_contract", "put_contract")[:: 1 if calls_first else -1]
    left, right = (
        _Block(table, prefix, contract).rows(low, high)
        for prefix, contract in zip(("", _SECOND), contracts, strict=True)
    )
    shares = [left["is_call"].mean(), right["is_call"].mean()]
    if sorted(shares) == [0, 1]:
        calls_first = shares[0] == 1
    elif len(labels) < 2:
        calls_first = _price_trend(left) <= _price_trend(right)
        notes.append(
            f"Nothing labels the two sides. The {'left' if calls_first else 'right'} one is taken "
            "for the calls, as its prices fall with the strike."
        )
    return [left.assign(is_call=float(calls_first)), right.assign(is_call=float(not calls_first))]


def _block_labels(table: Table) -> list[str]:
    """The words "call" and "put" in the order in which the header, or a row above, has them."""
    for row in [table.header, *reversed(table.titles)]:
        labels = [match[1].lower() for cell in row if (match := _SIDE_WORD.match(cell.strip()))]
        if len(set(labels)) == 2:
            return list(dict.fromkeys(labels))
    return []


def _price_trend(rows: pd.DataFrame) -> float:
    """The share of steps to the next strike at which the ask rises, less that at which it falls."""
    ordered = rows[rows["ask"] > 0].sort_values("strike")
    steps = ordered.groupby("expiry", dropna=False)["ask"].diff()
    return float(np.sign(steps).mean())


def _are_vols(rows: pd.DataFrame, table: Table, notes: Notes) -> bool:
    """Bids and asks without a side, beside a forward, that are too level to be prices."""
    if rows["is_call"].notna().any() or "forward" not in rows:
        return False
    quoted = rows[rows["bid"] > 0]
    by_expiry = quoted.groupby("expiry", dropna=False)["bid"]
    spans = by_expiry.quantile(0.75) / by_expiry.quantile(0.25)
    intrinsic = (quoted["strike"] - quoted["forward"]).abs()
    sides = (quoted["strike"] < quoted["forward"], quoted["strike"] > quoted["forward"])
    # As prices, calls would be under their exercise value on one side, and puts on the other.
    impossible = all((quoted["ask"] < intrinsic)[side].any() for side in sides)
    if not (impossible and spans.median() < 2.5 and 0.01 < quoted["bid"].median() < _PERCENT_FROM):
        return False
    notes.append(f"{table.headings['bid']!r} and {table.headings['ask']!r} hold implied vols.")
    return True


def _with_rounding_as_spread(rows: pd.DataFrame, in_vols: bool) -> pd.DataFrame:
    prices = rows.loc[rows["bid"] > 0, "bid"].to_numpy()
    steps = (t for t in _TICKS if np.allclose(prices / t, np.round(prices / t), rtol=0, atol=1e-6))
    half_tick = (_TICKS[-1] if in_vols else next(steps, _TICKS[-1])) / 2
    half_spreads = np.minimum(half_tick, rows["bid"] / 2)
    return rows.assign(bid=rows["bid"] - half_spreads, ask=rows["ask"] + half_spreads)


@dataclass(frozen=True, eq=False)
class _Block:
    """The columns of one side, or of both where they are stacked. Its own beat the shared ones."""

    table: Table
    prefix: str
    labelled_contract: str = ""

    def rows(self, low: str, high: str) -> pd.DataFrame:
        table = self.table
        for name in (low, high):
            if self.prefix + name not in table.headings:
                field = self.prefix.replace(_SECOND, "put_") + name
                raise InputError(
                    f"{table.name} has no column for {field}. Name one with {naming(field)}."
                )
        fields = {"bid": low, "ask": high, "volume": "volume", "open_interest": "open_interest"}
        columns = {
            name: table.numbers(self.prefix + field)
            for name, field in fields.items()
            if self.prefix + field in table.headings
        }
        for name in ("forward", "future"):
            if table.has(name):
                columns["forward"] = table.numbers(name, lenient=True)
        return pd.DataFrame(
            {
                "root": self._roots(),
                "expiry": self._expiries(),
                "is_call": self._types(),
                "strike": self._strikes(),
                **columns,
                "line": np.arange(len(table)),
            }
        )

    def _field(self, name: str) -> str | None:
        return next(filter(self.table.has, (self.prefix + name, name)), None)

    @cached_property
    def _symbols(self) -> pd.DataFrame | None:
        for name in (self.prefix + "contract", self.labelled_contract, "contract", "underlying"):
            if holds_symbols(self.table, name):
                return symbols.decode_symbols(self.table.text(name))
        return None

    def _roots(self) -> pd.Series | str:
        if self.table.has("root") and not holds_symbols(self.table, "root"):
            return self.table.text("root").str.upper().reset_index(drop=True)
        return "" if self._symbols is None else self._symbols["root"]

    def _strikes(self) -> Array:
        if field := self._field("strike"):
            return self.table.numbers(field)
        if self._symbols is None:
            headings = ", ".join(cell for cell in self.table.header[:40] if cell.strip())
            raise InputError(
                f"{self.table.name} has no column for strike, and no contract symbols to take it "
                f"from that are of a known form. Its columns: {headings}. Name one with "
                f"{naming('strike')}, or add columns for strike, expiry and type."
            )
        return self._symbols["strike"].to_numpy()

    def _expiries(self) -> NDArray[np.datetime64]:
        table, symbols = self.table, self._symbols
        decoded = None if symbols is None else symbols["expiry"].to_numpy("datetime64[D]")
        if table.has("_expiry_group"):
            return pd.Series(table.dates("_expiry_group")).ffill().to_numpy("datetime64[D]")
        if field := self._field("expiry"):
            try:
                return table.dates(field)
            except InputError as error:  # Symbols settle a column such as "Sep 20" or 01/02/2026.
                if decoded is None or np.isnat(decoded).any():
                    raise _with_expiry_advice(error, table, field) from None
        if decoded is not None:
            return decoded
        codes, sections = pd.factorize(table.sections())
        # One section may be a title, with the quote date; several are expiries.
        found = [
            cells.find_date(text) if len(sections) > 1 else expiry_named_in(text)
            for text in sections
        ]
        return table.parse_dates([text or "" for text in found])[codes]

    def _types(self) -> Array:
        table = self.table
        decoded = None if self._symbols is None else self._symbols["is_call"].to_numpy()
        if self.prefix in ("", _SECOND) and table.has(field := self.prefix + "type"):
            codes, distinct = pd.factorize(table.text(field))
            spellings = distinct.str.lower().tolist()
            words = layouts.type_words(table.headings[field])
            is_call = np.array([words.get(text, np.nan) for text in spellings])[codes]
            if decoded is None:  # India's exchanges list futures among the options, as XX.
                unread = np.isnan(is_call) & np.array([text != "xx" for text in spellings])[codes]
                table.refuse_cells(field, unread, "call or put")
                return is_call
            table.refuse_cells(field, is_call == 1 - decoded, "what the contract's symbol says")
            return np.where(np.isnan(is_call), decoded, is_call)
        if decoded is not None:
            return decoded
        codes, sections = pd.factorize(table.sections())
        return np.array([side_named_in(text) for text in sections])[codes]


def _with_expiry_advice(error: InputError, table: Table, field: str) -> InputError:
    if isinstance(error, DayOrMonthError):
        return error
    heading = table.headings[field]
    if np.isfinite(table.numbers(field, lenient=True)).any():
        return InputError(
            f'{error} If it is a time to expiry, pass `columns={{"years": "{heading}"}}` or '
            f'`columns={{"days": "{heading}"}}`.'
        )
    if table.text(field).nunique() == 1:
        return InputError(f"{error} Pass `expiry=YYYY-MM-DD`.")
    return InputError(f"{error} Write each expiry in full, as YYYY-MM-DD.")
