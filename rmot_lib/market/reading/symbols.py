"""Decode the symbols by which exchanges and brokers name option contracts."""

import re

import numpy as np
import pandas as pd
import pyarrow

from rmot_lib.market.reading import cells

# OCC: root, yymmdd, C or P, strike in thousandths. Brokers drop the padding and the thousandths.
_OCC = (
    r"^(?:O:|[.-])?(?P<root>[A-Z][A-Z0-9./-]{0,7}?)[ _]*(?P<date>\d{6})(?P<side>[CP])"
    r"(?P<strike>\d+(?:\.\d+)?)(?:-\w+)?$"
)
_FULL_OCC, _STRIKE_DIGITS = r"[A-Z][A-Z0-9]{0,5} *[0-9]{6}[CP][0-9]{8}", 8
# Cboe until 2019: root, yydd, a letter for the month (A-L calls, M-X puts), strike. Its own
# files put that in brackets.
_CBOE = r"(?:\(|^)(?P<root>[A-Z]+)(?P<yy>\d\d)(?P<dd>\d\d)(?P<month>[A-X])(?P<strike>\d+(?:\.\d+)?)"

# Everyone else separates root, date, strike and side: BTC-28MAR25-60000-C, ABC|20250620|80.00C,
# SPY 06/20/2025 500.00 P, SPX US 06/20/25 C5000 Index.
_GAP = r"[-_| ]+"
_ROOT = r"^(?P<root>[$^/]?[A-Z][A-Z0-9.]*(?:[-_]USD[CT]?)?)(?: US)?"
_DATE = (
    r"(?P<date>\d\d? ?[A-Z]{3} ?(?:20)?\d\d|\d{8}|\d{6}|\d\d?/\d\d?/(?:20)?\d\d|\d{4}-\d\d-\d\d)"
)
_STRIKE = r"\$?(?P<strike>\d+(?:[.D]\d+)?)"
_SIDE = r"(?P<side>[CP])(?:ALL|UT|E)?"
_TAIL = r"(?:[- ](?:USD[CT]?|INDEX|EQUITY))?$"
_PATTERNS = (
    _OCC,
    _CBOE,
    f"{_ROOT}{_GAP}{_DATE}{_GAP}{_STRIKE}[-_| ]*W?{_SIDE}{_TAIL}",
    f"{_ROOT}{_GAP}{_DATE}{_GAP}{_SIDE}[-_| ]*{_STRIKE}{_TAIL}",
)
SAMPLE_ROWS = 50


def is_contract_symbol(text: str) -> bool:
    return any(re.search(pattern, text.upper()) for pattern in _PATTERNS)


def decode_symbols(symbols: pd.Series) -> pd.DataFrame:
    """`root`, `expiry`, `is_call` and `strike` of each contract symbol; missing if it is none."""
    symbols = symbols.str.upper().reset_index(drop=True)
    if len(symbols) and symbols.str.fullmatch(_FULL_OCC).all():
        return _decode_full_occ(symbols)
    sample = symbols[symbols != ""].iloc[:SAMPLE_ROWS].tolist()
    pattern = max(_PATTERNS, key=lambda each: sum(bool(re.search(each, s)) for s in sample))
    # With Arrow's own type, `extract` is ten times faster.
    parts = symbols.astype(pd.ArrowDtype(pyarrow.string())).str.extract(pattern).astype("str")
    if pattern == _CBOE:
        letter = parts["month"].map({chr(ord("A") + i): i for i in range(24)}).astype(float)
        month = (letter % 12 + 1).map("{:02.0f}".format).astype("str")
        parts["date"] = parts["yy"] + month + parts["dd"]
        if _may_be_months(parts) and "(" not in sample[0]:
            parts["date"] = ""
        parts["side"] = letter.floordiv(12).map({0: "C", 1: "P"})
    in_thousandths = parts["strike"].str.fullmatch(r"\d{7,8}") & (pattern == _OCC)
    strikes = parts["strike"].str.replace("D", ".").astype(float)
    codes, dates = pd.factorize(parts["date"].fillna(""))
    days = [
        cells.parse_date(f"20{text}" if len(text) == 6 and text.isdigit() else text, False)
        for text in dates
    ]
    return pd.DataFrame(
        {
            "root": parts["root"].fillna(""),
            "expiry": pd.to_datetime(days)[codes],
            "is_call": parts["side"].map({"C": 1.0, "P": 0.0}).astype(float),
            "strike": strikes / np.where(in_thousandths, 1000, 1),
        }
    )


def _may_be_months(parts: pd.DataFrame) -> bool:
    """Chinese exchanges write SR2603C5000 for a call of March 2026, and give no day."""
    read = parts.dropna(subset="month")
    return bool(read["month"].isin(["C", "P"]).all() and (read["dd"] <= "12").all())


def _decode_full_occ(symbols: pd.Series) -> pd.DataFrame:
    """The parts have fixed widths, and what precedes the strike takes only a few values."""
    codes, distinct = pd.factorize(symbols.str[:-_STRIKE_DIGITS])
    stems = distinct.tolist()
    roots = pd.Series([stem[:-7].rstrip() for stem in stems], dtype="str")
    days = pd.to_datetime([cells.parse_date(f"20{stem[-7:-1]}", False) for stem in stems])
    is_call = np.array([stem[-1] == "C" for stem in stems], dtype=float)
    return pd.DataFrame(
        {
            "root": roots.array.take(codes),
            "expiry": days[codes],
            "is_call": is_call[codes],
            "strike": cells.parse_numbers(symbols.str[-_STRIKE_DIGITS:], ".") / 1000,
        }
    )
