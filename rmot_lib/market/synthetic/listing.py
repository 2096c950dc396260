"""Dress a model's prices as an exchange would list them: strikes, ticks, spreads and volumes."""

import datetime as dt
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.market import black, calendar
from rmot_lib.market.cleaning.early_exercise.american import exercise_premium

# Strikes span this many standard deviations below and above the spot, in about so many steps.
_BELOW, _ABOVE, _STEPS = 6.5, 3.5, 60
_ROUND_STEPS = np.outer(10.0 ** np.arange(-2, 4), [1, 2.5, 5]).ravel()


def listed_expiries(day: dt.date) -> list[dt.date]:
    """Five monthly expiries, the next June or December after them, and a weekly."""
    months = [divmod(day.year * 12 + day.month - 1 + ahead, 12) for ahead in range(15)]
    fridays = [calendar.third_friday(year, month + 1) for year, month in months]
    fridays = [friday for friday in fridays if friday > day]
    distant = next(friday for friday in fridays[7:] if friday.month % 6 == 0)
    weekly = day + dt.timedelta(days=14 + (4 - day.weekday()) % 7)
    return sorted({*fridays[:5], distant, weekly})


def _listed_strikes(spot: float, total_vol: float) -> Array:
    low = spot * np.exp(-min(_BELOW * total_vol, 0.8))
    high = spot * np.exp(min(_ABOVE * total_vol, 0.7))
    step = _ROUND_STEPS[np.abs(np.log(_ROUND_STEPS * _STEPS / (high - low))).argmin()]
    return np.round(step * np.arange(np.ceil(low / step), high / step), 4)


def list_quotes(
    otm_price: Callable[[Array, Array], Array],
    vol: float,
    day: dt.date,
    expiries: Sequence[dt.date],
    spot: float,
    *,
    rate: float,
    dividend: float,
    american: bool,
    liquidity: float,
    random: np.random.Generator,
) -> pd.DataFrame:
    """Calls and puts whose bids and asks enclose `otm_price(moneyness, years)`.

    `vol` sets how far the strikes reach, and `liquidity` 1 is an index.
    """
    times = np.array([calendar.maturity(day, expiry, "") for expiry in expiries])
    ladders = [_listed_strikes(spot, vol * np.sqrt(time)) for time in times]
    which = np.repeat(np.arange(len(times)), [len(ladder) for ladder in ladders])
    strikes, years = np.concatenate(ladders), times[which]
    forwards = spot * np.exp((rate - dividend) * years)
    moneyness = strikes / forwards

    is_call = np.array([[True], [False]])
    time_values = otm_price(moneyness, years)
    values = time_values + np.maximum(np.where(is_call, 1, -1) * (1 - moneyness), 0)
    if american:
        vols = black.implied_total_vol(moneyness, np.maximum(time_values, 1e-12))
        values += exercise_premium(moneyness, is_call, vols, rate * years, dividend * years)
    bids, asks = _bids_and_asks(values * forwards * np.exp(-rate * years), spot, liquidity, random)

    # Interest gathers near the money and in the puts, and trading in the near expiries.
    distance = np.log(moneyness) / (vol * np.sqrt(years))
    interest = 2e4 * liquidity * np.exp(-np.abs(distance) / np.where(distance < 0, 1.8, 0.9))
    interest = (
        interest * np.where(is_call == (distance > 0), 1, 0.2) * random.lognormal(0, 1, bids.shape)
    )
    columns = {
        "expiry": np.array(expiries, dtype="datetime64[s]")[which],
        "is_call": is_call.astype(float),
        "strike": strikes,
        "bid": bids,
        "ask": asks,
        "volume": np.floor(interest * random.lognormal(-3.5, 1, bids.shape) / np.sqrt(years)),
        "open_interest": np.floor(interest),
    }
    return pd.DataFrame({k: np.broadcast_to(v, bids.shape).ravel() for k, v in columns.items()})


def _bids_and_asks(
    prices: Array, spot: float, liquidity: float, random: np.random.Generator
) -> tuple[Array, Array]:
    tick = 0.05 if spot > 1000 else 0.01
    half_spreads = (6e-4 * np.sqrt(prices * spot) + 1e-3 * prices) / liquidity**0.5
    centres = prices + half_spreads * random.uniform(-0.6, 0.6, prices.shape)
    bids = np.floor(np.maximum(centres - half_spreads, 0) / tick) * tick
    asks = np.maximum(np.ceil((centres + half_spreads) / tick), 1) * tick
    return bids.round(2), asks.round(2)
