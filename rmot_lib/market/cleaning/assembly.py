"""The parts of a `Chain`, from cleaned rows."""

import datetime as dt
from collections.abc import Iterable

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.market.chain import Smile
from rmot_lib.market.cleaning.filters import Filters, Sieve
from rmot_lib.market.cleaning.forwards import Forwards

Listed = dict[str, dict[str, Array]]


def smiles_of(rows: pd.DataFrame, slices: pd.DataFrame, forwards: Forwards) -> tuple[Smile, ...]:
    terms = slices[["expiry", "root", "maturity", "monthly"]].to_dict("records")
    number, strikes, bids, asks = rows[["slice", "strike", "bid", "ask"]].to_numpy(float).T
    return tuple(
        Smile(
            **terms[index],
            forward=float(forwards.carry.forwards[index]),
            forward_doubt=float(forwards.doubts[index]),
            discount=float(forwards.carry.discounts[index]),
            strikes=strikes[number == index],
            bids=bids[number == index],
            asks=asks[number == index],
        )
        for index in np.unique(number).astype(int)
    )


def dropped_expiries(sieve: Sieve, rows: pd.DataFrame, limits: Filters) -> dict[dt.date, str]:
    days = rows["expiry"].to_numpy("datetime64[D]")
    reasons = {}
    for day in np.setdiff1d(days[rows["slice"] >= 0], days[sieve.kept]):
        is_short = limits.too_short in sieve.counts(days == day)
        reasons[day.item()] = sieve.describe(days == day) + "; `min_days=0` keeps it" * is_short
    return reasons


def dropped_strikes(
    sieve: Sieve, rows: pd.DataFrame, slices: pd.DataFrame
) -> dict[str, dict[str, list[float]]]:
    """In the expiries that keep some quote."""
    number, strikes, forwards, is_call = (
        rows[name].to_numpy() for name in ("slice", "strike", "forward", "is_call")
    )
    is_missed = ((strikes >= forwards) == is_call) & np.isin(number, number[sieve.kept])
    found: dict[str, dict[str, list[float]]] = {}
    for reason, is_dropped in sieve.reasons().items():
        own = is_dropped & is_missed & (strikes > 0) & (reason != "duplicate")
        for index in np.unique(number[own]):
            key = _key(slices, index)
            found.setdefault(key, {})[reason] = strikes[own & (number == index)].tolist()
    return found


def listed_bids_and_asks(valid: pd.DataFrame, slices: pd.DataFrame) -> tuple[Listed, Listed]:
    """For each type, a row of strikes and a row of prices, as the file has them."""
    bids: Listed = {}
    asks: Listed = {}
    quotes = valid[["strike", "bid", "ask"]].to_numpy(float).T
    for (index, is_call), own in valid.groupby(["slice", "is_call"]).indices.items():
        key, kind = _key(slices, index), "call" if is_call else "put"
        bids.setdefault(key, {})[kind] = quotes[np.ix_([0, 1], own)]
        asks.setdefault(key, {})[kind] = quotes[np.ix_([0, 2], own)]
    return bids, asks


def _key(slices: pd.DataFrame, index: int) -> str:
    return f"{slices['expiry'].iloc[index].date()} {slices['root'].iloc[index]}"


def doubted_forwards(smiles: Iterable[Smile]) -> list[str]:
    if not (doubts := [s.forward_doubt / s.forward for s in smiles if s.forward_doubt]):
        return []
    return [
        f"Parity does not pin the forward of {len(doubts)} of the expiries. Those forwards may be "
        f"off by up to {max(doubts):.1%}, and widen bounds to match."
    ]
