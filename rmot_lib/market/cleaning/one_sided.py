"""Forwards for a chain in which no strike has both a call and a put."""

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.market import black

_FEWEST_QUOTES = 7
# A forward counts as found if it is known to this share, and differs by three errors or more.
_PINNED, _SIGMAS = 2e-3, 3.0
_LEAST_ERROR = 5e-5
_DEEP = 1.5  # In standard deviations.


def implied_total_yields(quotes: pd.DataFrame, forwards: Array, discounts: Array) -> Array:
    """qT by slice, where European options deep in the money show one; otherwise NaN.

    Such an option is worth its discounted exercise value and little more. A parabola in vol
    accounts for that little. `forwards` are those without dividends.
    """
    found = np.full(len(forwards), np.nan)
    for index, own in quotes.groupby("slice"):
        if len(own) >= _FEWEST_QUOTES:
            strikes, bids, asks = own[["strike", "bid", "ask"]].to_numpy().T / forwards[index]
            bids, asks = bids / discounts[index], asks / discounts[index]
            found[index] = _total_yield(strikes, bids, asks, 2 * own["is_call"].to_numpy() - 1)
    return found


def shows_a_yield(total_yields: Array) -> bool:
    return bool((np.abs(total_yields) > _SIGMAS * _LEAST_ERROR).any())


def _total_yield(strikes: Array, bids: Array, asks: Array, signs: Array) -> float:
    mids = (bids + asks) / 2
    time_values = mids - np.maximum(signs * (1 - strikes), 0)
    vol = black.implied_total_vol(strikes, time_values)[np.argmin(np.abs(np.log(strikes)))]
    scores = np.log(strikes) / vol
    if not (-signs * scores > _DEEP).any():
        return np.nan
    bends = np.tanh(scores / 4)

    def errors(guess: Array) -> Array:
        forward = np.exp(-guess[0])
        vols = vol * np.exp(np.clip(np.polyval(guess[1:], bends), -3, 3))
        prices = forward * black.otm_price(strikes / forward, vols)
        return (prices + np.maximum(signs * (forward - strikes), 0) - mids) / (asks - bids + 1e-5)

    from scipy.optimize import least_squares  # Slow to import, and seldom needed.

    fit = least_squares(errors, np.zeros(4), x_scale=[0.01, 1, 1, 1], bounds=(-5, 5), max_nfev=50)
    variance = 2 * fit.cost / (len(mids) - 4) * np.linalg.pinv(fit.jac.T @ fit.jac)[0, 0]
    error = max(np.sqrt(variance), _LEAST_ERROR)
    if not error < _PINNED:
        return np.nan
    return float(fit.x[0]) if abs(fit.x[0]) > _SIGMAS * error else 0.0
