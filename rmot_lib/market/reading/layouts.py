"""The table that drives the chain reader: what vendors call each column and each value.

To read a new layout, add its headings here. Case, spaces and punctuation do not count, and the
first heading of a field that a file has wins.
"""

import re

import numpy as np
import pandas as pd
import pyarrow


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# Columns that a side-by-side layout has twice, once for calls and once for puts.
PER_SIDE = {
    "bid": _names("bid bid_1545 best_bid bid_price bid_px px_bid bid_eod close_bid option_bid"),
    "ask": _names(
        "ask ask_1545 best_offer best_ask offer ask_price offer_price ask_px px_ask ask_eod "
        "close_ask option_ask"
    ),
    "volume": _names("volume trade_volume total_volume traded_volume day_volume px_volume vol"),
    "open_interest": _names("open_interest open_int oi op_int"),
    "contract": _names(
        "contract_symbol option_symbol occ_symbol osi_symbol contract_id contract_name occ osi "
        "option_root option_ticker option_code contract option symbol ticker"
    ),
}

SHARED = {
    "strike": _names("strike strike_price exercise_price strike_px strikes k"),
    "expiry": _names(
        "expiry expiration expiration_date expiry_date exdate exp_date expire_date expir_date "
        "option_expiration expires maturity_date exp maturity"
    ),
    "type": _names(
        "option_type cp_flag call_put put_call call_or_put put_or_call opt_type contract_type "
        "type right option_right cp pc side kind flag is_call"
    ),
    "quote_date": _names(
        "quote_date data_date as_of_date as_of trade_date date_pulled snapshot_date valuation_date "
        "pricing_date business_date date t_date session quote_datetime quote_time snapshot_time "
        "timestamp datetime"
    ),
    "underlying": _names(
        "underlying_symbol underlying_ticker underlying stock_symbol act_symbol ticker symbol secid"
    ),
    "spot": _names(
        "spot spot_price underlying_price underlying_last underlying_last_price stock_price "
        "active_underlying_price_1545 active_underlying_price stock_price_close underlying_close "
        "underlying_value underlying_px und_price stk_px current_price index_level"
    ),
    "spot_bid": _names("underlying_bid_1545 underlying_bid underlying_bid_eod"),
    "spot_ask": _names("underlying_ask_1545 underlying_ask underlying_ask_eod"),
    "root": _names("root option_root root_symbol trading_class"),
    "exercise": _names("exercise exercise_style exercise_type option_style style"),
    # Neither is the quote date, but each bounds it when nothing better is known.
    "_seen": _names("last_trade_date last_trade_time updated"),
    "_synthetic": ("synthetic",),
}


def _sided(side: str, names: tuple[str, ...]) -> tuple[str, ...]:
    marks = (side, f"{side}s", side[0], f"{side[0]}e")
    return tuple(f for name in names for mark in marks for f in (mark + name, name + mark))


SYNONYMS: dict[str, tuple[str, ...]] = {
    **SHARED,
    **PER_SIDE,
    **{f"{side}_{f}": _sided(side, n) for side in ("call", "put") for f, n in PER_SIDE.items()},
    **{f"_second_{f}": tuple(f"{name}.1" for name in names) for f, names in PER_SIDE.items()},
}
# Cboe's quote tables head each side's symbols with the bare word.
SYNONYMS["call_contract"] += ("calls",)
SYNONYMS["put_contract"] += ("puts",)

REQUIRED = (("strike", "contract", "call_contract"), ("bid", "call_bid"), ("ask", "call_ask"))

IS_CALL = {
    **dict.fromkeys(_names("c call calls ce 1 1.0 true"), 1.0),
    **dict.fromkeys(_names("p put puts pe -1 -1.0 false"), 0.0),
}

# OCC: root, yymmdd, C or P, strike in thousandths. Brokers drop the padding and the thousandths.
_OCC = (
    r"^(?:O:|[.-])?(?P<root>[A-Z][A-Z0-9./-]{0,7}?)[ _]*(?P<date>\d{6})(?P<side>[CP])"
    r"(?P<strike>\d+(?:\.\d+)?)(?:-\w+)?$"
)
# Cboe until 2019: root, yydd, a letter for the month (A-L calls, M-X puts), strike.
_CBOE = r"\((?P<root>[A-Z]+)(?P<yy>\d\d)(?P<dd>\d\d)(?P<month>[A-X])(?P<strike>\d+(?:\.\d+)?)"


def is_contract_symbol(text: str) -> bool:
    return bool(re.search(_OCC, text.upper()) or re.search(_CBOE, text.upper()))


def _extract(symbols: pd.Series, pattern: str) -> pd.DataFrame:
    """Like `Series.str.extract`, which is ten times slower unless the type is Arrow's own."""
    return symbols.astype(pd.ArrowDtype(pyarrow.string())).str.extract(pattern).astype("str")


def decode_symbols(symbols: pd.Series) -> pd.DataFrame:
    """`root`, `expiry`, `is_call` and `strike` of each contract symbol; missing if it is none."""
    symbols = symbols.str.upper().reset_index(drop=True)
    parts = _extract(symbols, _OCC)
    in_thousandths = parts["strike"].str.fullmatch(r"\d{7,8}")
    if parts["root"].isna().all():
        parts = _extract(symbols, _CBOE)
        letter = parts["month"].map({chr(ord("A") + i): i for i in range(24)}).astype(float)
        month = (letter % 12 + 1).map("{:02.0f}".format).astype("str")
        parts["date"] = parts["yy"] + month + parts["dd"]
        parts["side"] = letter.floordiv(12).map({0: "C", 1: "P"})
    return pd.DataFrame(
        {
            "root": parts["root"].fillna(""),
            "expiry": pd.to_datetime(parts["date"], format="%y%m%d", errors="coerce"),
            "is_call": parts["side"].map({"C": 1.0, "P": 0.0}).astype(float),
            "strike": parts["strike"].astype(float) / np.where(in_thousandths, 1000, 1),
        }
    )
