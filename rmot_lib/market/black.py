"""Black's formula and its inverse in NumPy, so that reading a chain does not wait for PyTorch.

Strikes are K/F, prices are undiscounted and in units of F, and `total_vol` is σ√T. The results
are those of `rmot_lib.model.black`.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx

from rmot_lib.arrays import Array
from rmot_lib.errors import ConvergenceError

_SQRT_2PI = np.sqrt(2 * np.pi)
_STEPS = 100


def otm_price(strikes: ArrayLike, total_vol: ArrayLike) -> Array:
    """The put below the forward, the call at and above it."""
    vol = np.asarray(total_vol, dtype=float)
    with np.errstate(all="ignore"):
        log_strikes = np.log(strikes)
        vega = np.exp(-((vol / 2 - log_strikes / vol) ** 2) / 2) / _SQRT_2PI
        return np.where(vol == 0, 0.0, vega * _price_over_vega(np.abs(log_strikes), vol))


def implied_total_vol(strikes: Array, otm_prices: Array, near: Array | None = None) -> Array:
    """σ√T of out-of-the-money prices; NaN where a price is not in (0, min(K, 1)).

    Vols `near` the answer save steps.
    """
    with np.errstate(all="ignore"):
        attainable = (otm_prices > 0) & (otm_prices < np.minimum(strikes, 1))
        log_strikes = np.log(strikes)
        distance = np.abs(log_strikes)
        target = np.log(np.where(attainable, otm_prices, np.nan)) - log_strikes / 2
        # Both of these lie below the root.
        least = np.maximum(_SQRT_2PI * np.exp(target), distance / np.sqrt(-2 * target))
        vol = least
        if near is not None:  # Far above the root the price is too flat to steer by.
            vol = np.where(near > least, np.minimum(near, 3 * least), least)
        for _ in range(_STEPS):
            ratio = _price_over_vega(distance, vol)
            far, wide = (distance / vol) ** 2, vol * vol / 4
            newton = (target - np.log(ratio / _SQRT_2PI) + (far + wide) / 2) * ratio
            # Halley's correction, from the curvature of the log price, at most doubles a step.
            step = newton / np.maximum(1 + newton * ((far - wide) / vol - 1 / ratio) / 2, 0.5)
            vol = np.maximum(vol + step, least)
            if not (np.abs(step) > 1e-5 * vol).any():
                return vol
    raise ConvergenceError(f"the implied volatility did not converge in {_STEPS} steps")


def _price_over_vega(distance: Array, vol: Array) -> Array:
    """A difference of Mills ratios, which neither underflows nor cancels as N(d1) − N(d2) does."""
    centre = distance / vol / np.sqrt(2)
    half = vol / np.sqrt(8)
    return (erfcx(centre - half) - erfcx(centre + half)) * (_SQRT_2PI / 2)
