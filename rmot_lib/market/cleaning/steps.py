"""The steps of cleaning a chain. Each marks rows in a `Sieve` and removes none."""

import datetime as dt

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array, Index
from rmot_lib.market import black, calendar
from rmot_lib.market.cleaning.early_exercise.american import european_prices
from rmot_lib.market.cleaning.early_exercise.payouts import Cash
from rmot_lib.market.cleaning.filters import Filters, Sieve
from rmot_lib.market.cleaning.forwards import Forwards
from rmot_lib.market.cleaning.stale import stale_quotes
from rmot_lib.market.notes import Notes
from rmot_lib.market.venues import Venue

EXPIRED = "expired"
_ENOUGH_OUT_OF_THE_MONEY = 5
# How far a quote in the money may be from its exercise value through a stale spot alone.
_SPOT_SLACK = 0.003
_TWIN_SLACK = 0.5  # of a spread: the narrowest that a twin may leave a quote


def number_slices(
    rows: pd.DataFrame, quote_date: dt.date, quote_time: dt.time | None, venue: Venue
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Number each expiry and root in order of maturity; sort rows by slice, strike and spread."""
    codes, listed = _listed_slices(rows)
    at_open = {day for day, root in listed if calendar.settles_at_open(root, day)}
    maturities = np.array(
        [calendar.maturity(quote_date, day, root, quote_time, venue) for day, root in listed]
    )
    if "years" in rows:  # Vols mean the prices that they give at the file's own maturities.
        years = rows["years"].groupby(codes).median().reindex(range(len(listed))).to_numpy()
        agrees = np.abs(years - maturities) < 0.01 + 0.02 * maturities
        maturities = np.where(agrees, years, maturities)
    # Where a morning contract exists it is the standard one, and its afternoon twin is a weekly.
    monthly = [
        calendar.is_monthly(day, root)
        and (day not in at_open or calendar.settles_at_open(root, day))
        for day, root in listed
    ]
    roots = np.array([root for _, root in listed], dtype=str)
    terms = {
        "expiry": np.array([day for day, _ in listed], dtype="datetime64[s]"),
        "root": roots,
        "maturity": maturities,
        "days": np.array([(day - quote_date).days for day, _ in listed], dtype=int),
        "monthly": np.array(monthly, dtype=bool),
    }
    by_maturity = np.lexsort((roots, maturities))
    slices = pd.DataFrame({name: values[by_maturity] for name, values in terms.items()})
    numbers = np.append(np.argsort(by_maturity), -1)[codes]
    bids, asks, strikes = (rows[name].to_numpy() for name in ("bid", "ask", "strike"))
    order = np.lexsort((bids, asks - bids, strikes, numbers))
    columns = {name: rows[name].array.take(order) for name in rows}
    # A row with no expiry or root has slice −1, and takes the value appended.
    for name, blank in (("maturity", np.nan), ("days", np.nan), ("monthly", False)):
        columns[name] = np.append(terms[name], blank)[codes[order]]
    return pd.DataFrame(columns | {"slice": numbers[order]}), slices


def _listed_slices(rows: pd.DataFrame) -> tuple[Index, list[tuple[dt.date, str]]]:
    """The distinct expiries and roots, and each row's place among them, or −1."""
    day_codes, days = pd.factorize(rows["expiry"].to_numpy())
    root_codes, roots = pd.factorize(rows["root"])
    complete = (day_codes >= 0) & (root_codes >= 0)
    codes = np.full(len(rows), -1)
    codes[complete], both = pd.factorize((day_codes * len(roots) + root_codes)[complete])
    dates, names = days.astype("datetime64[D]").tolist(), roots.tolist()
    return codes, [(dates[code // len(names)], names[code % len(names)]) for code in both]


def drop_unusable(
    sieve: Sieve, rows: pd.DataFrame, limits: Filters, underlying: str, notes: Notes
) -> None:
    """Drop what is no quote of a live, standard contract."""
    slices, is_call, strikes, bids, asks = (
        rows[name].to_numpy() for name in ("slice", "is_call", "strike", "bid", "ask")
    )
    sieve.drop("incomplete row", (slices < 0) | np.isnan(is_call) | ~(strikes > 0))
    sieve.drop(EXPIRED, ~(rows["maturity"].to_numpy() > 0))
    if adjusted := calendar.adjusted_roots(set(rows["root"].unique())):
        sieve.drop("adjusted contract", rows["root"].isin(adjusted))
    sieve.drop("no bid", ~(bids > 0) & limits.needs_bid)
    sieve.drop("no ask", ~(asks > 0))
    sieve.drop("bid above ask", bids > asks)
    # The sort is stable, so a contract's tightest quote comes first, and equal quotes together.
    live = np.flatnonzero(sieve.kept)
    live = live[np.argsort(is_call[live], kind="stable")]
    same = np.diff([slices[live], is_call[live], strikes[live], bids[live], asks[live]]) == 0
    repeats = same[:3].all(axis=0)
    if conflicts := int(repeats.sum() - same.all(axis=0).sum()):
        notes.warn(
            underlying,
            f"{conflicts} rows repeat a contract at another price, as when "
            "a file mixes times of day or option roots. The tightest quote of each is kept.",
        )
    sieve.drop("duplicate", np.isin(np.arange(len(rows)), live[1:][repeats]))


def priced_from_vols(rows: pd.DataFrame) -> pd.DataFrame:
    """Present values for quotes in vol. A strike's only quote serves for either side."""
    moneyness = (rows["strike"] / rows["forward"]).to_numpy()
    alone = rows.groupby(["slice", "strike"])["is_call"].transform("nunique") == 1
    is_call = rows["is_call"].mask(alone, (moneyness >= 1).astype(float))
    intrinsic = np.maximum((2 * is_call - 1) * (1 - moneyness), 0)
    root_time = np.sqrt(rows["maturity"].clip(lower=0))
    prices = {
        side: black.otm_price(moneyness, rows[side] * root_time) + intrinsic
        for side in ("bid", "ask")
    }
    to_currency = rows["forward"] * rows["discount"]
    return rows.assign(is_call=is_call, **{s: price * to_currency for s, price in prices.items()})


def with_stand_ins(sieve: Sieve, rows: pd.DataFrame, forwards: Forwards) -> pd.DataFrame:
    """In a thin expiry, turn a lone quote in the money into the other option of its strike.

    Parity does that. The band is widened for the forward's doubt, and the bid is lowered by the
    most that early exercise can be worth: a put's interest on its strike, or a call's dividends.
    """
    is_call = rows["is_call"] == 1
    is_in = (rows["strike"] >= rows["forward"]) != is_call
    two_sided_out = (
        (sieve.kept & ~is_in & (rows["bid"] > 0)).groupby(rows["slice"]).transform("sum")
    )
    twins = pd.Series(sieve.kept).groupby([rows["slice"], rows["strike"]]).transform("sum")
    worth = rows["discount"] * (rows["forward"] - rows["strike"]).abs()
    slack = forwards.doubts[rows["slice"]] + _SPOT_SLACK * rows["forward"]
    dividends = (forwards.spot - rows["discount"] * rows["forward"]).clip(lower=0)
    premium = dividends.where(is_call, rows["strike"] * (1 - rows["discount"]).clip(lower=0))
    premium *= forwards.payouts is not None
    # An ask at or under the exercise value is stale, and would cap the whole wing at nothing.
    has_time_value = rows["ask"] > worth + slack
    lone = is_in & (twins == 1) & (two_sided_out < _ENOUGH_OUT_OF_THE_MONEY) & has_time_value
    return rows.assign(
        is_call=rows["is_call"].mask(lone, 1 - rows["is_call"]),
        bid=rows["bid"].mask(lone, (rows["bid"] - worth - slack - premium).clip(lower=0)),
        ask=rows["ask"].mask(lone, rows["ask"] - worth + slack),
    )


def drop_by_contract(sieve: Sieve, rows: pd.DataFrame, limits: Filters, spot: float) -> None:
    """Apply the limits on maturity, moneyness and parity, and keep the out-of-the-money side."""
    two_sided = sieve.kept & (rows["bid"] > 0).to_numpy()
    sieve.drop(limits.too_short, rows["days"] < limits.min_days)
    sieve.drop(f"over {limits.max_days:g} days to expiry", rows["days"] > limits.max_days)
    if limits.monthly_only:
        sieve.drop("not a monthly expiry", ~rows["monthly"])
    sieve.drop("no forward", rows["forward"].isna())
    sieve.drop("in the money", (rows["strike"] >= rows["forward"]) != (rows["is_call"] == 1))
    reach = np.exp(limits.max_log_moneyness)
    sieve.drop("too far from the money", ~rows["strike"].between(spot / reach, spot * reach))
    if np.isfinite(limits.parity_tolerance):
        errors = _parity_errors(rows[two_sided]).reindex(rows.index)
        sieve.drop("breaks put-call parity", errors > limits.parity_tolerance * spot)


def _parity_errors(rows: pd.DataFrame) -> pd.Series:
    """|C − P − D (F − K)| at each quote's strike; NaN where the other side is not quoted."""
    signed_mids = (rows["bid"] + rows["ask"]) * (rows["is_call"] - 0.5)
    by_strike = signed_mids.groupby([rows["slice"], rows["strike"]])
    errors = by_strike.transform("sum") - rows["discount"] * (rows["forward"] - rows["strike"])
    return errors.abs().where(by_strike.transform("size") == 2)


def in_forward_units(sieve: Sieve, rows: pd.DataFrame, forwards: Forwards) -> pd.DataFrame:
    """Undiscounted European bids and asks in units of the forward; `quoted_ask` is the file's.

    An American ask with no bid is left as it is, since it caps the European price too.
    """
    moneyness = (rows["strike"] / rows["forward"]).to_numpy()
    scale = 1 / (rows["forward"] * rows["discount"]).to_numpy()
    impossible = "above the no-arbitrage limit"
    sieve.drop(impossible, ~(rows["ask"] * scale < np.minimum(moneyness, 1)))
    bids, asks = (rows[side].to_numpy() * scale for side in ("bid", "ask"))
    quoted_asks, kept = asks.copy(), sieve.kept & (bids > 0)
    if (payouts := forwards.payouts) and kept.any():
        mids = (bids[kept] + asks[kept]) / 2
        slices, strikes = rows["slice"].to_numpy()[kept], moneyness[kept]

        def premium_at(some: Index, vols: Array) -> Array:
            is_call = strikes[some] >= 1
            return payouts.premium(forwards.carry, slices[some], strikes[some], is_call, vols)

        european = european_prices(strikes, mids, premium_at)
        half_spreads = (asks[kept] - mids) * european / mids
        if isinstance(payouts, Cash):  # That premium hardly moves with the vol: keep the spread.
            half_spreads = np.maximum(np.minimum(asks[kept] - mids, european / 2), half_spreads)
        bids[kept], asks[kept] = european - half_spreads, european + half_spreads
        sieve.drop("no volatility gives the American price", np.isnan(bids))
    return rows.assign(moneyness=moneyness, bid=bids, ask=asks, quoted_ask=quoted_asks)


def under_their_twins(rows: pd.DataFrame, valid: pd.DataFrame) -> pd.DataFrame:
    """Near the money, the ask of a strike's other option caps this one's too, through parity.

    `rows` are in units of the forward, and `valid` are the quotes as listed. Deeper in the money,
    or more than a spread under the bid, that other ask is likelier to be stale than to be news.
    """
    twins = valid[
        ((valid["strike"] >= valid["forward"]) != (valid["is_call"] == 1)) & (valid["bid"] > 0)
    ]
    contracts = ["slice", "strike"]
    twins = twins.set_index(contracts).reindex(pd.MultiIndex.from_frame(rows[contracts]))
    unit = (twins["forward"] * twins["discount"]).to_numpy()
    worth, bids, asks = np.abs(1 - rows["moneyness"]), rows["bid"], rows["ask"]
    caps = twins["ask"].to_numpy() / unit - worth
    spreads = np.minimum(asks - bids, (twins["ask"] - twins["bid"]).to_numpy() / unit)
    binds = (worth < bids) & (caps < asks) & (caps > np.maximum(bids - spreads, bids / 2))
    lowered = np.minimum(bids, caps - _TWIN_SLACK * spreads).clip(lower=0)
    return rows.assign(
        bid=bids.mask(binds, lowered),
        ask=asks.mask(binds, caps),
        quoted_ask=rows["quoted_ask"].mask(binds, caps),
    )


def drop_stale(sieve: Sieve, rows: pd.DataFrame) -> None:
    """Drop gross arbitrage, which would drag a fit and make the repair spoil good quotes."""
    columns = rows[["moneyness", "bid", "ask"]].to_numpy()
    kept, stale = np.flatnonzero(sieve.kept), np.zeros(len(rows), dtype=bool)
    for own in np.split(kept, np.flatnonzero(np.diff(rows["slice"].to_numpy()[kept])) + 1):
        stale[own] = stale_quotes(*columns[own].T)
    sieve.drop("stale: gross arbitrage", stale)


def drop_concave(sieve: Sieve, all_rows: pd.DataFrame) -> None:
    """Drop quotes through which no convex smile can pass, given their two neighbours."""
    rows = all_rows[sieve.kept]
    bid_vols, ask_vols = (
        black.implied_total_vol(rows["moneyness"].to_numpy(), rows[side].to_numpy())
        for side in ("bid", "ask")
    )
    by_slice = rows.assign(vol=ask_vols).groupby("slice")[["strike", "vol"]]
    left, right = by_slice.shift(1), by_slice.shift(-1)
    share = (rows["strike"] - left["strike"]) / (right["strike"] - left["strike"])
    concave = left["vol"] + share * (right["vol"] - left["vol"]) < bid_vols
    sieve.drop("smile not convex", concave.reindex(all_rows.index, fill_value=False))
