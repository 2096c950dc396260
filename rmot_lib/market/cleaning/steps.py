"""The steps of cleaning a chain. Each marks rows in a `Sieve` and removes none."""

import datetime as dt

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array, Index
from rmot_lib.market import black, calendar
from rmot_lib.market.cleaning.american import european_prices
from rmot_lib.market.cleaning.filters import Filters, Sieve
from rmot_lib.market.cleaning.forwards import Forwards
from rmot_lib.market.cleaning.payouts import Cash
from rmot_lib.market.cleaning.stale import stale_quotes
from rmot_lib.market.notes import Notes
from rmot_lib.market.venues import Venue


def number_slices(
    rows: pd.DataFrame, quote_date: dt.date, quote_time: dt.time | None, venue: Venue
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Number each expiry and root in order of maturity; sort rows by slice, strike and spread."""
    slices = rows[["expiry", "root"]].dropna().drop_duplicates()
    listed = [(expiry.date(), root) for expiry, root in slices.itertuples(index=False)]
    at_open = {day for day, root in listed if calendar.settles_at_open(root, day)}
    slices["maturity"] = np.array(
        [calendar.maturity(quote_date, day, root, quote_time, venue) for day, root in listed]
    )
    slices["days"] = np.array([(day - quote_date).days for day, _ in listed])
    if "years" in rows:  # Vols mean the prices that they give at the file's own maturities.
        stated = rows.groupby(["expiry", "root"])["years"].median()
        years = stated.reindex(pd.MultiIndex.from_frame(slices[["expiry", "root"]])).to_numpy()
        agrees = np.abs(years - slices["maturity"]) < 0.01 + 0.02 * slices["maturity"]
        slices["maturity"] = slices["maturity"].mask(agrees, years)
    # Where a morning contract exists it is the standard one, and its afternoon twin is a weekly.
    slices["monthly"] = np.array(
        [
            calendar.is_monthly(day, root)
            and (day not in at_open or calendar.settles_at_open(root, day))
            for day, root in listed
        ],
        dtype=bool,
    )
    slices = slices.sort_values(["maturity", "root"], ignore_index=True)
    rows = rows.merge(slices.reset_index(names="slice"), on=["expiry", "root"], how="left")
    rows["slice"] = rows["slice"].fillna(-1).astype(int)
    order = np.lexsort((rows["bid"], rows["ask"] - rows["bid"], rows["strike"], rows["slice"]))
    return rows.iloc[order].reset_index(drop=True), slices


def drop_unusable(sieve: Sieve, rows: pd.DataFrame, underlying: str, notes: Notes) -> None:
    """Drop what is no two-sided quote of a live, standard contract."""
    sieve.drop(
        "incomplete row", (rows["slice"] < 0) | rows["is_call"].isna() | ~(rows["strike"] > 0)
    )
    sieve.drop("expired", ~(rows["maturity"] > 0))
    adjusted = calendar.adjusted_roots(set(rows["root"].unique()))
    sieve.drop("adjusted contract", rows["root"].isin(adjusted))
    sieve.drop("no bid", ~(rows["bid"] > 0))
    sieve.drop("no ask", ~(rows["ask"] > 0))
    sieve.drop("bid above ask", rows["bid"] > rows["ask"])
    live = rows.loc[sieve.kept, ["slice", "is_call", "strike", "bid", "ask"]]
    repeated = live.duplicated(["slice", "is_call", "strike"])
    if conflicts := int(repeated.sum() - live.duplicated().sum()):
        notes.warn(
            underlying,
            f"{conflicts} rows repeat a contract at another price, as when "
            "a file mixes times of day or option roots. The tightest quote of each is kept.",
        )
    sieve.drop("duplicate", repeated.reindex(rows.index, fill_value=False))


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


def drop_by_contract(sieve: Sieve, rows: pd.DataFrame, limits: Filters, spot: float) -> None:
    """Apply the limits on maturity, moneyness and parity, and keep the out-of-the-money side."""
    two_sided = rows[sieve.kept]
    sieve.drop(f"under {limits.min_days:g} days to expiry", rows["days"] < limits.min_days)
    sieve.drop(f"over {limits.max_days:g} days to expiry", rows["days"] > limits.max_days)
    if limits.monthly_only:
        sieve.drop("not a monthly expiry", rows["monthly"].ne(True))
    sieve.drop("no forward", rows["forward"].isna())
    sieve.drop("in the money", (rows["strike"] >= rows["forward"]) != (rows["is_call"] == 1))
    reach = np.exp(limits.max_log_moneyness)
    sieve.drop("too far from the money", ~rows["strike"].between(spot / reach, spot * reach))
    if np.isfinite(limits.parity_tolerance):
        errors = _parity_errors(two_sided).reindex(rows.index)
        sieve.drop("breaks put-call parity", errors > limits.parity_tolerance * spot)


def _parity_errors(rows: pd.DataFrame) -> pd.Series:
    """|C − P − D (F − K)| at each quote's strike; NaN where the other side is not quoted."""
    signed_mids = (rows["bid"] + rows["ask"]) * (rows["is_call"] - 0.5)
    by_strike = signed_mids.groupby([rows["slice"], rows["strike"]])
    errors = by_strike.transform("sum") - rows["discount"] * (rows["forward"] - rows["strike"])
    return errors.abs().where(by_strike.transform("size") == 2)


def in_forward_units(sieve: Sieve, rows: pd.DataFrame, forwards: Forwards) -> pd.DataFrame:
    """Undiscounted European bids and asks in units of the forward."""
    moneyness = (rows["strike"] / rows["forward"]).to_numpy()
    scale = 1 / (rows["forward"] * rows["discount"]).to_numpy()
    impossible = "above the no-arbitrage limit"
    sieve.drop(impossible, ~(rows["ask"] * scale < np.minimum(moneyness, 1)))
    bids, asks = (rows[side].to_numpy() * scale for side in ("bid", "ask"))
    if (payouts := forwards.payouts) and sieve.kept.any():
        kept = sieve.kept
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
    return rows.assign(moneyness=moneyness, bid=bids, ask=asks)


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
