"""The table that drives the chain reader: what vendors call each column and each value.

To read a new layout, add its headings here. Case, spaces and punctuation do not count, and the
first heading of a field that a file has wins.
"""


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# Columns that a side-by-side layout has twice, once for calls and once for puts.
PER_SIDE = {
    "bid": _names(
        "bid bid_1545 best_bid bid_price best_bid_price bid_px px_bid bid_eod close_bid "
        "closing_bid option_bid bid_1_price bid_price_1 bid_px_00 buy_price_1 bp"
    ),
    "ask": _names(
        "ask ask_1545 best_offer best_ask offer ask_price best_ask_price offer_price ask_px px_ask "
        "ask_eod close_ask closing_ask option_ask ask_1_price ask_price_1 ask_px_00 sell_price_1 ap"
    ),
    # One price, for files without bids and asks.
    "price": _names(
        "settlement settlement_price settle settle_price settle_pr sttlm_pric daily_settlement "
        "sett px_settle mark mark_price mid mid_price midpoint option_price premium prior_settle "
        "close close_price closing_price last last_price last_sale ltp px_last price"
    ),
    "bid_iv": _names("bid_iv iv_bid bid_implied_vol bid_implied_volatility implied_vol_bid"),
    "ask_iv": _names("ask_iv iv_ask ask_implied_vol ask_implied_volatility implied_vol_ask"),
    "iv": _names(
        "iv implied_vol implied_volatility impl_volatility impl_vol mid_iv mark_iv ivol sigma "
        "volatility"
    ),
    "volume": _names(
        "volume trade_volume total_volume traded_volume total_traded_volume day_volume px_volume "
        "ttl_tradg_vol volu vol"
    ),
    "open_interest": _names("open_interest open_int oi op_int opn_intrst prior_day_open_interest"),
    "contract": _names(
        "contract_symbol option_symbol occ_symbol osi_symbol contract_id contract_name occ osi "
        "option_root option_ticker option_code instrument_name inst_id opra contract option symbol "
        "ticker instrument security _key"
    ),
    "strike": _names("strike strike_price exercise_price strike_px strike_pr strk_pric strikes k"),
    "expiry": _names(
        "expiry expiration expiration_date expiry_date exdate exp_date expire_date expir_date "
        "expiry_dt xpry_dt option_expiration expires maturity_date expiration_timestamp exp "
        "maturity _date_key"
    ),
    "type": _names(
        "option_type cp_flag call_put put_call call_or_put put_or_call opt_type option_typ optn_tp "
        "contract_type type right option_right cp pc side kind flag is_call _side_key"
    ),
}

_STAMPS = _names(
    "quote_datetime quote_readtime quote_timestamp quote_time quote_time_in_long quote_unixtime "
    "snapshot_time exchange_time capture_ts capture_time timestamp datetime time ts "
    "timestamp_utc datetime_utc time_utc utc_timestamp "
    "creation_timestamp regular_market_time"
)
SHARED = {
    "quote_date": _names(
        "quote_date data_date as_of_date as_of trade_date trad_dt date_pulled snapshot_date "
        "valuation_date pricing_date business_date trading_date trading_day price_date "
        "market_date observation_date cob_date eod_date as_at_date as_at date t_date session "
        "effective_date report_date"
    ),
    "quote_time": _STAMPS,
    "underlying": _names(
        "underlying_symbol underlying_ticker underlying stock_symbol act_symbol tckr_symb ticker "
        "symbol"
    ),
    "spot": _names(
        "spot spot_price index_price estimated_delivery_price underlying_price underlying_last "
        "underlying_last_price stock_price active_underlying_price_1545 active_underlying_price "
        "stock_price_close underlying_close underlying_value underlying_px undrlyg_pric und_price "
        "und_close stk_px current_price regular_market_price index_level"
    ),
    "spot_bid": _names("underlying_bid_1545 underlying_bid underlying_bid_eod"),
    "spot_ask": _names("underlying_ask_1545 underlying_ask underlying_ask_eod"),
    "forward": _names("forward fwd forward_price fwd_price"),
    "future": _names("future futures future_price futures_price fut_price underlying_future"),
    "years": _names("years texp time_to_expiry time_to_maturity ttm tte yte tau t"),
    "days": _names("days dte days_to_expiry days_to_expiration days_to_maturity"),
    "tenor": _names("tenor term"),
    "root": _names("root option_root root_symbol trading_class"),
    "exercise": _names("exercise exercise_style exercise_type option_style style"),
    # Beside an index price, or where it differs by expiry, this is each expiry's future.
    "_underlying_price": ("underlying_price",),
    "_identifier": ("secid",),
    "_morning": ("am_settlement",),
    # Nasdaq gives each expiry once, in a row above its contracts.
    "_expiry_group": ("expiry_group",),
    # Neither is the quote date, but each bounds it when nothing better is known.
    "_seen": _names("last_trade_date last_trade_time updated last_updated"),
    "_synthetic": ("synthetic",),
}


def _sided(side: str, names: tuple[str, ...]) -> tuple[str, ...]:
    marks = (side, f"{side}s", side[0], f"{side[0]}e")
    # With a single letter, a short name would spell something else: "c" and "p", "p" and "exp".
    pairs = [(name, mark) for name in names for mark in marks if name not in ("cp", "pc", "k")]
    return tuple(heading for name, mark in pairs for heading in (mark + name, name + mark))


SYNONYMS: dict[str, tuple[str, ...]] = {
    **PER_SIDE,
    **SHARED,
    **{f"{side}_{f}": _sided(side, n) for side in ("call", "put") for f, n in PER_SIDE.items()},
    **{f"_second_{f}": tuple(f"{name}.1" for name in names) for f, names in PER_SIDE.items()},
}
# The bare word heads a side's symbols in Cboe's quote tables, and its prices in small tables.
for _side in ("call", "put"):
    SYNONYMS[f"{_side}_contract"] += (f"{_side}s",)
    SYNONYMS[f"{_side}_price"] += (_side, f"{_side}s")
    del SYNONYMS[f"{_side}_type"]

# The pairs of columns that can hold the quotes, best first.
QUOTE_COLUMNS = (("bid", "ask"), ("bid_iv", "ask_iv"), ("price", "price"), ("iv", "iv"))
_PREFIXES = ("", "call_", "put_")
REQUIRED = (
    tuple(prefix + name for name in ("strike", "contract") for prefix in _PREFIXES),
    *(
        tuple(prefix + pair[end] for pair in QUOTE_COLUMNS for prefix in _PREFIXES)
        for end in (0, 1)
    ),
)

IS_CALL = {
    **dict.fromkeys(_names("c call calls ce ca 1 1.0 true 认购 看涨 認購 買權 コール 콜"), 1.0),
    **dict.fromkeys(_names("p put puts pe pa -1 -1.0 false 认沽 看跌 認沽 賣權 プット 풋"), 0.0),
}


def type_words(heading: str) -> dict[str, float]:
    """What the cells of a column of types mean. A 0 is a put only under a heading like is_call."""
    return IS_CALL | ({"0": 0.0} if "is" in heading.lower() else {})
